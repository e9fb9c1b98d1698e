"""Turns an estimate of the information, which may be indefinite, into the metric of PMH2."""

import math

from .._native.loader import Entry
from .._native.memory import clear, copy, inlined, offset
from .dense import cholesky, eigendecompose, set_identity, squared_norm, transposed_times
from .records import HYBRID, TRUSTED, Chain, Point, as_chain, as_point


@Entry
def factor_metric(address: int, point_address: int, start: int, stop: int) -> None:
    chain, point = as_chain(address), as_point(point_address)
    d = chain.n_free
    point.positive_definite = cholesky(point.information, point.factor, d)
    if point.positive_definite and chain.repair != TRUSTED:
        return
    if not math.isfinite(squared_norm(point.information, d * d)):
        set_identity(chain.matrix, d)
    elif chain.repair == TRUSTED:
        _follow_steep_directions(chain, point)
    elif chain.repair == HYBRID:
        copy(chain.inverse_covariance, chain.matrix, d * d)
    else:
        _shift_eigenvalues(chain, point)
    if not cholesky(chain.matrix, point.factor, d):
        set_identity(point.factor, d)


@inlined
def _shift_eigenvalues(chain: Chain, point: Point) -> None:
    """The paper's regularisation: add max(0, -2 λ_min) to the diagonal."""
    d = chain.n_free
    copy(point.information, chain.matrix, d * d)
    eigendecompose(chain, chain.matrix, chain.vector)
    copy(point.information, chain.matrix, d * d)
    for j in range(d):
        chain.matrix[j * d + j] += max(0.0, -2 * chain.vector[0])


@inlined
def _follow_steep_directions(chain: Chain, point: Point) -> None:
    """The tuned metric, raised along directions that curve too sharply for it to be stable."""
    d, whitening = chain.n_free, chain.noise_matrix
    result, vectors, values = chain.matrix, chain.other_matrix, chain.vector
    for i in range(d):
        transposed_times(whitening, offset(point.information, i * d), offset(result, i * d), d)
    for i in range(d):
        for j in range(d):
            values[j] = whitening[j * d + i]
        transposed_times(result, values, offset(vectors, i * d), d)
    eigendecompose(chain, vectors, values)
    clear(result, d * d)
    for k in range(d):
        curvature = max(1.0, values[k] / chain.tolerated_curvature)
        for i in range(d):
            weight = curvature * vectors[k * d + i]
            for j in range(i + 1):
                result[i * d + j] += weight * vectors[k * d + j]
