"""Measures whether the score and the curvature are worth using, and picks the smoother's lag."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from ..._compiler.compiled_series import CompiledSeries
from ..._native.streams import SEED_LIMIT
from ..._running.costs import run_cost
from ..._running.plan import has_adjoint, has_dear_score, has_steady_score, is_roughly_guided, plan
from ..._running.runner import Runner
from ..._running.settings import Settings
from ..kernel.estimator import Estimator, draw_seed
from .pilots import PILOT_RUNS
from .tuned import STABLE_CURVATURE

# The particle Hessian's work grows as the square of a series' parameters.
MOST_PARAMETERS = 12
# With fewer than these, glides do as well as leaps along an adjoint score.
ADJOINT_PARAMETERS = 10
# Its cost, as a multiple of the score's: always paid, and paid if many points are steep.
CHEAP, AFFORDABLE = 1.25, 2.5
MANY_STEEP = 0.2
# A score of this many deviations per parameter rules a proposal, for good or ill.
STRONG_SCORE = 2.5
# The change in log-density over which a score is checked, well above the filter's noise.
CHECKED_RISE = 6.0
FEWEST_CHECKS = 5
# Nanoseconds for each of the d³ operations of the metric.
EIGENVALUE_COST = 3
LAGS = (2, 4, 8, 12, 20, 32)


@np.errstate(invalid="ignore", over="ignore")
def is_score_misleading(
    estimator: Estimator, points: Sequence[np.ndarray], spread: np.ndarray, rng: np.random.Generator
) -> bool:
    """Whether at most points the score promises a steep rise that the filter does not find.

    It may be all noise, or come from a poor Gaussian fit. Steps would shrink to suit it, and the
    tuned covariance with them.
    """
    d, is_noisy = len(spread), not has_steady_score(estimator.runner.plans)

    def misleads(point: np.ndarray) -> bool:
        if estimator.estimate(point, draw_seed(rng), with_particles=is_noisy) == -np.inf:
            return False
        whitened = spread.T @ estimator.point.score
        if not STRONG_SCORE**2 * d < whitened @ whitened < np.inf:
            return False
        step, seed = np.zeros_like(point), draw_seed(rng)
        step[:d] = spread @ whitened * (CHECKED_RISE / 2 / (whitened @ whitened))
        rise = estimator.estimate(point + step, seed) - estimator.estimate(point - step, seed)
        return rise < CHECKED_RISE / 2

    checked = [*points] * -(-FEWEST_CHECKS // len(points))
    return sum(map(misleads, checked)) > len(checked) / 2


def is_score_too_costly(series: Sequence[CompiledSeries], settings: Settings, n_free: int) -> bool:
    """A twist's differences take a search each, unless they ride along in its lanes."""
    plans = plan(series, settings)
    if has_dear_score(plans):
        return True
    if has_adjoint(plans) and settings.anchor and n_free >= ADJOINT_PARAMETERS:
        return False
    return any(one.guided and not one.shares_lanes for one in plans)


def may_use_hessian(series: Sequence[CompiledSeries], settings: Settings) -> bool:
    is_rough = is_roughly_guided(plan(series, settings))
    return not is_rough and 0 < max(one.n_free for one in series) <= MOST_PARAMETERS


@np.errstate(invalid="ignore", over="ignore")
def tolerated_curvature(
    series: Sequence[CompiledSeries],
    settings: Settings,
    make_estimator: Callable[[], Estimator],
    points: Sequence[np.ndarray],
    spread: np.ndarray,
    rng: np.random.Generator,
) -> float | None:
    """The curvature above which the proposal should follow it. None to go without the Hessian."""
    if not may_use_hessian(series, settings):
        return None
    without, with_hessian = (
        run_cost(plan(series, settings._replace(order=order))).of(settings.n_particles)
        for order in (1, 2)
    )
    with_hessian += EIGENVALUE_COST * len(spread) ** 3
    if with_hessian > AFFORDABLE * without:
        return None

    estimator, is_noisy = make_estimator(), not has_steady_score(plan(series, settings))

    def steepest(point: np.ndarray) -> float:
        estimator.estimate(point, draw_seed(rng), with_particles=is_noisy)
        whitened = spread.T @ estimator.point.information @ spread
        return np.linalg.eigvalsh(whitened)[-1] if np.isfinite(whitened).all() else 0.0

    first = list(map(steepest, points))
    twice = np.column_stack([first, list(map(steepest, points)) if is_noisy else first])
    # Twice the standard deviation of the noise is not to be mistaken for curvature.
    tolerated = STABLE_CURVATURE + 2 * float(np.sqrt(twice.var(axis=1, ddof=1).mean()))
    is_needed = np.mean(twice.min(axis=1) > tolerated) >= MANY_STEEP
    return tolerated if is_needed or with_hessian <= CHEAP * without else None


def choose_lag(
    series: Sequence[CompiledSeries],
    settings: Settings,
    points: Sequence[np.ndarray],
    whitening: np.ndarray,
    rng: np.random.Generator,
) -> int:
    """The lag whose score has the least squared error, taking the longest one as unbiased."""
    seeds = rng.integers(SEED_LIMIT, size=(len(points), PILOT_RUNS // 2 // len(points))).tolist()
    scores = np.zeros((len(LAGS), len(points), len(seeds[0]), len(whitening)))
    for k, lag in enumerate(LAGS):
        runner = Runner(series, settings._replace(order=1, lag=lag), len(whitening))
        for i, point in enumerate(points):
            for j, seed in enumerate(seeds[i]):
                if runner.run(point, seed) > -math.inf:
                    scores[k, i, j] = np.nan_to_num(
                        runner.request.score @ whitening, posinf=0, neginf=0
                    )
    # The runs share their particles, so a difference between lags is far less noisy than a score.
    gaps = scores - scores[-1]
    squared_bias = gaps.mean(axis=2) ** 2 - gaps.var(axis=2, ddof=1) / gaps.shape[2]
    errors = (np.maximum(squared_bias, 0) + scores.var(axis=2, ddof=1)).sum(axis=(1, 2))
    return LAGS[int(np.argmin(errors))]
