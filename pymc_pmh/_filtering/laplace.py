"""Finds the mode of the latent path by damped Newton steps, and the Gaussian that fits it.

A backward pass turns the observation densities, expanded around a path, into the twisting
functions. A forward pass follows those to a better path. All lanes take the steps that suit
lane 0, so the twist depends on nothing but its parameters and the data.
"""

import math

from .._native.loader import Entry
from .._native.memory import call, clear, native
from .frame import POINT_LANES, Frame

# Rows of `totals`: the log-density of a path, the maximum its expansion predicts, and the log of
# the Gaussian's volume. The last two add up to the Laplace approximation of the log-likelihood.
OBJECTIVE, PREDICTED, LOG_VOLUME = range(3)
N_TOTALS = 3
TOLERANCE = 1e-3
MOST_PASSES = 60
# Enough to move a fit to nearby parameters.
REFIT_PASSES = 2


class Laplace(Frame):
    forward_initial: int
    forward: int
    backward_initial: int
    backward: int
    # Doubles in `path` and in `twist`.
    path_size: int
    twist_size: int
    found: int


as_laplace = Laplace.viewer()


@native
def _forward(fit: Laplace, address: int, damping: float) -> float:
    fit.damping = damping
    clear(fit.totals, N_TOTALS * POINT_LANES)
    call(fit.forward_initial, address, 0, 0, 0)
    for step in range(1, fit.n_steps + 1):
        call(fit.forward, address, step, 0, 0)
    return fit.totals[OBJECTIVE * POINT_LANES]


@native
def _accept_and_expand(fit: Laplace, address: int) -> float:
    fit.path, fit.trial = fit.trial, fit.path
    for step in range(fit.n_steps, 0, -1):
        call(fit.backward, address, step, 0, 0)
    call(fit.backward_initial, address, 0, 0, 0)
    return fit.totals[PREDICTED * POINT_LANES]


@native
def _forget(fit: Laplace) -> None:
    """No twist at all, which makes the twisted filter the bootstrap filter."""
    clear(fit.path, fit.path_size)
    clear(fit.twist, fit.twist_size)


@native
def _fit(fit: Laplace, address: int) -> None:
    _forget(fit)
    objective, predicted, damping = -math.inf, 0.0, 1.0
    fit.found = 0
    for _ in range(MOST_PASSES):
        candidate = _forward(fit, address, damping)
        if not candidate > objective:
            damping /= 4
            if not fit.found or damping * (predicted - objective) < TOLERANCE:
                break
            continue
        objective, damping = candidate, min(1.0, 4 * damping)
        predicted = _accept_and_expand(fit, address)
        fit.found = math.isfinite(predicted + fit.totals[LOG_VOLUME * POINT_LANES])
        if not fit.found or predicted - objective < TOLERANCE:
            return
    if fit.found:
        # The search stalled. Restore the totals of the last path that it accepted.
        _forward(fit, address, 0.0)
        _accept_and_expand(fit, address)


@Entry
def laplace_approximation(address: int, refit: int, start: int, stop: int) -> None:
    """With `refit`, start from the last fit, whose lane 0 had the same parameters."""
    fit = as_laplace(address)
    call(fit.setup, address, 0, 0, 0)
    if refit:
        for _ in range(REFIT_PASSES):
            _forward(fit, address, 1.0)
            _accept_and_expand(fit, address)
        return
    _fit(fit, address)
    if not fit.found:
        _forget(fit)
