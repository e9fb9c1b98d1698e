"""Each fit in a fresh process, kept under the digest of the package's source."""

import hashlib
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.harness import isolation


def folder_for(package_folder: Path) -> Path:
    files = sorted((package_folder / "pymc_pmh").rglob("*.py"))
    source = b"".join(path.read_bytes() for path in files) + sys.prefix.encode()
    return isolation.OUTPUT / "zoo" / hashlib.sha256(source).hexdigest()[:12]


class Fits:
    """Of one version of the package."""

    def __init__(self, package_folder: Path, core: int) -> None:
        self.folder = folder_for(package_folder)
        self._package, self._core = package_folder, core

    def result(
        self,
        name: str,
        seed: int,
        limit: Callable[[float], float] | None,
        pace: Callable[[], float],
    ) -> dict[str, np.ndarray] | None:
        """With the machine's `pace` when it was made, on which the `limit` may depend.

        A fit that was stopped there has only that and its seconds. Without a limit it only reads.
        """
        path = self.folder / f"{name}-{seed}.npz"
        found = dict(np.load(path)) if path.exists() else None
        if limit is None or (
            found and (len(found) > 2 or found["seconds"] >= limit(found["pace"]))
        ):
            return found
        draft, now = path.with_suffix(".draft.npz"), pace()
        np.savez(draft, pace=now, **self.fit(name, seed, limit(now)))
        return dict(np.load(draft.replace(path)))

    def fit(self, name: str, seed: int, limit: float) -> dict[str, Any]:
        shared = self._shared_cache()
        with tempfile.TemporaryDirectory(dir=self.folder) as scratch:
            path, cache = Path(scratch) / "fit.npz", shutil.copytree(shared, f"{scratch}/cache")
            try:
                self._run([name, str(seed), str(path)], cache, limit)
            except subprocess.TimeoutExpired:
                return {"seconds": limit}
            return dict(np.load(path))

    def _shared_cache(self) -> Path:
        if not (cache := self.folder / "cache").exists():
            self._run([], draft := self.folder / f"cache-{self._core}", None)
            if not cache.exists():
                draft.rename(cache)
        return cache

    def _run(self, arguments: list[str], cache: Path | str, limit: float | None) -> None:
        self.folder.mkdir(parents=True, exist_ok=True)
        task = sys.executable, "benchmarks.zoo.one_fit", [str(self._package), *arguments]
        variables = {"PYMC_PMH_CACHE": str(cache)}
        isolation.run_module(*task, self._core, variables, self._package, limit)
