"""The marginalised filter against the bootstrap filter, on the zoo's recessions."""

import argparse
import time

import numpy as np
import pymc as pm

import pymc_pmh as pmh
from benchmarks.harness import data
from benchmarks.harness.tables import print_table
from benchmarks.zoo import economics

# Near the posterior's median.
POINT = {"stay": [0.5, 0.95], "slump": -1.4, "gain": 2.4, "partial": [0.91, -0.37], "sigma": 0.77}
# With the particles and the runs.
FILTERS = ("bootstrap", 8192, 1000), *(("marginalised", n, 4000) for n in (16, 128, 512))


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    data.add_argument(parser)
    data.use_folder(parser.parse_args(arguments).data)
    rows = []
    with pm.Model():
        economics.recessions()
        for name, n_particles, n_runs in FILTERS:
            options = {"filter": name, "n_particles": n_particles, "order": 0, "threads": 1}
            pmh.estimate(POINT, **options)
            began = time.perf_counter()
            runs = pmh.estimate(POINT, n_runs=n_runs, random_seed=1, **options).log_likelihood
            seconds, sd = (time.perf_counter() - began) / n_runs, float(np.std(runs.values))
            rows.append(
                [name, n_particles, f"{runs.mean():.2f}", sd, 1e3 * seconds, 1 / sd**2 / seconds]
            )
    header = (
        "Filter",
        "N",
        "Mean log-likelihood",
        "Its sd",
        "Run, ms",
        "1 / (variance × s)",
        "Ratio",
    )
    print_table("Recessions", header, [[*row, row[-1] / rows[0][-1]] for row in rows])


if __name__ == "__main__":
    main()
