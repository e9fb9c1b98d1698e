"""Rough nanoseconds per run, counted from the kernels.

Tuning compares filters by these and never by a clock, so that a seed always gives the same draws.
Only their ratios matter much.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._filtering.frame import PARTICLE_LANES, POINT_LANES
from .._filtering.laplace import REFIT_PASSES
from .plan import SeriesPlan

# For each addition's worth of work in a kernel: on a particle, where a vector shares it; once in
# a step, where it waits for the one before; and in the twist's search.
PARTICLE_WORK, STEP_WORK, SEARCH_WORK = 0.022, 0.4, 0.16
# For each multiplication in the loops of a large twist.
LOOP_WORK = 0.06
# Of a search that starts from an anchor, by whether it shares lanes.
ANCHORED_PASSES = {True: 3.0, False: 1.5}
# What an adjoint score adds to those.
ADJOINT_PASSES = 1.5
# For calling the kernel of a step, of a resampling and of a step of the search.
STEP_CALL, RESAMPLING_CALL, SEARCH_CALL = 30, 60, 5
# For each particle at a resampling: weighing it, copying a carried value, averaging a term,
# following its descendants, and sorting it.
WEIGHING, COPYING, AVERAGING, TRACING, SORTING = 2.5, 0.4, 0.3, 1.5, 12
# For choosing among successors.
SELECTING = 5


class Cost(NamedTuple):
    fixed: float
    per_particle: float

    def of(self, n_particles: int) -> float:
        return self.fixed + self.per_particle * n_particles


def particle_step_cost(plan: SeriesPlan) -> float:
    if plan.is_exact:
        return 0.0
    return PARTICLE_WORK * _mean_step_work(plan, per_particle=True) * plan.n_successors


def _mean_step_work(plan: SeriesPlan, per_particle: bool) -> float:
    program, model = plan.compiled.program, plan.series.model
    at_row_end = program.cost("advance", per_particle)
    if not model.clock.has_substeps:
        return at_row_end
    within = program.cost("advance_within", per_particle)
    return within + (at_row_end - within) * len(model.data) / model.n_steps


def run_cost(plans: Sequence[SeriesPlan], batched: bool = False) -> Cost:
    """With `batched`, for one run of a batch."""
    return Cost(*np.sum([_series_cost(one, batched) for one in plans], axis=0).tolist())


def _series_cost(plan: SeriesPlan, batched: bool) -> Cost:
    if plan.summation:
        sizes = plan.compiled.shape.n_terms, plan.settings.n_particles, len(plan.series.model.data)
        return Cost(PARTICLE_WORK * plan.summation.work(plan.compiled.program, *sizes), 0.0)
    shape, n_steps = plan.compiled.shape, plan.series.model.n_steps
    sharing = POINT_LANES if batched else 1
    fixed = n_steps * (STEP_CALL + STEP_WORK * _mean_step_work(plan, False))
    fixed = fixed / (sharing if plan.shares_lanes else 1) + plan.n_generations * RESAMPLING_CALL
    if plan.is_exact:
        one_vector = PARTICLE_LANES * PARTICLE_WORK * _mean_step_work(plan, True)
        fixed = (fixed + n_steps * one_vector) * plan.needs_filter()
    if plan.twist:
        passes = ANCHORED_PASSES[plan.shares_lanes] if plan.is_anchored else plan.twist.usual_passes
        # A batch waits for its slowest lane.
        passes = (passes + (1 if batched else _derivative_passes(plan))) / sharing
        search = plan.series.twist_search(plan.kind)
        # No search has all these kernels.
        by_step = sum(search.cost(kernel, False) for kernel in ("forward", "backward", "linearise"))
        fixed += n_steps * passes * (SEARCH_CALL + SEARCH_WORK * by_step)
        by_row = sum(search.cost(kernel, False) for kernel in ("weigh", "absorb", "expand"))
        fixed += len(plan.series.model.data) * passes * SEARCH_WORK * by_row
        has_differences = _derivative_passes(plan) and not plan.uses_adjoint
        n_lanes = POINT_LANES if batched or has_differences else 1
        fixed += n_steps * passes * n_lanes * LOOP_WORK * plan.twist.work_in_loops
    resampling = WEIGHING + COPYING * shape.n_carried + AVERAGING * shape.n_terms
    resampling += TRACING * bool(shape.n_terms) + SORTING * plan.sorts
    resampling += SELECTING * (plan.n_successors > 1)
    resampling *= plan.n_successors * (not plan.is_exact)
    return Cost(fixed, n_steps * particle_step_cost(plan) + plan.n_generations * resampling)


def _derivative_passes(plan: SeriesPlan) -> float:
    """The first lanes of finite differences ride along with the search. The others need refits."""
    if plan.uses_adjoint:
        return ADJOINT_PASSES
    d, order = plan.series.n_free, plan.settings.order * plan.guided
    points = (0, 2 * d, 2 * d + d * (d - 1) // 2)[order]
    return 1 + REFIT_PASSES * ((points - 1) // (POINT_LANES - 1)) if points else 0
