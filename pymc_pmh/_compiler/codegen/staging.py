"""Splits kernels by what each value depends on, and lists their instructions.

What depends on the data alone is computed here, once. What depends on the parameters alone goes
to the `setup` kernel. Numbers go to tables, so a listing holds only a model's structure: series
that differ in data, length or constants have one listing, and none of a user's text is in it.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._symbolic.exactness import with_fast_forms
from ..._symbolic.expression import PARAMETERS, PARTICLE, STEP, Expr, Table
from ..._symbolic.traversal import evaluate, walk
from .leaves import Cell, cell, is_noise

Stores = Sequence[tuple[Expr, Expr]]
"""A kernel: pairs of a place and the value to put there."""

LITERALS = (0.0, 1.0, -1.0, 0.5, -0.5, 2.0, math.inf, -math.inf)
# With more options than this, `pick` reads memory instead of comparing with each.
MOST_BRANCHES = 8


class Instruction(NamedTuple):
    op: str
    args: tuple[int, ...]
    payload: Any
    per_particle: bool


class Staged(NamedTuple):
    listing: dict[str, list[Instruction]]
    constants: np.ndarray
    columns: np.ndarray
    n_run_values: int
    outside_functions: list[Any]


class _Operand:
    """A kernel has memory for one vector. An instruction `entry` puts a value at a place in it."""

    def __init__(self, listing: list[Instruction], positions: Mapping[Expr, int]) -> None:
        self.listing, self.positions = listing, positions
        self.held: dict[Expr, int] = {}

    def fill(self, product: Expr) -> None:
        missing, [entry] = [], product.args
        while entry.op == "entry" and entry not in self.held:
            missing.append(entry)
            entry = entry.args[0]
        while missing and len(self.held) > self.held.get(entry, -1) + 1:
            self.held.popitem()
        for entry in reversed(missing):
            place = self.held[entry] = len(self.held)
            per_particle = bool(product.depends & PARTICLE)
            self.listing.append(Instruction("entry", (self.positions[entry],), place, per_particle))


class _Stager:
    def __init__(self, parameters: Sequence[Expr]) -> None:
        self.parameters = {leaf: Cell("parameters", k) for k, leaf in enumerate(parameters)}
        self.constants: list[float] = []
        self.offsets: dict[Expr | Table, int] = {}
        self.columns: dict[Expr, int] = {}
        self.run_values: list[Expr] = []
        self.run_slots: dict[tuple[Expr, ...], int] = {}
        self.outside_functions: dict[Any, None] = {}

    def _constant(self, key: Expr | Table, values: Sequence[float]) -> int:
        if key not in self.offsets:
            self.offsets[key] = len(self.constants)
            self.constants.extend(values)
        return self.offsets[key]

    def _run_slot(self, *values: Expr) -> int:
        if values not in self.run_slots:
            self.run_slots[values] = len(self.run_values)
            self.run_values.extend(values)
        return self.run_slots[values]

    def _table_place(self, options: Sequence[Expr]) -> tuple[str, int]:
        """Consecutive parameters are read where they are, which spares `setup` a long copy."""
        items = [self.parameters[option].item for option in options if option in self.parameters]
        if items and items == list(range(items[0], items[0] + len(options))):
            return "parameters", items[0]
        return "run_values", self._run_slot(*options)

    def list_kernel(self, stores: Stores, is_setup: bool = False) -> list[Instruction]:
        listing: list[Instruction] = []
        positions: dict[Expr, int] = {}
        operand = _Operand(listing, positions)

        def hoisted(expr: Expr) -> bool:
            once_per_run = expr.depends == PARAMETERS and not is_setup and expr.op != "leaf"
            return once_per_run or expr.depends in (0, STEP)

        def tabled(expr: Expr) -> bool:
            many = expr.op == "pick" and len(expr.args) > MOST_BRANCHES + 1 and not is_setup
            return many and all(arg.depends in (0, PARAMETERS) for arg in expr.args[1:])

        def describe(expr: Expr) -> tuple[str, tuple[int, ...], Any]:
            if expr.op == "constant":
                if expr.payload in LITERALS or math.isnan(expr.payload):
                    return "literal", (), expr.payload
                return "constant", (), self._constant(expr, [expr.payload])
            if expr.depends == STEP:
                return "column", (), self.columns.setdefault(expr, len(self.columns))
            if expr in self.parameters:
                return "leaf", (), self.parameters[expr]
            if hoisted(expr):
                return "leaf", (), Cell("run_values", self._run_slot(expr))
            if tabled(expr):
                index, *options = expr.args
                return "run_table", (add(index),), (*self._table_place(options), len(options))
            if expr.op == "product":
                operand.fill(expr)
                return "product", (), expr.payload
            args, payload = tuple([positions[arg] for arg in expr.args]), expr.payload
            if expr.op == "lookup":
                payload = (self._constant(payload, payload.values), payload.values.size)
            elif expr.op == "call":
                self.outside_functions[payload] = None
                payload = (payload.symbol, payload.n_outputs)
            return expr.op, args, payload

        def add(root: Expr) -> int:
            for expr in walk([root], positions, lambda e: not hoisted(e) and not tabled(e)):
                if expr.op in ("hold", "entry") and not hoisted(expr):
                    positions[expr] = positions[expr.args[-1]]
                else:
                    listing.append(Instruction(*describe(expr), bool(expr.depends & PARTICLE)))
                    positions[expr] = len(listing) - 1
            return positions[root]

        # Kernels work in place, so stores wait for every load. A term reads only its own place,
        # and storing it at once frees its register.
        waiting: list[Instruction] = []
        for place, value in stores:
            store = Instruction("store", (add(value),), place.payload, place.depends == PARTICLE)
            (listing if place.payload.buffer in ("terms", "run_values") else waiting).append(store)
        return listing + waiting


def _states(stores: Stores) -> list[Expr]:
    """The values of the model's own state, without the derivatives that are carried beside it."""
    rows = [(place, value) for place, value in stores if place.payload.buffer == "state"]
    roots = [value for place, value in stores if place.payload.buffer == "log_weight"]
    if not roots:
        return [value for _, value in rows]
    states: list[Expr] = []
    read: set[Expr] = set()
    while roots:
        read.update(list(walk(roots, read)))
        states = [value for place, value in rows if place in read]
        roots = [value for value in states if value not in read]
    return states


