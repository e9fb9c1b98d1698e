"""A long kernel as threaded code: a table of calls, with the places that each reads and writes.

The entries of an array all go through the same instructions. Each different run of them is compiled
once, as a superinstruction, so compiling hardly grows with the array.
"""

import itertools
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir

from ..._native.lanes import INT32, INT64, POINTER, Lanes, emit_sums
from .emission import Emitter, Form, as_number
from .runs import Run, cut
from .staging import Instruction

# (frame, step, memory, numbers, first particle, second particle)
SIGNATURE = ir.FunctionType(
    ir.VoidType(), [INT64, INT64, POINTER, INT32.as_pointer(), INT64, INT64]
)


class Code(NamedTuple):
    """For each call: which function, how many numbers follow, and those numbers."""

    functions: list[ir.Function]
    table: list[int]


class Superinstructions:
    def __init__(self, module: ir.Module, form: Form) -> None:
        self.module, self.form = module, form
        self._functions: dict[Hashable, ir.Function] = {}

    def translate(
        self, listing: list[Instruction], kernel: Emitter, reserved: int
    ) -> tuple[Code, Code, int]:
        """The prologue, the loop, and the doubles of memory that they need.

        The `reserved` ones at its start hold the operand.
        """
        calls = cut(listing)
        last_read = {p: k for k, call in enumerate(calls) for p in call.loaded}
        codes, widths = (Code([], []), Code([], [])), (kernel.width(False), kernel.width(True))
        places: dict[int, int] = {}
        free: tuple[list[int], list[int]] = ([], [])
        size, indices = reserved, dict[Run, int]()
        for k, (run, per_particle, numbers, loaded, kept) in enumerate(calls):
            numbers += [places[p] for p in loaded]
            # The loop reads the prologue's values again for each vector.
            free[per_particle].extend(
                places[p]
                for p in loaded
                if last_read[p] == k and listing[p].per_particle == per_particle
            )
            for p in kept:
                if not free[per_particle]:
                    size += -size % widths[per_particle]
                    free[per_particle].append(size)
                    size += widths[per_particle]
                places[p] = free[per_particle].pop()
                numbers.append(places[p])
            code = codes[per_particle]
            index = indices.setdefault(run, len(code.functions))
            if index == len(code.functions):
                code.functions.append(self._function(run, kernel))
            code.table.extend([index, len(numbers), *numbers])
        return *codes, max(size, 1)

    def _function(self, run: Run, kernel: Emitter) -> ir.Function:
        if (key := (run, len(kernel.particles), kernel.operand_length)) not in self._functions:
            function = ir.Function(self.module, SIGNATURE, f"run {len(self._functions)}")
            function.linkage = "internal"
            emitter = Emitter(function, self.form, kernel.operand_length)
            emitter.particles = list(function.args[4:][: len(kernel.particles)])
            _emit_run(emitter, run, *function.args[2:4])
            self._functions[key] = function
        return self._functions[key]

    def run(self, kernel: Emitter, code: Code, memory: Any, particles: list[Any]) -> None:
        if not code.table:
            return
        builder, content = kernel.builder, bytearray(np.array(code.table, np.int32).tobytes())
        functions = self._constant(ir.Constant.literal_array(code.functions))
        table = self._constant(ir.Constant(ir.ArrayType(ir.IntType(8), len(content)), content))
        table = builder.bitcast(table, INT32.as_pointer())

        def call(_: Any, reached: list[Lanes]) -> list[Lanes]:
            at = reached[0].lane(0)
            which, count = (_number_at(builder, table, builder.add(at, INT64(k))) for k in (0, 1))
            at = builder.add(at, INT64(2))
            function = builder.load(builder.gep(functions, [INT32(0), which]))
            numbers = builder.gep(table, [at])
            builder.call(
                function, [kernel.frame, kernel.step, memory, numbers, particles[0], particles[-1]]
            )
            return [Lanes.of_scalar(builder, builder.add(at, count), 1)]

        start = [Lanes.constant(builder, [0], INT64)]
        emit_sums(builder, INT64(0), INT64(_n_calls(code.table)), 1, call, start)

    def _constant(self, value: ir.Constant) -> ir.GlobalVariable:
        table = ir.GlobalVariable(self.module, value.type, self.module.get_unique_name("code"))
        table.initializer, table.linkage, table.align = value, "internal", 8
        return table


def _n_calls(table: list[int]) -> int:
    at = count = 0
    while at < len(table):
        at, count = at + 2 + table[at + 1], count + 1
    return count


def _number_at(builder: ir.IRBuilder, table: Any, place: Any) -> Any:
    return builder.sext(builder.load(builder.gep(table, [place])), INT64)


def _emit_run(emitter: Emitter, run: Run, memory: Any, table: Any) -> None:
    builder, emitter.operand = emitter.builder, memory
    numbers = (_number_at(emitter.entry, table, INT64(k)) for k in itertools.count())
    own = [list(itertools.islice(numbers, count)) for *_, count in run.instructions]
    values: dict[int, Any] = {
        -1 - k: Lanes.load(builder, memory, next(numbers), emitter.width(per_particle))
        for k, per_particle in enumerate(run.loads)
    }
    for k, (op, args, payload, per_particle, _) in enumerate(run.instructions):
        one = Instruction(op, args, payload, per_particle)
        values[k] = emitter.instruction(one, own[k], [values[arg] for arg in args])
    for k in run.kept:
        as_number(values[k]).store(memory, next(numbers))
    builder.ret_void()
    emitter.finish()
