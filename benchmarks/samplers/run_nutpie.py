"""nutpie on the latent path, with its default adaptation."""

import time

import nutpie

from benchmarks import latent_models
from benchmarks.cell import Cell, Run


def run(cell: Cell) -> Run:
    start = time.perf_counter()
    model = latent_models.MODELS[cell.model](cell.variant)
    names = latent_models.parameter_names(model)
    program = nutpie.compile_pymc_model(model, var_names=names)
    options = {
        "chains": 1,
        "cores": 1,
        "seed": cell.seed,
        "progress_bar": False,
        "save_warmup": False,
        "target_accept": cell.target_accept,
    }
    nutpie.sample(program, tune=20, draws=1, **options)
    compiled = time.perf_counter()
    idata = nutpie.sample(program, tune=cell.tune, draws=cell.draws, **options)
    seconds = time.perf_counter() - compiled
    draws = {name: idata.posterior[name].values[0] for name in names}
    details = {"divergences": int(idata.sample_stats["diverging"].sum())}
    return Run(draws, seconds, compiled - start, details)
