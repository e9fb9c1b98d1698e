"""A local linear trend, with or without seasons: 2 or 13 components, all linear and Gaussian."""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

import pymc_pmh as pmh

N, N_ROWS, VAGUE = pm.Normal.dist, 200, 10.0


def simulate(period: int) -> np.ndarray:
    rng = np.random.default_rng(period)
    seasons = list(rng.normal(size=period))
    for _ in range(N_ROWS if period else 0):
        seasons.append(rng.normal(-sum(seasons[1 - period :]), 0.2))
    level = np.cumsum(rng.normal(np.cumsum(rng.normal(0, 0.05, N_ROWS)), 0.3))
    return rng.normal(level + (seasons[period:] or 0), 0.5)


def add(period: int) -> None:
    trend, error = pm.HalfNormal("sigma_trend", [1, 0.2]), pm.HalfNormal("sigma_error")
    drift = pm.HalfNormal("sigma_season") if period else None

    def step(x):
        parts = [N(pt.stack([x[0] + x[1], x[1]]), trend)]
        return pt.concatenate([*parts, [N(-x[2:].sum(), drift)], x[2:-1]] if period else parts)

    pmh.StateSpace(
        "y",
        init=N(0, VAGUE, shape=max(2, 1 + period)),
        transition=step,
        observation=lambda x: N(x[0] + (x[2] if period else 0), error),
        observed=simulate(period),
    )


def add_by_extras(period: int, filter_type: str) -> list[str]:
    """Its vague start is at the first row, and ours a step before."""
    from pymc_extras.statespace import structural

    parts = structural.LevelTrend(2, name="trend") + structural.MeasurementError("error")
    pm.HalfNormal("sigma_trend", [1, 0.2]), pm.HalfNormal("sigma_error")
    pm.Data("initial_trend", np.zeros(2)), pm.Data("P0", VAGUE**2 * np.eye(max(2, 1 + period)))
    if period:
        parts += structural.TimeSeasonality(period, name="season")
        pm.HalfNormal("sigma_season"), pm.Data("params_season", np.zeros(period - 1))
    rows = pd.DataFrame({"data": simulate(period)})
    parts.build(filter_type=filter_type, verbose=False).build_statespace_graph(rows)
    return [rv.name for rv in pm.modelcontext(None).free_RVs]
