"""Figure 5: the IACT of standard PMH2 on the earthquake counts against step length and lag.

The defaults are the paper's size, which takes about an hour. Runs are made one after the other, so
an interrupted script still gives a balanced figure with --report-only.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
import pymc as pm
from chains import mixing, sample
from earthquake_model import NAMES, add_data_argument, build_model, fingerprint, load_counts
from experiment import Result, argument_parser, parse_arguments, run_jobs, seed_of
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from reporting import COLOURS, median_and_spread, save_figure, save_table

STEP_SIZE = 0.85
LAG = 12
# The paper's posterior mean. From its own start some chains never move, which would hide the effect
# of the settings on the mixing.
START = {"phi": 0.88, "sigma": 0.15, "beta": 16.58}


class SensitivityChain(NamedTuple):
    step_size: float
    lag: int
    n_particles: int
    iterations: int
    burn_in: int
    data: str
    run: int


def run_chain(job: SensitivityChain, model: pm.Model) -> Result:
    idata = sample(
        model,
        "PMH2",
        START,
        iterations=job.iterations,
        burn_in=job.burn_in,
        seed=seed_of(job),
        filter="bootstrap",
        hessian="standard",
        n_particles=job.n_particles,
        step_size=job.step_size,
        lag=job.lag,
    )
    return mixing(idata, NAMES)


def plot_curves(axis: Axes, runs_at: dict[float, list[Result]]) -> None:
    """Draw each parameter's median IACT as a line, and the single runs as dots."""
    for index, (name, colour) in enumerate(zip(NAMES, COLOURS.values(), strict=True)):
        times = {value: [run["iact"][index] for run in runs] for value, runs in runs_at.items()}
        medians = [np.median(values) for values in times.values()]
        axis.plot(list(times), medians, color=colour, marker="o", label=rf"$\{name}$")
        for value, values in times.items():
            axis.plot([value] * len(values), values, ".", color=colour, alpha=0.3)
    axis.set_yscale("log")
    axis.grid(alpha=0.3, which="both")


def plot_sensitivity(groups: dict[tuple[float, int], list[Result]]) -> Figure:
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    left, right = figure.subplots(1, 2, sharey=True)
    plot_curves(left, {step: runs for (step, lag), runs in groups.items() if lag == LAG})
    plot_curves(right, {lag: runs for (step, lag), runs in groups.items() if step == STEP_SIZE})
    left.set(xlabel=f"step length, at lag {LAG}", ylabel="IACT")
    right.set(xlabel=f"lag, at step length {STEP_SIZE}")
    right.locator_params(axis="x", integer=True)
    figure.legend(*left.get_legend_handles_labels(), loc="outside right center")
    return figure


def main() -> None:
    parser = argument_parser(__doc__)
    add_data_argument(parser)
    parser.add_argument(
        "--step-sizes", type=float, nargs="+", default=[0.25, 0.5, 0.85, 1.2, 1.6, 2.0]
    )
    parser.add_argument("--lags", type=int, nargs="+", default=[1, 2, 4, 8, 12, 20])
    parser.add_argument("--particles", type=int, default=1500)
    parser.add_argument("--runs", type=int, default=10)
    parser.add_argument("--iterations", type=int, default=15_000, help="burn-in included")
    parser.add_argument("--burn-in", type=int, default=5000)
    arguments = parse_arguments(
        parser, step_sizes=[0.5, 0.85], lags=[4], particles=200, runs=1, iterations=400, burn_in=100
    )
    counts = load_counts(arguments.data)
    settings = sorted(
        {(step_size, LAG) for step_size in arguments.step_sizes}
        | {(STEP_SIZE, lag) for lag in arguments.lags}
    )
    sizes = arguments.particles, arguments.iterations, arguments.burn_in
    jobs = [
        SensitivityChain(*setting, *sizes, fingerprint(counts), run)
        for run in range(arguments.runs)
        for setting in settings
    ]
    results = run_jobs(jobs, partial(run_chain, model=build_model(counts)), arguments)

    groups: dict[tuple[float, int], list[Result]] = {}
    for job, result in results.items():
        groups.setdefault((job.step_size, job.lag), []).append(result)
    rows = [
        [*setting, len(runs), f"{np.median([run['acceptance'] for run in runs]):.2f}"]
        + [median_and_spread([run["iact"][index] for run in runs]) for index in range(len(NAMES))]
        for setting, runs in groups.items()
    ]
    header = ["Step", "Lag", "Runs", "Acceptance", *(f"IACT {name}" for name in NAMES)]
    save_table(header, rows, arguments.output / "sensitivity.md")
    save_figure(plot_sensitivity(groups), arguments.output / "sensitivity.png")


if __name__ == "__main__":
    main()
