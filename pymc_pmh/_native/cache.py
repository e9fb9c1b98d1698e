"""A disk cache of compiled code. Any fault in it costs a recompile and nothing else."""

import contextlib
import functools
import hashlib
import os
import sys
import tempfile
from pathlib import Path

import llvmlite
import llvmlite.binding as llvm
import numba

DIGEST_SIZE = hashlib.sha256().digest_size


def directory() -> Path:
    if chosen := os.environ.get("PYMC_PMH_CACHE"):
        return Path(chosen)
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "pymc_pmh"


@functools.cache
def host() -> tuple[str, str]:
    """The processor's name and features."""
    try:
        return llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()
    except RuntimeError:
        return llvm.get_host_cpu_name(), ""


@functools.cache
def _environment() -> bytes:
    """Everything besides the key that decides what the compiled code is."""
    digest = hashlib.sha256()
    versions = (sys.version, numba.__version__, llvmlite.__version__, llvm.get_process_triple())
    digest.update(repr((versions, host())).encode())
    package = Path(__file__).parent.parent
    for layer in ("_native", "_filtering", "_compiler", "_sampling"):
        for source in sorted((package / layer).glob("*.py")):
            digest.update(source.read_bytes())
    return digest.digest()


_environment()  # Hash the source that is being imported, not what an upgrade puts there later.


def _path(key: str) -> Path:
    return directory() / hashlib.sha256(_environment() + key.encode()).hexdigest()


def _checksum(path: Path, content: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + content).digest()


def read(key: str) -> bytes | None:
    try:
        path = _path(key)
        stored = path.read_bytes()
    except (OSError, RuntimeError):
        return None
    content = stored[DIGEST_SIZE:]
    return content if stored[:DIGEST_SIZE] == _checksum(path, content) else None


def write(key: str, content: bytes) -> None:
    with contextlib.suppress(OSError, RuntimeError):
        path = _path(key)
        path.parent.mkdir(parents=True, exist_ok=True, mode=0o700)
        # The rename is atomic, so other processes see a whole entry or none.
        with tempfile.TemporaryDirectory(dir=path.parent) as scratch:
            draft = Path(scratch) / path.name
            draft.write_bytes(_checksum(path, content) + content)
            draft.replace(path)
