"""Rules for the lengths of steps and of draws, as pure functions."""

import math
from typing import Any

import numpy as np

from .._learning.noise import highest_acceptance
from .._learning.samples import chain_iact
from .._learning.transport import DEFENSIVE_SHARE
from .history import FIRST_MEASUREMENT, History

# Without noise. Hamiltonian steps are short, since a rejection wastes several.
RANDOM_WALK_ACCEPTANCE, LANGEVIN_ACCEPTANCE, HAMILTONIAN_ACCEPTANCE = 0.3, 0.6, 0.8
CRANK_NICOLSON_ACCEPTANCE = 0.4

# In nanoseconds: PyMC's own work for a draw, one that nobody waits for, and the longest.
PYMC_DRAW, CHEAP_DRAW, LONGEST_DRAW = 4e4, 2e6, 2e9
# What a draw should be worth in independent ones, if it is cheap and if it is not.
CHEAP_WORTH, LEAST_WORTH = 0.5, 0.2
MOST_TRANSITIONS, USUAL_DRAWS = 100, 1000
# The same as autocorrelation times, for the slowest parameter.
CHEAP_IACT, LONGEST_IACT = 4, 8


def usual_step_size(order: int, d: int) -> float:
    """The optimum for a Gaussian posterior whose covariance is known."""
    d = max(d, 1)
    return 2.38 / math.sqrt(d) if order == 0 else 1.5 * d ** (-1 / 6)


def longest_drift(d: int) -> float:
    """In standard deviations. Far from the bulk a full drift overshoots, and is never accepted."""
    return 2 + 1.5 * math.sqrt(d)


def step_factor(acceptance: Any, usual: float, noise: Any, age: float) -> Any:
    """A Robbins-Monro step. No length makes up for noise, so the aim allows for that."""
    target = usual * highest_acceptance(noise) ** 0.75
    return np.exp((acceptance - target) / np.sqrt(target * (age + 5)))


def less_sticking(travel: Any, acceptance: Any) -> Any:
    """Rejections that come from uneven weights come in runs, which cost more than their number.

    The power gives the IACT under log-normal weights. Those of defensive proposals come singly.
    """
    return travel * np.minimum(np.divide(acceptance, 1 - DEFENSIVE_SHARE), 1) ** 0.6


def cheap_draw(history: History) -> float:
    """After a long warm-up, short draws would save little time and risk the whole fit."""
    return max(CHEAP_DRAW, history.warm_up_cost / USUAL_DRAWS)


def transitions_per_draw(travel: float, cost: float, cheap: float = CHEAP_DRAW) -> int:
    """The most effective draws for the time, among counts with which 1,000 draws are enough.

    A transition takes so many nanoseconds, and leaves an autocorrelation of 1 - `travel`.
    """
    counts = np.arange(1, np.clip(LONGEST_DRAW // cost, 1, MOST_TRANSITIONS) + 1)
    correlations = max(0.0, 1 - travel) ** counts
    worths = (1 - correlations) / (1 + correlations)
    is_enough = worths >= np.where((counts + 1) * cost < cheap, CHEAP_WORTH, LEAST_WORTH)
    rates = is_enough * worths / (PYMC_DRAW + counts * cost)
    return int(counts[rates.argmax() if is_enough.any() else -1])


def needed_by_slowest(history: History, cost: float) -> int:
    """Jumps say little of a slow direction."""
    if len(history.draws) < FIRST_MEASUREMENT:
        return 1
    draws = np.array(history.draws[len(history.draws) // 2 :])
    # A stall has since widened the proposal.
    moved = draws[np.append(True, np.diff(draws, axis=0).any(axis=1))]
    varying = moved.T[np.ptp(moved, axis=0) > 0]
    share = min(max(map(chain_iact, varying), default=np.inf) / len(moved), 1)
    iact = share * len(draws) * history.transitions
    wanted = max(iact / LONGEST_IACT, min(iact / CHEAP_IACT, cheap_draw(history) // cost))
    return int(min(math.ceil(wanted), LONGEST_DRAW / cost, MOST_TRANSITIONS))
