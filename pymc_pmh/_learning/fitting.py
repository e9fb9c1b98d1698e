"""Fits a mixture of transports to the posterior, from its density's values and a chain's draws.

Values tell far more than draws. A sample is weighed twice, by the posterior and by the fit, and the
divergence between the two sets of weights is made small. It vanishes for a perfect fit, however few
the points are. Its square root, with a penalty on each coefficient's size, needs no knowledge of
the noise (Belloni, Chernozhukov and Wang 2011), and keeps only the bends and trends that are real.
"""

import copy
import math
from collections.abc import Callable, Sequence

import numpy as np
from scipy.optimize import minimize

from .samples import Sample, effective_size, normalised, temperature, weighted_size
from .transport import Mixture, Transport, triangular

# Log-weights are divided at least by this, so that no lucky estimate rules the fit.
LEAST_TEMPERATURE = 3.0
# In standard errors, what a coefficient must reach to count: of a Gaussian, a tail, and any other.
GAUSSIAN_PENALTY, TAIL_PENALTY, TREND_PENALTY = 0.03, 0.5, 1.0
# The least variance that a fit is taken to leave, by whether the values are approximate.
LEAST_VARIANCE = {False: 0.01, True: 0.25}
# Beside values, the first Gaussian counts for this share of what it does beside draws.
WEAK_RIDGE = 0.1
# Beside points that took so many nanoseconds each, a fit costs little even if it is thorough.
DEAR_POINT = 5e6
QUICK, THOROUGH = {"maxiter": 40, "ftol": 3e-4}, {"maxiter": 300, "ftol": 1e-6}
# The modes split this share of the proposals evenly, and the rest by their masses.
EVEN_SHARE = 0.25

Loss = Callable[[np.ndarray], tuple[float, np.ndarray]]
"""From the fit's log-densities at some points, to a loss and its slopes."""


def fit_mixture(
    old: Mixture,
    samples: Sequence[Sample],
    draws: np.ndarray,
    cost: float = 0.0,
    long_tails: Sequence[np.ndarray] = (),
) -> Mixture:
    """Each mode is fitted to the points that are nearest to it. The `cost` is that of a point.

    Each keeps its coordinates with long tails, unless others are given.
    """
    effort = THOROUGH if cost > DEAR_POINT else QUICK
    labels, of_draws = [old.modes_of(one.points) for one in samples], old.modes_of(draws)
    modes = []
    for mode, before in enumerate(old.modes):
        own = [one.where(label == mode) for one, label in zip(samples, labels, strict=True)]
        leading = long_tails[mode] if long_tails else before.order[: before.n_long]
        fitted = fit_transport(*before.moments(), own, draws[of_draws == mode], leading, effort)
        modes.append(fitted._replace(n_long=len(leading)))
    shares = EVEN_SHARE / len(modes) + (1 - EVEN_SHARE) * masses(old, samples)
    return Mixture.of(modes, shares)


def masses(mixture: Mixture, samples: Sequence[Sample]) -> np.ndarray:
    """The share of the posterior in each mode. A chain's draws may never have left one."""
    found = np.zeros(n_modes := len(mixture.modes))
    for one in samples[-2:]:
        weights = normalised(one.log_weights) * weighted_size(one.log_weights)
        found += np.bincount(mixture.modes_of(one.points), weights, n_modes)
    found = found if found.any() else np.maximum(mixture.shares - EVEN_SHARE / n_modes, 0)
    return found / found.sum()


def fit_transport(
    centre: np.ndarray,
    root: np.ndarray,
    samples: Sequence[Sample],
    draws: np.ndarray,
    leading: Sequence[int] | np.ndarray = (),
    effort: dict[str, float] = QUICK,
) -> Transport:
    """Starting from a Gaussian, which counts for a few draws. The `leading` come first."""
    samples = [one for one in samples if np.isfinite(one.log_weights).sum() > 2]
    d, size = len(centre), effective_size(draws)
    n_points = sum(len(one.points) for one in samples)
    if size:
        share, mean = size / (size + n_points + 2 * d), draws.mean(axis=0)
        parts = math.sqrt(1 - share) * root, math.sqrt(share / len(draws)) * (draws - mean).T
        centre, root = centre + size / (size + n_points) * (mean - centre), np.hstack(parts)
    elif not samples:
        return Transport.gaussian(centre, root, _with_leading(leading, np.arange(d)))
    points = np.concatenate([*(one.points for one in samples), draws])
    by_draws = np.full(len(draws), size / max(len(draws), 1))
    weights = np.concatenate([*(_evened(one.log_weights, 1)[0] for one in samples), by_draws])
    order = _with_leading(leading, _scale_setters_first(points, weights, triangular(root)))

    def of_draws(found: np.ndarray) -> tuple[float, np.ndarray]:
        return -by_draws @ found, -by_draws

    ends = np.cumsum([0, *(len(one.points) for one in samples), len(draws)])
    losses = zip([*map(_divergence, samples), of_draws], map(slice, ends, ends[1:]), strict=True)
    # An approximation's error has a trend of its own, unless nothing else shows where the mode is.
    kinds = [one.is_approximate for one in samples]
    is_tilted = np.repeat([*kinds, False], np.diff(ends)) & (size > 0 or not all(kinds))
    start = Transport.gaussian(centre, root, order)
    ridge = (d + 2) * max(WEAK_RIDGE, size / (size + n_points))
    return _minimise(start, points, list(losses), is_tilted, n_points + size, ridge, effort)


def _evened(log_weights: np.ndarray, least: float) -> tuple[np.ndarray, float]:
    """Tempered weights that add up to what they are worth, and their temperature."""
    heat = temperature(log_weights, least)
    weights = normalised(log_weights / heat)
    return weights / (weights @ weights), heat


