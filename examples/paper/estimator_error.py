"""Figures 1 and 2: the error of the log-likelihood and the score against N and against the lag.

Each point summarises repeated filter runs at the true parameters on one linear Gaussian data set
of length 100, compared with the Kalman filter.
"""

from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np
import pymc as pm
from experiment import Result, argument_parser, parse_arguments, run_jobs, seed_of
from linear_gaussian_model import (
    TRUTH,
    build_model,
    exact_log_likelihood,
    exact_phi_score,
    simulate,
)
from matplotlib.figure import Figure
from reporting import save_figure, save_table

import pymc_pmh as pmh

LENGTH = 100
NOISES = (0.1, 1.0)
FILTER_COLOURS = {"bootstrap": "black", "fully_adapted": "firebrick"}
QUANTITIES = {"log_likelihood": "log-likelihood", "score": "score for φ"}
FIXED_LAG = 5
LAG_LINE_STYLES = {10: ":", 100: "--", 1000: "-"}


class Estimates(NamedTuple):
    noise: float
    filter: str
    n_particles: int
    lag: int
    runs: int


@cache
def model_for(noise: float) -> pm.Model:
    return build_model(simulate(LENGTH, noise), noise)


def absolute_errors(job: Estimates) -> Result:
    estimates = pmh.estimate(
        TRUTH,
        n_particles=job.n_particles,
        filter=job.filter,
        lag=job.lag,
        order=1,
        n_runs=job.runs,
        random_seed=seed_of(job),
        model=model_for(job.noise),
    )
    problem = simulate(LENGTH, job.noise), job.noise, TRUTH["phi"], TRUTH["sigma"]
    return {
        "log_likelihood": abs(estimates["log_likelihood"].values - exact_log_likelihood(*problem)),
        "score": abs(estimates["score"].values[:, 0] - exact_phi_score(*problem)),
    }


def plot_against_particles(errors: dict[Estimates, Result], counts: list[int]) -> Figure:
    figure = Figure(figsize=(9, 6), layout="constrained")
    axes = figure.subplots(2, 2, sharex=True, sharey="row")
    for (row, quantity), (column, noise) in product(enumerate(QUANTITIES), enumerate(NOISES)):
        axis = axes[row, column]
        for shift, (name, colour) in zip((-0.18, 0.18), FILTER_COLOURS.items(), strict=True):
            jobs = [job for job in errors if (job.noise, job.filter) == (noise, name)]
            if not jobs:
                continue
            line = {"color": colour}
            axis.boxplot(
                [np.log(errors[job][quantity]) for job in jobs],
                positions=[counts.index(job.n_particles) + shift for job in jobs],
                widths=0.3,
                showfliers=False,
                manage_ticks=False,
                label=name.replace("_", " "),
                **dict.fromkeys(["boxprops", "whiskerprops", "capprops", "medianprops"], line),
            )
        axis.set_xticks(range(len(counts)), map(str, counts))
        axis.grid(axis="y", alpha=0.3)
        axes[row, 0].set_ylabel(f"log |error| of the {QUANTITIES[quantity]}")
        axes[0, column].set_title(f"observation noise {noise}")
        axes[1, column].set_xlabel("particles")
    axes[0, 1].legend()
    return figure


def plot_against_lag(errors: dict[Estimates, Result]) -> Figure:
    figure = Figure(figsize=(9, 4), layout="constrained")
    axes = figure.subplots(1, 2, sharey=True)
    for axis, noise in zip(axes, NOISES, strict=True):
        for name, count in product(FILTER_COLOURS, LAG_LINE_STYLES):
            jobs = [job for job in errors if job[:3] == (noise, name, count)]
            axis.plot(
                [job.lag for job in jobs],
                [np.median(np.log(errors[job]["score"])) for job in jobs],
                color=FILTER_COLOURS[name],
                linestyle=LAG_LINE_STYLES[count],
                marker=".",
                label=f"{name.replace('_', ' ')}, N = {count}",
            )
        axis.set(title=f"observation noise {noise}", xlabel="lag")
        axis.locator_params(axis="x", integer=True)
        axis.grid(alpha=0.3)
    axes[0].set_ylabel("median log |error| of the score for φ")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside right center")
    return figure


def main() -> None:
    parser = argument_parser(__doc__)
    parser.add_argument("--runs", type=int, default=1000)
    parser.add_argument(
        "--particles", type=int, nargs="+", default=[10, 20, 50, 100, 200, 500, 1000, 2000]
    )
    parser.add_argument("--lags", type=int, nargs="+", default=[1, 2, 3, 5, 8, 12, 16, 20])
    arguments = parse_arguments(parser, runs=20, particles=[10, 100], lags=[1, 12])

    def jobs(counts: list[int], lags: list[int]) -> list[Estimates]:
        settings = product(NOISES, FILTER_COLOURS, counts, lags, [arguments.runs])
        return [Estimates(*setting) for setting in settings]

    by_count = run_jobs(jobs(arguments.particles, [FIXED_LAG]), absolute_errors, arguments)
    by_lag = run_jobs(jobs(list(LAG_LINE_STYLES), arguments.lags), absolute_errors, arguments)

    header = ["Noise", "Filter", "N", "Lag"]
    header += [f"Median error of the {label}" for label in QUANTITIES.values()]
    rows = [
        [*job[:4], *(f"{np.median(errors[quantity]):.3g}" for quantity in QUANTITIES)]
        for job, errors in sorted((by_count | by_lag).items())
    ]
    save_table(header, rows, arguments.output / "estimator_error.md")
    figure = plot_against_particles(by_count, arguments.particles)
    save_figure(figure, arguments.output / "error_against_particles.png")
    save_figure(plot_against_lag(by_lag), arguments.output / "error_against_lag.png")


if __name__ == "__main__":
    main()
