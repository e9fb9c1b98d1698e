"""A heavy-tailed distribution fitted to the tuning draws, for moves that cross the whole posterior.

Each coordinate is a Student t whose mean and log-scale are linear in the coordinates before it.
So its curvature varies as the posterior's does where one parameter sets the scale of others, and
it carries that trend on into tails and funnels that the draws have hardly reached.
"""

import math
from typing import NamedTuple

import numpy as np

from .._native.draws import normal, uniform
from .._native.memory import Floats, native, offset
from .records import Chain, Point

FREEDOM = 6
# A proposal that is too wide costs little, and one that is too narrow sticks.
WIDENING = 1.05
SCALE_PENALTY = 0.04
FITTING_STEPS = 8


class Fitted(NamedTuple):
    """Row j of a matrix has coordinate j's slopes on `theta - centre`, then its intercept."""

    order: np.ndarray
    centre: np.ndarray
    means: np.ndarray
    log_scales: np.ndarray


def fit_distribution(draws: np.ndarray, effective_size: float) -> Fitted | None:
    """None if the draws are too few to tell."""
    (n, d), centre, widths = draws.shape, draws.mean(axis=0), draws.std(axis=0)
    if d == 0 or effective_size < 4 * d + 8 or not (widths > 0).all():
        return None
    standard = np.column_stack([(draws - centre) / widths, np.ones(n)])
    means, log_scales = np.zeros((2, d, d + 1))
    penalty = n * (SCALE_PENALTY + d / effective_size)
    try:
        with np.errstate(all="raise", under="ignore"):
            order = _scale_setters_first(standard[:, :d])
            for k, j in enumerate(order):
                columns = [d, *order[:k]]
                fit = _regress(standard[:, j], standard[:, columns], penalty)
                means[j, columns], log_scales[j, columns] = fit
    except (np.linalg.LinAlgError, FloatingPointError):
        return None
    per_unit = np.append(1 / widths, 1)
    log_scales = log_scales * per_unit
    log_scales[:, d] += np.log(WIDENING * widths)
    return Fitted(order.astype(np.int64), centre, means * per_unit * widths[:, None], log_scales)


def _scale_setters_first(standard: np.ndarray) -> np.ndarray:
    """Order the coordinates by how well each predicts the size of the others' residuals."""
    d = standard.shape[1]
    residuals = standard @ np.linalg.inv(standard.T @ standard)
    correlations = np.corrcoef(standard.T, np.sqrt(np.abs(residuals)).T)[:d, d:]
    np.fill_diagonal(correlations, 0)
    return np.argsort(-(correlations**2).sum(axis=1), kind="stable")


def _regress(y: np.ndarray, x: np.ndarray, penalty: float) -> tuple[np.ndarray, np.ndarray]:
    """Weighted least squares for the mean, in turn with Fisher scoring for the log-scale."""
    slopes = np.zeros(x.shape[1])
    ridge = np.append(0, np.full(len(slopes) - 1, penalty))
    information = 2 * FREEDOM / (FREEDOM + 3) * x.T @ x + np.diag(ridge)
    for step in range(FITTING_STEPS):
        precision = np.exp(-2 * x @ slopes)
        mean = np.linalg.solve((x.T * precision) @ x, (x.T * precision) @ y)
        squares = (y - x @ mean) ** 2 * precision
        if step == 0:
            slopes[0] = np.log(squares.mean()) / 2
        else:
            score = x.T @ ((FREEDOM + 1) * squares / (FREEDOM + squares) - 1) - ridge * slopes
            slopes += np.linalg.solve(information, score)
    return mean, slopes


@native
def _linear(chain: Chain, coefficients: Floats, point: Point, k: int) -> float:
    """For the kth coordinate in the order, from the coordinates before it."""
    d, order = chain.n_free, chain.fitted_order
    row = offset(coefficients, order[k] * (d + 1))
    total = row[d]
    for earlier in range(k):
        j = order[earlier]
        total += row[j] * (point.theta[j] - chain.fitted_centre[j])
    return total


@native
def draw_fitted(chain: Chain, point: Point, seed: int) -> None:
    for k in range(chain.n_free):
        # Three exponential draws make a chi-squared one with six degrees of freedom.
        product = uniform(seed, 5 * k) * uniform(seed, 5 * k + 1) * uniform(seed, 5 * k + 2)
        student = normal(seed, 5 * k + 3) / math.sqrt(-2 * math.log(product) / FREEDOM)
        scale = math.exp(_linear(chain, chain.fitted_log_scales, point, k))
        j = chain.fitted_order[k]
        mean = chain.fitted_centre[j] + _linear(chain, chain.fitted_means, point, k)
        point.theta[j] = mean + scale * student


@native
def log_fitted_density(chain: Chain, point: Point) -> float:
    """Up to a constant."""
    total = 0.0
    for k in range(chain.n_free):
        log_scale, j = _linear(chain, chain.fitted_log_scales, point, k), chain.fitted_order[k]
        mean = chain.fitted_centre[j] + _linear(chain, chain.fitted_means, point, k)
        student = (point.theta[j] - mean) * math.exp(-log_scale)
        total -= log_scale + (FREEDOM + 1) / 2 * math.log1p(student * student / FREEDOM)
    return total
