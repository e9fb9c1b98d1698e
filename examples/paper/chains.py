"""Run chains as the paper does: fixed settings, a given start and a discarded burn-in."""

import logging
from typing import Any

import numpy as np
import pymc as pm

import pymc_pmh as pmh

SAMPLERS = {"PMH0": pmh.PMH0, "PMH1": pmh.PMH1, "PMH2": pmh.PMH2}

# PyMC's notes on every call would bury the progress lines.
logging.getLogger("pymc").setLevel(logging.ERROR)


def sample(
    model: pm.Model,
    sampler: str,
    start: dict[str, float],
    *,
    iterations: int,
    burn_in: int,
    seed: int,
    chains: int = 1,
    **settings: Any,
) -> Any:
    """Run ``iterations`` steps, burn-in included. ``settings`` go to the step method."""
    settings.setdefault("lag", 12)
    with model:
        return pm.sample(
            draws=iterations - burn_in,
            tune=burn_in,
            step=SAMPLERS[sampler](adapt=False, threads=1, **settings),
            initvals=start,
            chains=chains,
            cores=1,
            random_seed=seed,
            progressbar=False,
            discard_tuned_samples=False,
            compute_convergence_checks=False,
        )


def stack_draws(group: Any, names: list[str]) -> np.ndarray:
    """Return the draws of an inference data group as (chain, draw, parameter)."""
    return np.stack([group[name].values for name in names], axis=-1)


def mixing(idata: Any, names: list[str]) -> dict[str, Any]:
    """Return the acceptance rate and each parameter's IACT after the burn-in."""
    times = pmh.iact(idata)
    return {
        "acceptance": float(idata.sample_stats["accepted"].mean()),
        "iact": np.array([float(times[name]) for name in names]),
    }
