"""Parts of the kernels that search for a twist."""

import numpy as np

from ..._symbolic import linalg
from ..._symbolic.expression import ZERO, Expr, apply, every, select
from ..._symbolic.linalg import lower_triangle, vector
from ..codegen.leaves import cell
from ..operations.arrays import elementwise
from .gaussian import Quadratic


def add_to(total: int, value: Expr) -> tuple[Expr, Expr]:
    return cell("totals", total), cell("totals", total) + value


def store_quadratic(
    place: Quadratic, slope: np.ndarray, curvature: np.ndarray
) -> list[tuple[Expr, Expr]]:
    places = [*place.slope, *lower_triangle(place.curvature)]
    return list(zip(places, [*slope, *lower_triangle(curvature)], strict=True))


def without_negative_curvature(curvature: np.ndarray) -> np.ndarray:
    """Where a density is not log-concave, keep only the positive part of the diagonal."""
    diagonal = np.diag(curvature)
    clipped = linalg.zeros(*curvature.shape)
    np.fill_diagonal(clipped, vector(apply("maximum", entry, 0) for entry in diagonal))
    if all(entry is ZERO for entry in curvature[np.tril_indices(len(curvature), -1)]):
        return clipped
    definite = every(pivot > 0 for pivot in linalg.ldl(linalg.with_margin(curvature))[1])
    return elementwise(select, definite, curvature, clipped)
