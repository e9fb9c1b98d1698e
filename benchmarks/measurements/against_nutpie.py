"""Effective draws per second against nutpie's best form of a model, with tuning.

Each form runs on the first seed, and the best on the other seeds too. Finished runs are kept,
ours until the package's source changes.
"""

import argparse
import json
import sys
from collections.abc import Iterator

import numpy as np

from benchmarks.harness import data, isolation
from benchmarks.harness.results import kept
from benchmarks.harness.tables import print_table
from benchmarks.peers.nutpie_forms import FORMS, PERIODS
from benchmarks.zoo.fits import folder_for

# The Kalman filter of pymc-extras is too slow for more.
DRAWS = dict.fromkeys(FORMS, 4000) | dict.fromkeys(PERIODS, 1000)
HEADER = "Model", "Ours", "nutpie", "Ratio", "Its best form", "Largest gap of the means, in sd"


def measured(core: int, name: str, seed: int, *rival: str) -> dict[str, float]:
    arguments = [name, str(seed), str(DRAWS[name]), *rival]
    folder = isolation.OUTPUT / "nutpie" if rival else folder_for(data.CHECKOUT)
    folder.mkdir(parents=True, exist_ok=True)

    def run() -> dict[str, float]:
        task = sys.executable, "benchmarks.peers.nutpie_forms", arguments
        return json.loads(isolation.run_module(*task, core, {}).splitlines()[-1])

    return kept(folder / f"{'-'.join(arguments)}.json", run)


def compared(core: int, name: str, seeds: list[int]) -> list[object]:
    matrices = ("diag",) if name in PERIODS else ("diag", "low_rank")
    forms = [(form, matrix) for form in FORMS[name] for matrix in matrices]
    best = max(forms, key=lambda form: measured(core, name, seeds[0], *form)["rate"])
    ours, theirs = (
        {key: np.median([run[key] for run in runs]) for key in runs[0]}
        for runs in ([measured(core, name, seed, *form) for seed in seeds] for form in ((), best))
    )
    means = [key for key in ours if key.startswith("mean_")]
    gap = max(abs(ours[key] - theirs[key]) / theirs[f"sd_{key[5:]}"] for key in means)
    rates = ours["rate"], theirs["rate"]
    return [name, *rates, rates[0] / rates[1], ", ".join(best), gap]


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    data.add_argument(parser)
    parser.add_argument("--only", nargs="+", choices=FORMS, default=list(FORMS))
    parser.add_argument("--seeds", nargs="+", type=int, default=[1, 2, 3])
    parser.add_argument("--core", type=int, default=isolation.available_cores()[-1])
    options = parser.parse_args(arguments)
    data.use_folder(options.data)
    rows: Iterator[list[object]] = (compared(options.core, x, options.seeds) for x in options.only)
    print_table("Least ESS per second", HEADER, rows)


if __name__ == "__main__":
    main()
