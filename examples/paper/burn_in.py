"""Figure 3: the first 50 steps over the posterior's contours, in two parametrisations.

The figure shows the first chain of each setting. One path says little, so the table counts how
many of the chains reach the posterior, and how soon. The exact Hessian is indefinite at the paper's
start, sigma = 2, so the chains also start from sigma = 1/2, where it is definite.
"""

import warnings
from functools import cache
from typing import NamedTuple

import numpy as np
import pymc as pm
from chains import sample, stack_draws
from experiment import Result, argument_parser, parse_arguments, run_jobs, seed_of
from linear_gaussian_model import NAMES, TRUTH, build_model, exact_log_likelihood, simulate
from matplotlib.figure import Figure
from reporting import COLOURS, save_figure, save_table
from scipy import stats

NOISE = 0.1
OBSERVED = simulate(250, NOISE)
START_PHI = 0.1
START_SIGMAS = (2.0, 0.5)
STEPS = 50
# Each setting has the factor that divides sigma and the step lengths of PMH0, PMH1 and PMH2.
SETTINGS = {
    "original": (1.0, (0.04, 0.065, 1.0)),
    "rescaled": (10.0, (0.04, 0.065, 1.0)),
    "rescaled and retuned": (10.0, (0.005, 0.0075, 1.0)),
}


class Paths(NamedTuple):
    start_sigma: float
    setting: str
    sampler: str
    step_size: float
    chains: int


@cache
def model_for(scale: float) -> pm.Model:
    return build_model(OBSERVED, NOISE, scale)


@cache
def log_posterior_grid() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    phi, sigma = np.meshgrid(np.linspace(-0.3, 1.0, 261), np.linspace(0.4, 2.2, 361))
    return phi, sigma, exact_log_likelihood(OBSERVED, NOISE, phi, sigma)


def first_steps(job: Paths) -> Result:
    """Return the paths (chain, step, parameter), start included, on the original scale."""
    scale = SETTINGS[job.setting][0]
    start, units = np.array([START_PHI, job.start_sigma]), np.array([1.0, scale])
    idata = sample(
        model_for(scale),
        job.sampler,
        dict(zip(NAMES, start / units, strict=True)),
        iterations=STEPS,
        burn_in=0,
        chains=job.chains,
        # With common random numbers, the settings differ only by the effect of the rescaling.
        seed=seed_of((job.sampler,)),
        filter="fully_adapted",
        n_particles=100,
        step_size=job.step_size,
        **({"hessian": "standard"} if job.sampler == "PMH2" else {}),
    )
    paths = np.insert(stack_draws(idata.posterior, NAMES) * units, 0, start, axis=1)
    return {"paths": paths, "acceptance": float(idata.sample_stats["accepted"].mean())}


def arrival_steps(paths: np.ndarray) -> np.ndarray:
    """Return each chain's first step inside the 95% posterior region, or infinity."""
    threshold = log_posterior_grid()[2].max() - stats.chi2.ppf(0.95, df=2) / 2
    inside = exact_log_likelihood(OBSERVED, NOISE, paths[..., 0], paths[..., 1]) > threshold
    return np.where(inside.any(axis=1), inside.argmax(axis=1), np.inf)


def plot_paths(results: dict[Paths, Result]) -> Figure:
    figure = Figure(figsize=(9, 8), layout="constrained")
    axes = figure.subplots(3, 3, sharex=True, sharey="col")
    phi, sigma, log_posterior = log_posterior_grid()
    levels = log_posterior.max() - np.array([110, 90, 70, 50, 35, 20, 10, 3])
    for job, result in results.items():
        axis = axes[list(COLOURS).index(job.sampler), list(SETTINGS).index(job.setting)]
        scale = SETTINGS[job.setting][0]
        path = result["paths"][0] / [1.0, scale]
        axis.plot(*path.T, color=COLOURS[job.sampler], marker=".", linewidth=1, zorder=3)
        axis.plot(*path[0], color=COLOURS[job.sampler], marker="o", markersize=9, fillstyle="none")
        if axis.get_title():
            continue
        axis.contour(phi, sigma / scale, log_posterior, levels, colors="0.8", linestyles="solid")
        axis.axvline(TRUTH["phi"], color="0.4", linestyle=":")
        axis.axhline(TRUTH["sigma"] / scale, color="0.4", linestyle=":")
        axis.set_title(f"{job.setting}\n{job.sampler}, step {job.step_size}", fontsize=10)
        axis.set_ylabel(r"$\sigma$" if scale == 1 else rf"$\sigma$ / {scale:g}")
    for axis in axes[-1]:
        axis.set_xlabel("φ")
    return figure


def main() -> None:
    parser = argument_parser(__doc__)
    parser.add_argument("--chains", type=int, default=100)
    arguments = parse_arguments(parser, chains=2)
    # Some of these settings are here to show a chain that sticks.
    warnings.filterwarnings("ignore", "A PMH chain got stuck")
    warnings.filterwarnings("ignore", "More chains")
    jobs = [
        Paths(start_sigma, setting, sampler, step_size, arguments.chains)
        for start_sigma in START_SIGMAS
        for setting, (_, step_sizes) in SETTINGS.items()
        for sampler, step_size in zip(COLOURS, step_sizes, strict=True)
    ]
    results = run_jobs(jobs, first_steps, arguments)

    rows = []
    for job, result in results.items():
        steps = arrival_steps(result["paths"])
        median = f"{np.median(steps):g}" if np.median(steps) <= STEPS else f"over {STEPS}"
        arrived = f"{np.isfinite(steps).sum()} of {job.chains}"
        rows.append([*job[:4], f"{result['acceptance']:.2f}", arrived, median])
    header = ["First sigma", "Setting", "Sampler", "Step", "Acceptance", "Arrive", "Median steps"]
    save_table(header, rows, arguments.output / "burn_in.md")
    save_figure(plot_paths(results), arguments.output / "burn_in.png")


if __name__ == "__main__":
    main()
