"""Compare PMH0, PMH1 and PMH2 with NUTS on two models where NUTS needs no particle filter.

On a linear Gaussian model NUTS runs on the exact Kalman likelihood, and on the earthquake counts it
samples the latent path too. The script prints each posterior summary with its distance from NUTS's
in Monte Carlo standard errors, prints the effective sample size per second and saves the overlaid
posteriors. Finished fits are kept in the output folder, so a second run resumes.
"""

import argparse
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import arviz as az
import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from earthquake_counts import COUNTS
from matplotlib.figure import Figure

import pymc_pmh as pmh

SAMPLERS = {"PMH0": pmh.PMH0, "PMH1": pmh.PMH1, "PMH2": pmh.PMH2}
COLOURS = {"NUTS": "0.8", "PMH0": "black", "PMH1": "firebrick", "PMH2": "steelblue"}
TAILS = (0.05, 0.95)
STATISTICS = ("mean", "sd", *(f"{tail:.0%}" for tail in TAILS))


def simulate_linear_gaussian(length: int = 100) -> np.ndarray:
    rng = np.random.default_rng(0)
    states = [0.0]
    for _ in range(length):
        states.append(rng.normal(0.8 * states[-1], 1.0))
    return rng.normal(states[1:], 1.0)


def kalman_log_likelihood(observed: np.ndarray, phi: Any, sigma: Any, noise: Any) -> Any:
    def update(value: Any, mean: Any, variance: Any, *parameters: Any) -> list[Any]:
        phi, sigma, noise = parameters
        mean, variance = phi * mean, phi**2 * variance + sigma**2
        spread, residual = variance + noise**2, value - mean
        log_density = -(pt.log(2 * np.pi * spread) + residual**2 / spread) / 2
        return [mean + variance / spread * residual, variance * noise**2 / spread, log_density]

    *_, log_densities = pytensor.scan(
        update,
        sequences=pt.as_tensor(observed),
        outputs_info=[pt.zeros(()), pt.zeros(()), None],
        non_sequences=[phi, sigma, noise],
        return_updates=False,
    )
    return log_densities.sum()


def linear_gaussian_model(for_nuts: bool) -> pm.Model:
    observed = simulate_linear_gaussian()
    with pm.Model() as model:
        phi = pm.Uniform("phi", -1, 1)
        sigma = pm.Gamma("sigma", 8, 8)
        noise = pm.Gamma("noise", 8, 8)
        if for_nuts:
            pm.Potential("y", kalman_log_likelihood(observed, phi, sigma, noise))
        else:
            pmh.StateSpace(
                "y",
                init=0.0,
                transition=lambda x: pm.Normal.dist(phi * x, sigma),
                observation=lambda x: pm.Normal.dist(x, noise),
                observed=observed,
            )
    return model


def earthquake_model(for_nuts: bool) -> pm.Model:
    with pm.Model() as model:
        phi = pm.Uniform("phi", -1, 1)
        sigma = pm.HalfNormal("sigma", 1)
        beta = pm.HalfNormal("beta", 50)
        if for_nuts:
            # The data pin down log(beta) + x, so NUTS mixes better on that sum than on x.
            log_rate = pm.Flat("log_rate", shape=len(COUNTS), initval=np.log(COUNTS))
            path = pt.concatenate([pt.zeros(1), log_rate - pt.log(beta)])
            pm.Potential("path", pm.logp(pm.Normal.dist(phi * path[:-1], sigma), path[1:]))
            pm.Poisson("quakes", pt.exp(log_rate), observed=COUNTS)
        else:
            pmh.StateSpace(
                "quakes",
                init=0.0,
                transition=lambda x: pm.Normal.dist(phi * x, sigma),
                observation=lambda x: pm.Poisson.dist(beta * pm.math.exp(x)),
                observed=COUNTS,
            )
    return model


class Problem(NamedTuple):
    build: Callable[[bool], pm.Model]
    names: list[str]


PROBLEMS = {
    "linear_gaussian": Problem(linear_gaussian_model, ["phi", "sigma", "noise"]),
    "earthquakes": Problem(earthquake_model, ["phi", "sigma", "beta"]),
}


class Fit(NamedTuple):
    """Draws (parameter, chain, draw) and the seconds spent tuning and sampling."""

    draws: np.ndarray
    seconds: float


