"""Picks the filter and the number of particles that give the most effective draws for the time."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..._compiler.compiled_series import CompiledSeries
from ..._filtering.frame import BATCH_PARTICLES, PARTICLE_LANES, padded
from ..._running.costs import run_cost
from ..._running.plan import is_exact, is_roughly_guided, n_risks, plan
from ..._running.runner import Runner
from ..._running.settings import Settings
from .adaptation import log_inefficiency
from .hidden_modes import CHECKING_PARTICLES, hides_modes
from .pilots import log_likelihood_variance

# A first pilot without a twist has so many particles, and a noisy one is followed by so many times.
PILOT_PARTICLES, PILOT_GROWTH = 128, 4
# The count that is chosen is at least the pilot's over this.
FURTHEST_SHRINKING = 8
FEWEST_IN_BATCH = 2 * BATCH_PARTICLES
# Above this variance it no longer falls as 1/N, so a pilot with more particles is needed.
RELIABLE_VARIANCE = 2.0
MOST_PARTICLES = 20_000
# Automatic choices keep a run under about this many nanoseconds, or else use `MANY_PARTICLES`.
LONGEST_RUN, MANY_PARTICLES = 5e8, 512
# By the number of ways that it may hide modes, how many times cheaper a twisted filter must be.
RISK_PREMIUMS = (1, 4, 100)
# Exact derivatives, and a chain that cannot stick, are worth this factor in the cost of a run.
EXACT_FAVOUR = 4
# The variance that a row adds to a single particle's log-weight, above which ψ needs a floor.
POOR_TWIST = 0.02
# Stands for an infinite variance, so that costs can still be compared.
HOPELESS = 1e6
# The chain's own record overrules a pilot that it shows to be this many times too hopeful.
OVERRULING = 1.5


class Choice(NamedTuple):
    settings: Settings
    # As the pilot found it. That sets the acceptance rate, whatever a rare tail adds.
    noise: float
    # The log of the time per effective draw, up to a constant.
    log_cost: float
    # Whether a twisted filter would have won, but missed likelihood that a bootstrap filter found.
    twist_failed: bool = False


def needs_floor(series: Sequence[CompiledSeries], choice: Choice) -> bool:
    """Whether the path is far from Gaussian, as under sparse counts.

    The weights then have a tail too rare for a pilot to meet, and heavy enough to stop a chain.
    """
    bare = [one.series.model for one in plan(series, choice.settings) if one.lacks_floor]
    n_rows = sum(int(np.isfinite(model.data).any(axis=1).sum()) for model in bare)
    variance = choice.noise**2 * choice.settings.n_stretches
    return n_rows > 0 and choice.settings.n_particles * variance > POOR_TWIST * n_rows


def choose_filter(
    series: Sequence[CompiledSeries],
    candidates: Sequence[Settings],
    n_particles: int | None,
    points: Sequence[np.ndarray],
    rng: np.random.Generator,
    batches: Callable[[Settings], bool],
    trials: Sequence[np.ndarray] = (),
    audits: Mapping[str, float] | None = None,
    measure: Callable[[Settings], float] | None = None,
) -> Choice:
    """The candidate and particle count with the least time per effective draw.

    A twist must hold at the `trials`. `audits` has N times the variance that a chain has met,
    by the filter's `audit_key`. `measure` gives the variance that counts, if not that of the sum.
    """

    def variance(settings: Settings) -> float:
        runner = Runner(series, settings._replace(order=0), n_free=0)
        return (
            log_likelihood_variance(runner, points, rng, batches(settings)) / settings.n_stretches
        )

    def search(settings: Settings) -> Iterator[Choice]:
        if is_exact(plan(series, settings)):
            return iter([exact_choice(series, settings, points)])
        audit = (audits or {}).get(audit_key(settings), 0.0)
        return _pilots(series, settings, n_particles, measure or variance, batches(settings), audit)

    # The candidate that may yet be the cheapest gets the next pilot.
    searches = [search(settings) for settings in candidates]
    choices = [next(one) for one in searches]
    while math.isnan((best := min(choices, key=lambda choice: choice.log_cost)).noise):
        k = [choice is best for choice in choices].index(True)
        choices[k] = next(searches[k])
    others = [settings for settings in candidates if not settings.filter.is_twisted]
    # The sum of many series, or stretches, is noisier than a move is, and so has lower logs.
    n_parts = len(series) if measure else best.settings.n_stretches
    count = best.settings.n_particles
    checked = best.settings._replace(
        n_particles=max(count, min(n_parts * count, CHECKING_PARTICLES // 2))
    )
    if others and hides_modes(series, checked, trials or points, rng, batches(checked)):
        best = choose_filter(series, others, n_particles, points, rng, batches, (), audits, measure)
        return best._replace(twist_failed=True)
    return best


def exact_choice(
    series: Sequence[CompiledSeries], settings: Settings, points: Sequence[np.ndarray]
) -> Choice:
    """Its particles are the values that it sums, which may depend on the parameters."""
    runner, counts = Runner(series, settings._replace(order=0), n_free=0), []
    for point in points[:: max(1, len(points) // 2)]:
        runner.run(point, 0)
        counts += [record.n_particles for record in runner.filters]
    settings = settings._replace(n_particles=round(math.sqrt(np.mean(np.square(counts)))))
    return Choice(settings, 0.0, math.log(run_cost(plan(series, settings)).fixed / EXACT_FAVOUR))


def audit_key(settings: Settings) -> str:
    return f"{settings.filter.name} {settings.interval} {settings.floored}"


def _pilots(
    series: Sequence[CompiledSeries],
    settings: Settings,
    n_particles: int | None,
    measure: Callable[[Settings], float],
    batched: bool,
    audit: float,
) -> Iterator[Choice]:
    """Before each pilot the least cost that it may find, with a noise of NaN. Then the choice."""
    fixed, each = run_cost(plan(series, settings), batched)
    log_premium = math.log(RISK_PREMIUMS[n_risks(plan(series, settings))])
    most = padded(int(min(MOST_PARTICLES, max(MANY_PARTICLES, LONGEST_RUN / each))))
    # With a mere handful, a rough twist's rare large weights hold the chain.
    is_fine = batched and not is_roughly_guided(plan(series, settings))
    unit = FEWEST_IN_BATCH if is_fine else PARTICLE_LANES
    yield Choice(settings, math.nan, math.log(fixed + each * (n_particles or unit)) + log_premium)
    pilot = n_particles or min(most, 2 * unit if settings.filter.is_twisted else PILOT_PARTICLES)
    while True:
        variance = min(measure(settings._replace(n_particles=pilot)), HOPELESS)
        if n_particles or variance <= RELIABLE_VARIANCE or pilot >= most:
            break
        needed = pilot * min(variance / RELIABLE_VARIANCE, PILOT_GROWTH)
        least = math.log(fixed + each * needed) + log_inefficiency(1.0) + log_premium
        yield Choice(settings, math.nan, least)
        pilot = min(most, PILOT_GROWTH * pilot)
    # Far fewer particles than the pilot's would be an extrapolation.
    counts = np.arange(padded(pilot // FURTHEST_SHRINKING, unit), most + 1, unit)
    counts = np.array([n_particles]) if n_particles else counts
    noise = np.sqrt(variance * pilot / counts)
    harm = (
        np.sqrt(min(audit, HOPELESS * CHECKING_PARTICLES) / counts)
        if audit > OVERRULING * variance * pilot
        else noise
    )
    log_costs = np.log(fixed + each * counts) + log_inefficiency(harm) + log_premium
    k = int(np.argmin(log_costs))
    yield Choice(settings._replace(n_particles=int(counts[k])), float(noise[k]), log_costs[k])
