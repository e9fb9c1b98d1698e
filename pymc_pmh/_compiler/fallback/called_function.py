"""Functions that a kernel calls instead of unrolling.

Each is machine code `(inputs, outputs, 0, lanes)`, with item k of a lane at `[k * lanes + lane]`.
"""

from __future__ import annotations

import ctypes
import itertools
from collections.abc import Callable
from typing import Any

import llvmlite.binding as llvm
import numpy as np

from ..._native import callbacks
from ..._native.loader import PROTOTYPE
from ..._native.memory import require_jit
from ..._native.samplers import METHODS, SYMBOL_PREFIX, sampler_address

_numbers = itertools.count()


class SlowPathWarning(UserWarning):
    """Part of a model runs outside the vectorised kernels."""


def new_symbol() -> str:
    return f"pymc_pmh_outside_{next(_numbers)}"


class OutsideFunction:
    """`pullback(*inputs, *weights)` is the gradient of the weighted sum of the outputs."""

    symbol: str
    n_outputs: int
    # How it runs, if the user should know.
    slow_path: str | None = None

    @property
    def pullback(self) -> OutsideFunction | None:
        return None

    @property
    def address(self) -> int:
        raise NotImplementedError

    def register(self) -> None:
        require_jit()
        if self.slow_path:
            callbacks.expect()
        llvm.add_symbol(self.symbol, self.address)


class Sampler(OutsideFunction):
    """One of the package's own samplers."""

    def __init__(self, name: str) -> None:
        self.name, self.n_outputs = name, METHODS[name].n_outputs
        self.symbol = SYMBOL_PREFIX + name

    @property
    def address(self) -> int:
        return sampler_address(self.name)


class PythonFunction(OutsideFunction):
    """Calls `function(inputs[item, lane]) -> outputs[item, lane]` in the interpreter."""

    def __init__(
        self, function: Callable[[np.ndarray], Any], n_inputs: int, n_outputs: int, what: str
    ) -> None:
        self.symbol = new_symbol()
        self.n_outputs = n_outputs
        self.slow_path = f"{what} runs in Python"

        def run(inputs: int, outputs: int, start: int, lanes: int) -> None:
            results = _array_at(outputs, n_outputs, lanes)
            results[:] = np.nan

            def fill() -> None:
                results[:] = function(_array_at(inputs, n_inputs, lanes))

            callbacks.attempt(fill)

        self._callback = PROTOTYPE(run)

    @property
    def address(self) -> int:
        return ctypes.cast(self._callback, ctypes.c_void_p).value or 0


def _array_at(address: int, n_items: int, lanes: int) -> np.ndarray:
    memory = (ctypes.c_double * (n_items * lanes)).from_address(address)
    return np.ctypeslib.as_array(memory).reshape(n_items, lanes)
