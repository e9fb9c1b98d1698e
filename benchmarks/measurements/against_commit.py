"""The small states' benchmarks, by this checkout and by another commit in turn.

Every run is a process of its own on one core. Finished ones are kept until the source changes.
"""

import argparse
import sys
from pathlib import Path

import numpy as np

from benchmarks.harness import commits, data, isolation
from benchmarks.harness.cell import Cell
from benchmarks.harness.results import Figures, kept, run_cell
from benchmarks.harness.tables import print_table
from benchmarks.zoo.fits import folder_for

CELLS = {
    cell.model: cell
    for cell in (
        Cell("earthquakes", "pmh", 1000, 20_000),
        *(Cell(name, "pmh", 1000, 5000) for name in ("pound_dollar", "polio", "switching")),
        *(Cell(name, "pmh", 1000, 3000) for name in ("influenza", "herd", "track")),
        Cell("panel", "pmh", 1000, 2000, n_units=100),
        Cell("measles", "pmh", 0, 100, n_particles=128, filter="twisted"),
    )
}


def measured(cell: Cell, package: Path, core: int) -> Figures:
    (folder := folder_for(package)).mkdir(parents=True, exist_ok=True)
    path = folder / f"small-{cell.model}-{cell.seed}.json"
    return kept(path, lambda: run_cell(cell, sys.executable, core, package))


def worth(figures: Figures) -> float:
    """The least ESS of a chain, or the precision of a filter."""
    return figures["ess"] if "ess" in figures else 1 / np.var(figures["log_likelihoods"], ddof=1)


def compare(cell: Cell, other: Path, seeds: list[int], core: int) -> list[object]:
    times, speeds = [], []
    for seed in seeds:
        packages = (data.CHECKOUT, other)[:: 1 if seed % 2 else -1]
        runs = {own: measured(cell._replace(seed=seed), own, core) for own in packages}
        ours, theirs = runs[data.CHECKOUT], runs[other]
        times.append(ours["seconds"] / theirs["seconds"])
        speeds.append(worth(ours) / worth(theirs) / times[-1])
    extent = f"{min(speeds):.2f} to {max(speeds):.2f}"
    return [cell.model, np.median(times), np.median(speeds), extent]


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit")
    data.add_argument(parser)
    parser.add_argument("--only", nargs="+", choices=CELLS, default=list(CELLS))
    parser.add_argument("--seeds", nargs="+", type=int, default=[1, 2, 3])
    parser.add_argument("--core", type=int, default=isolation.available_cores()[-1])
    options = parser.parse_args(arguments)
    data.use_folder(options.data, options.only)
    other = commits.export(options.commit)
    rows = [compare(CELLS[name], other, options.seeds, options.core) for name in options.only]
    header = "Model", "Time", "ESS or precision per second", "Its range"
    print_table(f"This checkout over {options.commit}: medians over the seeds", header, rows)


if __name__ == "__main__":
    main()
