"""Each instruction of a listing as LLVM vector code."""

import math
import operator
from collections.abc import Callable
from typing import Any, NamedTuple

from llvmlite import ir

from ..._filtering.frame import BATCH_PARTICLES, PARTICLE_LANES, POINT_LANES, Frame
from ..._native import maths, special, streams
from ..._native.lanes import BIT, DOUBLE, INT64, POINTER, Lanes, declare
from ..._native.loader import FUNCTION_TYPE
from ..._symbolic.expression import AS_WRITTEN
from . import products
from .leaves import PARTICLE_NUMBER, Cell, Field, Noise, Row, Slot
from .staging import Instruction

_VECTOR_MATHS = (
    *("exp", "expm1", "log", "log1p", "logaddexp", "sigmoid", "softplus", "tanh", "power"),
    *("gammaln", "psi", "trigamma", "exp2", "log2", "log10", "mod", "floor_divide", "to_float32"),
    "erfcx",
)
ON_NUMBERS: dict[str, Callable[..., Lanes]] = {
    **{name: getattr(maths, name) for name in _VECTOR_MATHS},
    **{name: getattr(operator, name) for name in ("add", "sub", "mul", "neg", "abs", "lt", "le")},
    **{
        n: operator.methodcaller("intrinsic", n) for n in ("sqrt", "floor", "ceil", "trunc", "rint")
    },
    "div": operator.truediv,
    "eq": lambda a, b: a.compare("==", b),
    "sign": lambda a: (a > 0.0).select(1.0, (a < 0.0).select(-1.0, a)),
    # NaN in either argument gives NaN, as in NumPy.
    "maximum": lambda a, b: ((a > b) | a.compare("!=", a)).select(a, b),
    "minimum": lambda a, b: ((a < b) | a.compare("!=", a)).select(a, b),
}
ON_FLAGS: dict[str, Callable[..., Lanes]] = {
    "and": operator.and_,
    "or": operator.or_,
    "not": operator.invert,
}


class Form(NamedTuple):
    """What the kernels of a program have in common."""

    n_columns: int
    # How many lanes of the parameters they compute.
    point_width: int
    # Whether the tables hold other numbers for each of those.
    by_lane: bool

    @property
    def n_particles(self) -> int:
        """The particles in a vector, which is [particle, point]."""
        return PARTICLE_LANES if self.point_width == 1 else BATCH_PARTICLES


def split_numbers(instruction: Instruction) -> tuple[Any, tuple[int, ...]]:
    """Its payload without the places that it reads or writes, and those places."""
    match instruction.op, instruction.payload:
        case _, None:
            return None, ()
        case _, Slot(buffer, item):
            return Slot(buffer, 0), (item,)
        case _, Cell(buffer, item, width, shift):
            return Cell(buffer, 0, width), (shift * width + item,)
        case _, Row(item, length, width, shift):
            return Row(0, 0, width), (shift * width + item, length)
        case _, Noise(kind, stream):
            return Noise(kind, 0), (stream,)
        case "constant" | "column" | "entry", place:
            return None, (place,)
        case "lookup", (first, size):
            return size, (first,)
        case "run_table", (buffer, first, size):
            return (buffer, size), (first,)
    return instruction.payload, ()


def _as_written(op: str, first: Lanes, *others: Lanes) -> Lanes:
    if op in ("add", "sub", "mul", "div"):
        return first.unfused(f"f{op}", *others)
    return special.call("pow" if op == "power" else op, first, *others)


def as_number(value: Lanes) -> Lanes:
    return value.select(1.0, 0.0) if value.element == BIT else value


def _flag(value: Lanes) -> Lanes:
    return value if value.element == BIT else value.compare("!=", 0.0)


