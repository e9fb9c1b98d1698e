"""PMH2 with its defaults, on one thread."""

import time

import pymc_pmh as pmh
from benchmarks import models
from benchmarks.cell import Cell, Run
from benchmarks.samplers import one_chain

VARIANTS = {"": {}, "one transition": {"transitions": 1}}
# Tuning needs its last kernels once it has measured the filter a second time.
COMPILING_DRAWS = 101


def run(cell: Cell) -> Run:
    start = time.perf_counter()
    size = (cell.n_times, cell.n_parameters) if cell.n_times else ()
    options = {"threads": 1, **VARIANTS[cell.variant]}
    with getattr(models, cell.model)(*size).model as model:
        one_chain.sample(COMPILING_DRAWS, 2, cell.seed, step=pmh.PMH2(**options))
        compiled = time.perf_counter()
        # A new step, so that nothing learnt in the compiling run is carried over.
        idata = one_chain.sample(cell.tune, cell.draws, cell.seed, step=pmh.PMH2(**options))
    names = [variable.name for variable in model.free_RVs]
    details = {
        statistic: float(idata.sample_stats[statistic].mean())
        for statistic in ("n_transitions", "n_particles", "acceptance_rate")
    }
    iact = pmh.iact(idata)
    details |= {f"iact_{name}": float(iact[name].max()) for name in names}
    draws = {name: idata.posterior[name].values[0] for name in names}
    return Run(draws, one_chain.sampling_seconds(idata), compiled - start, details)
