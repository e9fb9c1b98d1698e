"""Scalar expression graphs. Equal expressions are one object, so they are computed once.

Every value is a double: flags are 0 and 1, and counts are whole numbers.
"""

from __future__ import annotations

import contextlib
import math
import operator
import weakref
from collections.abc import Callable, Hashable, Iterable, Iterator
from contextvars import ContextVar
from typing import Any

import numpy as np

from .numeric import FUNCTIONS

# What an expression depends on decides how often it is computed.
STEP, PARAMETERS, FRAME, PARTICLE = 1, 2, 4, 8
# The payload of an operation that must keep its form, and round as NumPy does.
AS_WRITTEN = "as written"

_keeping_form = ContextVar("keeping_form", default=False)
_existing: weakref.WeakValueDictionary[Hashable, Expr] = weakref.WeakValueDictionary()
# Up to this a power is a few products, which are cheaper than `pow` and lose few digits.
LARGEST_UNROLLED_POWER = 16
# Among more constants than this, one look-up in a table replaces a select for each.
MOST_SELECTED_CONSTANTS = 8
# Python's floats give what NumPy's do in these, with no warning to silence.
ON_FLOATS: dict[str, Callable[..., float]] = {
    name: getattr(operator, name) for name in ("add", "sub", "mul", "neg")
}


def _operator(op: str, swap: bool = False) -> Callable[[Expr, Any], Expr]:
    def method(self: Expr, other: Any) -> Expr:
        if isinstance(other, np.ndarray):
            return NotImplemented
        return apply(op, other, self) if swap else apply(op, self, other)

    return method


class Expr:
    """Besides the functions of `numeric`, the operations are:

    - `constant` and `leaf`;
    - `hold`, a random draw: its argument's value, fixed when the parameters vary;
    - `lookup(index)` in a table of numbers and `pick(index, *options)` among expressions;
    - `call(*arguments)` of an outside function and `result(call)`, one of its outputs;
    - `undefined(*arguments)`, a density that is not known.
    """

    __slots__ = ("__weakref__", "args", "depends", "op", "payload")

    def __init__(self, op: str, args: tuple[Expr, ...], payload: Any, depends: int) -> None:
        self.op, self.args, self.payload, self.depends = op, args, payload, depends

    def __repr__(self) -> str:
        return f"<{self.op} {self.payload}>" if self.payload is not None else f"<{self.op}>"

    def __bool__(self) -> bool:
        raise TypeError("An expression has no truth value; use select.")

    def __neg__(self) -> Expr:
        return apply("neg", self)

    def __invert__(self) -> Expr:
        return apply("not", self)

    __add__, __radd__ = _operator("add"), _operator("add", swap=True)
    __sub__, __rsub__ = _operator("sub"), _operator("sub", swap=True)
    __mul__, __rmul__ = _operator("mul"), _operator("mul", swap=True)
    __truediv__, __rtruediv__ = _operator("div"), _operator("div", swap=True)
    __lt__, __gt__ = _operator("lt"), _operator("lt", swap=True)
    __le__, __ge__ = _operator("le"), _operator("le", swap=True)
    __and__, __or__ = _operator("and"), _operator("or")


def node(op: str, args: tuple[Expr, ...] = (), payload: Any = None, depends: int = 0) -> Expr:
    """The expression as written, with no simplification."""
    key = (op, args, payload.hex() if op == "constant" else payload)
    found = _existing.get(key)
    if found is None:
        for arg in args:
            depends |= arg.depends
        found = _existing.setdefault(key, Expr(op, args, payload, depends))
    return found


def as_expr(value: Any) -> Expr:
    return value if isinstance(value, Expr) else node("constant", payload=float(value) + 0.0)


def leaf(identity: Hashable, depends: int) -> Expr:
    return node("leaf", payload=identity, depends=depends)


ZERO, ONE, MINUS_ONE, NAN, MINUS_INFINITY = map(as_expr, (0, 1, -1, math.nan, -math.inf))


def _are_constant(args: tuple[Expr, ...]) -> bool:
    depends = 0
    for arg in args:
        depends |= arg.depends
    return not depends


