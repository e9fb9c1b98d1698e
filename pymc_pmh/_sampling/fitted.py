"""A heavy-tailed distribution fitted to the tuning draws, for moves that cross the whole posterior.

Each coordinate is a two-piece Student t whose mean and log-scale are linear in the coordinates
before it. So its curvature varies as the posterior's does where one parameter sets the scale of
others, and it carries that trend on into tails and funnels that the draws have hardly reached.
"""

import math
from typing import NamedTuple

import numpy as np

from .._native.draws import normal, stream_output, uniform
from .._native.memory import Floats, native, offset
from .records import Chain, Point

FREEDOM = 8
# A proposal that is too wide costs little, and one that is too narrow sticks.
WIDENING = 1.05
# This share of the draws is wider still, by this factor, in case the fit misses part of a tail.
WIDE_SHARE, WIDE_FACTOR = 0.12, 2.0
# The wide draws follow the trends for this many standard deviations only, in case they level off.
WIDE_REACH = 1.5
SCALE_PENALTY = 0.02
# A slope of the log-scale is kept if it is this many standard errors from zero.
SIGNIFICANT = 2.0
FITTING_STEPS = 8


class Fitted(NamedTuple):
    """Row j of a matrix has coordinate j's slopes on `theta - centre`, then its intercept."""

    order: np.ndarray
    centre: np.ndarray
    means: np.ndarray
    log_scales: np.ndarray
    # In units of the scale: where the two pieces meet, and their widths below and above that.
    skews: np.ndarray


def fit_distribution(draws: np.ndarray, effective_size: float) -> Fitted | None:
    """None if the draws are too few to tell."""
    (n, d), centre, widths = draws.shape, draws.mean(axis=0), draws.std(axis=0)
    if d == 0 or effective_size < 4 * d + 8 or not (widths > 0).all():
        return None
    standard = np.column_stack([(draws - centre) / widths, np.ones(n)])
    (means, log_scales), skews = np.zeros((2, d, d + 1)), np.zeros((d, 3))
    try:
        with np.errstate(all="raise", under="ignore"):
            order = _scale_setters_first(standard[:, :d])
            for k, j in enumerate(order):
                columns = [d, *order[:k]]
                fit = _regress(standard[:, j], standard[:, columns], effective_size)
                means[j, columns], log_scales[j, columns] = fit
                residuals = (standard[:, j] - standard @ means[j]) / np.exp(
                    standard @ log_scales[j]
                )
                skews[j] = _two_pieces(residuals, effective_size)
    except (np.linalg.LinAlgError, FloatingPointError):
        return None
    per_unit = np.append(1 / widths, 1)
    log_scales = log_scales * per_unit
    log_scales[:, d] += np.log(WIDENING * widths)
    return Fitted(
        order.astype(np.int64), centre, means * per_unit * widths[:, None], log_scales, skews
    )


def _scale_setters_first(standard: np.ndarray) -> np.ndarray:
    """Order the coordinates by how well each predicts the size of the others' residuals."""
    d = standard.shape[1]
    residuals = standard @ np.linalg.inv(standard.T @ standard)
    correlations = np.corrcoef(standard.T, np.sqrt(np.abs(residuals)).T)[:d, d:]
    np.fill_diagonal(correlations, 0)
    return np.argsort(-(correlations**2).sum(axis=1), kind="stable")


def _regress(y: np.ndarray, x: np.ndarray, effective_size: float) -> tuple[np.ndarray, np.ndarray]:
    """Weighted least squares for the mean, in turn with Fisher scoring for the log-scale."""
    slopes = np.zeros(x.shape[1])
    ridge = np.append(0, np.full(len(slopes) - 1, len(y) * (SCALE_PENALTY + 2 / effective_size)))
    information = 2 * FREEDOM / (FREEDOM + 3) * x.T @ x + np.diag(ridge)
    errors = np.sqrt(np.diag(np.linalg.inv(information)) * len(y) / effective_size)
    kept = np.ones(len(slopes), bool)
    for step in range(FITTING_STEPS):
        if step == FITTING_STEPS // 2:
            kept[1:] = np.abs(slopes[1:]) > SIGNIFICANT * errors[1:]
            slopes *= kept
        precision = np.exp(-2 * x @ slopes)
        mean = np.linalg.solve((x.T * precision) @ x, (x.T * precision) @ y)
        squares = (y - x @ mean) ** 2 * precision
        if step == 0:
            slopes[0] = np.log(squares.mean()) / 2
        else:
            score = x.T @ ((FREEDOM + 1) * squares / (FREEDOM + squares) - 1) - ridge * slopes
            slopes[kept] += np.linalg.solve(information[np.ix_(kept, kept)], score[kept])
    return mean, slopes


