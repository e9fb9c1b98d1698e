"""The forward algorithm, for a state with finitely many values; `_filtering.forward` runs it."""

import functools
import math
from collections.abc import Sequence

import numpy as np

from ..._filtering.forward import ExactFilter, Ways, exact_layouts, forward_algorithm
from ..._filtering.frame import padded
from ..._filtering.workspace import Layout, allocate
from ..._native.loader import Entry
from ..._symbolic.derivatives import Differentiator
from ..._symbolic.expression import ZERO, Expr
from ..._symbolic.traversal import substitute
from ..codegen.leaves import slot
from ..codegen.program import Program
from ..codegen.staging import Stores
from ..lowering.series import SeriesModel
from .bootstrap import BOOTSTRAP
from .enumeration import enumerate_states
from .kind import Design, FilterKind
from .open_counts import OpenCounts

# In additions: for a way or a value, for each of their derivatives, and for a chance.
WAY, WAY_TERM, EXPONENTIAL = 70, 32, 360
# For calling a kernel, and for an addition that its values share.
CALL, SHARED = 1400, 18


class FiniteStates:
    has_cheap_score = may_win = True

    def __init__(self, model: SeriesModel) -> None:
        self._model, self._found = model, enumerate_states(model)
        self._tables, self.n_values = self._found.tables, len(self._found.tables.values)

    def kernels(self, free: Sequence[Expr], order: int) -> dict[str, Stores]:
        differentiator = Differentiator.along(list(free))
        [observation] = substitute([self._model.log_observation], self._model.clock.at_row_end)
        densities = {
            "initial": self._found.initial.log_density,
            "advance": self._found.transition.log_density,
            "observe": observation,
        }
        return {
            name: _stores(density, differentiator, len(free), order)
            for name, density in densities.items()
        }

    def layouts(self, n_terms: int) -> tuple[Layout, Layout]:
        return exact_layouts(self._tables, n_terms)

    def new_record(self) -> ExactFilter:
        return ExactFilter()

    def install(self, program: Program, f: ExactFilter, first_step: int, n_free: int) -> Entry:
        tables = self._tables
        ways = Ways(
            parameters=f.parameters,
            state=tables.entries,
            stride=len(tables.sources),
            sources=tables.sources,
            targets=tables.targets,
            stops=tables.stops,
            ranges=tables.ranges,
            contexts=tables.contexts[first_step:],
            is_steady=tables.is_steady,
            n_contexts=len(tables.ranges),
        )
        program.install(ways)
        for record, layout in zip((ways, f), self.layouts(f.n_terms), strict=True):
            allocate(record, layout)
        f.state[:, : f.n_particles] = tables.values.T
        f.ways, f.n_free, f.spare_state = ways, n_free, f.state
        return forward_algorithm

    @functools.cached_property
    def _ways_per_step(self) -> float:
        return float(np.diff(self._tables.ranges)[self._tables.contexts].mean())

    def work(self, program: Program, n_terms: int, n_values: int, n_rows: int) -> float:
        def chances(kernel: str, count: float) -> float:
            each = program.cost(kernel, per_particle=True) * padded(math.ceil(count))
            return CALL + SHARED * program.cost(kernel, False) + each + EXPONENTIAL * count

        carrying, n_ways = WAY + WAY_TERM * n_terms, self._ways_per_step
        n_computed = 1 if self._tables.is_steady else program.n_steps
        weighing = chances("observe", self.n_values) + 2 * carrying * self.n_values
        moving = program.n_steps * n_ways * carrying + n_computed * chances("advance", n_ways)
        return moving + n_rows * weighing


def _stores(log_density: Expr, differentiator: Differentiator, d: int, order: int) -> Stores:
    """With the density's first and second derivatives, each divided by the density."""
    terms = []
    if order > 0:
        gradient = differentiator.gradient(log_density)
        terms = slopes = [gradient.get(j, ZERO) for j in range(d)]
    if order > 1:
        hessian = differentiator.hessian(log_density)
        pairs = [(j, k) for j in range(d) for k in range(j + 1)]
        terms = slopes + [hessian.get((j, k), ZERO) + slopes[j] * slopes[k] for j, k in pairs]
    return [
        (slot("log_weight"), log_density),
        *((slot("terms", k), v) for k, v in enumerate(terms)),
    ]


def _derive(model: SeriesModel) -> Design:
    draws = [*model.initial.draws, *model.transition.draws]
    if len(model.state) > 1 or all(own.spans for own in draws):
        return Design(None, summation=FiniteStates(model))
    return BOOTSTRAP.derive(model)._replace(summation=OpenCounts(model))


EXACT = FilterKind("exact", 4, _derive, for_filtering=lambda model: model)
