"""Decides where a kernel must round as NumPy does, and where it may use faster forms.

A fused multiply-add, a product with a reciprocal or a vector logarithm is off by a last digit.
No density minds that. But `1 - x / K` must be zero at `x = K`, if a bound or a rounding reads it.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from enum import IntEnum

from .expression import AS_WRITTEN, NAN, ONE, PARAMETERS, PARTICLE, ZERO, Expr, apply, node
from .traversal import reformulated, walk
from .zeros import POSITIVE, PRODUCTS


class Need(IntEnum):
    """What must be right about a value."""

    NOTHING = 0
    SIGN = 1
    # Every digit, but for those of exponentials, which cannot pass a bound at 0 or 1 by rounding.
    BOUNDS = 2
    DIGITS = 3


LOGARITHMS = ("log", "log2", "log10")
# The operations that have a faster form, and the need that rules it out.
EXACT_FROM = {
    **dict.fromkeys(("add", "sub", "mul", "div", "power", "exp2"), Need.BOUNDS),
    **dict.fromkeys((*LOGARITHMS, "log1p"), Need.BOUNDS),
    **dict.fromkeys(("exp", "expm1", "tanh", "gammaln", "erfcx"), Need.DIGITS),
}
ROUNDINGS = ("floor", "ceil", "trunc", "rint", "mod", "floor_divide", "to_float32")
# These take a continuous quantity to another one.
SPREADING = ("add", "sub", "neg", "abs", "sqrt", "exp", "hold", *LOGARITHMS)
# The signs of their arguments settle their own. That goes for a sum only if it cannot cancel.
SIGN_FROM_SIGNS = (*PRODUCTS, "add", "div", "hold", "maximum", "minimum", "expm1", "log1p", "tanh")


def loosely(value: Expr) -> Expr:
    """The value, for uses that its last digit cannot make wrong. It has no derivative."""
    return apply("hold", value, payload="real")


def with_fast_forms(
    roots: Sequence[Expr], kept: Sequence[Expr] | None, varies: Callable[[Expr], bool]
) -> dict[Expr, Expr]:
    """Each expression in the form to compile, where `AS_WRITTEN` marks what must be exact.

    Later steps read the `kept` values. `varies` tells the leaves that are continuous quantities.
    With None for `kept` the roots are mere guesses, and nothing is exact.
    """
    order = list(walk(roots))
    needs = dict.fromkeys(order, Need.NOTHING)
    if kept is not None:
        needs = _needs(order, kept, _continuous(order, varies))
    forms: dict[Expr, Expr] = {}
    for expr in order:
        args, payload = tuple([forms[arg] for arg in expr.args]), expr.payload
        if expr.op in EXACT_FROM and payload in (None, AS_WRITTEN):
            payload = AS_WRITTEN if needs[expr] >= EXACT_FROM[expr.op] else None
        is_fast_quotient = expr.op == "div" and payload is None
        if is_fast_quotient and args[0].depends & PARTICLE and args[1].depends == PARAMETERS:
            # One reciprocal serves every particle.
            forms[expr] = node("mul", (args[0], ONE / args[1]))
        elif payload is expr.payload and args == expr.args:
            forms[expr] = expr
        else:
            forms[expr] = node(expr.op, args, payload, expr.depends)
    return forms


def _continuous(order: list[Expr], varies: Callable[[Expr], bool]) -> set[Expr]:
    """The expressions that have no chance of landing on an edge."""
    found: set[Expr] = set()

    def is_never_zero(factor: Expr) -> bool:
        return factor in found or factor.op in POSITIVE or factor.depends in (0, PARAMETERS)

    for expr in order:
        inherits = not found.isdisjoint(expr.args)
        if expr.op == "leaf":
            inherits = varies(expr)
        elif expr.op == "hold" and expr.payload is not None:
            inherits = True
        elif expr.op in ("mul", "div"):
            inherits = inherits and all(map(is_never_zero, expr.args))
        elif expr.op == "select":
            inherits = all(option in found or option is NAN for option in expr.args[1:])
        elif expr.op not in SPREADING:
            inherits = False
        if inherits:
            found.add(expr)
    return found


def _checks_sign(condition: Expr, value: Expr) -> bool:
    """Whether it says `0 <= value`. A condition keeps the form that the user wrote."""
    if condition.op != "le" or condition.args[0] is not ZERO:
        return False
    return condition.args[1] is value or reformulated(condition.args[1]) is value


def _never_negative(order: list[Expr]) -> set[Expr]:
    """The expressions whose form shows it. They may be NaN."""
    found: set[Expr] = set()
    for expr in order:
        known = [arg in found for arg in expr.args]
        if expr.op == "constant":
            holds = not expr.payload < 0
        elif expr.op in ("add", "mul", "minimum"):
            holds = all(known)
        elif expr.op == "select":
            holds = known[2] and (known[1] or _checks_sign(*expr.args[:2]))
        else:
            holds = expr.op in (*POSITIVE, "abs", "sqrt") or (expr.op == "maximum" and any(known))
        if holds:
            found.add(expr)
    return found


def _needs(order: list[Expr], kept: Sequence[Expr], continuous: set[Expr]) -> dict[Expr, Need]:
    needs = dict.fromkeys(order, Need.NOTHING) | dict.fromkeys(kept, Need.BOUNDS)
    never_negative = _never_negative(order)
    for expr in reversed(order):
        # Terms of one sign cannot cancel, so their signs give that of their sum.
        may_cancel = expr.op in ("add", "sub") and expr not in never_negative
        if expr in continuous:
            needs[expr] = Need.NOTHING
        elif needs[expr] == Need.SIGN and may_cancel:
            needs[expr] = Need.BOUNDS
        passed_on = _passed_on(expr, needs[expr]) if needs[expr] else ()
        for arg, need in (*_at_edges(expr, continuous), *passed_on):
            needs[arg] = max(needs[arg], need)
    return needs


def _at_edges(expr: Expr, continuous: set[Expr]) -> Iterator[tuple[Expr, Need]]:
    """What an operation needs of its arguments because it jumps, or its domain ends."""
    op, args = expr.op, expr.args
    if op in ("lt", "le", "eq"):
        if args[0] is not args[1] and continuous.isdisjoint(args) and not _saturates(*args):
            yield from zip(args, map(_to_compare_with, args[::-1]), strict=True)
    elif op in ROUNDINGS:
        yield from ((arg, Need.DIGITS) for arg in args)
    elif op in ("lookup", "pick"):
        yield args[0], Need.DIGITS
    elif op in ("select", "sign", "sqrt", "power", *LOGARITHMS):
        yield args[0], Need.SIGN
    elif op == "div":
        yield args[1], Need.SIGN
    elif op in ("and", "or", "not"):
        yield from ((arg, Need.SIGN) for arg in args)
    elif op == "call":
        # The package's own samplers check signs. Any other function may do anything.
        is_own = expr.payload.slow_path is None
        yield from ((arg, Need.SIGN if is_own else Need.DIGITS) for arg in args)
    elif op in ("log1p", "asin", "acos", "acosh", "atanh", "erfinv", "erfcinv", "ndtri", "betainc"):
        yield args[-1], Need.BOUNDS


def _saturates(first: Expr, second: Expr) -> bool:
    """Whether these are 1 and the chance -expm1(x), which no exact x makes equal."""
    chance = second if first is ONE else first
    return ONE in (first, second) and chance.op == "neg" and chance.args[0].op == "expm1"


def _to_compare_with(other: Expr) -> Need:
    if other is ZERO:
        return Need.SIGN
    if other.op == "constant" and math.isinf(other.payload):
        return Need.NOTHING
    # A sampler compares its probability with these.
    return Need.BOUNDS if other.op == "constant" and other.payload in (0.5, 1) else Need.DIGITS


def _passed_on(expr: Expr, need: Need) -> Iterator[tuple[Expr, Need]]:
    """What an operation needs of its arguments to meet the need for its result."""
    op, args = expr.op, expr.args
    if op in ("lt", "le", "eq", "and", "or", "not", "sign", "result"):
        return
    if op in ("select", "pick"):
        args = args[1:]
    elif need == Need.SIGN:
        if op in (*POSITIVE, "power"):
            return
        if op not in SIGN_FROM_SIGNS:
            need = Need.BOUNDS
    yield from ((arg, need) for arg in args)
