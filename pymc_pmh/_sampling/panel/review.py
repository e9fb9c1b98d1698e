"""What tuning learns from the draws of a chain of many series, and how often each sweep comes."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._running.plan import is_exact
from ..tuning import adaptation
from .conditional import used_places
from .engine import PanelEngine
from .records import SweepRecord
from .structure import Role, Structure
from .tuned import PanelTuned

# Of what a perfect proposal would have. A glide that does better reaches all the way.
TARGET_ACCEPTANCE = 0.35
FIRST_REACH, LEAST_REACH = 0.8, 0.02
# A reference that is too wide costs little, and one that is too narrow sticks.
WIDENING = 1.05
# A cycle has a shared sweep for every so many coordinates, and so many free ones for each.
SHARED_COORDINATES, FREE_SWEEPS, MOST_REPEATS = 2, 3, 12
# In nanoseconds: a free sweep for each factor of the prior, and a draw that dwarfs PyMC's own work.
FACTOR_COST, SHORTEST_DRAW = 60, 3e5
# Free sweeps may take this share of a pass through the filters.
FREE_SHARE = 0.15
MOST_CYCLES = 4


def first_shapes(structure: Structure, scales: np.ndarray) -> dict[str, Any]:
    return {
        "reaches": [np.full(len(sweep.blocks), FIRST_REACH) for sweep in structure.sweeps],
        "spreads": [
            [np.diag(scales[block.coordinates]) for block in sweep.blocks]
            if sweep.role in (Role.FREE, Role.SHARED)
            else []
            for sweep in structure.sweeps
        ],
    }


def with_learnt_shape(structure: Structure, tuned: PanelTuned, draws: np.ndarray) -> PanelTuned:
    def blended(spread: np.ndarray, own: np.ndarray) -> np.ndarray:
        size = adaptation.effective_size(own)
        return WIDENING * adaptation.blend_covariance(
            spread / WIDENING, own, max(size, len(spread))
        )

    spreads = [
        [
            blended(one, draws[:, block.coordinates])
            for one, block in zip(own, sweep.blocks, strict=False)
        ]
        for own, sweep in zip(tuned.spreads, structure.sweeps, strict=True)
    ]
    scales = np.where(np.ptp(draws, axis=0) > 0, draws.std(axis=0), tuned.scales)
    return tuned._replace(centre=draws.mean(axis=0), scales=scales, spreads=spreads)


def next_reaches(engine: PanelEngine, tuned: PanelTuned, age: int) -> list[np.ndarray]:
    """From the tallies since they were last installed."""
    reaches = []
    for sweep, old in zip(engine.sweeps, tuned.reaches, strict=True):
        noise = tuned.shared_noise * (sweep.role == Role.SHARED)
        noises = tuned.unit_noises[sweep.units.items] if sweep.role == Role.OWN else noise
        highest = np.maximum(adaptation.highest_acceptance(noises), adaptation.LEAST_ACCEPTANCE)
        target = TARGET_ACCEPTANCE * highest
        rates = sweep.acceptances / sweep.n_made if sweep.n_made else target
        change = np.minimum(rates / target - 1, 1) / math.sqrt(1 + age / 4)
        reaches.append(np.clip(old * np.exp(change), LEAST_REACH, 1))
    return reaches


def cycle_of(engine: PanelEngine) -> list[SweepRecord]:
    affordable = (
        FREE_SHARE * engine.runner.cost / (FACTOR_COST * (1 + len(engine.structure.factors)))
    )

    def repeats(sweep: SweepRecord) -> int:
        if sweep.role == Role.FREE:
            return round(np.clip(affordable, sweep.width, FREE_SWEEPS * sweep.width))
        if sweep.role == Role.OWN:
            # With no parameters it only renews the random numbers.
            return int(sweep.width > 0 or not is_exact(engine.runner.plans))
        if sweep.role == Role.DISCRETE:
            return max(1, sweep.width)
        used = sweep.coordinates[used_places(sweep.width, sweep.sizes)]
        if engine.structure.free.issuperset(used.tolist()):
            # Free sweeps cannot go where the links' Jacobian is singular.
            return 1
        return min(MOST_REPEATS, max(1, round(sweep.width / SHARED_COORDINATES)))

    return [sweep for sweep in engine.sweeps for _ in range(repeats(sweep))]


def cycles_per_draw(cycle: Sequence[SweepRecord], cost: float, is_finished: bool) -> int:
    n_passes = sum(sweep.role != Role.FREE for sweep in cycle)
    count = int(np.clip(round(SHORTEST_DRAW / (n_passes * cost)), 1, MOST_CYCLES))
    return count if is_finished else max(1, count // 2)
