"""Whether differentiating under the integral sign, as Fisher and Louis do, is allowed.

It is not where a particle's density ends or jumps at a place that moves with θ. Where it only
bends there, as `abs` does, the score holds and the information misses a term.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from .._symbolic.derivatives import Differentiator, passes_derivatives
from .._symbolic.expression import MINUS_INFINITY, PARTICLE, Expr
from .._symbolic.traversal import outside_holds, walk
from .._symbolic.zeros import factors


class Validity(NamedTuple):
    score: bool = True
    information: bool = True


def support_edges(density: Expr, values: Iterable[Expr]) -> tuple[Expr, ...]:
    """Expressions in the values that change sign where a density drops to zero."""
    values = set(values)
    guards = [
        expr.args[0]
        for expr in walk([density], descend=outside_holds)
        if expr.op == "select" and MINUS_INFINITY in expr.args[1:]
    ]
    gaps = [
        test.args[0] - test.args[1]
        for test in walk(guards, descend=lambda expr: expr.op in ("and", "or", "not"))
        if test.op in ("lt", "le")
    ]
    return tuple(
        edge for edge in factors(gaps) if not values.isdisjoint(walk([edge], descend=outside_holds))
    )


def _bends(roots: Sequence[Expr]) -> list[Expr]:
    return [
        expr.args[0] if len(expr.args) == 1 else expr.args[0] - expr.args[1]
        for expr in walk(roots, descend=passes_derivatives)
        if expr.op in ("abs", "sign", "maximum", "minimum")
    ]


def validity(
    differentiator: Differentiator, edges: Sequence[Expr], differentiated: Sequence[Expr]
) -> Validity:
    def any_moves(places: Sequence[Expr]) -> bool:
        return any(f.depends & PARTICLE and differentiator.gradient(f) for f in factors(places))

    score = not any_moves(edges)
    return Validity(score, score and not any_moves(_bends(differentiated)))
