"""One default chain of a model, or nutpie on each of its forms, in the process started for it."""

import json
import sys
import time
from collections.abc import Callable
from functools import partial

import numpy as np
import nutpie
import pymc as pm

import pymc_pmh as pmh
from benchmarks.harness.results import summarise
from benchmarks.models import structural
from benchmarks.peers import forward_sum
from benchmarks.zoo.answers import latent_paths as paths
from benchmarks.zoo.catalogue import MODELS

# Each adds its variables to the model in context, and names the parameters.
FORMS: dict[str, dict[str, Callable[[], list[str]]]] = {
    "van": {"non-centred": paths.add_van, "centred level": partial(paths.add_van, True)},
    "inflation": {
        "Kalman filter": paths.add_inflation,
        "centred trend": partial(paths.add_inflation, True),
    },
    "jumps": {"non-centred": paths.add_jumps},
    "factor": {"non-centred": paths.add_factor, "centred": partial(paths.add_factor, True)},
    "woodpeckers": {"forward sum": forward_sum.add_woodpeckers},
}
PERIODS = {"trend": 0, "seasons": 12}
FORMS |= {
    name: {
        own: partial(structural.add_by_extras, period, own) for own in ("standard", "convergent")
    }
    for name, period in PERIODS.items()
}
OURS = {name: entry.add_variables for name, entry in MODELS.items()}
OURS |= {name: partial(structural.add, period) for name, period in PERIODS.items()}


def figures(posterior: dict, names: list[str], seconds: float) -> dict[str, float]:
    found = summarise({name: np.asarray(posterior[name])[0] for name in names}, 1)
    return found | {"seconds": seconds, "rate": found["ess"] / seconds}


def ours(name: str, seed: int, draws: int) -> dict[str, float]:
    with pm.Model() as model:
        OURS[name]()
        options = {"chains": 1, "quiet": True, "compute_convergence_checks": False}
        pm.sample(10, tune=200, step=pmh.PMH2(), random_seed=0, **options)
        step, began = pmh.PMH2(), time.perf_counter()
        idata = pm.sample(draws, step=step, random_seed=seed, **options)
    seconds = time.perf_counter() - began
    return figures(idata.posterior, [rv.name for rv in model.free_RVs], seconds)


def theirs(name: str, seed: int, draws: int, form: str, adaptation: str) -> dict[str, float]:
    with pm.Model() as model:
        names = FORMS[name][form]()
    program = nutpie.compile_pymc_model(model, var_names=names)
    options = {"chains": 1, "cores": 1, "seed": seed, "progress_bar": False, "save_warmup": False}
    nutpie.sample(program, tune=5, draws=1, **options)
    began = time.perf_counter()
    trace = nutpie.sample(program, draws=draws, adaptation=adaptation, **options)
    return figures(trace.posterior, names, time.perf_counter() - began)


if __name__ == "__main__":
    name, seed, draws, *rival = sys.argv[1:]
    print(json.dumps((theirs if rival else ours)(name, int(seed), int(draws), *rival)))
