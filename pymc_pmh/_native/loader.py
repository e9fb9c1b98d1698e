"""Turns LLVM modules and Numba functions into addresses of machine code, through the cache.

Every such function has the same signature, `void(address, argument, start, stop)`, so that any
of them can call any other, and a team of threads can split a range among its members.
"""

import contextlib
import ctypes
import functools
import gc
import io
import tempfile
import threading
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import llvmlite.binding as llvm
import numba
from llvmlite import ir

from . import cache, callbacks, special
from .lanes import INT64
from .memory import JIT_OPTIONS, require_jit

FUNCTION_TYPE = ir.FunctionType(ir.VoidType(), [INT64] * 4)
PROTOTYPE = ctypes.CFUNCTYPE(None, *[ctypes.c_int64] * 4)

_lock = threading.RLock()
_libraries: dict[str, "Library"] = {}


def _target_machine() -> Any:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    cpu, features = cache.processor()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    relocation = "static" if target.name.startswith("x86") else "default"
    return target.create_target_machine(cpu, features, opt=2, reloc=relocation, jit=True)


def _compile(module: ir.Module) -> bytes:
    # The emitted code is already straight-line SIMD, so only the back end needs to run.
    machine = _target_machine()
    module.triple = llvm.get_process_triple()
    module.data_layout = str(machine.target_data)
    parsed = llvm.parse_assembly(str(module))
    parsed.verify()
    return machine.emit_object(parsed)


class Library:
    """Loaded machine code. It stays loaded for the life of the process."""

    def __init__(self, object_code: bytes) -> None:
        special.register_symbols()
        self._engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _target_machine())
        self._engine.add_object_file(llvm.ObjectFileRef.from_data(object_code))
        self._engine.finalize_object()

    def address(self, name: str) -> int:
        return self._engine.get_function_address(name)


def load_library(key: str, build: Callable[[], ir.Module]) -> Library:
    """Load the module that `build` makes. The key must determine it."""
    require_jit()
    with _lock:
        if key not in _libraries:
            object_code = cache.read(key)
            if object_code is None:
                with without_collections():
                    object_code = _compile(build())
                cache.write(key, object_code)
            _libraries[key] = Library(object_code)
        return _libraries[key]


def _pack(folder: Path) -> bytes:
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for path in folder.rglob("*.nb?"):
            archive.write(path, path.relative_to(folder))
    return content.getvalue()


@contextlib.contextmanager
def without_collections() -> Iterator[None]:
    """Compiling makes so many objects that collecting them would take up to a fifth of its time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def machine_function(address: int) -> Callable[[int, int, int, int], None]:
    return functools.partial(callbacks.run, PROTOTYPE(address))


class Entry:
    """A Numba function that Python or other machine code calls. It compiles on first use."""

    def __init__(self, function: Callable[[int, int, int, int], None]) -> None:
        self.function = function
        source = Path(function.__code__.co_filename)
        self._key = f"{source}:{function.__name__}:{cache.layer_digest(source)}"

    @functools.cached_property
    def _compiled(self) -> Any:
        require_jit()
        # Numba's own cache misses changes to callees and fails on a damaged file, so its files
        # are kept in our cache and unpacked for it.
        compile_ = numba.cfunc("void(int64, int64, int64, int64)", cache=True, **JIT_OPTIONS)
        with _lock, without_collections(), tempfile.TemporaryDirectory() as scratch:
            if stored := cache.read(self._key):
                zipfile.ZipFile(io.BytesIO(stored)).extractall(scratch)
            previous, numba.config.CACHE_DIR = numba.config.CACHE_DIR, scratch
            try:
                compiled = compile_(self.function)
            finally:
                numba.config.CACHE_DIR = previous
            if not compiled.cache_hits:
                cache.write(self._key, _pack(Path(scratch)))
        return compiled

    @property
    def address(self) -> int:
        return self._compiled.address

    @functools.cached_property
    def call(self) -> Callable[[int, int, int, int], None]:
        return machine_function(self.address)
