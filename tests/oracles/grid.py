"""A filter and smoother for any scalar state, by quadrature on an evenly spaced grid.

For smooth densities that vanish at both ends the error falls faster than any power of the spacing:
a spacing of half the narrowest standard deviation is exact to rounding. A grid of consecutive
integers serves a count.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tests.oracles import hmm


class GridModel(NamedTuple):
    """A scalar state-space model, given by log-densities that broadcast over arrays of states.

    ``initial`` is the value of x_0 or its log-density ``initial(x)``. The others are called as
    ``transition(x, previous, t)`` and ``observation(y, x, t)``, where t is the row. Unless
    ``time_varying`` is set, the transition of row 0 serves all rows.
    """

    grid: np.ndarray
    initial: float | Callable
    transition: Callable
    observation: Callable
    time_varying: bool = False


class GridMarginals(NamedTuple):
    """The probabilities (row, grid point) of the state."""

    grid: np.ndarray
    probabilities: np.ndarray

    @property
    def mean(self):
        return self.probabilities @ self.grid

    @property
    def sd(self):
        deviations = self.grid - self.mean[:, None]
        return np.sqrt((self.probabilities * deviations**2).sum(axis=1))


def log_likelihood(model, observed):
    """Return the log-density of the rows of ``observed`` that are not NaN."""
    return hmm.forward(*_discretise(model, observed)).log_likelihood


def grid_filter(model, observed):
    """Return the state of each row given the rows up to it. Append rows of NaN to forecast."""
    return GridMarginals(model.grid, hmm.forward(*_discretise(model, observed)).filtered)


def grid_smoother(model, observed):
    """Return the state of each row given all rows."""
    return GridMarginals(model.grid, hmm.smooth(*_discretise(model, observed)))


def _discretise(model, observed):
    grid = np.asarray(model.grid)
    spacing = grid[1] - grid[0]

    def matrix(previous, t):
        density = np.exp(model.transition(grid, previous[:, None], t))
        return spacing * np.broadcast_to(density, (len(previous), len(grid)))

    if callable(model.initial):
        start, initial = grid, spacing * np.exp(model.initial(grid))
    else:
        # A known x_0 need not lie on the grid, so the first transition has a single row.
        start, initial = np.array([model.initial]), np.ones(1)
    constant = None if model.time_varying else matrix(grid, 0)

    def transition(t):
        if t == 0:
            return matrix(start, 0)
        return matrix(grid, t) if constant is None else constant

    log_emission = np.zeros((len(observed), len(grid)))
    for t, row in enumerate(observed):
        if not np.isnan(row).all():
            log_emission[t] = model.observation(row, grid, t)
    return initial, transition, log_emission
