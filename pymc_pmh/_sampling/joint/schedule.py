"""Shares the time among the moves, by how far each has taken the chain for its cost.

A move's travel is its mean squared jump (Pasarica and Gelman 2010), on a scale where independent
draws have 1.
"""

import numpy as np

from ..._learning.noise import highest_acceptance
from ..._running.costs import run_cost
from ..._running.plan import plan
from ..adaptation import cheap_draw, less_sticking, needed_by_slowest, transitions_per_draw
from ..history import History
from ..moves.hamiltonian import count_steps
from ..options import Options
from ..posterior import Posterior
from .cycle import MOST_JUMPS
from .derivatives import follows_score
from .tuned import CRANK_NICOLSON, INDEPENDENCE, LOCAL, JointTuned

# Each move keeps about this share of the time, since it may be the one that ends a stall.
LEAST_SHARE = 0.03
# A guess at a move's travel counts as so many of its proposals.
GUESS_WEIGHT = 4


def scheduled(
    posterior: Posterior, options: Options, tuned: JointTuned, history: History
) -> JointTuned:
    if not options.is_automatic:
        return tuned._replace(transitions=options.transitions or 1)
    tuned = tuned._replace(is_hamiltonian=follows_score(posterior, options, tuned.settings))
    by_role = _costs(posterior, tuned, options.wants_fitted_moves and tuned.proposal is not None)
    costs = np.array(list(by_role.values()))
    travels = np.array([travel(role, tuned, history) for role in by_role])
    limits = [
        own if role == INDEPENDENCE else highest_acceptance(tuned.noise)
        for role, own in zip(by_role, travels, strict=True)
    ]
    travels = less_sticking(travels, limits)
    shares = (travels / costs / (travels / costs).max()) ** 2 + LEAST_SHARE
    turns = np.rint(shares / costs / (shares / costs).min())
    tuned = tuned._replace(turns=dict(zip(by_role, map(int, turns), strict=True)))
    if options.transitions or options.n_particles:
        return tuned._replace(transitions=options.transitions or 1)

    cost = turns @ costs / turns.sum() + min(posterior.n_discrete, MOST_JUMPS) * by_role[LOCAL]
    count = transitions_per_draw(turns @ travels / turns.sum(), cost, cheap_draw(history))
    return tuned._replace(transitions=max(count, needed_by_slowest(history, cost)))


def travel(role: str, tuned: JointTuned, history: History) -> float:
    """Until a move has been tried, it is taken to do as in a posterior that is nearly Gaussian."""
    count, total = history.tallies.get(role, (0, 0.0))
    guess = walk(tuned)
    if role == INDEPENDENCE and history.samples:
        guess = history.samples[-1].acceptance_rate()
    elif role == LOCAL and tuned.settings.order:
        guess *= len(tuned.spread) ** (1 if tuned.is_hamiltonian else 2 / 3)
    return max((total + GUESS_WEIGHT * guess) / (count + GUESS_WEIGHT), 1e-6)


def walk(tuned: JointTuned) -> float:
    """The travel of a good random walk."""
    return 0.5 / max(len(tuned.spread), 2) * float(highest_acceptance(tuned.noise))


def cost_beside_filter(posterior: Posterior) -> float:
    """The prior and the proposals take products with square matrices."""
    return 500 + 5.0 * posterior.n_free**2


def _costs(posterior: Posterior, tuned: JointTuned, has_proposal: bool) -> dict[str, float]:
    """Of a turn of each move that the chain has."""
    settings, count = tuned.settings, tuned.settings.n_particles
    derived, plain = (plan(posterior.series, s) for s in (settings, settings.without_derivatives()))
    n_steps = count_steps(tuned.step_size) if tuned.is_hamiltonian else 1
    beside = cost_beside_filter(posterior)
    local = run_cost(derived).of(count) + (n_steps - 1) * run_cost(derived).fixed + n_steps * beside
    if not has_proposal:
        return {LOCAL: local}
    single, batched = (
        run_cost(plain, own).of(count) + beside for own in (False, posterior.can_batch(settings))
    )
    return {INDEPENDENCE: batched, CRANK_NICOLSON: single, LOCAL: local}
