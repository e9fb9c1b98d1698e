"""The two running totals of a filter step, as SIMD code. No compiler vectorises them unaided."""

import math
import operator
from typing import Any

from llvmlite import ir

from .._native import maths
from .._native.lanes import DOUBLE, INT32, INT64, POINTER, Lanes, emit_loop
from .._native.loader import FUNCTION_TYPE, load_library
from .frame import PARTICLE_LANES


def _larger(first: Lanes, second: Lanes) -> Lanes:
    return (first > second).select(first, second)


def _accumulate_weights(builder: ir.IRBuilder, arguments: list[Any]) -> None:
    """`(log_weight, cumulative, 0, stride)`. The shift it used ends in `cumulative[stride + 1]`."""
    source, cumulative = (builder.inttoptr(address, POINTER) for address in arguments[:2])
    start, stop = arguments[2:]
    target = builder.gep(cumulative, [INT64(1)])

    def load(index: Any) -> Lanes:
        return Lanes.load(builder, source, index, PARTICLE_LANES)

    def raise_maximum(index: Any, maximum: Lanes) -> Lanes:
        return _larger(load(index), maximum)

    lowest = Lanes.constant(builder, [-math.inf] * PARTICLE_LANES)
    shift = emit_loop(builder, start, stop, PARTICLE_LANES, raise_maximum, lowest).reduce(_larger)
    shift.store(target, stop)
    shifts = shift.widen(PARTICLE_LANES)
    # Rounding the weights to the precision of their largest possible total, as a plain sum would,
    # makes every sum exact in any order. So a zero weight adds exactly nothing.
    rounder = Lanes.of_scalar(builder, builder.sitofp(stop, DOUBLE), PARTICLE_LANES)

    def add_weights(index: Any, before: Lanes) -> Lanes:
        weights = maths.exp_of_negative(load(index) - shifts) + rounder - rounder
        totals = weights.scan(operator.add)
        (before + totals).store(target, index)
        return before + totals.last()

    emit_loop(builder, start, stop, PARTICLE_LANES, add_weights, shifts.like(0))


def _fill_forward(builder: ir.IRBuilder, arguments: list[Any]) -> None:
    """`(indices, 0, 0, stride)`: a running maximum, in place."""
    indices = builder.inttoptr(arguments[0], INT32.as_pointer())

    def fill(index: Any, before: Lanes) -> Lanes:
        maxima = Lanes.load(builder, indices, index, PARTICLE_LANES).scan(_larger)
        _larger(before, maxima).store(indices, index)
        return _larger(before, maxima.last())

    zero = Lanes.constant(builder, [0] * PARTICLE_LANES, INT32)
    emit_loop(builder, arguments[2], arguments[3], PARTICLE_LANES, fill, zero)


SCANS = {"accumulate_weights": _accumulate_weights, "fill_forward": _fill_forward}


def _build() -> ir.Module:
    module = ir.Module()
    for name, emit in SCANS.items():
        function = ir.Function(module, FUNCTION_TYPE, name)
        builder = ir.IRBuilder(function.append_basic_block())
        emit(builder, function.args)
        builder.ret_void()
    return module


def scan_addresses() -> dict[str, int]:
    library = load_library("scans", _build)
    return {name: library.address(name) for name in SCANS}
