"""Filtered states, checks and the memory of results, where the state has dozens of components."""

import tracemalloc

import numpy as np
import pymc as pm
import pytest

import pymc_pmh as pmh
from pymc_pmh._analysis import forward, fresh_paths
from pymc_pmh._analysis.fit import Fit
from pymc_pmh._compiler.filters import saddlepoint
from pymc_pmh._compiler.filters.twisted import TWISTED
from pymc_pmh._filtering import workspace
from pymc_pmh._filtering.state import RECORD_PARTICLES
from pymc_pmh._running.settings import Settings
from pymc_pmh._sampling.anchors import anchored_among
from tests.analysis.cases import result
from tests.checks import assert_unbiased
from tests.compiler.count_cases import sir_chain
from tests.compiler.large_cases import outbreaks
from tests.model.building import NO_WARNINGS
from tests.oracles import kalman

pytestmark = [pytest.mark.lengthy, NO_WARNINGS]
SIZE, TAU = 16, 0.2
OBSERVED = np.random.default_rng(1).normal(size=(8, SIZE)).cumsum(axis=0)
OBSERVED[2], OBSERVED[4, ::3] = np.nan, np.nan
EXACT = kalman.kalman_filter(
    kalman.LinearGaussian(np.eye(SIZE), np.eye(SIZE), np.eye(SIZE), TAU**2), OBSERVED
)
SEEDED = {"random_seed": 1, "progressbar": False}


@pytest.fixture(scope="module")
def walks():
    with pm.Model() as model:
        sigma = pm.HalfNormal("sigma")
        pmh.StateSpace(
            "y",
            init=np.zeros(SIZE),
            transition=lambda x: pm.Normal.dist(x, sigma),
            observation=lambda x: pm.Normal.dist(x, TAU),
            observed=OBSERVED,
        )
    return model


def test_filtered_states_have_seen_no_later_row(walks):
    found = pmh.filter_states(result(sigma=np.ones(20)), model=walks, **SEEDED)["y_state"]
    sd = np.sqrt(np.diagonal(EXACT.filtered.covariance, axis1=1, axis2=2))
    assert abs((found.sel(summary="mean") - EXACT.filtered.mean) / sd).max() < 0.05
    np.testing.assert_allclose(found.sel(summary="sd"), sd, rtol=0.05)


def test_predictive_densities_are_those_of_a_kalman_filter(walks):
    idata = pmh.predictive_log_density(result(sigma=np.ones(2)), model=walks, **SEEDED)
    expected = np.where(np.isnan(OBSERVED).all(axis=1), np.nan, EXACT.increments)
    np.testing.assert_allclose(idata.predictive_log_density["y"][0, 1], expected, atol=1e-6)


@pytest.mark.parametrize("largest_unrolled", [0, saddlepoint.LARGEST_UNROLLED])
def test_a_row_is_weighed_without_fear_of_a_later_extinction(monkeypatch, largest_unrolled):
    monkeypatch.setattr(saddlepoint, "LARGEST_UNROLLED", largest_unrolled)
    observed = np.tile([[0.0], [2], [5], [4]], 5)
    with pm.Model() as model:
        pmh.StateSpace("y", observed=observed, **outbreaks(5)(pm.HalfNormal("beta"), 0.5))
    fit = Fit(result(beta=[1.5]), model)
    settings = anchored_among(fit.series, Settings(TWISTED, 512), fit.points)
    by_row = forward.RowByRowFilter(fit.series[0], settings, RECORD_PARTICLES)
    runs = [by_row.run(fit.points[0], seed) and by_row.log_densities() for seed in range(800)]
    for n_rows, totals in enumerate(np.cumsum(runs, axis=1).T, 1):
        assert_unbiased(totals, 5 * sir_chain(observed[:n_rows, 0], 1.5, 0.5).log_likelihood)


def test_a_filter_that_cannot_follow_the_state_warns(walks):
    with pytest.warns(UserWarning, match="bootstrap filter cannot follow the 16 components"):
        pmh.filter_states(result(sigma=[1.0]), filter="bootstrap", n_particles=64, model=walks)


def test_a_back_test_with_no_twist_warns(monkeypatch, walks):
    monkeypatch.setattr(fresh_paths, "candidate_filters", lambda *_: [forward.AUTOMATIC[-1]])
    with pytest.warns(UserWarning, match="starting states of 'y' may be biased"):
        pmh.forecast(result(sigma=[1.0]), from_row=5, model=walks, **SEEDED)


def test_rows_are_not_judged_by_a_filter_that_has_collapsed(walks):
    assert "rows of 'y' were not checked" in repr(
        pmh.diagnose(result(sigma=np.ones(4)), model=walks, **SEEDED)
    )


def test_a_result_that_fits_only_once_is_refused(monkeypatch, walks):
    n_draws = 20_000
    monkeypatch.setattr(workspace, "machine_memory", lambda: 1.5 * 8 * n_draws * OBSERVED.size)
    with pytest.raises(MemoryError, match=r"128 values for each of 20,000 draws.*Thin"):
        pmh.sample_states(result(sigma=np.ones(n_draws)), model=walks, **SEEDED)


@pytest.fixture(scope="module")
def delayed():
    """Nearly all of its state is counts, and none of those is observed."""
    with pm.Model() as model:
        sigma = pm.HalfNormal("sigma")
        pmh.StateSpace(
            "y",
            init={"past": np.zeros(100, int), "level": 0.0},
            transition=lambda x: {"past": x["past"] + 1, "level": pm.Normal.dist(0, sigma)},
            observation=lambda x: pm.Normal.dist(x["level"], 1),
            observed=np.zeros(40),
        )
    return model, pmh.simulate({"sigma": 1}, 1000, model=model, **SEEDED)


def test_one_part_does_not_keep_the_whole_state_in_memory(delayed):
    level = delayed[1]["y_state_level"].values
    assert level.base is None or level.base.size == level.size


def test_replicates_make_no_copy_of_the_states(delayed):
    model, simulated = delayed
    idata = result(sigma=np.ones(1000))
    fit, states = Fit(idata, model), simulated.expand_dims(chain=[0])
    states = states[["y_state_past", "y_state_level"]].assign_attrs(data_digest=fit.data_digest())
    fit.store("states", states)
    tracemalloc.start()
    try:
        pmh.sample_replicates(idata, model=model, **SEEDED)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < states.nbytes / 2
    errors = idata.posterior_predictive["y"] - states["y_state_level"]
    assert float(errors.std()) == pytest.approx(1, abs=0.02)
