"""Posteriors of a few parameters by quadrature on a grid."""

from typing import NamedTuple

import numpy as np
from scipy.interpolate import PchipInterpolator


class Marginal(NamedTuple):
    """One parameter's posterior, as the probability of the cell around each value."""

    values: np.ndarray
    probabilities: np.ndarray

    @property
    def mean(self):
        return float(self.probabilities @ self.values)

    @property
    def sd(self):
        return float(np.sqrt(self.probabilities @ (self.values - self.mean) ** 2))

    def cdf(self, value):
        edges = _cell_edges(self.values)
        cumulative = np.concatenate([[0.0], np.cumsum(self.probabilities)])
        return PchipInterpolator(edges, cumulative)(np.clip(value, edges[0], edges[-1]))

    def quantile(self, probability):
        edges = _cell_edges(self.values)
        fine = np.linspace(edges[0], edges[-1], 100 * len(edges))
        return np.interp(probability, self.cdf(fine), fine)


def midpoints(lower, upper, count):
    """Return the centres of equal cells, an axis that never touches the bounds of a support."""
    return lower + (upper - lower) * (np.arange(count) + 0.5) / count


def grid_posterior(log_density, axes, *, vectorised=False):
    """Return a ``Marginal`` for each entry of ``axes``, which maps names to increasing values.

    ``log_density`` is the unnormalised log-posterior and takes the parameters by name: scalars, or
    with ``vectorised`` whole arrays. The axes must cover all of the posterior's mass.
    """
    axes = {name: np.asarray(values, dtype=float) for name, values in axes.items()}
    mesh = dict(zip(axes, np.meshgrid(*axes.values(), indexing="ij"), strict=True))
    evaluate = log_density if vectorised else np.vectorize(log_density, otypes=[float])
    log_values = evaluate(**mesh)
    mass = np.exp(log_values - log_values.max())
    for widths in np.ix_(*(np.diff(_cell_edges(values)) for values in axes.values())):
        mass = mass * widths
    mass /= mass.sum()
    return {
        name: Marginal(values, np.moveaxis(mass, axis, 0).reshape(len(values), -1).sum(axis=1))
        for axis, (name, values) in enumerate(axes.items())
    }


def _cell_edges(values):
    inner = (values[1:] + values[:-1]) / 2
    return np.concatenate([[2 * values[0] - inner[0]], inner, [2 * values[-1] - inner[-1]]])
