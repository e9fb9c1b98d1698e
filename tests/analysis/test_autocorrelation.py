"""The integrated autocorrelation time."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

import pymc_pmh as pmh
from tests.checks import assert_mean


def autoregression(phi, *shape):
    return lfilter([1], [1, -phi], np.random.default_rng(0).normal(size=shape))


def times(draws):
    dims = ("chain", "draw", "entry")[: np.ndim(draws)]
    return pmh.iact(xr.Dataset({"x": (dims, draws)}))["x"].values


def by_definition(chain):
    centred, total = chain - chain.mean(), 1.0
    for lag in range(1, len(chain)):
        correlation = centred[lag:] @ centred[:-lag] / (centred @ centred)
        total += 2 * correlation
        if abs(correlation) < 2 / np.sqrt(len(chain)):
            break
    return total


@pytest.mark.parametrize("phi", [0.0, 0.5, 0.9])
def test_autoregression(phi):
    draws = autoregression(phi, 30, 50_000).T[None]
    assert_mean(times(draws), (1 + phi) / (1 - phi))


@settings(derandomize=True, max_examples=40, deadline=None)
@given(st.floats(-0.9, 0.99), st.integers(2, 300), st.floats(1e-3, 1e3), st.floats(-100, 100))
def test_mean_of_the_definition_over_chains_at_any_scale(phi, n_draws, scale, shift):
    chains = autoregression(phi, 3, n_draws)
    expected = np.mean([by_definition(chain) for chain in chains])
    assert times(scale * chains + shift) == pytest.approx(expected, abs=1e-6)


def test_discrete_and_constant_chains():
    flips = autoregression(0.8, 1, 500) > 0
    assert times(flips) == pytest.approx(by_definition(flips[0].astype(float)))
    assert times(np.full((2, 10), 0.1)) == np.inf


def test_results_and_names(idata):
    expected = times(idata.posterior["mu"].values)
    assert pmh.iact(idata)["mu"] == pmh.iact(idata.posterior, "mu")["mu"] == expected
    with pytest.raises(ValueError, match=r"holds \['nu'\]"):
        pmh.iact(idata, ["nu"])
    with pytest.raises(ValueError, match="at least two draws"):
        pmh.iact(idata.sel(draw=[0]))
    with pytest.raises(ValueError, match="no group 'posterior'"):
        pmh.iact(np.zeros(5))
