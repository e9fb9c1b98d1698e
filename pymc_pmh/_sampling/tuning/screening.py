"""Whether the twist's approximate likelihood should reject proposals before the particles do."""

from collections.abc import Sequence

import numpy as np

from ..._running.costs import run_cost
from ..._running.plan import is_roughly_guided, shares_lanes
from ..._running.runner import Runner
from .pilots import repeated_runs

# Screening pays if the particles cost this many times their twist, and fill vectors on their own.
LEAST_COST_RATIO, FEWEST_PARTICLES = 2.0, 48
# An approximation whose error has more variance over the posterior rejects the wrong proposals.
MOST_ERROR_VARIANCE = 2.5
# Errors are cut to this, so that one bad point does not decide.
LARGEST_ERROR = 3.0


def _has_costly_particles(runner: Runner) -> bool:
    (fixed, each), count = run_cost(runner.plans, batched=True), runner.settings.n_particles
    return count >= FEWEST_PARTICLES and each * count >= LEAST_COST_RATIO * fixed


def is_worth_gliding(runner: Runner) -> bool:
    """There a local move is slow and short, and a fitted proposal rests on few draws."""
    is_slow = _has_costly_particles(runner) or not shares_lanes(runner.plans)
    return is_roughly_guided(runner.plans) and is_slow


def is_worth_screening(
    runner: Runner, points: Sequence[np.ndarray], rng: np.random.Generator
) -> bool:
    """For a guided filter, which must be able to run in batches if it shares lanes."""
    if not _has_costly_particles(runner):
        return False
    runs = repeated_runs(runner, points, 2, rng, batched=shares_lanes(runner.plans))
    with np.errstate(invalid="ignore"):
        errors = runs - runner.approximate_as_screen(np.array(points))[:, None]
        errors = np.clip(errors - np.median(errors), -LARGEST_ERROR, LARGEST_ERROR)
        # Two runs share the approximation's error and none of their noise.
        return bool(np.cov(errors.T)[0, 1] < MOST_ERROR_VARIANCE)
