"""The Kalman filter, smoother and forecast for a linear Gaussian model."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike


class LinearGaussian(NamedTuple):
    """x <- A x + c + N(0, Q), then y = H x + d + N(0, R), once for each row of the data.

    A scalar in place of a matrix is that multiple of the identity, and the state has one component
    unless ``transition_matrix`` is a matrix. An extra leading axis makes a field vary with the row;
    where a field has a single entry, a flat array over the rows will do. Any covariance may be
    singular as long as that of the predicted observation is not.
    """

    transition_matrix: ArrayLike
    transition_covariance: ArrayLike
    observation_matrix: ArrayLike
    observation_covariance: ArrayLike
    initial_mean: ArrayLike = 0.0
    initial_covariance: ArrayLike = 0.0
    transition_offset: ArrayLike = 0.0
    observation_offset: ArrayLike = 0.0


class Moments(NamedTuple):
    """Gaussian marginals: ``mean`` is (row, component), ``covariance`` has one more axis."""

    mean: np.ndarray
    covariance: np.ndarray

    @property
    def sd(self):
        return np.sqrt(np.maximum(np.diagonal(self.covariance, axis1=1, axis2=2), 0.0))


class Filtered(NamedTuple):
    """The state of each row given the rows before it (predicted) and up to it (filtered)."""

    log_likelihood: float
    increments: np.ndarray
    predicted: Moments
    filtered: Moments


class Forecast(NamedTuple):
    state: Moments
    observation: Moments


def log_likelihood(model, observed):
    """Return the log-density of the entries of ``observed`` that are not NaN."""
    return kalman_filter(model, observed).log_likelihood


def kalman_filter(model, observed):
    """Filter ``observed``, of shape (row,) or (row, component), where NaN marks a missing entry."""
    observed = _as_rows(observed)
    model = _expand(model, *observed.shape)
    mean, covariance = model.initial_mean, model.initial_covariance
    increments, predicted, filtered = [], [], []
    for t, row in enumerate(observed):
        transition = model.transition_matrix[t]
        mean = transition @ mean + model.transition_offset[t]
        covariance = transition @ covariance @ transition.T + model.transition_covariance[t]
        predicted.append((mean, covariance))

        design, residual, variance = _innovation(model, t, row, mean, covariance)
        distance = residual @ np.linalg.solve(variance, residual)
        increments.append(-0.5 * (np.linalg.slogdet(2 * np.pi * variance)[1] + distance))
        gain = np.linalg.solve(variance, design @ covariance).T
        mean = mean + gain @ residual
        covariance = covariance - gain @ variance @ gain.T
        covariance = (covariance + covariance.T) / 2
        filtered.append((mean, covariance))
    increments = np.array(increments)
    return Filtered(float(increments.sum()), increments, _stack(predicted), _stack(filtered))


def kalman_smoother(model, observed):
    """Return the moments of the state of each row given all rows.

    The backward pass carries the gradient and curvature of the later rows' log-density, so it never
    inverts a state covariance, which may be singular.
    """
    observed = _as_rows(observed)
    predicted = kalman_filter(model, observed).predicted
    model = _expand(model, *observed.shape)
    size = len(model.initial_mean)
    gradient, curvature = np.zeros(size), np.zeros((size, size))
    smoothed = []
    for t in reversed(range(len(observed))):
        mean, covariance = predicted.mean[t], predicted.covariance[t]
        design, residual, variance = _innovation(model, t, observed[t], mean, covariance)
        weighted_design = np.linalg.solve(variance, design).T
        carry = np.eye(size) - weighted_design @ design @ covariance
        gradient = weighted_design @ residual + carry @ gradient
        curvature = weighted_design @ design + carry @ curvature @ carry.T
        smoothed.append(
            (mean + covariance @ gradient, covariance - covariance @ curvature @ covariance)
        )
        transition = model.transition_matrix[t]
        gradient, curvature = transition.T @ gradient, transition.T @ curvature @ transition
    return _stack(smoothed[::-1])


def kalman_forecast(model, observed, steps):
    """Predict ``steps`` further rows. Fields that vary with the row must cover those too."""
    observed = _as_rows(observed)
    padded = np.vstack([observed, np.full((steps, observed.shape[1]), np.nan)])
    future = slice(len(observed), None)
    state = Moments(*(field[future] for field in kalman_filter(model, padded).predicted))
    model = _expand(model, *padded.shape)
    design = model.observation_matrix[future]
    mean = np.einsum("tij,tj->ti", design, state.mean) + model.observation_offset[future]
    covariance = design @ state.covariance @ design.transpose(0, 2, 1)
    return Forecast(state, Moments(mean, covariance + model.observation_covariance[future]))


def autoregression_log_likelihood(
    observed, phi, state_sd, observation_sd, initial_mean=0.0, initial_sd=0.0
):
    """Return the log-likelihood of a scalar AR(1) seen with noise, for whole arrays of parameters.

    The parameters broadcast against each other, which makes a grid posterior cheap.
    """
    mean, variance, total = initial_mean, np.square(initial_sd), 0.0
    for value in np.asarray(observed, dtype=float):
        mean, variance = phi * mean, phi**2 * variance + state_sd**2
        if np.isnan(value):
            continue
        spread, residual = variance + observation_sd**2, value - mean
        total = total - 0.5 * (np.log(2 * np.pi * spread) + residual**2 / spread)
        mean, variance = mean + variance / spread * residual, variance * observation_sd**2 / spread
    return total


def simulate(model, n_rows, rng):
    """Draw states and observations, each of shape (row, component)."""
    design = np.asarray(model.observation_matrix)
    n_observed = design.shape[-2] if design.ndim >= 2 else _state_size(model)
    model = _expand(model, n_rows, n_observed)
    state = rng.multivariate_normal(model.initial_mean, model.initial_covariance)
    states, observations = [], []
    for t in range(n_rows):
        mean = model.transition_matrix[t] @ state + model.transition_offset[t]
        state = rng.multivariate_normal(mean, model.transition_covariance[t])
        mean = model.observation_matrix[t] @ state + model.observation_offset[t]
        states.append(state)
        observations.append(rng.multivariate_normal(mean, model.observation_covariance[t]))
    return np.array(states), np.array(observations)


def _innovation(model, t, row, mean, covariance):
    """Return the design, residual and residual covariance of the entries present in a row."""
    present = ~np.isnan(row)
    design = model.observation_matrix[t][present]
    residual = row[present] - design @ mean - model.observation_offset[t][present]
    noise = model.observation_covariance[t][np.ix_(present, present)]
    return design, residual, design @ covariance @ design.T + noise


def _as_rows(observed):
    observed = np.asarray(observed, dtype=float)
    return observed[:, None] if observed.ndim == 1 else observed


def _stack(pairs):
    return Moments(*(np.array(field) for field in zip(*pairs, strict=True)))


def _state_size(model):
    transition = np.asarray(model.transition_matrix)
    return transition.shape[-1] if transition.ndim >= 2 else 1


def _expand(model, n_rows, n_observed):
    """Give every field its full shape, with a leading row axis on all but the initial moments."""
    size = _state_size(model)
    return LinearGaussian(
        _per_row(model.transition_matrix, n_rows, size, size),
        _per_row(model.transition_covariance, n_rows, size, size),
        _per_row(model.observation_matrix, n_rows, n_observed, size),
        _per_row(model.observation_covariance, n_rows, n_observed, n_observed),
        _per_row(model.initial_mean, 1, size)[0],
        _per_row(model.initial_covariance, 1, size, size)[0],
        _per_row(model.transition_offset, n_rows, size),
        _per_row(model.observation_offset, n_rows, n_observed),
    )


def _per_row(value, n_rows, *shape):
    value = np.asarray(value, dtype=float)
    if value.ndim == 0 and len(shape) == 2:
        value = value * np.eye(*shape)
    elif value.ndim == 1 and max(shape) == 1:
        value = value.reshape(-1, *shape)
    elif value.ndim == 1 and len(shape) == 2 and shape[0] > 1:
        raise ValueError(f"A flat array cannot stand for a matrix of shape {shape}.")
    if value.ndim > len(shape):
        value = value[:n_rows]
    return np.broadcast_to(value, (n_rows, *shape))
