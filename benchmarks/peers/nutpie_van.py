"""The zoo's van drivers by PMH2 and by nutpie, in the process that is started for it."""

import json
import sys
import time

import nutpie
import pymc as pm

import pymc_pmh as pmh
from benchmarks.harness.results import bulk_ess
from benchmarks.zoo import economics
from benchmarks.zoo.answers.latent_paths import add_van

DRAWS = 4000


def ours(seed: int) -> dict[str, float]:
    with pm.Model() as model:
        economics.van()
        options = {"chains": 1, "quiet": True, "compute_convergence_checks": False}
        pm.sample(10, tune=200, step=pmh.PMH2(), random_seed=0, **options)
        step, began = pmh.PMH2(), time.perf_counter()
        idata = pm.sample(DRAWS, step=step, random_seed=seed, **options)
    seconds = time.perf_counter() - began
    return {
        "PMH2": min(bulk_ess(idata.posterior[rv.name].values) for rv in model.free_RVs) / seconds
    }


def theirs(seed: int, is_centred: bool) -> dict[str, float]:
    with pm.Model() as model:
        names = add_van(is_centred)
    program, found = nutpie.compile_pymc_model(model, var_names=names), {}
    options = {"chains": 1, "cores": 1, "seed": seed, "progress_bar": False, "save_warmup": False}
    nutpie.sample(program, tune=20, draws=1, **options)
    for adaptation in ("diag", "low_rank"):
        began = time.perf_counter()
        trace = nutpie.sample(program, draws=DRAWS, adaptation=adaptation, **options)
        seconds = time.perf_counter() - began
        form = f"nutpie, {'centred' if is_centred else 'non-centred'} level, {adaptation}"
        found[form] = min(bulk_ess(trace.posterior[name].values) for name in names) / seconds
    return found


if __name__ == "__main__":
    seed = int(sys.argv[1])
    print(json.dumps(ours(seed) | theirs(seed, False) | theirs(seed, True)))
