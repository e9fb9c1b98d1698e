"""Runs SIMD code on NumPy arrays."""

import numpy as np
from llvmlite import ir

from pymc_pmh._native.lanes import POINTER, Lanes, emit_loop
from pymc_pmh._native.loader import FUNCTION_TYPE, PROTOTYPE, load_library
from pymc_pmh._native.samplers import METHODS, sampler_address

WIDTH = 16


def vectorised(function):
    """A function of one vector of lanes, as a function of an array of doubles."""
    module = ir.Module()
    compiled = ir.Function(module, FUNCTION_TYPE, "run")
    builder = ir.IRBuilder(compiled.append_basic_block())
    source, target = (builder.inttoptr(address, POINTER) for address in compiled.args[:2])

    def body(index, _):
        function(Lanes.load(builder, source, index, WIDTH)).store(target, index)

    emit_loop(builder, *compiled.args[2:], WIDTH, body)
    builder.ret_void()
    call = PROTOTYPE(load_library(str(module), lambda: module).address("run"))

    def run(values):
        values = np.atleast_1d(np.asarray(values, np.float64))
        padded = np.concatenate([values, np.ones(-values.size % WIDTH)])
        results = np.empty_like(padded)
        call(padded.ctypes.data, results.ctypes.data, 0, padded.size)
        return results[: values.size]

    return run


def draw(name, *inputs):
    """One call of a sampler, with a lane for each entry of the inputs."""
    given = np.ascontiguousarray(np.broadcast_arrays(*map(np.atleast_1d, inputs)), np.float64)
    # The extra entry shows a write past the end.
    drawn = np.full((n_outputs := METHODS[name].n_outputs) * given.shape[1] + 1, -7.0)
    PROTOTYPE(sampler_address(name))(given.ctypes.data, drawn.ctypes.data, 0, given.shape[1])
    assert drawn[-1] == -7
    return drawn[:-1].reshape(n_outputs, -1) if n_outputs > 1 else drawn[:-1]


def on_grid(levels):
    """The nearest values that a stream's uniform draws can take."""
    return (np.clip(np.floor(np.asarray(levels) * 2.0**52), 0, 2.0**52 - 1) + 0.5) * 2.0**-52
