"""The log-density of a row of data, of which any part may be missing."""

import math
from typing import NamedTuple

import numpy as np

from ..._internals.op_classes import family
from ..._symbolic import linalg
from ..._symbolic.expression import Expr, apply, every, log, select, total
from ..._symbolic.linalg import symbolic
from ..._symbolic.traversal import walk
from ..operations.arrays import elementwise
from ..operations.elementwise import gammaln
from .clock import Clock
from .graph import Lowering
from .trace import Measurement


class Measured(NamedTuple):
    """One of the distributions that `observation` returns."""

    family: str | None
    columns: range
    log_density: Expr
    drawn: tuple[Expr, ...]


def measurement_density(
    scope: Lowering,
    measurement: Measurement,
    values: np.ndarray,
    present: np.ndarray,
    missing: np.ndarray,
    clock: Clock,
) -> Expr:
    """`values` and `present` have an expression for each column, and `missing` is [row, column]."""
    shape = measurement.value.type.shape
    scope.values[measurement.value] = values.reshape(shape)
    density = symbolic(scope.density(measurement.log_density))
    if density.shape == shape and _are_independent(density, values):
        return total(elementwise(select, present, density.ravel(), 0))
    if not _partly_missing(missing, 1).size:
        return select(every(present), total(density.flat), 0)
    # A batch of vectors, such as a multinomial for each region, has a term for each.
    is_batch = density.shape == shape[: density.ndim] and _are_independent(density, values)
    if not (partly := _partly_missing(missing, density.size if is_batch else 1)).size:
        terms = zip(density.flat, present.reshape(density.size, -1), strict=True)
        return total(select(every(seen), term, 0) for term, seen in terms)
    node = measurement.distribution.owner
    if family(node.op) not in ("multivariate_normal", "multivariate_studentt"):
        raise ValueError(
            f"Row {clock.describe(partly[0])} is partly missing, and only MvNormal, MvStudentT and "
            "independent components can leave part of a row out. Mark the whole row as missing, "
            "or return a list of distributions from `observation`."
        )
    *freedom, mean, covariance = (symbolic(scope.value(v)) for v in node.op.dist_params(node))
    residual, seen = values.reshape(shape) - mean, present.reshape(shape)
    scale = np.broadcast_to(covariance, (*shape, shape[-1]))
    freedom = [np.broadcast_to(nu, shape[:-1]) for nu in freedom]
    return total(
        _elliptical_margin(residual[at], scale[at], seen[at], *(nu.item(at) for nu in freedom))
        for at in np.ndindex(shape[:-1])
    )


def _partly_missing(missing: np.ndarray, n_groups: int) -> np.ndarray:
    """The rows in which some of a group of consecutive columns are missing, but not all."""
    groups = missing.reshape(len(missing), n_groups, -1)
    n_missing = groups.sum(axis=2)
    return np.flatnonzero(((n_missing > 0) & (n_missing < groups.shape[2])).any(axis=1))


def _are_independent(densities: np.ndarray, values: np.ndarray) -> bool:
    """A cumulative sum of draws has a term for each entry, but those terms share their entries."""
    columns = set(values)
    return all(
        columns.intersection(walk([density])) <= set(own)
        for density, own in zip(densities.flat, values.reshape(densities.size, -1), strict=True)
    )


def _elliptical_margin(
    residual: np.ndarray, scale: np.ndarray, present: np.ndarray, freedom: Expr | None = None
) -> Expr:
    """A missing component becomes an independent one that sits at its mean."""
    both = elementwise(Expr.__and__, present[:, None], present[None, :])
    factor = linalg.cholesky(elementwise(select, both, scale, np.eye(len(present))))
    z = linalg.solve_triangular(factor, elementwise(select, present, residual, 0))
    distance, count = linalg.inner(z, z), total(present)
    log_scale = total(map(log, np.diag(factor)))
    if freedom is None:
        return -0.5 * distance - (log_scale + count * (0.5 * math.log(2 * math.pi)))
    half = (freedom + count) / 2
    constant = gammaln(half) - gammaln(freedom / 2)
    constant = constant - count / 2 * log(freedom * math.pi) - log_scale
    return constant - half * apply("log1p", distance / freedom)
