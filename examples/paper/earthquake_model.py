"""The earthquake model: x_0 = 0, x_t ~ N(phi x_{t-1}, sigma²), y_t ~ Poisson(beta e^x_t)."""

import argparse
import csv
import runpy
import zlib
from pathlib import Path

import numpy as np
import pymc as pm

import pymc_pmh as pmh

START = {"phi": 0.5, "sigma": 0.5, "beta": 18.0}
NAMES = list(START)


def add_data_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--data",
        type=Path,
        help="CSV file with a 'count' column, one row a year (default: the counts of 1900-2006)",
    )


def load_counts(path: Path | None) -> np.ndarray:
    if path is None:
        bundled = Path(__file__).resolve().parents[1] / "earthquake_counts.py"
        return np.asarray(runpy.run_path(str(bundled))["COUNTS"])
    if not path.is_file():
        raise SystemExit(f"{path} does not exist. Leave out --data to use the counts of 1900-2006.")
    with path.open(newline="") as file:
        reader = csv.DictReader(file)
        if "count" not in (reader.fieldnames or []):
            raise SystemExit(f"{path} has no column named 'count'.")
        return np.array([int(row["count"]) for row in reader])


def fingerprint(counts: np.ndarray) -> str:
    """Name a series, so that stored results are never resumed on other data."""
    return f"{zlib.crc32(counts.astype('<i8').tobytes()):08x}"


def build_model(counts: np.ndarray) -> pm.Model:
    """Return the model with the paper's flat priors."""
    with pm.Model() as model:
        # Without transforms the chain moves on the paper's scale, where its step lengths apply.
        phi = pm.Uniform("phi", -1, 1, default_transform=None)
        sigma = pm.HalfFlat("sigma", default_transform=None)
        beta = pm.HalfFlat("beta", default_transform=None)
        pmh.StateSpace(
            "quakes",
            init=0.0,
            transition=lambda x: pm.Normal.dist(phi * x, sigma),
            observation=lambda x: pm.Poisson.dist(beta * pm.math.exp(x)),
            observed=counts,
        )
    return model
