"""The places that a kernel reads and writes, as expression leaves. See `_filtering.frame`."""

import itertools
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from ..._symbolic.exactness import loosely
from ..._symbolic.expression import FRAME, PARAMETERS, PARTICLE, STEP, Expr, leaf, node
from ..._symbolic.linalg import vector

Key = TypeVar("Key")


@dataclass(frozen=True)
class Slot:
    """An item of a buffer with one value per particle."""

    buffer: str
    item: int


@dataclass(frozen=True)
class Cell:
    """An item of a buffer with one value per parameter lane, and `width` items per step."""

    buffer: str
    item: int
    width: int = 0
    shift: int = 0


@dataclass(frozen=True)
class Row:
    """Consecutive items of `matrices`, which has `width` for each step."""

    item: int
    length: int
    width: int
    shift: int = 0


@dataclass(frozen=True)
class Noise:
    """A standard normal or uniform draw, on its own stream."""

    kind: str
    stream: int


@dataclass(frozen=True)
class Field:
    """A number in the frame itself."""

    name: str


def slot(buffer: str, item: int = 0) -> Expr:
    return leaf(Slot(buffer, item), PARTICLE)


def cell(buffer: str, item: int, width: int = 0, shift: int = 0) -> Expr:
    return leaf(Cell(buffer, item, width, shift), FRAME)


def parameter(position: int) -> Expr:
    return leaf(Cell("parameters", position), PARAMETERS)


def noise(kind: str, stream: int) -> Expr:
    return leaf(Noise(kind, stream), PARTICLE)


def is_parameter(expr: Expr) -> bool:
    return expr.op == "leaf" and expr.depends == PARAMETERS


def is_noise(expr: Expr) -> bool:
    return isinstance(expr.payload, Noise)


STEP_NUMBER = leaf("step", STEP)
FRESH = leaf(Field("fresh"), FRAME)
DAMPING = cell("damping", 0)
# False for the lanes that only pad the last vector of particles.
IS_PARTICLE = leaf("is_particle", PARTICLE)
PARTICLE_NUMBER = leaf("particle_number", PARTICLE)


class Operand:
    """A vector that rows of `matrices` multiply in a loop. It may grow between the products.

    It is a chain of `entry(rest, value)`, so that many products make no large graph.
    """

    def __init__(self, per_particle: bool) -> None:
        self._chain, self.length = IS_PARTICLE if per_particle else DAMPING, 0

    def extend(self, values: Iterable[Expr]) -> None:
        for value in values:
            self._chain, self.length = node("entry", (self._chain, loosely(value))), self.length + 1

    def times(self, row: Row) -> Expr:
        """With its first entries. In a search it is 0 in the lanes that take no step."""
        return loosely(node("product", (self._chain,), row))


def parameter_arrays(shapes: Mapping[Key, tuple[int, ...]]) -> dict[Key, np.ndarray]:
    """Arrays of consecutive parameters, in the order given."""
    positions = itertools.count()
    return {
        key: vector(parameter(next(positions)) for _ in range(math.prod(shape))).reshape(shape)
        for key, shape in shapes.items()
    }
