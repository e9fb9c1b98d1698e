"""The exact likelihood of the earthquake model: a Poisson count around a latent AR(1)."""

import numpy as np
from scipy import special

from tests.oracles import grid
from tests.oracles.data import EARTHQUAKE_COUNTS

STATE_GRID = np.linspace(-2.5, 2.5, 201)


def grid_model(phi, sigma, beta, states=STATE_GRID):
    """Return the model with x_0 = 0. The default grid needs a ``sigma`` of 0.03 or more."""

    def transition(state, previous, t):
        return -0.5 * (((state - phi * previous) / sigma) ** 2 + np.log(2 * np.pi * sigma**2))

    def observation(count, state, t):
        return count * (np.log(beta) + state) - beta * np.exp(state) - special.gammaln(count + 1)

    return grid.GridModel(states, 0.0, transition, observation)


def log_likelihood(phi, sigma, beta, counts=EARTHQUAKE_COUNTS, states=STATE_GRID):
    return grid.log_likelihood(grid_model(phi, sigma, beta, states), counts)
