"""Sparse slopes and curvatures of a model along a path.

A sum over many components, such as a force of infection, is differentiated as one variable and
spread over them afterwards. So the work grows with the entries of the result, and no faster.
"""

import itertools
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from ..._symbolic import linalg
from ..._symbolic.derivatives import Differentiator, Gradient
from ..._symbolic.expression import FRAME, ONE, PARAMETERS, ZERO, Expr, apply, total
from ..._symbolic.traversal import degree, degrees, substitute, walk
from .search_kernels import without_negative_curvature
from .smoothing import SmoothStep

# Telling whether a block of a curvature is definite takes the cube of its size.
LARGEST_CHECKED_BLOCK = 48

Triangle = dict[tuple[int, int], Expr]
"""The entries of a symmetric matrix that are not zero, on and below the diagonal."""


class Linearised(NamedTuple):
    """A step's slopes, on the state before it and then its draws."""

    state: list[Gradient]
    # What the tilts cost, and each draw's tilted mean.
    cost: Gradient
    means: list[Gradient]
    variances: list[Expr]
    gearings: list[Expr]


def combined(weights: Gradient, gradients: Sequence[Gradient]) -> Gradient:
    terms = defaultdict(list)
    for k, weight in weights.items():
        for j, entry in gradients[k].items():
            terms[j].append(weight * entry)
    return {j: total(terms[j]) for j in sorted(terms)}


def _sums(roots: Sequence[Expr], variables: Sequence[Expr]) -> list[Expr]:
    """Of several variables, that something nonlinear reads."""
    known = degrees(roots, variables)

    def bare(expr: Expr) -> Expr:
        while len(varying := {arg for arg in expr.args if known[arg]}) == 1:
            [expr] = varying
        return expr

    parts = (bare(arg) for expr in known if known[expr] > 1 for arg in expr.args if known[arg] == 1)
    return list(dict.fromkeys(part for part in parts if part.args))


def _through_sums(
    roots: Sequence[Expr], variables: Sequence[Expr]
) -> tuple[Differentiator, list[Gradient]]:
    """Along the variables and their sums, with the gradient of each of those."""
    basis, plain = [*variables, *_sums(roots, variables)], Differentiator.along(list(variables))
    return Differentiator.along(basis), list(map(plain.gradient, basis))


def linearise(step: SmoothStep, on_path: Mapping[Expr, Expr], controls: np.ndarray) -> Linearised:
    """`on_path` has a leaf for each component of the state, and then for each draw."""
    state, arguments = substitute(step.state, on_path), step.arguments_at(on_path)
    tilts = [family.at(controls[k], arguments[k]) for k, family in enumerate(step.families)]
    cost = total(
        t.natural * on_path[z] - t.cumulant for t, z in zip(tilts, step.draws, strict=True)
    )
    outputs = [*state, cost, *(tilt.mean for tilt in tilts)]
    differentiator, loadings = _through_sums(outputs, list(on_path.values()))
    slopes = [combined(differentiator.gradient(output), loadings) for output in outputs]
    return Linearised(
        slopes[: len(state)],
        slopes[len(state)],
        slopes[len(state) + 1 :],
        [tilt.variance for tilt in tilts],
        [tilt.gearing for tilt in tilts],
    )


def concave_fit(density: Expr, state: Sequence[Expr]) -> tuple[Gradient, Triangle]:
    """Its slope, and its curvature without the parts that bend upwards."""
    differentiator, loadings = _through_sums([density], state)
    slopes = differentiator.gradient(density)
    if len(slopes) >= len(slope := combined(slopes, loadings)):
        # The sums may then cancel each other's curvature.
        differentiator, loadings = Differentiator.along(list(state)), loadings[: len(state)]
    curvature = {place: -entry for place, entry in differentiator.hessian(density).items()}
    if degree([density], state) > 2:
        curvature = _concave_blocks(curvature, len(loadings))
    rows: list[dict[int, Expr]] = [{} for _ in loadings]
    for (j, k), entry in curvature.items():
        rows[j][k] = rows[k][j] = entry
    terms = defaultdict(list)
    for loading, row in zip(loadings, rows, strict=True):
        for (i, left), (j, right) in itertools.product(
            loading.items(), combined(row, loadings).items()
        ):
            if j <= i:
                terms[i, j].append(left * right)
    return slope, {place: total(own) for place, own in terms.items()}


def _concave_blocks(curvature: Triangle, size: int) -> Triangle:
    places = np.reshape(list(curvature), (-1, 2)).astype(int)
    graph = coo_array((np.ones(len(places)), tuple(places.T)), shape=(size, size))
    n_blocks, labels = connected_components(graph, directed=False)
    kept: Triangle = {}
    for block in (np.flatnonzero(labels == k).tolist() for k in range(n_blocks)):
        if len(block) > LARGEST_CHECKED_BLOCK:
            kept |= {(j, j): apply("maximum", curvature.get((j, j), ZERO), 0) for j in block}
            continue
        pairs = [(j, k) for j in block for k in block if k <= j]
        matrix = linalg.from_lower_triangle((curvature.get(own, ZERO) for own in pairs), len(block))
        kept |= zip(pairs, linalg.lower_triangle(without_negative_curvature(matrix)), strict=True)
    return {place: entry for place, entry in kept.items() if entry is not ZERO}


def parameter_slopes(value: Expr, free: Sequence[Expr]) -> Gradient:
    """Through the largest parts that the path has no share in, each differentiated once."""
    on_path = walk([value], descend=lambda expr: bool(expr.depends & FRAME))
    parts = [expr for expr in on_path if expr.depends & (FRAME | PARAMETERS) == PARAMETERS]
    loadings = list(map(Differentiator.along(list(free)).gradient, parts))
    return combined(Differentiator.along(parts).gradient(value), loadings)


def on_innovations(step: Linearised) -> tuple[list[Gradient], Gradient]:
    """The slopes of the state and the cost, when each draw is its mean plus an innovation."""
    inputs: list[Gradient] = [{j: ONE} for j in range(len(step.state))]
    for mean in step.means:
        inputs.append({**combined(mean, inputs), len(inputs): ONE})
    return [combined(own, inputs) for own in step.state], combined(step.cost, inputs)
