"""Learns the shape of a costly posterior from an estimate of it at many points at once."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from .. import activity
from .adaptation import triangular
from .tuned import POOLED_DRAWS

# Takes [point, coordinate], and gives the approximate log-posterior at each.
Approximation = Callable[[np.ndarray], np.ndarray]

# Of the Student t that proposes the points.
FREEDOM = 12
# For each parameter: the points of a round, the effective ones that give a rough covariance, and
# those that end the survey.
ROUND_POINTS, FEWEST_EFFECTIVE, ENOUGH_EFFECTIVE = 16, 4, 15
MOST_ROUNDS, REGRESSED_ROUNDS = 10, 2
LEAST_FINITE = 0.5
# A round at most doubles the proposal's width. The ridge counts as so many points.
LEAST_CURVATURE, RIDGE = 0.25, 1.0
# The weights are raised to powers of this until they are even enough.
TEMPERING = 0.9
RESAMPLED = 2000


class Survey(NamedTuple):
    """Equally weighted draws of the continuous coordinates, and what they are worth."""

    draws: np.ndarray
    effective_size: float
    best: np.ndarray


def survey(
    objective: Approximation, theta: np.ndarray, spread: np.ndarray, rng: np.random.Generator
) -> Survey | None:
    """Adaptive importance sampling. None if the approximation fails at too many points."""
    d, centre = len(spread), theta[: len(spread)]
    points, values, proposals = np.zeros((0, d)), np.zeros(0), []
    for _ in range(MOST_ROUNDS):
        proposals.append((centre, spread))
        widths = np.sqrt(FREEDOM / rng.chisquare(FREEDOM, (ROUND_POINTS * d, 1)))
        new = centre + widths * rng.standard_normal((len(widths), d)) @ spread.T
        points = np.concatenate([points, new])
        values = np.append(values, objective(with_fixed_coordinates(theta, new)))
        values[np.isnan(values)] = -np.inf
        activity.note("surveying the posterior", values.max())
        if np.isfinite(values[-len(new) :]).mean() < LEAST_FINITE:
            return None
        log_weights = values - logsumexp([_log_student(points, *one) for one in proposals], axis=0)
        size = _effective_size(log_weights)
        weights = _evened(log_weights, FEWEST_EFFECTIVE * d)
        if size > ENOUGH_EFFECTIVE * d:
            break
        if size > FEWEST_EFFECTIVE * d:
            centre = weights @ points
            spread = triangular((points - centre).T * np.sqrt(weights))
        else:
            recent = slice(-REGRESSED_ROUNDS * len(new), None)
            centre, spread = _newton_step(points[recent], values[recent], centre, spread)
    draws = points[rng.choice(len(points), RESAMPLED, p=weights)]
    return Survey(draws, _worth(size, d), with_fixed_coordinates(theta, points)[values.argmax()])


def gaussian_survey(theta: np.ndarray, spread: np.ndarray, rng: np.random.Generator) -> Survey:
    """For a Gaussian that is trusted as a finished survey is. The draws have just its moments."""
    d = len(spread)
    size = ENOUGH_EFFECTIVE * d
    noise = rng.standard_normal((POOLED_DRAWS * size, d))
    noise = np.linalg.qr(noise - noise.mean(axis=0)).Q * math.sqrt(len(noise))
    return Survey(theta[:d] + noise @ spread.T, size, theta)


def _worth(size: float, d: int) -> float:
    """Tempered weights are even, but for a wider density than the posterior. They count by half."""
    return max(size, (size + FEWEST_EFFECTIVE * d) / 2)


def _newton_step(
    points: np.ndarray, values: np.ndarray, centre: np.ndarray, spread: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """On a quadratic fitted to the values. It leaves a poor start sooner than weights can."""
    is_finite, d = np.isfinite(values), len(spread)
    z, values = np.linalg.solve(spread, (points[is_finite] - centre).T).T, values[is_finite]
    j, k = np.tril_indices(d)
    features = np.column_stack([np.ones(len(z)), z, z[:, j] * z[:, k]])
    weighted = features.T * _evened(values, len(z) / 2) * len(z)
    # The fit is to the departure from the present proposal, which a ridge can shrink.
    departures = values - values.max() + (z * z).sum(axis=1) / 2
    ridge = np.diag([0.0, *[RIDGE] * (len(weighted) - 1)])
    coefficients = np.linalg.solve(weighted @ features + ridge, weighted @ departures)
    half = np.zeros((d, d))
    half[j, k] = coefficients[1 + d :]
    curvatures, axes = np.linalg.eigh(np.eye(d) - half - half.T)
    root = axes / np.sqrt(np.maximum(curvatures, LEAST_CURVATURE))
    step = root @ (root.T @ coefficients[1 : 1 + d])
    step /= max(1.0, float(np.linalg.norm(step)) / math.sqrt(d))
    return centre + spread @ step, triangular(spread @ root)


def _log_student(points: np.ndarray, centre: np.ndarray, spread: np.ndarray) -> np.ndarray:
    squares = (np.linalg.solve(spread, (points - centre).T) ** 2).sum(axis=0)
    log_volume = np.linalg.slogdet(spread)[1]
    return -(FREEDOM + len(spread)) / 2 * np.log1p(squares / FREEDOM) - log_volume


def with_fixed_coordinates(theta: np.ndarray, points: np.ndarray) -> np.ndarray:
    return np.column_stack([points, np.tile(theta[points.shape[1] :], (len(points), 1))])


def _effective_size(log_weights: np.ndarray) -> float:
    return math.exp(2 * logsumexp(log_weights) - logsumexp(2 * log_weights))


def _evened(log_weights: np.ndarray, effective_size: float) -> np.ndarray:
    """Normalised weights, tempered until they are worth so many draws."""
    while _effective_size(log_weights) < effective_size:
        log_weights = TEMPERING * log_weights
    return softmax(log_weights)
