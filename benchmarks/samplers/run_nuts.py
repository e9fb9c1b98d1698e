"""PyMC's own NUTS on the latent path, with its default adaptation."""

import time

from benchmarks import latent_models
from benchmarks.cell import Cell, Run
from benchmarks.samplers import one_chain


def run(cell: Cell) -> Run:
    start = time.perf_counter()
    with latent_models.MODELS[cell.model](cell.variant) as model:
        names = latent_models.parameter_names(model)
        options = {"nuts_sampler": "pymc", "var_names": names, "target_accept": cell.target_accept}
        one_chain.sample(1, 1, cell.seed, **options)
        compiled = time.perf_counter()
        idata = one_chain.sample(cell.tune, cell.draws, cell.seed, **options)
    draws = {name: idata.posterior[name].values[0] for name in names}
    details = {"divergences": int(idata.sample_stats["diverging"].sum())}
    return Run(draws, one_chain.sampling_seconds(idata), compiled - start, details)
