"""Measures the noise that the moves of a panel meet, and chooses the filter by it."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._compiler.compiled_series import CompiledSeries
from ..._filtering.resampling import SORTED
from ..._running.plan import plan
from ..._running.settings import Settings
from ..._running.unit_runner import UnitRunner, lane_groups
from ..kernel.target import SEED_BITS
from ..tuning import filter_choice
from ..tuning.measurement import Bench
from ..tuning.pilots import run_variances, usual_runs
from .structure import Role, Structure
from .tuned import PanelTuned

N_POINTS, RUNS_PER_POINT = 2, 6
# The largest of many rough variances overstates the worst series', and one series may mix slower.
WORST_WEIGHT = 0.4


class Noise(NamedTuple):
    """Variances: of each series, and half that of their sum's change in a shared move."""

    units: np.ndarray
    shared: float
    # Whether some parameter can be moved in no other way.
    needs_shared: bool

    @property
    def harmful(self) -> float:
        own = max(float(self.units.mean()), WORST_WEIGHT * float(self.units.max()))
        return max(own, self.shared * self.needs_shared)


def draw_seeds(rng: np.random.Generator, count: int) -> np.ndarray:
    return rng.integers(SEED_BITS, size=count)


def measure_noise(
    runner: UnitRunner,
    structure: Structure,
    points: Sequence[np.ndarray],
    scales: np.ndarray,
    rng: np.random.Generator,
) -> Noise:
    blocks = [b for sweep in structure.sweeps if sweep.role == Role.SHARED for b in sweep.blocks]
    widest = max(blocks, key=lambda block: len(block.units), default=None)
    direct = [k for block in blocks for k in block.coordinates if k not in structure.free]
    own = [k for block in structure.own for k in block.coordinates]
    units, shared = np.zeros((2, structure.n_units))
    for point in points:
        moved = point.copy()
        moved[direct] += (
            scales[direct] * rng.standard_normal(len(direct)) / math.sqrt(len(direct) or 1)
        )
        moved[own] += scales[own] * rng.standard_normal(len(own)) / math.sqrt(structure.n_units)
        seeds = [draw_seeds(rng, structure.n_units) for _ in range(RUNS_PER_POINT)]
        here, there = (np.transpose([runner.run(x, own) for own in seeds]) for x in (point, moved))
        units += np.minimum(run_variances(here), filter_choice.HOPELESS) / len(points)
        with np.errstate(invalid="ignore"):
            changes = np.ma.masked_array(there - here, ~(usual_runs(here) & usual_runs(there)))
        shared += changes.var(axis=1, ddof=1).filled(0) / 2 / len(points)
    return Noise(units, float(shared[widest.units].sum()) if widest else 0.0, bool(direct))


def gains_by_sorting(series: Sequence[CompiledSeries], settings: Settings) -> bool:
    """A state of several numbers has no order, and a bare twist hardly needs its resampling."""
    return settings.resampling == "systematic" and all(
        len(one.series.model.state) == 1 and one.may_sort and not one.lacks_floor
        for one in plan(series, settings)
    )


def with_filter(
    bench: Bench,
    structure: Structure,
    tuned: PanelTuned,
    points: Sequence[np.ndarray],
    rng: np.random.Generator,
) -> PanelTuned:
    series, options = bench.posterior.series, bench.options
    pilots: dict[Settings, tuple[int, Noise]] = {}

    def variance(settings: Settings) -> float:
        runner = UnitRunner(series, settings, options.threads)
        noise = measure_noise(runner, structure, points[-N_POINTS:], tuned.scales, rng)
        pilots[settings._replace(n_particles=0)] = settings.n_particles, noise
        return noise.harmful

    def fills_lanes(settings: Settings) -> bool:
        return 2 * len(lane_groups(plan(series, settings))) < len(series)

    def choose(floored: bool) -> tuple[filter_choice.Choice, Noise]:
        allowed = [
            c for c in bench.candidates(floored) if tuned.has_twist or not c.filter.is_twisted
        ]
        allowed += [c._replace(resampling=SORTED) for c in allowed if gains_by_sorting(series, c)]
        choice = filter_choice.choose_filter(
            series,
            allowed,
            options.n_particles,
            points,
            rng,
            fills_lanes,
            (),
            tuned.audits,
            variance,
        )
        exact = 1, Noise(np.zeros(len(series)), 0.0, False)
        count, noise = pilots.get(choice.settings._replace(n_particles=0), exact)
        ratio = count / choice.settings.n_particles
        return choice, noise._replace(units=ratio * noise.units, shared=ratio * noise.shared)

    choice, noise = choose(tuned.settings.floored)
    if filter_choice.needs_floor(series, choice._replace(noise=math.sqrt(noise.units.sum()))):
        choice, noise = choose(floored=True)
    return tuned._replace(
        settings=choice.settings,
        unit_noises=np.sqrt(noise.units),
        shared_noise=math.sqrt(noise.shared),
        noise=math.sqrt(noise.harmful),
        # A failure at the start alone may only mean that the chain has not arrived.
        has_twist=tuned.has_twist and not (choice.twist_failed and len(points) > N_POINTS),
    )
