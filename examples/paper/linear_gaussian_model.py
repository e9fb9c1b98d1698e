"""The linear Gaussian model: x_0 = 0, x_t ~ N(phi x_{t-1}, sigma²), y_t ~ N(x_t, noise²)."""

from typing import Any

import numpy as np
import pymc as pm

import pymc_pmh as pmh

TRUTH = {"phi": 0.5, "sigma": 1.0}
NAMES = list(TRUTH)


def simulate(length: int, noise: float, data_set: int = 0) -> np.ndarray:
    """Return the numbered data set, drawn at the true parameters."""
    shocks = np.random.default_rng(data_set).standard_normal((length, 2))
    state, observed = 0.0, np.empty(length)
    for t, (state_shock, observation_shock) in enumerate(shocks):
        state = TRUTH["phi"] * state + TRUTH["sigma"] * state_shock
        observed[t] = state + noise * observation_shock
    return observed


def build_model(observed: np.ndarray, noise: float, scale: float = 1.0) -> pm.Model:
    """Return the model with flat priors. The state's standard deviation is ``scale * sigma``."""
    with pm.Model() as model:
        # Without transforms the chain moves on the paper's scale, where its step lengths apply.
        phi = pm.Uniform("phi", -1, 1, default_transform=None)
        sigma = pm.HalfFlat("sigma", default_transform=None)
        pmh.StateSpace(
            "y",
            init=0.0,
            transition=lambda x: pm.Normal.dist(phi * x, scale * sigma),
            observation=lambda x: pm.Normal.dist(x, noise),
            observed=pm.Data("observed", observed),
        )
    return model


def exact_log_likelihood(observed: np.ndarray, noise: float, phi: Any, sigma: Any) -> Any:
    """Run the Kalman filter. ``phi`` and ``sigma`` may be arrays."""
    mean, variance, total = 0.0, 0.0, 0.0
    for value in observed:
        mean, variance = phi * mean, phi**2 * variance + sigma**2
        spread, residual = variance + noise**2, value - mean
        total = total - (np.log(2 * np.pi * spread) + residual**2 / spread) / 2
        mean, variance = mean + variance / spread * residual, variance * noise**2 / spread
    return total


def exact_phi_score(observed: np.ndarray, noise: float, phi: float, sigma: float) -> float:
    """Differentiate the Kalman filter by a complex step, which is exact to rounding."""
    step = 1e-20
    return float(exact_log_likelihood(observed, noise, phi + step * 1j, sigma).imag / step)
