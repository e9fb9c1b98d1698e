"""Walking, rewriting and evaluating expression graphs."""

import math
from collections.abc import Callable, Collection, Container, Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from .expression import AS_WRITTEN, PARAMETERS, PARTICLE, STEP, Expr, apply, lookup, node
from .numeric import FUNCTIONS

# Well inside 0 to 1, where most parameters are valid.
ARBITRARY_RANGE = (0.1, 0.9)


def walk(
    roots: Iterable[Expr],
    known: Container[Expr] = (),
    descend: Callable[[Expr], bool] | None = None,
) -> Iterator[Expr]:
    """Each expression once, after its arguments, leaving out those in `known`."""
    seen: set[Expr] = set()
    # Each expression on the way down, with what was left to visit beside it.
    stack: list[tuple[Expr, Iterator[Expr]]] = []
    remaining: Iterator[Expr] = iter(list(roots))
    while True:
        for expr in remaining:
            if expr in seen or expr in known:
                continue
            seen.add(expr)
            if expr.args and (descend is None or descend(expr)):
                stack.append((expr, remaining))
                remaining = iter(expr.args)
                break
            yield expr
        else:
            if not stack:
                return
            expr, remaining = stack.pop()
            yield expr


def outside_holds(expr: Expr) -> bool:
    return expr.op != "hold"


def substitute(
    roots: Sequence[Expr],
    replacements: Mapping[Expr, Expr],
    descend: Callable[[Expr], bool] | None = None,
) -> list[Expr]:
    """Make all the replacements at once."""
    new = dict(replacements)
    for expr in walk(roots, new, descend):
        args = tuple([new[arg] for arg in expr.args]) if not descend or descend(expr) else expr.args
        if args == expr.args:
            new[expr] = expr
        elif expr.op == "lookup":
            new[expr] = lookup(expr.payload, args[0])
        elif expr.op in ("call", "undefined"):
            new[expr] = node(
                expr.op, args, expr.payload, PARAMETERS if expr.op == "call" else PARTICLE
            )
        else:
            new[expr] = apply(expr.op, *args, payload=expr.payload)
    return [new[root] for root in roots]


def release_holds(roots: Sequence[Expr]) -> list[Expr]:
    """The same values, as plain functions of the underlying noise."""
    released: dict[Expr, Expr] = {}
    for expr in walk(roots):
        if expr.op == "hold":
            [released[expr]] = substitute(expr.args, released)
    return substitute(roots, released)


def reformulated(root: Expr) -> Expr:
    """The form that an expression kept as written has in a density."""
    forms: dict[Expr, Expr] = {}
    for expr in walk([root], descend=outside_holds):
        if expr.payload == AS_WRITTEN:
            forms[expr] = apply(expr.op, *substitute(expr.args, forms, outside_holds))
    return substitute([root], forms, outside_holds)[0]


def evaluate(roots: Sequence[Expr], leaves: Callable[[Expr], Any]) -> list[Any]:
    """Evaluate with NumPy. Outside functions are not run, and give NaN."""
    values: dict[Expr, Any] = {}
    with np.errstate(all="ignore"):
        for expr in walk(roots):
            args = [values[arg] for arg in expr.args]
            if expr.op in FUNCTIONS:
                value = FUNCTIONS[expr.op](*args)
            elif expr.op == "lookup":
                value = expr.payload.read(args[0])
            elif expr.op == "pick":
                value = np.select([args[0] == k for k in range(len(args) - 1)], args[1:], args[1])
            elif expr.op == "leaf":
                value = leaves(expr)
            elif expr.op == "hold":
                value = args[0]
            else:
                value = expr.payload if expr.op == "constant" else math.nan
            values[expr] = np.asarray(value, np.float64)
    return [values[root] for root in roots]


def evaluate_anywhere(roots: Sequence[Expr], steps: np.ndarray) -> list[Any]:
    """Evaluate at the steps, with every other leaf at arbitrary values, the same on each call."""
    rng = np.random.default_rng(0)
    return evaluate(
        roots,
        lambda leaf: steps if leaf.depends == STEP else rng.uniform(*ARBITRARY_RANGE, steps.shape),
    )


def degree(roots: Sequence[Expr], variables: Collection[Expr]) -> float:
    """The highest degree as a polynomial in the variables, or infinity if it is none."""
    found = degrees(roots, variables)
    return max((found[root] for root in roots), default=0)


def degrees(roots: Sequence[Expr], variables: Collection[Expr]) -> dict[Expr, float]:
    """That of each expression on the way."""
    found: dict[Expr, float] = dict.fromkeys(variables, 1)
    for expr in walk(roots, found):
        args = [found[arg] for arg in expr.args]
        linear = (
            expr.op in ("add", "sub", "neg", "hold")
            or (expr.op in ("select", "pick") and args[0] == 0)
            or (expr.op == "div" and args[1] == 0)
        )
        if expr.op == "mul":
            found[expr] = sum(args)
        else:
            found[expr] = max(args) if linear else math.inf if any(args) else 0
    return found