class Emitter:
    """For a function whose first arguments are the frame and the step."""

    def __init__(self, function: ir.Function, form: Form, operand_length: int) -> None:
        self.entry = ir.IRBuilder(function.append_basic_block())
        self.body = function.append_basic_block()
        self.builder = ir.IRBuilder(self.body)
        self.frame, self.step = function.args[:2]
        self.form, self.point_width, self.count = form, form.point_width, form.n_particles
        self.table_width = form.point_width if form.by_lane else 1
        self.fields: dict[str, Any] = {}
        # The first particle of each vector that is being moved.
        self.particles: list[Any] = []
        self.operand: Any = None
        self.operand_length = operand_length

    def finish(self) -> None:
        self.entry.branch(self.body)

    def width(self, per_particle: bool) -> int:
        return self.point_width * (self.count * len(self.particles) if per_particle else 1)

    def _field(self, name: str, kind: ir.Type = POINTER) -> Any:
        if name not in self.fields:
            address = self.entry.add(self.frame, INT64(Frame.offsets[name]))
            self.fields[name] = self.entry.load(self.entry.inttoptr(address, kind.as_pointer()))
        return self.fields[name]

    def stream_seed(self, stream: Any) -> Lanes:
        if self.point_width == 1:
            seed = Lanes.of_scalar(self.builder, self._field("seed", INT64), 1)
        else:
            seeds = self._field("seeds", INT64.as_pointer())
            seed = Lanes.load(self.builder, seeds, INT64(0), self.point_width)
        step_seed = streams.outputs(seed, Lanes.of_scalar(self.builder, self.step, 1))
        return streams.outputs(step_seed, Lanes.of_scalar(self.builder, stream, 1))

    def _locate(self, place: Slot | Cell, item: Any, particle: Any) -> tuple[Any, Any]:
        builder = self.builder
        if isinstance(place, Slot):
            row = self.entry.mul(self._field("stride", INT64), item)
            at = builder.mul(builder.add(row, particle), INT64(self.point_width))
            return self._field(place.buffer), at
        row = builder.mul(self.step, INT64(place.width * POINT_LANES))
        return self._field(place.buffer), builder.add(row, builder.mul(item, INT64(POINT_LANES)))

    def _leaf(self, place: Any, numbers: list[Any], particle: Any, width: int) -> Lanes:
        builder = self.builder
        if isinstance(place, Slot | Cell):
            return Lanes.load(builder, *self._locate(place, numbers[0], particle), width)
        if isinstance(place, Field):
            return Lanes.of_scalar(builder, self._field(place.name, DOUBLE), width)
        first = Lanes.of_scalar(builder, particle, 1)
        if isinstance(place, Noise):
            return streams.particle_noise(
                place.kind, self.stream_seed(numbers[0]), first, self.count
            )
        particles = [k // self.point_width for k in range(width)]
        if place == PARTICLE_NUMBER.payload:
            return first.convert("sitofp", DOUBLE).widen(width) + Lanes.constant(builder, particles)
        remaining = Lanes.of_scalar(builder, self._field("n_particles", INT64), 1) - first
        return Lanes.constant(builder, particles, INT64) < remaining.widen(width)

    def _table_entry(self, buffer: str, position: Any) -> Lanes:
        at = self.builder.mul(position, INT64(self.table_width))
        return Lanes.load(self.builder, self._field(buffer), at, self.table_width)

    def _gather(self, buffer: str, items: Lanes, n_lanes: int, spacing: int) -> Lanes:
        """Each of the first `n_lanes` lanes reads its own place in its item."""
        builder, base = self.builder, self._field(buffer)
        lanes = Lanes.constant(builder, range(n_lanes), INT64).widen(items.width)
        return (items * spacing + lanes).map(lambda at: builder.load(builder.gep(base, [at])))

    def _call(self, symbol: str, n_outputs: int, args: list[Lanes], width: int) -> list[Lanes]:
        builder = self.builder
        inputs = self.entry.alloca(DOUBLE, max(1, len(args)) * width)
        outputs = self.entry.alloca(DOUBLE, n_outputs * width)
        for k, arg in enumerate(args):
            arg.store(inputs, INT64(k * width))
        function = declare(builder, symbol, ir.VoidType(), FUNCTION_TYPE.args)
        addresses = [builder.ptrtoint(buffer, INT64) for buffer in (inputs, outputs)]
        builder.call(function, [*addresses, INT64(0), INT64(width)])
        return [Lanes.load(builder, outputs, INT64(k * width), width) for k in range(n_outputs)]

    def _product(self, place: Row, item: Any, length: Any, per_particle: bool) -> Lanes:
        builder = self.builder
        at = builder.add(builder.mul(self.step, INT64(place.width)), item)
        row = builder.gep(self._field("matrices"), [at])
        if per_particle:
            zero = Lanes.constant(builder, [0.0] * self.width(True))
            return products.product_by_particle(row, self.operand, length, zero)

        def row_of(lane: Any) -> Any:
            return builder.gep(row, [builder.mul(lane, self._field("matrices_size", INT64))])

        n_lanes = Lanes.of_scalar(builder, self._field("n_lanes", INT64), POINT_LANES)
        is_wanted = Lanes.constant(builder, range(POINT_LANES), INT64) < n_lanes
        is_wanted &= Lanes.load(builder, self._field("damping"), INT64(0), POINT_LANES) > 0.0
        return products.product_by_lane(
            row_of, self.operand, self.operand_length, length, is_wanted
        )

    def instruction(self, instruction: Instruction, numbers: list[Any], args: list[Any]) -> Any:
        """It has been through `split_numbers`, and those are integers of LLVM's."""
        op, _, payload, per_particle = instruction
        builder, particles = self.builder, self.particles if per_particle else [None]
        width = self.width(per_particle)
        part = width // len(particles)
        if op == "result":
            return args[0][payload]
        args = [arg.widen(width) for arg in args]
        if op in ON_FLAGS:
            return ON_FLAGS[op](*map(_flag, args))
        if op == "select":
            return _flag(args[0]).select(as_number(args[1]), as_number(args[2]))
        args = list(map(as_number, args))
        if payload == AS_WRITTEN:
            return _as_written(op, *args)
        match op:
            case "store":
                for k, particle in enumerate(particles):
                    lanes = args[0].shuffle(range(k * part, (k + 1) * part))
                    lanes.store(*self._locate(payload, numbers[0], particle))
                return None
            case "leaf":
                first, *second = (self._leaf(payload, numbers, own, part) for own in particles)
                return first.shuffle(range(width), *second) if second else first
            case "literal":
                return Lanes.constant(builder, [payload] * width)
            case "constant":
                return self._table_entry("constants", numbers[0]).widen(width)
            case "column":
                at = builder.add(builder.mul(self.step, INT64(self.form.n_columns)), numbers[0])
                return self._table_entry("columns", at).widen(width)
            case "lookup":
                items = _clamp(args[0], payload) + Lanes.of_scalar(builder, numbers[0], width)
                return self._gather("constants", items, self.table_width, self.table_width)
            case "run_table":
                buffer, size = payload
                items = _clamp(args[0], size) + Lanes.of_scalar(builder, numbers[0], width)
                return self._gather(buffer, items, self.point_width, POINT_LANES)
            case "entry" if per_particle:
                return args[0].store(self.operand, builder.mul(numbers[0], INT64(width)))
            case "entry":
                return products.put_by_lane(args[0], self.operand, self.operand_length, numbers[0])
            case "product":
                return self._product(payload, numbers[0], numbers[1], per_particle)
            case "pick":
                chosen = args[1]
                for k, option in enumerate(args[2:], 1):
                    chosen = args[0].compare("==", k).select(option, chosen)
                return chosen
            case "gammaln" if payload is not None:
                is_too_large = (args[0] > payload) & (args[0] < math.inf)
                return is_too_large.select(math.nan, maths.gammaln(args[0]))
            case "call":
                return self._call(payload[0], payload[1], args, width)
        return ON_NUMBERS[op](*args) if op in ON_NUMBERS else special.call(op, *args)


def _clamp(index: Lanes, size: int) -> Lanes:
    """No value, NaN included, reads outside a table."""
    inside = (index > 0.0).select((index < size - 1).select(index, size - 1), 0.0)
    return inside.convert("fptosi", INT64)
