"""Runs the twisted filter of one large model, in the process that `large_states` starts for it."""

import contextlib
import json
import os
import resource
import sys
import tempfile
import time
from typing import Any

import numpy as np
import pymc as pm

import pymc_pmh as pmh
from benchmarks.models import brownian
from benchmarks.zoo import epidemics
from pymc_pmh._compiler.filters.kind import UnsuitableFilterError
from pymc_pmh._estimate import _prepare
from pymc_pmh._running.runner import Runner
from pymc_pmh._running.settings import Settings

# Four cities are run near the estimates for London alone, and ten near the posterior of the four.
CITIES_NAMES = "R0", "sigma", "gamma", "gravity", "noise", "psi", "amplitude", "rho"
CITIES_POINTS = {
    4: (56.8, 28.9, 30.4, 100.0, 0.15, 0.116, 0.554, 0.488),
    10: (19.1, 22.8, 271.0, 450.0, 0.0925, 0.0925, 0.29, 0.568),
}
# The default for so many linear components, and for more the twisted filter.
MOST_LINEAR = 16
FAMILIES = {
    "ages": (epidemics.ages, epidemics.ages_truth),
    "regions": (epidemics.regions, epidemics.regions_truth),
    "cities": (epidemics.cities, lambda n: dict(zip(CITIES_NAMES, CITIES_POINTS[n], strict=True))),
    "brownian": (brownian.add_variables, lambda size: brownian.TRUTH),
}


def measure(family: str, size: int, n_particles: int, n_runs: int) -> dict[str, Any]:
    add_variables, point_for = FAMILIES[family]
    name = "kalman" if family == "brownian" and size <= MOST_LINEAR else "twisted"

    def first_estimate() -> float:
        """It also compiles the bootstrap filter, as a fit does, to check the twist."""
        began, options = time.perf_counter(), {"order": 0, "threads": 1, "random_seed": 1}
        pmh.estimate(point_for(size), n_particles=n_particles, filter=name, **options)
        return time.perf_counter() - began

    with pm.Model() as model:
        add_variables(size)
        compiling = first_estimate() - first_estimate()
    problem, point = _prepare(point_for(size), name, model)
    settings = Settings(problem.candidates[0], n_particles)
    runner, runs, seconds = Runner(problem.series, settings, 0), [], []
    for seed in range(n_runs):
        began = time.perf_counter()
        runs.append(runner.run(point, seed))
        seconds.append(time.perf_counter() - began)
    return {
        "compiling": compiling,
        "run": np.median(seconds),
        "mean": np.mean(runs),
        "sd": np.std(runs, ddof=1),
        "megabytes": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024,
    }


def kalman_filter(size: int, n_runs: int) -> dict[str, float]:
    from statsmodels.tsa.statespace.kalman_filter import KalmanFilter

    root, identity = brownian.noise_root(size), np.eye(size)
    matrices = dict.fromkeys(("design", "transition", "selection"), identity)
    noise = {"state_cov": root @ root.T, "obs_cov": brownian.TRUTH["tau"] ** 2 * identity}
    model = KalmanFilter(size, size, **matrices, **noise)
    model.bind(brownian.simulate(size))
    model.initialize_known(np.zeros(size), root @ root.T)
    exact, began = model.loglike(), time.perf_counter()
    for _ in range(n_runs):
        model.loglike()
    return {"exact": exact, "peer": (time.perf_counter() - began) / n_runs}


def main(family: str, size: int, n_particles: int, n_runs: int) -> None:
    # These load the code that all models share. The model's own is then compiled afresh.
    for small in (("ages", 1), ("regions", 7), ("brownian", 22)):
        # An older commit may refuse the larger ones.
        with contextlib.suppress(UnsuitableFilterError):
            measure(*small, 1, 2)
    with tempfile.TemporaryDirectory() as os.environ["PYMC_PMH_CACHE"]:
        found = measure(family, size, n_particles, n_runs)
    print(json.dumps(found | (kalman_filter(size, n_runs) if family == "brownian" else {})))


if __name__ == "__main__":
    main(sys.argv[1], *map(int, sys.argv[2:]))