def apply(op: str, *arguments: Any, payload: Any = None) -> Expr:
    args = tuple(map(as_expr, arguments))
    if op in FUNCTIONS and _are_constant(args):
        if op in ON_FLOATS:
            return as_expr(ON_FLOATS[op](*[arg.payload for arg in args]))
        with np.errstate(all="ignore"):
            return as_expr(FUNCTIONS[op](*(np.float64(arg.payload) for arg in args)))
    simpler = SIMPLIFICATIONS[op](*args) if op in SIMPLIFICATIONS else None
    if simpler is None and op in REFORMULATIONS:
        simpler = REFORMULATIONS[op](*args)
        if simpler is not None and (payload == AS_WRITTEN or is_as_written()):
            return node(op, args, AS_WRITTEN)
    return node(op, args, payload) if simpler is None else simpler


@contextlib.contextmanager
def as_written() -> Iterator[None]:
    """Within this, only the rewrites that change no digit of any value are made."""
    token = _keeping_form.set(True)
    try:
        yield
    finally:
        _keeping_form.reset(token)


def is_as_written() -> bool:
    return _keeping_form.get()


def _add(a: Expr, b: Expr) -> Expr | None:
    return b if a is ZERO else a if b is ZERO else None


def _sub(a: Expr, b: Expr) -> Expr | None:
    if b is ONE and a.op == "sigmoid":
        return -(ONE - a)
    if a is ONE and b.op == "sigmoid":
        return apply("sigmoid", -b.args[0])
    if a is ONE and b.op == "exp":
        return -apply("expm1", b.args[0])
    return -b if a is ZERO else ZERO if a is b else None


def _mul(a: Expr, b: Expr) -> Expr | None:
    for factor, other in ((a, b), (b, a)):
        if other is ONE:
            return factor
        if other is MINUS_ONE:
            return -factor
    return None


def _div(a: Expr, b: Expr) -> Expr | None:
    is_power_of_two = b.op == "constant" and abs(math.frexp(b.payload)[0]) == 0.5
    return a * (1 / b.payload) if is_power_of_two and math.isfinite(1 / b.payload) else None


def _log(a: Expr) -> Expr | None:
    """These keep a density finite where its intermediate values overflow or underflow."""
    if a.op == "exp":
        return a.args[0]
    if a.op == "exp2":
        return a.args[0] * math.log(2)
    if a.op == "div" and a.args[0].op == "exp":
        return log(a.args[0]) - log(a.args[1])
    if a.op == "sigmoid":
        return -apply("softplus", -a.args[0])
    if a.op == "mul" and any(factor.op == "exp" for factor in a.args):
        return log(a.args[0]) + log(a.args[1])
    if a.op == "add" and _sums_exponentials(a):
        return apply("logaddexp", *map(log, a.args))
    if a.op == "add" and ONE in a.args:
        return apply("log1p", a.args[a.args[0] is ONE])
    return None


def _log_to_base(base: int) -> Callable[[Expr], Expr | None]:
    return lambda a: None if (natural := _log(a)) is None else natural / math.log(base)


def _sums_exponentials(a: Expr) -> bool:
    if a.op == "add":
        return all(map(_sums_exponentials, a.args))
    return a.op == "exp" or (a.op == "constant" and a.payload > 0)


def _log1p(a: Expr) -> Expr | None:
    if a.op == "neg" and a.args[0].op == "sigmoid":
        return log(ONE - a.args[0])
    if a.op == "expm1":
        return a.args[0]
    return apply("softplus", a.args[0]) if a.op == "exp" else None


def _plain_power(a: Expr, b: Expr) -> Expr | None:
    return _power(a, b) if b.op == "constant" and b.payload in (-1, 0, 0.5, 1, 2) else None


def _power(a: Expr, b: Expr) -> Expr | None:
    if b.op != "constant" or abs(b.payload) > LARGEST_UNROLLED_POWER or (2 * b.payload) % 1:
        return None
    if b.payload < 0:
        return ONE / apply("power", a, -b.payload)
    if b.payload <= 1:
        return {0: ONE, 0.5: apply("sqrt", a), 1: a}[b.payload]
    half = math.ceil(b.payload) // 2
    return apply("power", a, half) * apply("power", a, b.payload - half)