def _divergence(sample: Sample) -> Loss:
    """The sample's worth, times roughly the standard deviation of the log-weights under the fit."""
    weights, heat = _evened(sample.log_weights, LEAST_TEMPERATURE)
    worth, weights = weights.sum(), weights / weights.sum()
    entropy = -weights @ np.log(weights + 1e-300)

    def loss(found: np.ndarray) -> tuple[float, np.ndarray]:
        logs = (found - sample.log_proposals) / heat
        fitted = np.exp(logs - logs.max())
        divergence = logs.max() + math.log(fitted.sum()) - weights @ logs - entropy
        sd = math.sqrt(2 * heat**2 * abs(divergence) + LEAST_VARIANCE[sample.is_approximate])
        return worth * sd, worth * heat / sd * (fitted / fitted.sum() - weights)

    return loss


def _with_leading(leading: Sequence[int] | np.ndarray, order: np.ndarray) -> np.ndarray:
    return np.array(list(dict.fromkeys([*leading, *order])), int)


def _scale_setters_first(points: np.ndarray, weights: np.ndarray, root: np.ndarray) -> np.ndarray:
    """Order the coordinates by how well each predicts the size of the residuals, as in a funnel."""
    points, weights = points[weights > 0], weights[weights > 0] / weights.sum()
    offsets, inverse = points - weights @ points, np.linalg.inv(root)
    sizes = np.sqrt(abs(offsets @ inverse.T @ (inverse / np.linalg.norm(inverse, axis=0))))
    standard = offsets / np.linalg.norm(root, axis=1)
    strengths = (((standard.T * weights) @ sizes) ** 2).sum(axis=1)
    return np.argsort(-strengths, kind="stable")


def _minimise(
    start: Transport,
    points: np.ndarray,
    losses: list[tuple[Loss, slice]],
    is_tilted: np.ndarray,
    size: float,
    ridge: float,
    effort: dict[str, float],
) -> Transport:
    """The coefficients are a table, with the columns of the three matrices and then the tilt."""
    # Single precision halves the time.
    d, features = len(start.order), start.features(points).clip(-1e3, 1e3).astype(np.float32)
    earlier, one = np.tri(d, k=-1), np.ones((d, 1))
    table = np.hstack(
        [
            *(GAUSSIAN_PENALTY * earlier, TREND_PENALTY * earlier, GAUSSIAN_PENALTY * one),
            *(TREND_PENALTY * earlier, GAUSSIAN_PENALTY * one),
            *(TAIL_PENALTY * one, TAIL_PENALTY * one),
            GAUSSIAN_PENALTY * one * is_tilted.any(),
        ]
    )
    is_free, error = table > 0, 1 / math.sqrt(size)
    penalties, tilted = error * table[is_free], features[:, :d] * is_tilted[:, None]

    def transport(values: np.ndarray, kind: type = np.float32) -> Transport:
        table[is_free] = values
        columns: np.ndarray = table[:, :-1].astype(kind)
        means, log_scales, log_tails = np.split(columns, [2 * d + 1, 3 * d + 2], axis=1)
        return start._replace(means=means, log_scales=log_scales, log_tails=log_tails.clip(-1, 1))

    def objective(values: np.ndarray) -> tuple[float, np.ndarray]:
        found, backward = _log_densities(transport(values), features)
        found, slopes, total = found + tilted @ table[:, -1], np.empty(len(found)), 0.0
        for loss, own in losses:
            value, slopes[own] = loss(found[own])
            total += value
        gradient = np.column_stack([backward(slopes.astype(np.float32)), slopes @ tilted])[is_free]
        # The corner of each size is rounded off, and the ridge is the Gaussian's few draws.
        sizes = np.sqrt(values * values + error**2 / 4)
        total = (total + ridge * values @ values / 2) / size + penalties @ sizes
        return total, (gradient + ridge * values) / size + penalties * values / sizes

    first = np.zeros(len(penalties))
    # Losses have large constants, and the search stops by the relative change in their sum.
    level = objective(first)[0]

    def gain(values: np.ndarray) -> tuple[float, np.ndarray]:
        total, gradient = objective(values)
        return total - level, gradient

    best = minimize(gain, first, jac=True, method="L-BFGS-B", options=effort).x
    return copy.deepcopy(transport(best, np.float64))  # Contiguous, as a stored one is.


def _log_densities(
    transport: Transport, features: np.ndarray
) -> tuple[np.ndarray, Callable[[np.ndarray], np.ndarray]]:
    """Up to a constant, and a function that gives a weighted sum of their gradients."""
    residuals, log_scales = transport.standardised(features)
    powers, lengths = transport.powers(residuals), np.sqrt(1 + residuals * residuals)
    angles = (powers * np.arcsinh(residuals)).clip(-15, 15)
    rising = np.exp(angles)
    cosh = (rising + 1 / rising) / 2
    normals = (rising - cosh) / powers

    def backward(weights: np.ndarray) -> np.ndarray:
        by_angle = normals * (powers / cosh - cosh / powers)
        by_residual = (by_angle * powers - residuals / lengths) / lengths * weights[:, None]
        by_scale = -by_residual * residuals - weights[:, None]
        by_tail = (by_angle * angles + normals * normals) * weights[:, None]
        lower = (by_tail * (residuals < 0)).sum(axis=0)
        return np.column_stack(
            [
                -(by_residual * np.exp(-log_scales)).T @ features,
                *(by_scale.T @ features[:, : len(lower)], by_scale.sum(axis=0)),
                *(lower, by_tail.sum(axis=0) - lower),
            ]
        )

    return (np.log(cosh / lengths) - normals * normals / 2 - log_scales).sum(axis=1), backward
