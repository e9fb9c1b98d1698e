"""The benchmarks' data sets. Needs NumPy alone, because the peers' environments import it."""

import sys
from pathlib import Path

import numpy as np

CHECKOUT = Path(__file__).resolve().parents[1]
SHARED = CHECKOUT.parent / "shared"

LINEAR_COUPLING = 0.4 ** (1.0 + np.abs(np.subtract.outer(np.arange(4), np.arange(4))))
LINEAR_TRUTH = {"gain": 1.2, "sigma": 0.5, "tau": 1.0}


def skip_without_data() -> None:
    """End the program, successfully and with the reason, when the public data are absent."""
    if not (SHARED / "data").is_dir():
        print("Skipped: this benchmark reads ../shared/data, which is absent.")
        sys.exit(0)


def read_column(file_name: str, column: str) -> np.ndarray:
    table = np.genfromtxt(SHARED / "data" / file_name, delimiter=",", names=True)
    return np.ascontiguousarray(table[column])


def earthquakes() -> np.ndarray:
    """Yearly counts from 1900 to 2006."""
    return read_column("earthquakes.csv", "count")[:107].astype(np.int64)


def pound_dollar() -> np.ndarray:
    return read_column("pound_dollar.csv", "return_pct_demeaned")


def influenza() -> np.ndarray:
    return read_column("bsflu.csv", "B").astype(np.int64)


def polio() -> tuple[np.ndarray, np.ndarray]:
    """Monthly cases, and a design of intercept, trend and two harmonics."""
    cases = read_column("polio.csv", "cases").astype(np.int64)
    month = np.arange(1, cases.size + 1)
    waves = [wave(2 * np.pi * month / period) for period in (12, 6) for wave in (np.cos, np.sin)]
    return cases, np.column_stack([np.ones(cases.size), month / 1000, *waves])


def linear_gaussian(n_times: int = 100) -> np.ndarray:
    """Simulate four coupled autoregressions, each observed with noise."""
    rng = np.random.default_rng(4)
    state, rows = np.zeros(4), []
    for _ in range(n_times):
        state = rng.normal(LINEAR_TRUTH["gain"] * LINEAR_COUPLING @ state, LINEAR_TRUTH["sigma"])
        rows.append(rng.normal(state, LINEAR_TRUTH["tau"]))
    return np.array(rows)


def poisson_regression(
    n_times: int, n_parameters: int
) -> tuple[np.ndarray, np.ndarray, dict[str, np.ndarray | float]]:
    """Simulate counts with an AR(1) state, and return them with the design and the truth.

    Two of the parameters belong to the state. The rest are an intercept and slopes, scaled so
    that the counts are about as informative whatever their number.
    """
    if n_parameters < 3:
        raise ValueError("The regression needs at least three parameters.")
    n_slopes, phi, sigma = n_parameters - 3, 0.8, 0.3
    rng = np.random.default_rng(5)
    path, state = np.empty(n_times), rng.normal(0, sigma / np.sqrt(1 - phi**2))
    for t in range(n_times):
        path[t] = state = rng.normal(phi * state, sigma)
    design = np.column_stack([np.ones(n_times), rng.normal(size=(n_times, n_slopes))])
    slopes = 0.3 * (-1.0) ** np.arange(n_slopes) / np.sqrt(max(n_slopes, 1))
    b = np.concatenate([[2.0], slopes])
    return rng.poisson(np.exp(design @ b + path)), design, {"b": b, "phi": phi, "sigma": sigma}
