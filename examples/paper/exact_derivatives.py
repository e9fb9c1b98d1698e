"""PMH2 on the linear Gaussian model with the Kalman filter in place of the particle filter.

This separates the algorithm from its implementation: it uses nothing of the package's sampler, and
has no particle noise. It runs twice, with the true Hessian and with T / sigma added to the entry
for sigma, which is what the code published with the paper computes.
"""

from typing import NamedTuple

import numpy as np
from experiment import Result, argument_parser, parse_arguments, run_jobs, seed_of
from linear_gaussian_model import NAMES, TRUTH, exact_log_likelihood, simulate
from reporting import median_and_spread, save_table
from xarray import Dataset

import pymc_pmh as pmh

LENGTH = 250
NOISE = 0.1
INCREMENT = 1e-4
STENCIL = INCREMENT * np.array([[0, 0], [1, 0], [-1, 0], [0, 1], [0, -1], [1, 1], [-1, -1]])


class ExactChains(NamedTuple):
    extra_term: bool
    data_sets: int
    iterations: int


class Points(NamedTuple):
    """One point per data set, with the mean and precision of the proposal from it."""

    theta: np.ndarray
    log_posterior: np.ndarray
    mean: np.ndarray
    precision: np.ndarray

    def log_proposal(self, target: np.ndarray) -> np.ndarray:
        step = target - self.mean
        distance = np.einsum("ci,cij,cj->c", step, self.precision, step)
        return (np.linalg.slogdet(self.precision)[1] - distance) / 2


def evaluate(observed: np.ndarray, theta: np.ndarray, step_size: float, extra_term: bool) -> Points:
    """Differentiate the Kalman filter by central differences. ``observed`` is (time, data set)."""
    phi, sigma = np.moveaxis(theta + STENCIL[:, None], -1, 0)
    centre, *around = exact_log_likelihood(observed, NOISE, phi, sigma)
    ahead, behind = np.array(around[::2]), np.array(around[1::2])
    score = (ahead - behind)[:2].T / (2 * INCREMENT)
    along_phi, along_sigma, along_both = (2 * centre - ahead - behind) / INCREMENT**2
    cross = (along_both - along_phi - along_sigma) / 2
    if extra_term:
        along_sigma = along_sigma + LENGTH / theta[:, 1]
    information = np.array([[along_phi, cross], [cross, along_sigma]]).T
    shift = np.maximum(0, -2 * np.linalg.eigvalsh(information)[:, 0])
    precision = (information + shift[:, None, None] * np.eye(2)) / step_size**2
    mean = theta + np.linalg.solve(precision, score[..., None])[..., 0] / 2
    supported = (abs(theta[:, 0]) < 1) & (theta[:, 1] > 0)
    return Points(theta, np.where(supported, centre, -np.inf), mean, precision)


def run_chains(
    job: ExactChains, start: list[float], step_size: float, iterations: int
) -> np.ndarray:
    """Return draws (data set, iteration, parameter), the start included."""
    rng = np.random.default_rng(seed_of(job))
    observed = np.column_stack([simulate(LENGTH, NOISE, index) for index in range(job.data_sets)])
    current = evaluate(observed, np.tile(start, (job.data_sets, 1)), step_size, job.extra_term)
    draws = [current.theta.copy()]
    for _ in range(iterations):
        factor = np.linalg.cholesky(np.linalg.inv(current.precision))
        theta = current.mean + (factor @ rng.standard_normal((job.data_sets, 2, 1)))[..., 0]
        proposed = evaluate(observed, theta, step_size, job.extra_term)
        log_ratio = proposed.log_posterior + proposed.log_proposal(current.theta)
        log_ratio -= current.log_posterior + current.log_proposal(proposed.theta)
        accepted = np.log(rng.random(job.data_sets)) < log_ratio
        for old, new in zip(current, proposed, strict=True):
            old[accepted] = new[accepted]
        draws.append(current.theta.copy())
    return np.stack(draws, axis=1)


def measure(job: ExactChains) -> Result:
    """Repeat Table 1's PMH2 rows and the first panel of the burn-in figure."""
    draws = run_chains(job, list(TRUTH.values()), step_size=1.5, iterations=job.iterations)
    first_steps = run_chains(job, [0.1, 2.0], step_size=1.0, iterations=50)
    times = pmh.iact(Dataset({"theta": (("data_set", "draw", "parameter"), draws)}))
    return {
        "acceptance": (np.diff(draws[..., 0]) != 0).mean(axis=1),
        "iact": times["theta"].values,
        "left_start": (first_steps[:, -1] != first_steps[:, 0]).any(axis=1),
    }


def main() -> None:
    parser = argument_parser(__doc__)
    parser.add_argument("--data-sets", type=int, default=25)
    parser.add_argument("--iterations", type=int, default=5000)
    arguments = parse_arguments(parser, data_sets=3, iterations=100)
    jobs = [
        ExactChains(extra, arguments.data_sets, arguments.iterations) for extra in (False, True)
    ]
    rows = [
        [
            "with T / sigma added" if job.extra_term else "true",
            f"{np.median(result['acceptance']):.2f}",
            *map(median_and_spread, result["iact"].T),
            f"{result['left_start'].sum()} of {job.data_sets}",
        ]
        for job, result in run_jobs(jobs, measure, arguments).items()
    ]
    header = ["Hessian", "Acceptance", *(f"IACT {name}" for name in NAMES), "Leave (0.1, 2)"]
    save_table(header, rows, arguments.output / "exact_derivatives.md")


if __name__ == "__main__":
    main()