def _two_pieces(residuals: np.ndarray, effective_size: float) -> tuple[float, float, float]:
    """The two-piece form with the residuals' mean and, as far as it is known, their skewness."""
    tamed = np.clip(residuals, -4, 4)
    skewness = np.mean(((tamed - tamed.mean()) / tamed.std()) ** 3)
    # A small imbalance b gives a skewness of about 2 b, and moves the mean by 1.75 b.
    imbalance = np.clip(skewness / 2, -0.5, 0.5) * effective_size / (effective_size + 100)
    return tamed.mean() - 1.75 * imbalance, 1 - imbalance, 1 + imbalance


@native
def _linear(chain: Chain, coefficients: Floats, point: Point, k: int, is_wide: bool) -> float:
    """For the kth coordinate in the order, from the coordinates before it."""
    d, order = chain.n_free, chain.fitted_order
    row = offset(coefficients, order[k] * (d + 1))
    total = row[d]
    for earlier in range(k):
        j = order[earlier]
        reach = WIDE_REACH * chain.deviations[j] if is_wide else math.inf
        total += row[j] * max(-reach, min(point.theta[j] - chain.fitted_centre[j], reach))
    return total


@native
def draw_fitted(chain: Chain, point: Point, seed: int) -> None:
    is_wide = uniform(seed, chain.n_free) < WIDE_SHARE
    for k in range(chain.n_free):
        own, j = stream_output(seed, k), chain.fitted_order[k]
        # Each exponential draw adds two degrees of freedom to a chi-squared one.
        product = 1.0
        for position in range(FREEDOM // 2):
            product *= uniform(own, 3 + position)
        size = abs(normal(own, 0)) / math.sqrt(-2 * math.log(product) / FREEDOM)
        skew = offset(chain.fitted_skews, 3 * j)
        is_below = uniform(own, 2) * (skew[1] + skew[2]) < skew[1]
        size *= WIDE_FACTOR if is_wide else 1.0
        student = skew[0] + size * (-skew[1] if is_below else skew[2])
        scale = math.exp(_linear(chain, chain.fitted_log_scales, point, k, is_wide))
        mean = chain.fitted_centre[j] + _linear(chain, chain.fitted_means, point, k, is_wide)
        point.theta[j] = mean + scale * student


@native
def log_fitted_density(chain: Chain, point: Point) -> float:
    """Up to a constant."""
    usual = math.log(1 - WIDE_SHARE) + _log_component(chain, point, False)
    wide = math.log(WIDE_SHARE) + _log_component(chain, point, True)
    return max(usual, wide) + math.log1p(math.exp(-abs(usual - wide)))


@native
def _log_component(chain: Chain, point: Point, is_wide: bool) -> float:
    width = WIDE_FACTOR if is_wide else 1.0
    log_density = -chain.n_free * math.log(width)
    for k in range(chain.n_free):
        j = chain.fitted_order[k]
        log_scale = _linear(chain, chain.fitted_log_scales, point, k, is_wide)
        mean = chain.fitted_centre[j] + _linear(chain, chain.fitted_means, point, k, is_wide)
        skew = offset(chain.fitted_skews, 3 * j)
        student = (point.theta[j] - mean) * math.exp(-log_scale) - skew[0]
        student /= width * (skew[1] if student < 0 else skew[2])
        log_density -= log_scale + (FREEDOM + 1) / 2 * math.log1p(student * student / FREEDOM)
    return log_density
