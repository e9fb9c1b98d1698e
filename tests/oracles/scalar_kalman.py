"""The Kalman likelihood of an AR(1) seen through noise, for whole grids of parameters at once."""

import numpy as np


def log_likelihood(observed, phi, sigma, tau, offsets=0.0):
    """The state starts at 0. ``offsets``, one or a list by row, shifts the observations."""
    mean = variance = total = 0.0
    for t, value in enumerate(observed):
        mean, variance = phi * mean, phi**2 * variance + sigma**2
        residual = value - mean - (offsets[t] if isinstance(offsets, list) else offsets)
        spread = variance + tau**2
        total = total - 0.5 * (np.log(2 * np.pi * spread) + residual**2 / spread)
        mean, variance = mean + variance / spread * residual, variance * tau**2 / spread
    return total
