"""The score and observed information of any log-likelihood, by finite differences.

Central differences at two step lengths are extrapolated, so the error is of fourth order. ``step``
is a scalar or one length per parameter; the default is a thousandth of each parameter's size, and
at least 1e-4.
"""

from itertools import combinations_with_replacement

import numpy as np


def score(log_likelihood, parameters, step=None):
    """Return the gradient of a function of one flat array."""

    def differences(point, shifts):
        rises = [log_likelihood(point + shift) - log_likelihood(point - shift) for shift in shifts]
        return np.array(rises) / (2 * np.diag(shifts))

    return _extrapolate(differences, parameters, step)


def information(log_likelihood, parameters, step=None):
    """Return the negative Hessian of a function of one flat array."""

    def differences(point, shifts):
        hessian = np.empty_like(shifts)
        for i, j in combinations_with_replacement(range(len(point)), 2):
            along, across = shifts[i] + shifts[j], shifts[i] - shifts[j]
            bend = log_likelihood(point + along) + log_likelihood(point - along)
            bend -= log_likelihood(point + across) + log_likelihood(point - across)
            hessian[i, j] = hessian[j, i] = bend / (4 * shifts[i, i] * shifts[j, j])
        return -hessian

    return _extrapolate(differences, parameters, step)


def _extrapolate(differences, parameters, step):
    point = np.atleast_1d(np.asarray(parameters, dtype=float))
    if step is None:
        step = np.maximum(1e-3 * np.abs(point), 1e-4)
    shifts = np.diag(np.broadcast_to(step, point.shape)).astype(float)
    return (4 * differences(point, shifts / 2) - differences(point, shifts)) / 3
