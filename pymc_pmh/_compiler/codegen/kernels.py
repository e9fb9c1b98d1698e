"""From a listing to a function: a prologue for what all particles share, then one SIMD loop."""

from collections.abc import Callable, Container
from typing import Any

from llvmlite import ir

from ..._native.lanes import DOUBLE, INT64, Lanes, emit_loop
from ..._native.loader import FUNCTION_TYPE
from ..._native.memory import CACHE_LINE
from ..._native.samplers import SYMBOL_PREFIX
from .emission import Emitter, Form, split_numbers
from .leaves import Noise
from .products import operand_length
from .staging import Instruction
from .superinstructions import Superinstructions

# A longer loop has enough to do in parallel, and would be slow to compile at twice the width.
LONGEST_PAIRED = 400


def _is_worth_pairing(listing: list[Instruction]) -> bool:
    """Whether to move two vectors of particles at once, so that one's waits hide the other's.

    A processor cannot look past the unpredictable branches of a sampler to the next vector.
    """
    loop = [instruction for instruction in listing if instruction.per_particle]
    is_sampler = [one.payload[0].startswith(SYMBOL_PREFIX) for one in loop if one.op == "call"]
    return any(is_sampler) and all(is_sampler) and len(loop) <= LONGEST_PAIRED


class _Kernel(Emitter):
    def __init__(self, function: ir.Function, form: Form, listing: list[Instruction]) -> None:
        super().__init__(function, form, operand_length(listing))
        self.listing, (self.start, self.stop) = listing, function.args[2:]
        self.has_particles = any(one.per_particle for one in listing)
        self.particles = [None] * (2 if form.point_width == 1 and _is_worth_pairing(listing) else 1)
        self._seeds: dict[int, Lanes] = {}

    def _memory(self, size: int) -> Any:
        memory = self.entry.alloca(DOUBLE, size)
        memory.align = CACHE_LINE
        return memory

    def _loop(self, body: Callable[[], None]) -> None:
        def move(particle: Any, _: None) -> None:
            self.particles[0] = particle
            if len(self.particles) > 1:
                # An odd last vector is paired with itself, and stores the same values twice.
                second = self.builder.add(particle, INT64(self.count))
                exists = self.builder.icmp_signed("<", second, self.stop)
                self.particles[1] = self.builder.select(exists, second, particle)
            body()

        if self.has_particles:
            stride = self.count * len(self.particles)
            emit_loop(self.builder, self.start, self.stop, stride, move)
        self.builder.ret_void()
        self.finish()

    def stream_seed(self, stream: Any) -> Lanes:
        if stream.constant not in self._seeds:
            self._seeds[stream.constant] = super().stream_seed(stream)
        return self._seeds[stream.constant]

    def emit_inline(self) -> None:
        values: dict[int, Any] = {}

        def emit_all(per_particle: bool) -> None:
            for position, one in enumerate(self.listing):
                if one.per_particle == per_particle:
                    payload, numbers = split_numbers(one)
                    values[position] = self.instruction(
                        one._replace(payload=payload),
                        list(map(INT64, numbers)),
                        [values[arg] for arg in one.args],
                    )

        if self.operand_length:
            self.operand = self._memory(self.operand_length * self.width(self.has_particles))
        emit_all(per_particle=False)
        for one in self.listing:
            if isinstance(one.payload, Noise):
                self.stream_seed(INT64(one.payload.stream))
        self._loop(lambda: emit_all(per_particle=True))

    def emit_threaded(self, shared: Superinstructions) -> None:
        reserved = self.operand_length * self.width(self.has_particles)
        prologue, loop, size = shared.translate(self.listing, self, reserved)
        memory = self._memory(size)
        shared.run(self, prologue, memory, [INT64(0)])
        self._loop(lambda: shared.run(self, loop, memory, self.particles))


def emit(listing: dict[str, list[Instruction]], form: Form, threaded: Container[str]) -> ir.Module:
    """Compiling threaded code hardly grows with the arrays.

    A large state's filter takes from a fifth less to a tenth more time with it than inline.
    """
    module = ir.Module()
    shared = Superinstructions(module, form)
    for name, instructions in listing.items():
        kernel = _Kernel(ir.Function(module, FUNCTION_TYPE, name), form, instructions)
        if name in threaded:
            kernel.emit_threaded(shared)
        else:
            kernel.emit_inline()
    return module
