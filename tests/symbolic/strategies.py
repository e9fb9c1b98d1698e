"""Random formulas, as nested tuples that NumPy can evaluate without the package's help."""

import numpy as np
from hypothesis import settings
from hypothesis import strategies as st

from pymc_pmh._symbolic.expression import PARAMETERS, PARTICLE, apply, as_expr, leaf
from pymc_pmh._symbolic.numeric import FUNCTIONS
from pymc_pmh._symbolic.traversal import evaluate

LEAVES = [leaf(0, PARAMETERS), leaf(1, PARAMETERS), leaf(2, PARTICLE)]
POINTS = np.random.default_rng(0).uniform(-2, 2, (3, 64))
quickly = settings(derandomize=True, max_examples=80, deadline=None, database=None)


def formulas(unary, binary):
    ends = st.sampled_from([*LEAVES, *LEAVES, 0.0, 1.0, -1.0, 0.5, 2.0, 2.5, -3.0])

    def extend(parts):
        return st.tuples(st.sampled_from(unary), parts) | st.tuples(
            st.sampled_from(binary), parts, parts
        )

    return extend(extend(st.recursive(ends, extend, max_leaves=3)) | ends)


def build(formula):
    return (
        apply(formula[0], *map(build, formula[1:])) if type(formula) is tuple else as_expr(formula)
    )


def literally(formula, points):
    """The value as written, or NaN where any step of it is large or undefined."""
    if type(formula) is not tuple:
        return (
            np.full(points.shape[1], formula) if type(formula) is float else points[formula.payload]
        )
    arguments = [literally(part, points) for part in formula[1:]]
    with np.errstate(all="ignore"):
        value = FUNCTIONS[formula[0]](*arguments)
    return np.where((np.abs(value) < 1e3) & ~np.isnan(arguments).any(axis=0), value, np.nan)


def value_of(expr, points):
    return np.broadcast_to(evaluate([expr], lambda leaf: points[leaf.payload])[0], points.shape[1])
