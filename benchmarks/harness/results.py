"""Run cells, keep their figures in a file, and summarise them over seeds."""

import json
import math
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from queue import SimpleQueue
from statistics import median
from threading import Lock
from typing import Any

import arviz as az
import numpy as np

from benchmarks.harness import isolation
from benchmarks.harness.cell import Cell
from benchmarks.harness.data import CHECKOUT

Figures = dict[str, Any]


def components(name: str, draws: np.ndarray) -> dict[str, np.ndarray]:
    if draws.ndim == 1:
        return {name: draws}
    return {f"{name}[{i}]": column for i, column in enumerate(draws.reshape(len(draws), -1).T)}


def bulk_ess(draws: np.ndarray) -> float:
    """Of one chain, or of a chain in each row."""
    # ArviZ counts a chain that never moved as perfectly mixed.
    return float(az.ess(np.atleast_2d(draws), method="bulk")) if np.ptp(draws) > 0 else 1.0


def r_hat(chains: np.ndarray) -> float:
    return float(az.rhat(chains)) if np.ptp(chains, axis=1).all() else math.inf


def summarise(arrays: dict[str, np.ndarray], n_chains: int) -> Figures:
    figures, parameters = {}, []
    for name, array in arrays.items():
        for label, draws in components(name, array).items():
            parameters.append(draws.reshape(n_chains, -1))
            figures |= {f"mean_{label}": float(draws.mean()), f"sd_{label}": float(draws.std())}
    if n_chains > 1:
        figures["r_hat"] = max(map(r_hat, parameters))
    return figures | {"ess": min(map(bulk_ess, parameters))}


def run_cell(cell: Cell, python: str, core: int, package: Path = CHECKOUT) -> Figures:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "run.npz"
        arguments = [json.dumps(cell._asdict()), str(path)]
        isolation.run_module(python, "benchmarks.harness.cell", arguments, core, {}, package)
        with np.load(path) as archive:
            arrays = dict(archive)
    figures = json.loads(str(arrays.pop("figures"))) | {"finished": time.time()}
    if cell.filter:
        return figures | {"log_likelihoods": arrays["log_likelihood"].tolist()}
    figures |= summarise(arrays, cell.chains)
    return figures | {"ess_per_second": figures["ess"] / figures["seconds"]}


def kept(path: Path, make: Callable[[], Any]) -> Any:
    """What `make` returns, as JSON holds it. It is made only if no earlier call finished."""
    if not path.exists():
        (draft := path.with_suffix(".draft")).write_text(json.dumps(make()))
        draft.replace(path)
    return json.loads(path.read_text())


class Results:
    """Finished cells, one JSON object a line, so that an interrupted benchmark resumes."""

    def __init__(self, path: Path) -> None:
        self.path = path
        path.parent.mkdir(parents=True, exist_ok=True)
        lines = path.read_text().splitlines() if path.exists() else []
        self.figures = {Cell(**entry["cell"]): entry["figures"] for entry in map(json.loads, lines)}

    def save(self) -> None:
        draft = self.path.with_suffix(".draft")
        with draft.open("w") as file:
            for cell, figures in self.figures.items():
                print(json.dumps({"cell": cell._asdict(), "figures": figures}), file=file)
        draft.replace(self.path)

    def forget(self, cells: list[Cell]) -> None:
        """Drop the runs of these cells, whatever their seed and length."""
        unwanted = {cell._replace(draws=0, seed=0) for cell in cells}
        for cell in list(self.figures):
            if cell._replace(draws=0, seed=0) in unwanted:
                del self.figures[cell]
        self.save()

    def medians(self, cell: Cell, seeds: range) -> Figures | None:
        """The median of each figure, or None until every seed has run."""
        runs = [self.figures.get(cell._replace(seed=seed)) for seed in seeds]
        if None in runs:
            return None
        return {key: median(run.get(key, math.nan) for run in runs) for key in runs[0]}

    def complete(self, cells: list[Cell], pythons: dict[str, str], cores: list[int]) -> list[Cell]:
        """Run the cells not yet done, one at a time on each core. Return those that failed."""
        free_cores: SimpleQueue[int] = SimpleQueue()
        for core in cores:
            free_cores.put(core)
        lock, failed = Lock(), []

        def work(cell: Cell) -> None:
            core = free_cores.get()
            try:
                figures = run_cell(cell, pythons[cell.sampler], core)
            except RuntimeError as error:
                print(error, file=sys.stderr)
                failed.append(cell)
                return
            finally:
                free_cores.put(core)
            with lock:
                self.figures[cell] = figures
                self.save()
            made = f"{cell.draws} runs" if cell.filter else f"ESS {figures['ess']:.0f}"
            progress = f"{made} in {figures['seconds']:.3g} s"
            size = f"T = {cell.n_times}, {cell.n_parameters} parameters" if cell.n_times else ""
            size = f"{cell.n_units} units" if cell.n_units else size
            label = filter(None, [cell.model, size, cell.sampler, cell.filter, cell.variant])
            print(*label, f"seed {cell.seed}: {progress}", sep=", ", file=sys.stderr)

        with ThreadPoolExecutor(len(cores)) as pool:
            list(pool.map(work, [cell for cell in cells if cell not in self.figures]))
        return failed
