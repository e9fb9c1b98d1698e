"""Walks a PyTensor graph and gives each tensor as an array of numbers or scalar expressions."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from pymc.distributions.distribution import SymbolicRandomVariable
from pytensor.compile.builders import OpFromGraph
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph.basic import Constant, Variable
from pytensor.tensor.random.op import RandomVariable
from pytensor.tensor.random.type import RandomType

from .._symbolic.expression import STEP, Expr
from .._symbolic.linalg import symbolic
from .._symbolic.traversal import walk
from .arrays import CannotUnrollError, elementwise, is_symbolic, settle
from .drawing import lower_draw, lower_graph_draw
from .elementwise import jump_rule
from .fallback import outside_node, perform
from .held import Draw
from .indexing import take
from .random_ops import Source
from .rowwise import rowwise_inputs
from .tensor_ops import REARRANGING, indices_of, rule_name, unroll

# NumPy computes arrays of known numbers larger than this.
LARGEST_FOLDED = 64


class TooLargeError(ValueError):
    """A graph has an array with too many entries to unroll."""


class Lowering:
    """`values` gives the graph's inputs, and `aliases` the variables that stand for others."""

    def __init__(
        self,
        values: Mapping[Variable, Any],
        aliases: Mapping[Variable, Variable] | None = None,
        largest_array: int = 100_000,
    ) -> None:
        self.values = dict(values)
        self.aliases = dict(aliases or {})
        self.largest_array = largest_array
        self.source = Source()
        self.n_steps = 0
        self.needs_densities = True
        self.draws: dict[Expr, Draw] = {}
        # The comparisons and roundings in the user's own expressions.
        self.jumps: list[Expr] = []
        self._rows: dict[tuple[Variable, Expr], tuple[np.ndarray, int]] = {}

    def value(self, root: Variable) -> Any:
        stack = [root]
        while stack:
            variable = stack[-1]
            if variable in self.values:
                stack.pop()
            elif waiting := [v for v in self._needs(variable) if v not in self.values]:
                stack.extend(reversed(waiting))
            elif variable in self.aliases:
                self.values[variable] = self.values[self.aliases[variable]]
            elif variable.owner is None:
                self.values[variable] = _root_value(variable)
            else:
                results = self._lower(variable.owner)
                self.values.update(zip(variable.owner.outputs, results, strict=True))
        return self.values[root]

    def density(self, graph: Variable) -> np.ndarray:
        """As `value`, for PyMC's own graphs, whose comparisons join pieces of a smooth density."""
        jumps = list(self.jumps)
        result = self.value(graph)
        self.jumps[:] = jumps
        return result

    def row(self, variable: Variable, index: Expr) -> tuple[np.ndarray, int]:
        """One row, as an array of one row, and the number of rows.

        A row of `X @ b` is computed from that row of X, so long series cost no more code.
        """
        while variable in self.aliases and variable not in self.values:
            variable = self.aliases[variable]
        if (variable, index) not in self._rows:
            self._rows[variable, index] = self._row(variable, index)
        return self._rows[variable, index]

    def _row(self, variable: Variable, index: Expr) -> tuple[np.ndarray, int]:
        node = variable.owner
        rowwise = rowwise_inputs(node) if node and variable not in self.values else []
        if not rowwise:
            whole = self.value(variable)
            return take(whole, (symbolic([index]),)), len(whole)
        rows = {k: self.row(node.inputs[k], index) for k in rowwise}
        lengths = {length for _, length in rows.values()}
        if len(lengths) > 1:
            raise ValueError(f"Arrays of lengths {sorted(lengths)} are combined in {node.op}.")
        inputs = [rows[k][0] if k in rows else self.value(v) for k, v in enumerate(node.inputs)]
        return self._apply(node, inputs)[variable.index], lengths.pop()

    def _needs(self, variable: Variable) -> list[Variable]:
        if variable in self.aliases:
            return [self.aliases[variable]]
        node = variable.owner
        if node is None or _static_shape(node) is not None:
            return []
        return node.inputs[1:] if rule_name(node.op) == "Subtensor" else node.inputs

    def _lower(self, node: Any) -> list[Any]:
        if (shape := _static_shape(node)) is not None:
            return [shape]
        if rule_name(node.op) == "Subtensor":
            first, *others = indices_of(node, [self.values[v] for v in node.inputs[1:]])
            if is_symbolic(first) and first[()].depends == STEP:
                row, _ = self.row(node.inputs[0], first[()])
                return [take(row, (0, *others))]
        return self._apply(node, [self.value(variable) for variable in node.inputs])

    def _apply(self, node: Any, inputs: list[Any]) -> list[Any]:
        if isinstance(node.op, RandomVariable):
            return [None, lower_draw(self, node, inputs)]
        if isinstance(node.op, SymbolicRandomVariable):
            results = lower_graph_draw(self, node, inputs)
        else:
            results = self._compute(node, inputs)
        return [
            settle(result, output.type.dtype) if hasattr(output.type, "dtype") else result
            for output, result in zip(node.outputs, results, strict=True)
        ]

    def _compute(self, node: Any, inputs: list[Any]) -> list[Any]:
        name = rule_name(node.op)
        if name is None and isinstance(node.op, OpFromGraph):
            return self.inline(node.op, inputs)
        known = not any(map(is_symbolic, inputs))
        if name not in REARRANGING:
            size = _work(name, inputs)
            if known and (name is None or size > LARGEST_FOLDED):
                return perform(node, inputs)
            if size > self.largest_array:
                raise TooLargeError(
                    f"{node.op} works on {size:,} entries that depend on the parameters or the "
                    f"state, and the limit is {self.largest_array:,}. Pass long series as "
                    "covariates, written row by row (such as `X @ b`)."
                )
        if name == "Elemwise" and not known:
            self._note_jumps(node, inputs)
        if name == "CheckAndRaise":
            self._forget_checks(inputs[1:])
        try:
            return unroll(node, inputs)
        except CannotUnrollError:
            if name in REARRANGING:
                raise
            return perform(node, inputs) if known else outside_node(node, inputs)
        except IndexError as error:
            raise IndexError(f"An index in the model is out of range: {error}") from None

    def _note_jumps(self, node: Any, inputs: list[Any]) -> None:
        dtypes = [variable.dtype for variable in node.inputs]
        if rule := jump_rule(node.op.scalar_op, dtypes, node.outputs[0].dtype):
            self.jumps.extend(elementwise(rule, *inputs).flat)

    def _forget_checks(self, conditions: list[Any]) -> None:
        """That a parameter must be valid is no jump."""
        flags = [flag for condition in conditions for flag in symbolic(condition).flat]
        tests = set(walk(flags, descend=lambda expr: expr.op in ("and", "or", "not")))
        self.jumps[:] = [jump for jump in self.jumps if jump not in tests]

    def inline(self, op: OpFromGraph, inputs: list[Any], opaque: bool = False) -> list[Any]:
        """The outputs of an inner graph. If `opaque`, its draws and jumps go unrecorded."""
        inner = Lowering(dict(zip(op.inner_inputs, inputs, strict=True)), None, self.largest_array)
        inner.source, inner.n_steps = self.source, self.n_steps
        inner.needs_densities = self.needs_densities and not opaque
        if not opaque:
            inner.draws, inner.jumps = self.draws, self.jumps
        return [inner.value(output) for output in op.inner_outputs]


def _root_value(variable: Variable) -> Any:
    if isinstance(variable.type, RandomType):
        return None
    if isinstance(variable, Constant | SharedVariable):
        value = variable.data if isinstance(variable, Constant) else variable.get_value()
        numeric = isinstance(value, np.ndarray | np.generic | int | float)
        return settle(value, variable.type.dtype) if numeric else value
    raise ValueError(f"The model uses {variable}, which is neither one of its variables nor data.")


def _static_shape(node: Any) -> np.ndarray | None:
    if rule_name(node.op) == "Shape" and None not in node.inputs[0].type.shape:
        return np.array(node.inputs[0].type.shape, np.int64)
    return None


def _work(name: str | None, inputs: list[Any]) -> int:
    shapes = [value.shape for value in inputs if isinstance(value, np.ndarray)]
    if name == "Elemwise":
        return math.prod(np.broadcast_shapes(*shapes))
    return max(map(math.prod, shapes), default=0)
