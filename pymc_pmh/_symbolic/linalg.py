"""Linear algebra on small arrays of expressions, unrolled."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from .expression import NAN, ONE, ZERO, Expr, apply, as_expr, equal, select, sqrt, total

# A pivot this small beside its diagonal entry is rounding error around zero.
SINGULAR = 1e-12
SQUARINGS, TAYLOR_TERMS = 20, 4


def symbolic(values: Any) -> np.ndarray:
    """An array of expressions, from numbers, expressions or an array of either."""
    array = np.asarray(values)
    return vector(array.flat).reshape(array.shape)


def vector(items: Iterable[Any]) -> np.ndarray:
    return np.fromiter(map(as_expr, items), dtype=object)


def zeros(*shape: int) -> np.ndarray:
    return np.full(shape, ZERO, dtype=object)


def inner(a: Iterable[Expr], b: Iterable[Expr]) -> Expr:
    return total(x * y for x, y in zip(a, b, strict=True))


def dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The product of vectors or matrices."""
    columns = np.atleast_2d(b.T)
    products = vector(inner(row, column) for row in np.atleast_2d(a) for column in columns)
    return products.reshape(a.shape[:-1] + b.shape[1:])


def from_lower_triangle(entries: Iterable[Expr], size: int) -> np.ndarray:
    matrix = zeros(size, size)
    rows, columns = np.tril_indices(size)
    matrix[rows, columns] = matrix[columns, rows] = vector(entries)
    return matrix


def lower_triangle(matrix: np.ndarray) -> list[Expr]:
    return list(matrix[np.tril_indices(len(matrix))])


def ldl(matrix: np.ndarray, semidefinite: bool = False) -> tuple[np.ndarray, np.ndarray]:
    """A unit lower triangle L and pivots d with `matrix = L diag(d) L'`."""
    size = len(matrix)
    factor, pivots = zeros(size, size), zeros(size)
    for j in range(size):
        scaled = factor[j, :j] * pivots[:j]
        pivot = matrix[j, j] - inner(factor[j, :j], scaled)
        inverse, vanishes = 1 / pivot, ZERO
        if semidefinite:
            vanishes = apply("abs", pivot) <= SINGULAR * matrix[j, j]
            pivot, inverse = select(vanishes, 0, pivot), select(vanishes, 0, inverse)
        factor[j, j], pivots[j] = ONE, pivot
        for i in range(j + 1, size):
            rest = matrix[i, j] - inner(factor[i, :j], scaled)
            # What has no variance left can have no covariance left.
            too_large = rest * rest > 4 * SINGULAR * (matrix[i, i] * matrix[j, j])
            factor[i, j] = rest * select(vanishes & too_large, NAN, inverse)
    return factor, pivots


def cholesky(matrix: np.ndarray, semidefinite: bool = False) -> np.ndarray:
    """The lower factor. It holds NaN if the matrix has a negative eigenvalue."""
    factor, pivots = ldl(matrix, semidefinite)
    return factor * vector(map(sqrt, pivots))


def with_margin(matrix: np.ndarray) -> np.ndarray:
    """A singular matrix is then definite despite rounding."""
    raised = matrix.copy()
    np.fill_diagonal(raised, np.diag(matrix) * (1 + 1e-9) + 1e-150)
    return raised


def solve_triangular(matrix: np.ndarray, right: np.ndarray, lower: bool = True) -> np.ndarray:
    if not lower:
        return solve_triangular(matrix[::-1, ::-1], right[::-1])[::-1]
    solution = zeros(*right.shape)
    for i in range(len(matrix)):
        for column in np.ndindex(right.shape[1:]):
            known = inner(matrix[i, :i], solution[(slice(i), *column)])
            solution[(i, *column)] = (right[(i, *column)] - known) * (1 / matrix[i, i])
    return solution


def eliminate(matrix: np.ndarray, right: np.ndarray) -> tuple[np.ndarray, np.ndarray, Expr]:
    """Gaussian elimination with pivoting: the upper triangle, the right side, the determinant."""
    size = len(matrix)
    rows = [[*matrix[i], *np.ravel(right[i])] for i in range(size)]
    determinant = ONE
    for j in range(size):
        for i in range(j + 1, size):
            if rows[i][j] is not ZERO:
                swap = apply("abs", rows[i][j]) > apply("abs", rows[j][j])
                pairs = list(zip(rows[j], rows[i], strict=True))
                rows[j] = [select(swap, b, a) for a, b in pairs]
                rows[i] = [select(swap, a, b) for a, b in pairs]
                determinant = determinant * select(swap, -1, 1)
        determinant = determinant * rows[j][j]
        for i in range(j + 1, size):
            ratio = rows[i][j] / select(equal(rows[j][j], 0), 1, rows[j][j])
            rows[i] = [b - ratio * a for a, b in zip(rows[j], rows[i], strict=True)]
    reduced = symbolic(rows)
    return reduced[:, :size], reduced[:, size:].reshape(right.shape), determinant


def solve(matrix: np.ndarray, right: np.ndarray) -> np.ndarray:
    upper, reduced, _ = eliminate(matrix, right)
    return solve_triangular(upper, reduced, lower=False)


def expm(matrix: np.ndarray) -> np.ndarray:
    """Scaling and squaring, accurate for norms up to about a thousand.

    It keeps the exponential less the identity, so that scaling too far loses nothing.
    """
    small, identity = matrix * 2.0**-SQUARINGS, symbolic(np.eye(len(matrix)))
    excess = zeros(*matrix.shape)
    for power in range(TAYLOR_TERMS, 0, -1):
        excess = dot(small, identity + excess) * (1 / power)
    for _ in range(SQUARINGS):
        excess = excess * 2 + dot(excess, excess)
    return identity + excess
