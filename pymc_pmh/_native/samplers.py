"""The draws that need a loop of unknown length, as machine code that all models share.

Each is called as `(inputs, outputs, 0, lanes)`, with input or output k of a lane at
`[k * lanes + lane]`. Its first input is a uniform draw. Invalid parameters give NaN.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from llvmlite import ir

from . import counts, gamma, tilted
from .lanes import DOUBLE, INT64, POINTER, Lanes, emit_loop
from .loader import FUNCTION_TYPE, load_library

SYMBOL_PREFIX = "pymc_pmh_draw_"
# The narrowest vector. Fewer lanes are padded to it.
WIDTH = 16


class Method(NamedTuple):
    draw: Callable[..., Lanes | tuple[Lanes, ...]]
    n_inputs: int
    # The first that divides the number of lanes is used.
    widths: tuple[int, ...]
    n_outputs: int = 1


METHODS = {
    "binomial": Method(counts.binomial, 3, (2 * WIDTH, WIDTH)),
    "poisson": Method(counts.poisson, 2, (2 * WIDTH, WIDTH)),
    "tilted_binomial": Method(tilted.binomial, 5, (2 * WIDTH, WIDTH), n_outputs=2),
    "tilted_poisson": Method(tilted.poisson, 4, (2 * WIDTH, WIDTH), n_outputs=2),
    # One rejection makes a whole vector try again, so a wider one is slower.
    "log_gamma": Method(gamma.log_gamma, 2, (WIDTH,)),
    "tilted_gamma": Method(tilted.gamma_mixture, 4, (WIDTH,), n_outputs=3),
}


def _emit_whole_vectors(module: ir.Module, method: Method, width: int) -> ir.Function:
    """For a multiple of `width` lanes."""
    function = ir.Function(module, FUNCTION_TYPE, f"vectors_of_{width}")
    builder = ir.IRBuilder(function.append_basic_block())
    inputs, outputs = (builder.inttoptr(address, POINTER) for address in function.args[:2])
    lanes = function.args[3]

    def draw_vector(first: Any, _: None) -> None:
        places = [builder.add(builder.mul(lanes, INT64(k)), first) for k in range(method.n_inputs)]
        drawn = method.draw(*(Lanes.load(builder, inputs, place, width) for place in places))
        for own, place in zip(drawn if isinstance(drawn, tuple) else [drawn], places, strict=False):
            own.store(outputs, place)

    emit_loop(builder, INT64(0), lanes, width, draw_vector)
    builder.ret_void()
    return function


def _emit_any_lanes(
    function: ir.Function, by_width: dict[int, ir.Function], method: Method
) -> None:
    """Pads the last vector with NaN, for which a sampler does no work."""
    builder = ir.IRBuilder(function.append_basic_block())
    n_inputs, n_outputs = method.n_inputs, method.n_outputs
    padded, drawn = (builder.alloca(DOUBLE, count * WIDTH) for count in (n_inputs, n_outputs))
    lanes = function.args[3]
    with builder.if_then(builder.icmp_signed("<=", lanes, INT64(0)), likely=False):
        builder.ret_void()
    for width, whole_vectors in by_width.items():
        left_over = builder.urem(lanes, INT64(width))
        with builder.if_then(builder.icmp_signed("==", left_over, INT64(0))):
            builder.call(whole_vectors, function.args)
            builder.ret_void()
    inputs, outputs = (builder.inttoptr(address, POINTER) for address in function.args[:2])

    def draw_padded(first: Any, _: None) -> None:
        left = builder.sub(lanes, first)
        used = builder.select(builder.icmp_signed("<", left, INT64(WIDTH)), left, INT64(WIDTH))

        def copy_in(lane: Any, _: None) -> None:
            for k in range(n_inputs):
                place = builder.add(builder.mul(lanes, INT64(k)), builder.add(first, lane))
                value = Lanes.load(builder, inputs, place, 1)
                value.store(padded, builder.add(lane, INT64(k * WIDTH)))

        def copy_out(lane: Any, _: None) -> None:
            for k in range(n_outputs):
                place = builder.add(builder.mul(lanes, INT64(k)), builder.add(first, lane))
                value = Lanes.load(builder, drawn, builder.add(lane, INT64(k * WIDTH)), 1)
                value.store(outputs, place)

        Lanes.constant(builder, [math.nan] * (n_inputs * WIDTH)).store(padded, INT64(0))
        emit_loop(builder, INT64(0), used, 1, copy_in)
        addresses = [builder.ptrtoint(buffer, INT64) for buffer in (padded, drawn)]
        builder.call(by_width[WIDTH], [*addresses, INT64(0), INT64(WIDTH)])
        emit_loop(builder, INT64(0), used, 1, copy_out)

    emit_loop(builder, INT64(0), lanes, WIDTH, draw_padded)
    builder.ret_void()


def _build(name: str) -> ir.Module:
    module, method = ir.Module(), METHODS[name]
    by_width = {width: _emit_whole_vectors(module, method, width) for width in method.widths}
    _emit_any_lanes(ir.Function(module, FUNCTION_TYPE, "any_lanes"), by_width, method)
    return module


def sampler_address(name: str) -> int:
    return load_library(f"sampler {name}", lambda: _build(name)).address("any_lanes")
