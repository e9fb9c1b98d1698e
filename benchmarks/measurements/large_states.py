"""The twisted filter as the state grows: compiling, the time of a run, its noise and its memory.

Each size has a fresh process on one core. Finished ones are kept until the source changes.
"""

import argparse
import json
import sys
from pathlib import Path

import numpy as np

from benchmarks.harness import commits, data, isolation
from benchmarks.harness.tables import print_table
from benchmarks.zoo.fits import folder_for

AGE_GROUPS, BROWNIAN_UNITS = (5, 6, 12, 25, 50, 62), (10, 30, 100)
# With the particles and the runs.
CITIES = (4, 1024, 40), (10, 384, 30)


def measured(
    core: int, *task: object, module: str = "ours.large_runs", package: Path = data.CHECKOUT
) -> dict[str, float]:
    """The usual task is the family, its size, the particles and the runs."""
    arguments = list(map(str, task))
    path = folder_for(package) / f"{'-'.join([module, *arguments])}.json"
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        text = isolation.run_module(
            sys.executable, f"benchmarks.{module}", arguments, core, {}, package
        )
        path.write_text(text.splitlines()[-1])
    return json.loads(path.read_text())


def growth(core: int) -> None:
    sizes = [4 * k + 1 for k in AGE_GROUPS]
    found = [measured(core, "ages", k, 32, 12) for k in AGE_GROUPS]
    rows = [
        [n, own["compiling"], 1e3 * own["run"], own["sd"], own["megabytes"]]
        for n, own in zip(sizes, found, strict=True)
    ]
    header = "Components", "Compiling, s", "Run, ms", "Sd of the log-likelihood", "Process, MB"
    print_table("Age groups, with 32 particles", header, rows)
    for name in ("run", "megabytes"):
        slope = np.polyfit(np.log(sizes[1:]), np.log([own[name] for own in found[1:]]), 1)[0]
        print(f"From {sizes[1]} components on, {name!r} grows as their number to the {slope:.2f}.")


def brownian(core: int) -> None:
    rows = []
    for size in BROWNIAN_UNITS:
        own = measured(core, "brownian", size, 1, 20)
        times = 1e3 * own["run"], 1e3 * own["peer"], own["run"] / own["peer"]
        rows.append([size, abs(own["mean"] - own["exact"]) + own["sd"], *times])
    header = "Units", "Error of the log-likelihood", "Ours, ms", "statsmodels, ms", "Ratio"
    print_table("Correlated Brownian motion, with one particle", header, rows)


def cities(core: int, package: Path = data.CHECKOUT) -> None:
    rows = []
    for size, n_particles, n_runs in CITIES if package == data.CHECKOUT else CITIES[:1]:
        own = measured(core, "cities", size, n_particles, n_runs, package=package)
        precision = 1 / own["sd"] ** 2 / own["run"]
        rows.append([size, n_particles, own["mean"], own["sd"], own["run"], precision])
    header = "Cities", "N", "Mean log-likelihood", "Its sd", "Run, s", "1 / (variance × s)"
    print_table("Coupled measles", header, rows)


def main(arguments: list[str] | None = None) -> None:
    tables = {own.__name__: own for own in (growth, brownian, cities)}
    parser = argparse.ArgumentParser(description=__doc__)
    data.add_argument(parser)
    parser.add_argument("--only", nargs="+", choices=tables, default=list(tables))
    parser.add_argument("--core", type=int, default=isolation.available_cores()[-1])
    parser.add_argument("--commit", help="also run four cities with this commit")
    options = parser.parse_args(arguments)
    data.use_folder(options.data)
    for name in options.only:
        tables[name](options.core)
    if options.commit:
        cities(options.core, commits.export(options.commit))


if __name__ == "__main__":
    main()
