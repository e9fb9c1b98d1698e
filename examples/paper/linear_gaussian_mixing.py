"""Table 1: acceptance and IACT over simulated linear Gaussian data sets.

The defaults are the paper's size, at which the bootstrap rows take hours. Data sets are run one
after the other, so an interrupted run still gives a balanced table with --report-only.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
import pymc as pm
from chains import mixing, sample
from experiment import Result, argument_parser, parse_arguments, run_jobs, seed_of
from linear_gaussian_model import NAMES, TRUTH, build_model, simulate
from reporting import median_and_spread, save_table

LENGTH = 250
NOISE = 0.1
STEP_SIZES = {"PMH0": 0.08, "PMH1": 0.075, "PMH2": 1.5}
# The acceptance rate, then the median and interquartile range of the IACT of phi and of sigma.
PUBLISHED = {
    ("PMH0", "bootstrap", 500): (0.02, "257 (146)", "265 (371)"),
    ("PMH0", "bootstrap", 1000): (0.06, "83 (129)", "79 (118)"),
    ("PMH0", "bootstrap", 2000): (0.15, "29 (23)", "15 (24)"),
    ("PMH0", "fully_adapted", 50): (0.37, "9 (8)", "8 (5)"),
    ("PMH0", "fully_adapted", 100): (0.38, "9 (6)", "7 (4)"),
    ("PMH0", "fully_adapted", 200): (0.38, "7 (6)", "7 (4)"),
    ("PMH1", "bootstrap", 500): (0.02, "187 (271)", "203 (347)"),
    ("PMH1", "bootstrap", 1000): (0.10, "64 (85)", "49 (72)"),
    ("PMH1", "bootstrap", 2000): (0.22, "23 (16)", "12 (24)"),
    ("PMH1", "fully_adapted", 50): (0.58, "3 (2)", "3 (1)"),
    ("PMH1", "fully_adapted", 100): (0.59, "4 (2)", "3 (1)"),
    ("PMH1", "fully_adapted", 200): (0.58, "3 (1)", "3 (1)"),
    ("PMH2", "bootstrap", 500): (0.03, "170 (211)", "164 (190)"),
    ("PMH2", "bootstrap", 1000): (0.10, "59 (73)", "65 (80)"),
    ("PMH2", "bootstrap", 2000): (0.24, "13 (10)", "19 (17)"),
    ("PMH2", "fully_adapted", 50): (0.66, "3 (1)", "4 (2)"),
    ("PMH2", "fully_adapted", 100): (0.66, "3 (1)", "5 (2)"),
    ("PMH2", "fully_adapted", 200): (0.66, "3 (1)", "4 (2)"),
}


class LinearGaussianChain(NamedTuple):
    sampler: str
    filter: str
    n_particles: int
    step_size: float
    iterations: int
    burn_in: int
    data_set: int


@cache
def shared_model() -> pm.Model:
    return build_model(simulate(LENGTH, NOISE), NOISE)


def run_chain(job: LinearGaussianChain) -> Result:
    pm.set_data({"observed": simulate(LENGTH, NOISE, job.data_set)}, model=shared_model())
    idata = sample(
        shared_model(),
        job.sampler,
        TRUTH,
        iterations=job.iterations,
        burn_in=job.burn_in,
        seed=seed_of(job),
        filter=job.filter,
        n_particles=job.n_particles,
        step_size=job.step_size,
        **({"hessian": "standard"} if job.sampler == "PMH2" else {}),
    )
    return mixing(idata, NAMES)


def table_rows(results: dict[LinearGaussianChain, Result]) -> list[list[object]]:
    rows: list[list[object]] = []
    for sampler, name, count, step_size in sorted({job[:4] for job in results}):
        runs = [result for job, result in results.items() if job[:3] == (sampler, name, count)]
        acceptance, phi, sigma = PUBLISHED[sampler, name, count]
        row = [sampler, count, step_size, len(runs)]
        row += [f"{np.median([run['acceptance'] for run in runs]):.2f}", f"{acceptance:.2f}"]
        for index, published in enumerate([phi, sigma]):
            row += [median_and_spread([run["iact"][index] for run in runs]), published]
        rows.append(row)
    return rows


def main() -> None:
    parser = argument_parser(__doc__)
    parser.add_argument("--filter", choices=["fully_adapted", "bootstrap"], default="fully_adapted")
    parser.add_argument("--particles", type=int, nargs="+", help="only the rows with these N")
    parser.add_argument("--samplers", nargs="+", choices=STEP_SIZES, default=list(STEP_SIZES))
    parser.add_argument("--step-size", type=float, help="in place of the paper's step lengths")
    parser.add_argument("--data-sets", type=int, default=25)
    parser.add_argument("--iterations", type=int, default=30_000, help="burn-in included")
    parser.add_argument("--burn-in", type=int, default=10_000)
    arguments = parse_arguments(parser, data_sets=1, iterations=200, burn_in=50)
    jobs = [
        LinearGaussianChain(
            sampler,
            name,
            count,
            arguments.step_size or STEP_SIZES[sampler],
            arguments.iterations,
            arguments.burn_in,
            data_set,
        )
        for data_set in range(arguments.data_sets)
        for sampler, name, count in PUBLISHED
        if name == arguments.filter
        and sampler in arguments.samplers
        and count in (arguments.particles or [count])
    ]
    if not jobs:
        parser.error("the paper has no row with this filter and number of particles")
    results = run_jobs(jobs, run_chain, arguments)

    header = ["Sampler", "N", "Step", "Data sets", "Acceptance", "Paper"]
    header += ["IACT phi", "Paper", "IACT sigma", "Paper"]
    save_table(header, table_rows(results), arguments.output / f"table_1_{arguments.filter}.md")


if __name__ == "__main__":
    main()