def _in_final_form(kernels: Mapping[str, Stores], is_guess: bool) -> dict[str, Stores]:
    def varies(leaf: Expr) -> bool:
        # The other cells hold the Gaussian fit, which no result needs to the last digit.
        return is_noise(leaf) or (isinstance(leaf.payload, Cell) and leaf.depends != PARAMETERS)

    stores = [store for kernel in kernels.values() for store in kernel]
    kept = None if is_guess else _states(stores)
    forms = with_fast_forms([value for _, value in stores], kept, varies)
    return {name: [(p, forms[value]) for p, value in kernel] for name, kernel in kernels.items()}


def stage(
    kernels: Mapping[str, Stores], parameters: Sequence[Expr], n_steps: int, is_guess: bool = False
) -> Staged:
    """The kernels find the parameters in the order given. A guess need not round as NumPy does."""
    stager, kernels = _Stager(parameters), _in_final_form(kernels, is_guess)
    listing = {name: stager.list_kernel(stores) for name, stores in kernels.items()}
    setup = [(cell("run_values", k), value) for k, value in enumerate(stager.run_values)]
    listing["setup"] = stager.list_kernel(setup, is_setup=True)
    steps = np.arange(n_steps + 1.0)
    columns = np.empty((steps.size, len(stager.columns)))
    for k, values in enumerate(evaluate(list(stager.columns), lambda leaf: steps)):
        columns[:, k] = values
    constants = np.array(stager.constants, np.float64)
    return Staged(listing, constants, columns, len(setup), list(stager.outside_functions))
