"""Finds out whether an approximate likelihood leans away from the true one."""

import numpy as np

from ..._running.plan import fits_batches, is_guided
from ..kernel.estimator import Estimator
from .climb import Summit
from .pilots import repeated_runs
from .survey import Approximation, with_fixed_coordinates

POINTS_PER_PARAMETER, MORE_POINTS = 6, 16
# Errors beyond these quantiles are cut to them, since either estimate may fail outright.
TRUSTED_QUANTILES = (0.05, 0.95)
# A slope that would move the mode by fewer standard deviations, squared, is left alone.
HARMLESS_LEAN = 4.0


def with_particles(estimator: Estimator, rng: np.random.Generator) -> Approximation:
    runner = estimator.runner
    batched = is_guided(runner.plans) and fits_batches(runner.plans)

    def objective(points: np.ndarray) -> np.ndarray:
        runs = repeated_runs(runner, list(points), 1, rng, batched)[:, 0]
        return estimator.add_prior(points, runs)

    return objective


def leans(estimator: Estimator, summit: Summit, rng: np.random.Generator) -> bool:
    """Whether its error has a clear trend around the summit."""
    offsets, points = _around(summit, rng)
    with np.errstate(invalid="ignore"):
        errors = with_particles(estimator, rng)(points) - estimator.approximate(points)
    slopes, by_chance = _trend(offsets, errors)
    return bool(slopes @ slopes > HARMLESS_LEAN + 2 * by_chance)


def recentred(
    estimator: Estimator, summit: Summit, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The mean of the posterior that the particles see, and what they add to the score.

    The summit's Gaussian must be close to it.
    """
    offsets, points = _around(summit, rng)
    found = with_particles(estimator, rng)(points)

    def slopes_beyond(expected: np.ndarray) -> np.ndarray:
        """Shrunk as by James and Stein."""
        with np.errstate(invalid="ignore"):
            slopes, by_chance = _trend(offsets, found - expected)
        return slopes * (1 - by_chance / (slopes @ slopes) if slopes @ slopes > by_chance else 0)

    theta, spread = summit.theta.copy(), summit.spread
    theta[: len(spread)] += spread @ slopes_beyond(-(offsets * offsets).sum(axis=1) / 2)
    return theta, np.linalg.solve(spread.T, slopes_beyond(estimator.approximate(points)))


def _around(summit: Summit, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Standard normal offsets, and their points."""
    d = len(summit.spread)
    offsets = rng.standard_normal((POINTS_PER_PARAMETER * d + MORE_POINTS, d))
    moved = summit.theta[:d] + offsets @ summit.spread.T
    return offsets, with_fixed_coordinates(summit.theta, moved)


def _trend(offsets: np.ndarray, errors: np.ndarray) -> tuple[np.ndarray, float]:
    """The errors' slopes, and the squared length that chance would give those."""
    d = offsets.shape[1]
    if (usable := np.isfinite(errors)).sum() <= 2 * (d + 1):
        return np.zeros(d), 0.0
    errors = np.clip(errors[usable], *np.quantile(errors[usable], TRUSTED_QUANTILES))
    features = np.column_stack([offsets[usable], np.ones(len(errors))])
    coefficients = np.linalg.lstsq(features, errors)[0]
    by_chance = np.var(errors - features @ coefficients) * d / (len(errors) - d - 1)
    return coefficients[:d], float(by_chance)