def _select(condition: Expr, a: Expr, b: Expr) -> Expr | None:
    if condition.op == "constant":
        return b if condition is ZERO else a
    return a if a is b else None


def _and(a: Expr, b: Expr) -> Expr | None:
    return ZERO if ZERO in (a, b) else b if a is ONE else a if b in (ONE, a) else None


def _or(a: Expr, b: Expr) -> Expr | None:
    return ONE if ONE in (a, b) else b if a is ZERO else a if b in (ZERO, a) else None


def _pick(index: Expr, *options: Expr) -> Expr | None:
    if index.op == "constant":
        return options[int(np.clip(np.nan_to_num(index.payload), 0, len(options) - 1))]
    if len(set(options)) == 1:
        return options[0]
    if len(options) > MOST_SELECTED_CONSTANTS and not any(option.depends for option in options):
        return lookup(Table(np.array([option.payload for option in options])), index)
    return None


# These change no value.
SIMPLIFICATIONS: dict[str, Callable[..., Expr | None]] = {
    "add": _add,
    "sub": lambda a, b: a if b is ZERO else None,
    "mul": _mul,
    "div": _div,
    "neg": lambda a: a.args[0] if a.op == "neg" else None,
    "power": _plain_power,
    "select": _select,
    "and": _and,
    "or": _or,
    "pick": _pick,
    "hold": lambda a: a if a.op == "constant" else None,
}
# These are faster or more precise, and so differ in the last digits or where a value overflows.
REFORMULATIONS: dict[str, Callable[..., Expr | None]] = {
    "sub": _sub,
    "mul": lambda a, b: ZERO if ZERO in (a, b) else None,
    "div": lambda a, b: ZERO if a is ZERO else None,
    "log": _log,
    "log2": _log_to_base(2),
    "log10": _log_to_base(10),
    "log1p": _log1p,
    "power": _power,
}


class Table:
    """Numbers to look up. An index outside them reads the nearest end."""

    def __init__(self, values: np.ndarray) -> None:
        self.values = np.array(values, np.float64).ravel()

    def read(self, index: Any) -> Any:
        return self.values[np.clip(np.nan_to_num(index), 0, self.values.size - 1).astype(int)]


def lookup(table: Table, index: Expr) -> Expr:
    if index.op == "constant":
        return as_expr(table.read(index.payload))
    return node("lookup", (index,), table)


def select(condition: Any, if_true: Any, if_false: Any) -> Expr:
    return apply("select", condition, if_true, if_false)


def exp(x: Any) -> Expr:
    return apply("exp", x)


def log(x: Any) -> Expr:
    return apply("log", x)


def sqrt(x: Any) -> Expr:
    return apply("sqrt", x)


def equal(a: Any, b: Any) -> Expr:
    return apply("eq", a, b)


def is_nan(x: Any) -> Expr:
    return ~equal(x, x)


def is_finite(x: Any) -> Expr:
    return apply("abs", x) < math.inf


def fold(op: str, items: Iterable[Any], empty: Any) -> Expr:
    """Combine as a balanced tree, which keeps long sums shallow."""
    level = [as_expr(item) for item in items] or [as_expr(empty)]
    while len(level) > 1:
        pairs = [apply(op, a, b) for a, b in zip(level[::2], level[1::2], strict=False)]
        level = pairs + level[2 * len(pairs) :]
    return level[0]


def total(items: Iterable[Any]) -> Expr:
    return fold("add", items, 0)


def every(conditions: Iterable[Any]) -> Expr:
    return fold("and", conditions, 1)


def call(function: Any, *arguments: Any) -> list[Expr]:
    """The outputs of an outside function. It runs in a kernel, even on constants."""
    args = tuple(map(as_expr, arguments))
    called = node("call", args, function, PARAMETERS)
    return [node("result", (called,), k) for k in range(function.n_outputs)]


def undefined(arguments: Iterable[Expr], name: str) -> Expr:
    return node("undefined", tuple(arguments), name, PARTICLE)
