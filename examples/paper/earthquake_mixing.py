"""Table 2 and Figure 4: acceptance, IACT and the posterior of beta on the earthquake counts.

The defaults are the paper's size; pass --data for a longer series than 1900-2006. Runs are made
one after the other, so an interrupted script still gives a balanced table with --report-only.
"""

from collections import Counter
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
from chains import mixing, sample, stack_draws
from earthquake_model import NAMES, START, add_data_argument, build_model, fingerprint, load_counts
from experiment import Result, argument_parser, parse_arguments, run_jobs, seed_of, stored
from matplotlib.figure import Figure
from reporting import COLOURS, median_and_spread, save_figure, save_table

STEP_SIZES = {"PMH0": 0.06, "PMH1": 0.006, "PMH2": 0.85}
# The paper gives none. This is PMH2's, whose proposal is also scaled to the posterior.
PRECONDITIONED_STEP_SIZE = 0.85
# The acceptance rate, then the median and interquartile range of each parameter's IACT.
PUBLISHED = {
    ("PMH0", "standard", 500): (0.26, "497 (712)", "16 (3)", "2639 (1163)"),
    ("PMH0", "standard", 1000): (0.30, "89 (150)", "15 (3)", "2680 (438)"),
    ("PMH0", "preconditioned", 500): (0.43, "35 (17)", "16 (1)", "107 (105)"),
    ("PMH0", "preconditioned", 1000): (0.45, "38 (28)", "16 (2)", "129 (131)"),
    ("PMH1", "standard", 500): (0.76, "665 (442)", "277 (162)", "2651 (364)"),
    ("PMH1", "standard", 1000): (0.82, "490 (134)", "205 (30)", "2875 (1007)"),
    ("PMH1", "preconditioned", 500): (0.62, "266 (187)", "9 (3)", "1728 (1638)"),
    ("PMH1", "preconditioned", 1000): (0.70, "98 (209)", "9 (3)", "1480 (1732)"),
    ("PMH2", "standard", 500): (0.24, "91 (17)", "53 (14)", "222 (37)"),
    ("PMH2", "standard", 1000): (0.28, "60 (14)", "47 (17)", "139 (59)"),
    ("PMH2", "hybrid", 500): (0.45, "20 (3)", "17 (4)", "30 (15)"),
    ("PMH2", "hybrid", 1000): (0.49, "17 (4)", "18 (3)", "23 (5)"),
}
PLOTTED = [("PMH0", "standard"), ("PMH1", "standard"), ("PMH2", "hybrid")]


class EarthquakeChain(NamedTuple):
    sampler: str
    version: str
    n_particles: int
    iterations: int
    burn_in: int
    window: int
    data: str
    run: int


def run_chain(job: EarthquakeChain, model: pm.Model, output: Path) -> Result:
    settings: dict[str, Any] = {
        "start": START,
        "iterations": job.iterations,
        "burn_in": job.burn_in,
        "step_size": STEP_SIZES[job.sampler],
    }
    if job.sampler == "PMH2":
        settings |= {"hessian": job.version, "window": job.window}
    if job.version == "preconditioned":
        # The standard chain's burn-in serves as this one's, and its end gives the covariance.
        compute = partial(run_chain, model=model, output=output)
        window = stored(job._replace(version="standard"), compute, output)["window"]
        settings = {
            "start": dict(zip(NAMES, window[-1], strict=True)),
            "iterations": job.iterations - job.burn_in,
            "burn_in": 0,
            "step_size": PRECONDITIONED_STEP_SIZE,
            "precondition": np.cov(window.T),
        }
    idata = sample(
        model,
        job.sampler,
        seed=seed_of(job),
        filter="bootstrap",
        n_particles=job.n_particles,
        **settings,
    )
    result = mixing(idata, NAMES) | {"draws": stack_draws(idata.posterior, NAMES)[0]}
    if job.version != "preconditioned":
        result["window"] = stack_draws(idata.warmup_posterior, NAMES)[0, -job.window :]
    if job.sampler == "PMH2":
        result["definite"] = float(idata.sample_stats["hessian_positive_definite"].mean())
    return result


