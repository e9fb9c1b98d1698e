"""A random walk by age and region, as an array and flattened."""

import numpy as np
import pymc as pm
import xarray as xr

import pymc_pmh as pmh

AGES, REGIONS = ["young", "old"], ["north", "east", "south"]
COORDS, DIMS = {"age": AGES, "region": REGIONS}, ("age", "region")
START = 10.0 * np.arange(6).reshape(2, 3)
ROWS = START + np.random.default_rng(0).normal(size=(6, 2, 3))
ROWS[1, 0, 2] = ROWS[3] = np.nan


def walk(observed=ROWS, kind=pmh.StateSpace, coords=COORDS, **replaced):
    with pm.Model(coords=coords) as model:
        s = pm.LogNormal("s", 0, 0.3)
        parts = {
            "init": START,
            "transition": lambda x: pm.Normal.dist(x, s),
            "observation": lambda x: pm.Normal.dist(x, 1),
            "dims": ("time", *DIMS),
            "state_dims": DIMS,
        }
        kind("y", observed=observed, **parts | replaced)
    return model


def flat_walk(observed=ROWS, kind=pmh.StateSpace, **replaced):
    parts = {"init": START.ravel(), "dims": None, "state_dims": None}
    return walk(observed.reshape(*observed.shape[:-2], 6), kind, None, **parts | replaced)


def shuffled(values, *leading):
    """With its axes and its labels in reverse."""
    array = xr.DataArray(values, COORDS, (*leading, *DIMS))
    return array.sel(age=AGES[::-1], region=REGIONS[::-1]).T
