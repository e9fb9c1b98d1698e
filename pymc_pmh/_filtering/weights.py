"""From log-weights to weights, on the vector exponential."""

import math
from typing import Any

from llvmlite import ir

from .._native import maths
from .._native.lanes import POINTER, Lanes, emit_loop
from .._native.loader import FUNCTION_TYPE, load_library
from .frame import PARTICLE_LANES


def _larger(first: Lanes, second: Lanes) -> Lanes:
    return (first > second).select(first, second)


def _build() -> ir.Module:
    module = ir.Module()
    function = ir.Function(module, FUNCTION_TYPE, "exponentiate")
    builder = ir.IRBuilder(function.append_basic_block())
    source, target = (builder.inttoptr(address, POINTER) for address in function.args[:2])
    start, stop = function.args[2:]

    def load(index: Any) -> Lanes:
        return Lanes.load(builder, source, index, PARTICLE_LANES)

    def raise_maximum(index: Any, maximum: Lanes) -> Lanes:
        return _larger(load(index), maximum)

    lowest = Lanes.constant(builder, [-math.inf] * PARTICLE_LANES)
    shift = emit_loop(builder, start, stop, PARTICLE_LANES, raise_maximum, lowest).reduce(_larger)
    shift.store(target, stop)
    shifts = shift.widen(PARTICLE_LANES)

    def store_weights(index: Any, _: None) -> None:
        maths.exp(load(index) - shifts).store(target, index)

    emit_loop(builder, start, stop, PARTICLE_LANES, store_weights)
    builder.ret_void()
    return module


def exponentiate_address() -> int:
    """`exponentiate(log_weight, weight, 0, stride)` leaves the shift it used in `weight[stride]`."""
    return load_library("exponentiate", _build).address("exponentiate")