def group_by_row(results: dict[EarthquakeChain, Result]) -> dict[Any, list[Result]]:
    """Group the runs that moved. The others have no IACT and say nothing of the posterior."""
    moved = {job: result for job, result in results.items() if result["acceptance"] > 0}
    rows = {row: [result for job, result in moved.items() if job[:3] == row] for row in PUBLISHED}
    return {row: runs for row, runs in rows.items() if runs}


def mixing_row(row: tuple[str, str, int], runs: list[Result], n_started: int) -> list[object]:
    acceptance, *times = PUBLISHED[row]
    cells: list[object] = [*row, f"{len(runs)} of {n_started}"]
    cells += [f"{np.median([run['acceptance'] for run in runs]):.2f}", f"{acceptance:.2f}"]
    for index, published in enumerate(times):
        cells += [median_and_spread([run["iact"][index] for run in runs]), published]
    return cells


def posterior_row(row: tuple[str, str, int], runs: list[Result]) -> list[object]:
    pooled = np.concatenate([run["draws"] for run in runs])
    cells: list[object] = [*row, *(f"{draws.mean():.3f} ({draws.std():.3f})" for draws in pooled.T)]
    if row[0] != "PMH2":
        return [*cells, ""]
    return [*cells, f"{np.median([run['definite'] for run in runs]):.2f}"]


def plot_beta(rows: dict[Any, list[Result]]) -> Figure:
    figure = Figure(figsize=(9, 6), layout="constrained")
    axes = figure.subplots(3, 2, sharex="col", sharey="col", width_ratios=[3, 2])
    count = min(row[2] for row in rows)
    for (trace, density), (sampler, version) in zip(axes, PLOTTED, strict=True):
        if (sampler, version, count) not in rows:
            continue
        beta = np.array([run["draws"][:, 2] for run in rows[sampler, version, count]])
        trace.plot(beta[0, :2000], color=COLOURS[sampler], linewidth=0.7)
        trace.axhline(beta.mean(), color="0.4", linestyle=":")
        trace.set(ylabel="β", title=f"{version} {sampler}, N = {count}")
        density.hist(beta.ravel(), np.linspace(8, 28, 81), density=True, color=COLOURS[sampler])
        density.axvline(beta.mean(), color="0.6", linestyle=":")
        density.set(ylabel="density", title=f"{len(beta)} runs pooled")
    axes[-1, 0].set_xlabel("iteration after the burn-in, first run")
    axes[-1, 1].set_xlabel("β")
    return figure


def main() -> None:
    parser = argument_parser(__doc__)
    add_data_argument(parser)
    parser.add_argument(
        "--particles", type=int, nargs="+", choices=[500, 1000], default=[500, 1000]
    )
    parser.add_argument("--runs", type=int, default=10)
    parser.add_argument("--iterations", type=int, default=30_000, help="burn-in included")
    parser.add_argument("--burn-in", type=int, default=10_000)
    parser.add_argument("--window", type=int, default=2500, help="draws that give the covariance")
    arguments = parse_arguments(
        parser, particles=[500], runs=1, iterations=700, burn_in=500, window=250
    )
    counts = load_counts(arguments.data)
    sizes = arguments.iterations, arguments.burn_in, arguments.window
    jobs = [
        EarthquakeChain(*row, *sizes, fingerprint(counts), run)
        for run in range(arguments.runs)
        for row in PUBLISHED
        if row[2] in arguments.particles
    ]
    compute = partial(run_chain, model=build_model(counts), output=arguments.output)
    results = run_jobs(jobs, compute, arguments)
    rows, started = group_by_row(results), Counter(job[:3] for job in results)

    header = ["Sampler", "Version", "N", "Runs that moved", "Acceptance", "Paper"]
    header += [title for name in NAMES for title in (f"IACT {name}", "Paper")]
    table = [mixing_row(row, runs, started[row]) for row, runs in rows.items()]
    save_table(header, table, arguments.output / "table_2.md")
    save_table(
        [*header[:3], *(f"Mean (sd) of {name}" for name in NAMES), "Definite Hessians"],
        [posterior_row(*row) for row in rows.items()],
        arguments.output / "earthquake_posterior.md",
    )
    save_figure(plot_beta(rows), arguments.output / "earthquake_beta.png")


if __name__ == "__main__":
    main()
