"""Records and raw pointers shared by Python, Numba and the generated kernels.

The algorithms use pointers rather than arrays because Numba then counts no references and
compiles several times faster. Python owns every buffer and sizes it.
"""

from __future__ import annotations

import ctypes
import math
import operator
from collections.abc import Callable
from typing import Annotated, Any, ClassVar, TypeVar, get_type_hints

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, register_model

# A pointer in Numba, and the array behind it in Python.
Floats = Annotated[Any, types.CPointer(types.float64)]
Integers = Annotated[Any, types.CPointer(types.int64)]
Indices = Annotated[Any, types.CPointer(types.uint32)]
# An address in Numba, and the struct there (or 0) in Python.
Link = Annotated[Any, types.int64]

JIT_OPTIONS = {"error_model": "numpy", "_nrt": False, "fastmath": False}
CACHE_LINE = 64
# Doubles, integers and addresses are all this wide, so a struct has no padding.
FIELD_BYTES = 8

Function = TypeVar("Function", bound=Callable[..., Any])
Record = TypeVar("Record", bound="Struct")

# Functions that were decorated without the JIT stay plain Python, whatever is set later.
_IMPORTED_WITHOUT_JIT = bool(numba.config.DISABLE_JIT)


def require_jit() -> None:
    if _IMPORTED_WITHOUT_JIT or numba.config.DISABLE_JIT:
        raise RuntimeError(
            "pymc_pmh compiles its filters and needs Numba's JIT, which NUMBA_DISABLE_JIT has "
            "turned off. Unset that variable, or set it to 0, and start Python again."
        )


def native(function: Function, **options: Any) -> Function:
    """Compile a function that only other compiled functions call."""
    if _IMPORTED_WITHOUT_JIT:
        return function
    options = {**JIT_OPTIONS, "no_cpython_wrapper": True, "no_cfunc_wrapper": True, **options}
    dispatcher = numba.njit(**options)(function)
    resolve = dispatcher.get_call_template

    # Numba would compile the function again for each different constant that it is called with.
    def resolve_plain(arguments: Any, keywords: Any) -> Any:
        return resolve(tuple(map(types.unliteral, arguments)), keywords)

    dispatcher.get_call_template = resolve_plain
    return dispatcher


def inlined(function: Function) -> Function:
    """As `native`, for a function with few callers. It saves compiling it alone first."""
    return native(function, inline="always")


def native_sum(function: Function) -> Function:
    """As `native`, and sums may be reordered so that they vectorise."""
    return native(function, fastmath={"reassoc", "contract", "nsz"})


def zeros(*shape: int, dtype: Any = np.float64) -> np.ndarray:
    """An array that starts on a cache line, so that no vector load straddles two."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.zeros(size + CACHE_LINE, np.uint8)
    start = -raw.ctypes.data % CACHE_LINE
    return raw[start : start + size].view(dtype).reshape(shape)


class _RecordType(types.Record):
    """Numba's record, which allows pointers once it need not match a NumPy dtype."""

    @property
    def dtype(self) -> np.dtype:
        return np.dtype((np.void, self.size))


register_model(_RecordType)(models.RecordModel)


class _Field:
    """Reads an address from the struct's memory. What Python assigned to it hides that."""

    def __init__(self, name: str) -> None:
        self._name = name

    def __get__(self, record: Any, owner: Any = None) -> Any:
        return self if record is None else getattr(record._memory, self._name)


class Struct:
    """A C struct of 8-byte fields, declared by annotations. A subclass extends its base.

    Assigning an array or another struct stores its address and keeps it alive.
    """

    offsets: ClassVar[dict[str, int]]
    record_type: ClassVar[Any]
    _layout: ClassVar[Any]
    _memory: Any
    address: int

    def __init_subclass__(cls) -> None:
        scalars = {int: types.int64, float: types.float64}
        hints = get_type_hints(cls, include_extras=True)
        fields = [
            (name, scalars.get(hint) or hint.__metadata__[0])
            for name, hint in hints.items()
            if name not in Struct.__annotations__
        ]
        cls.offsets = {name: FIELD_BYTES * position for position, (name, _) in enumerate(fields)}
        members = [(name, {"type": kind, "offset": cls.offsets[name]}) for name, kind in fields]
        cls.record_type = _RecordType(members, size=FIELD_BYTES * len(fields), aligned=True)
        c_fields = [
            (name, ctypes.c_double if kind == types.float64 else ctypes.c_int64)
            for name, kind in fields
        ]
        for name, _ in fields:
            # Every draw reads several numbers, and this way that runs no Python code.
            number = property(operator.attrgetter(f"_memory.{name}"))
            setattr(cls, name, number if hints[name] in scalars else _Field(name))
        cls._layout = type(cls.__name__, (ctypes.Structure,), {"_fields_": c_fields})

    def __init__(self, **fields: Any) -> None:
        memory = self._layout()
        self.__dict__.update(_memory=memory, address=ctypes.addressof(memory))
        self.assign(**fields)

    def assign(self, **fields: Any) -> None:
        for name, value in fields.items():
            setattr(self, name, value)

    def __setattr__(self, name: str, value: Any) -> None:
        if name not in self.offsets:
            raise AttributeError(name)
        if isinstance(value, np.ndarray | Struct):
            self.__dict__[name] = value
            value = value.address if isinstance(value, Struct) else value.ctypes.data
        setattr(self._memory, name, value)

    @classmethod
    def viewer(cls: type[Record]) -> Callable[[int], Record]:
        """A compiled function that reads an address as this struct."""
        return _cast_address(cls.record_type)


def _cast_address(result: Any) -> Any:
    @intrinsic
    def cast(typing_context: Any, address: Any) -> Any:
        def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return builder.inttoptr(arguments[0], context.get_value_type(result))

        return result(types.int64), lower

    return cast


floats_at = _cast_address(types.CPointer(types.float64))
indices_at = _cast_address(types.CPointer(types.uint32))


@intrinsic
def _offset(typing_context: Any, pointer: Any, count: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.gep(arguments[0], [arguments[1]])

    return pointer(pointer, types.int64), lower


@intrinsic
def _call(typing_context: Any, address: Any, *values: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        word = ir.IntType(64)
        words = [builder.extract_value(arguments[1], k) for k in range(len(values))]
        words = [v if v.type == word else builder.ptrtoint(v, word) for v in words]
        kind = ir.FunctionType(ir.VoidType(), [word] * len(words))
        builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), words)
        return context.get_dummy_value()

    return types.void(types.int64, types.StarArgTuple.from_types(values)), lower


offset: Callable[[Any, int], Any] = _offset
"""`offset(pointer, count)` is the pointer `count` items further on."""
call: Callable[..., None] = _call
"""`call(address, *values)` calls machine code with integers, pointers and structs."""


@native
def copy(source: Any, target: Any, count: int) -> None:
    for i in range(count):
        target[i] = source[i]


@native
def clear(target: Any, count: int) -> None:
    for i in range(count):
        target[i] = 0
