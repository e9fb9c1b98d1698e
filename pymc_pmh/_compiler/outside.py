"""Functions that a kernel calls instead of unrolling.

Each is machine code `(inputs, outputs, 0, lanes)`, with item k of a lane at `[k * lanes + lane]`.
"""

from __future__ import annotations

import ctypes
import functools
import itertools
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import llvmlite.binding as llvm
import numba
import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.gradient import NullTypeGradError
from pytensor.graph.basic import Variable

from .._native.loader import PROTOTYPE, Entry
from .._native.memory import floats_at

_numbers = itertools.count()
# An exception cannot pass through machine code, so it waits here for the caller.
_pending: list[BaseException] = []


class SlowPathWarning(UserWarning):
    """Part of a model runs outside the vectorised kernels."""


def raise_pending() -> None:
    if _pending:
        error = _pending[0]
        _pending.clear()
        raise error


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
        llvm.add_symbol(self.symbol, self.address)


class Sampler(OutsideFunction):
    """One of the package's own rejection samplers."""

    n_outputs = 1

    def __init__(self, entry: Entry) -> None:
        self._entry = entry
        self.symbol = f"pymc_pmh_draw_{entry.function.__name__}"

    @property
    def address(self) -> int:
        return self._entry.address


class PythonFunction(OutsideFunction):
    """Calls `function(inputs[item, lane]) -> outputs[item, lane]` in the interpreter."""

    def __init__(
        self, function: Callable[[np.ndarray], Any], n_inputs: int, n_outputs: int, what: str
    ) -> None:
        self.symbol = f"pymc_pmh_outside_{next(_numbers)}"
        self.n_outputs = n_outputs
        self.slow_path = f"{what} runs in Python"

        def run(inputs: int, outputs: int, start: int, lanes: int) -> None:
            results = _array_at(outputs, n_outputs, lanes)
            results[:] = np.nan
            try:
                if not _pending:
                    results[:] = function(_array_at(inputs, n_inputs, lanes))
            except BaseException as error:
                _pending.append(error)

        self._callback = PROTOTYPE(run)

    @property
    def address(self) -> int:
        return ctypes.cast(self._callback, ctypes.c_void_p).value or 0


def _array_at(address: int, n_items: int, lanes: int) -> np.ndarray:
    memory = (ctypes.c_double * (n_items * lanes)).from_address(address)
    return np.frombuffer(memory).reshape(n_items, lanes)


class GraphFunction(OutsideFunction):
    """A PyTensor graph from one vector to another, compiled by PyTensor's Numba backend."""

    def __init__(self, argument: Variable, result: Variable, n_outputs: int, what: str) -> None:
        self._argument, self._result, self._what = argument, result, what
        self.symbol = f"pymc_pmh_outside_{next(_numbers)}"
        self.n_outputs = n_outputs
        self.slow_path = f"{what} runs through PyTensor's Numba backend"

    @classmethod
    def of_arrays(
        cls,
        build: Callable[[list[Variable]], Sequence[Variable]],
        shapes: Sequence[tuple[int, ...]],
        n_outputs: int,
        what: str,
    ) -> GraphFunction:
        """The function `build`, with its arguments and results each joined into a vector."""
        ends = np.cumsum([0, *(int(np.prod(shape)) for shape in shapes)]).tolist()
        argument = pt.tensor(dtype="float64", shape=(ends[-1],))
        pieces = [
            argument[start:stop].reshape(shape)
            for start, stop, shape in zip(ends, ends[1:], shapes, strict=False)
        ]
        results = [pt.as_tensor(result).astype("float64").ravel() for result in build(pieces)]
        return cls(argument, pt.concatenate(results), n_outputs, what)

    @functools.cached_property
    def pullback(self) -> OutsideFunction | None:
        n_inputs = self._argument.type.shape[0]

        def build(pieces: list[Variable]) -> list[Variable]:
            result = pytensor.clone_replace(self._result, {self._argument: pieces[0]})
            return [pt.grad((result * pieces[1]).sum(), pieces[0], disconnected_inputs="ignore")]

        try:
            return self.of_arrays(build, [(n_inputs,), (self.n_outputs,)], n_inputs, self._what)
        except (NotImplementedError, NullTypeGradError):
            return None

    @functools.cached_property
    def _compiled(self) -> Any:
        n_inputs, n_outputs = self._argument.type.shape[0], self.n_outputs
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Numba will use object mode")
            function = pytensor.function([self._argument], self._result, mode="NUMBA").vm.jit_fn

            @numba.njit
            def one_lane(given: np.ndarray, results: np.ndarray, lane: int) -> None:
                [result] = function(given[:, lane].copy())
                for k in range(min(len(result), n_outputs)):
                    results[k, lane] = result[k]

            @numba.cfunc("void(int64, int64, int64, int64)")
            def run(inputs: int, outputs: int, start: int, lanes: int) -> None:
                given = numba.carray(floats_at(inputs), (n_inputs, lanes))
                results = numba.carray(floats_at(outputs), (n_outputs, lanes))
                results[:] = np.nan
                for lane in range(lanes):
                    try:  # noqa: SIM105 - Numba has no contextlib
                        one_lane(given, results, lane)
                    except Exception:  # invalid arguments, like NaN anywhere else in a kernel
                        pass

        return run

    @property
    def address(self) -> int:
        return self._compiled.address