def fit(problem: Problem, sampler: str, draws: int, tune: int, progressbar: bool = False) -> Fit:
    """Sample two chains on one core, with the step method's own tuning."""
    draw_times: list[float] = []
    with problem.build(sampler == "NUTS"):
        if sampler == "NUTS":
            # PyMC 5's default backend runs the Kalman filter's loop more slowly than Numba.
            step = pm.NUTS(target_accept=0.9, compile_kwargs={"mode": "NUMBA"})
        else:
            step = SAMPLERS[sampler](threads=1)
        idata = pm.sample(
            draws,
            tune=tune,
            step=step,
            chains=2,
            cores=1,
            var_names=problem.names,
            random_seed=list(COLOURS).index(sampler),
            progressbar=progressbar,
            compute_convergence_checks=False,
            callback=lambda **_: draw_times.append(time.perf_counter()),
        )
    values = np.array([idata.posterior[name].values for name in problem.names])
    return Fit(values, draw_times[-1] - draw_times[0])


def summarise(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the STATISTICS of one parameter's draws, and their Monte Carlo standard errors."""
    values = [draws.mean(), draws.std(), *np.quantile(draws, TAILS)]
    # By the delta method, because ArviZ 0.23's own method="sd" fails with NumPy 2.4.
    variance_error = az.mcse((draws - draws.mean()) ** 2, method="mean")
    errors = [az.mcse(draws, method="mean"), variance_error / (2 * draws.std())]
    errors += [az.mcse(draws, method="quantile", prob=tail) for tail in TAILS]
    return np.array(values), np.array([np.asarray(error).item() for error in errors])


def distances(draws: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """Return the differences in the STATISTICS of two samples, in standard errors."""
    (values, errors), (expected, expected_errors) = summarise(draws), summarise(reference)
    return (values - expected) / np.hypot(errors, expected_errors)


def smallest_ess(result: Fit) -> float:
    return min(float(az.ess(draws, method="bulk")) for draws in result.draws)


def print_comparison(names: list[str], fits: dict[str, Fit]) -> None:
    print(" " * 12 + "".join(f"{statistic:>9}{'':7}" for statistic in STATISTICS))
    for index, name in enumerate(names):
        for sampler, result in fits.items():
            values = summarise(result.draws[index])[0]
            gaps = distances(result.draws[index], fits["NUTS"].draws[index])
            notes = [" " * 7 if sampler == "NUTS" else f" ({gap:+.1f})" for gap in gaps]
            cells = (f"{value:9.3f}{note}" for value, note in zip(values, notes, strict=True))
            print(f"{name:7}{sampler:5}" + "".join(cells))
    print("In brackets: the difference from NUTS in Monte Carlo standard errors.\n")
    for sampler, result in fits.items():
        ess = smallest_ess(result)
        print(
            f"{sampler}: smallest bulk ESS {ess:6.0f} in {result.seconds:5.1f} s, "
            f"{ess / result.seconds:5.0f} ESS per second (tuning counted, compilation not)"
        )


def plot_posteriors(names: list[str], fits: dict[str, Fit]) -> Figure:
    figure = Figure(figsize=(9, 2.8), layout="constrained")
    for index, axis in enumerate(figure.subplots(1, len(names))):
        pooled = np.concatenate([result.draws[index].ravel() for result in fits.values()])
        lower, upper = np.quantile(pooled, [0.0005, 0.9995])
        for sampler, result in fits.items():
            density, edges = np.histogram(result.draws[index], 30, (lower, upper), density=True)
            axis.stairs(
                density, edges, fill=sampler == "NUTS", color=COLOURS[sampler], label=sampler
            )
        axis.set(xlabel=names[index], yticks=[])
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside right center")
    return figure


def stored_fit(name: str, sampler: str, draws: int, tune: int, output: Path) -> Fit:
    path = output / f"{name}_{sampler}_{draws}_{tune}.npz"
    if not path.exists():
        print(f"Sampling {name} with {sampler}", flush=True)
        result = fit(PROBLEMS[name], sampler, draws, tune, progressbar=True)
        # Renaming is atomic, so an interruption never leaves half a result.
        unfinished = path.with_suffix(".unfinished.npz")
        np.savez(unfinished, draws=result.draws, seconds=result.seconds)
        unfinished.replace(path)
    with np.load(path) as arrays:
        return Fit(arrays["draws"], float(arrays["seconds"]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a tiny run that checks the script")
    parser.add_argument("--output", type=Path, default=Path("output/compare_nuts"))
    arguments = parser.parse_args()
    output = arguments.output / "quick" if arguments.quick else arguments.output
    output.mkdir(parents=True, exist_ok=True)
    samplers = ["NUTS", "PMH2"] if arguments.quick else ["NUTS", *SAMPLERS]
    draws, tune = (200, 200) if arguments.quick else (5000, 1000)

    for name, problem in PROBLEMS.items():
        fits = {sampler: stored_fit(name, sampler, draws, tune, output) for sampler in samplers}
        print(f"\n{name}")
        print_comparison(problem.names, fits)
        plot_posteriors(problem.names, fits).savefig(output / f"{name}.png", dpi=90)
        print(f"Saved {output / name}.png\n")


if __name__ == "__main__":
    main()
