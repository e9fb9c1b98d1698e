"""A sum over every history of a model's other draws, given which it is jointly Gaussian.

There is no recursion: each history has one covariance matrix for all its states and rows.
"""

import itertools
from typing import NamedTuple

import numpy as np
from scipy import special


class Mixture(NamedTuple):
    log_likelihood: float
    # [row, component], given all the rows.
    means: np.ndarray
    variances: np.ndarray
    # Of each component with its value a row before.
    lagged_products: np.ndarray


class Noise:
    """Numbers are vectors: a constant, then the loading on each standard normal draw."""

    def __init__(self, size=60):
        self.one, *self._draws = np.eye(size)

    def __call__(self):
        return self._draws.pop()


def mixture(observed, options, length, run):
    """`options` are pairs of a value and a log-weight, of which a history has `length`.

    `run(history, one, noise)` gives its log-chance, its states and at least the observed rows.
    """
    n_rows, observed, logs, moments = len(observed), np.ravel(observed), [], []
    seen = ~np.isnan(observed)
    for chosen in itertools.product(options, repeat=length):
        history, weights = zip(*chosen, strict=True) if chosen else ((), ())
        noise = Noise()
        log_chance, states, rows = run(history, noise.one, noise)
        states, rows = np.array(states[:n_rows]), np.reshape(rows[:n_rows], (len(seen), -1))[seen]
        error, covariance = observed[seen] - rows[:, 0], rows[:, 1:] @ rows[:, 1:].T
        gain = np.linalg.solve(covariance, rows[:, 1:]).T
        volume = np.linalg.slogdet(2 * np.pi * covariance)[1]
        logs.append(log_chance + sum(weights) - 0.5 * (np.sum((gain @ error) ** 2) + volume))
        mean = states[..., 0] + states[..., 1:] @ gain @ error
        left = states[..., 1:] - states[..., 1:] @ gain @ rows[:, 1:]
        lagged = (left * np.roll(left, 1, axis=0)).sum(-1) + mean * np.roll(mean, 1, axis=0)
        moments.append([mean, (left**2).sum(-1) + mean**2, lagged])
    means, squares, lagged = np.tensordot(special.softmax(logs), moments, 1)
    return Mixture(special.logsumexp(logs), means, np.maximum(squares - means**2, 0), lagged[1:])


def flags():
    return [(0, 0.0), (1, 0.0)]


def normal_nodes(count):
    nodes, weights = np.polynomial.hermite_e.hermegauss(count)
    return list(zip(nodes, np.log(weights / weights.sum()), strict=True))


def student_scales(nu, count=40):
    """A Student-t draw is a normal one times these."""
    logs, step = np.linspace(-13, 3.2, count, retstep=True)
    weights = nu / 2 * logs - np.exp(logs) - special.gammaln(nu / 2) + np.log(step)
    return list(zip(np.sqrt(nu / 2 / np.exp(logs)), weights, strict=True))
