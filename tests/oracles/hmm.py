"""The forward and backward recursions of a hidden Markov model."""

from typing import NamedTuple

import numpy as np


class Forward(NamedTuple):
    """``filtered`` holds the probabilities (row, state) given the rows up to each one."""

    log_likelihood: float
    filtered: np.ndarray


def forward(initial, transition, log_emission):
    """Run the forward recursion.

    ``initial`` holds the probabilities of the unobserved x_0. ``transition`` is a matrix (from, to)
    or a function of the row that returns one. ``log_emission`` is (row, state), and a row of NaN
    is a missing observation.
    """
    probabilities, total, filtered = np.asarray(initial, dtype=float), 0.0, []
    for t, row in enumerate(_without_missing(log_emission)):
        with np.errstate(divide="ignore"):
            log_joint = np.log(probabilities @ _at_row(transition, t)) + row
        peak = log_joint.max()
        if peak == -np.inf:
            return Forward(-np.inf, np.full(np.shape(log_emission), np.nan))
        joint = np.exp(log_joint - peak)
        total += peak + np.log(joint.sum())
        probabilities = joint / joint.sum()
        filtered.append(probabilities)
    return Forward(float(total), np.array(filtered))


def smooth(initial, transition, log_emission):
    """Return the probabilities (row, state) given all rows. The arguments are ``forward``'s."""
    filtered = forward(initial, transition, log_emission).filtered
    smoothed = filtered.copy()
    for t in reversed(range(len(filtered) - 1)):
        matrix = _at_row(transition, t + 1)
        predicted = filtered[t] @ matrix
        ratio = smoothed[t + 1] / np.where(predicted > 0, predicted, 1.0)
        smoothed[t] = filtered[t] * (matrix @ ratio)
    return smoothed


def stationary_distribution(transition):
    """Return the probabilities that an irreducible transition matrix leaves unchanged."""
    size = len(transition)
    return np.linalg.solve((np.eye(size) - transition + 1.0).T, np.ones(size))


def _at_row(transition, t):
    return np.asarray(transition(t) if callable(transition) else transition)


def _without_missing(log_emission):
    log_emission = np.asarray(log_emission, dtype=float)
    return np.where(np.isnan(log_emission).all(axis=1, keepdims=True), 0.0, log_emission)
