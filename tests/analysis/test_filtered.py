"""Filtered states and one-step predictive densities."""

import arviz as az
import numpy as np
import pymc as pm
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import pymc_pmh as pmh
from pymc_pmh._analysis.filtered import _resample
from pymc_pmh._internals.versions import groups
from tests.analysis import cases
from tests.analysis.cases import DATA, PHI, flat
from tests.checks import assert_mean
from tests.oracles.kalman import kalman_filter

OWN = pmh.AuxiliaryFilter(
    proposal=lambda x, y: pm.Normal.dist((PHI * x + y) / 2, 1.2),
    log_look_ahead=lambda x, y: -((y - PHI * x) ** 2) / 2,
)
FILTERS = ["auto", "bootstrap", OWN]


@pytest.mark.many_cases
@pytest.mark.parametrize("kind", FILTERS)
def test_filtered_states_are_a_mixture_of_kalman_filters(model, kind):
    mus = [-1.0, 1.5]
    runs = [
        pmh.filter_states(cases.result(mu=mus), prob=0.8, filter=kind, random_seed=k, model=model)
        for k in range(16)
    ]
    assert runs[0]["y_state"].dims == ("summary", "year")
    mean, sd, lower, upper = np.stack([run["y_state"] for run in runs], axis=1)
    exact = [kalman_filter(cases.oracle_given(mu), DATA).filtered for mu in mus]
    means, sds = np.array([e.mean[:, 0] for e in exact]), np.array([e.sd[:, 0] for e in exact])
    limit = 5.5  # Student's t with 15 degrees of freedom
    assert_mean(mean, means.mean(axis=0), limit)
    assert_mean(sd, np.sqrt((sds**2).mean(axis=0) + means.var(axis=0)), limit)
    for bound, probability in ((lower, 0.1), (upper, 0.9)):
        below = stats.norm.cdf(bound[:, None], means, sds).mean(axis=1)
        assert_mean(below, probability, limit, largest_error=0.005)


@pytest.mark.parametrize("kind", FILTERS)
def test_predictive_densities_are_the_kalman_innovations(model, kind):
    idata = cases.result(mu=np.tile([-0.5, 1.0], 100))
    pmh.predictive_log_density(idata, n_particles=4000, filter=kind, random_seed=0, model=model)
    densities = flat(idata.predictive_log_density["y"])
    assert np.isnan(densities[:, 2]).all()
    for first, mu in enumerate([-0.5, 1.0]):
        exact = kalman_filter(cases.oracle_given(mu), DATA).increments
        # The product of the first rows' densities is unbiased.
        assert_mean(np.exp(np.nancumsum(densities[first::2] - exact, axis=1)), 1.0)


def test_predictive_densities_cannot_be_mistaken_for_leave_one_out_terms(model, idata):
    idata = pmh.predictive_log_density(idata.sel(draw=slice(99)), model=model)
    assert "log_likelihood" not in groups(idata)
    with pytest.raises((TypeError, ValueError, KeyError), match=r"log.likelihood"):
        az.loo(idata)


def test_automatic_particle_count_follows_the_noise():
    def count(observed):
        idata = cases.result(mu=[0.0])
        pmh.predictive_log_density(idata, filter="bootstrap", model=cases.drifting(observed))
        return idata.predictive_log_density["y"].attrs["n_particles"]

    assert count(DATA / 10) == 256
    assert count(DATA * 3) > 1000


def test_failures_name_their_row():
    with pm.Model():
        width = pm.HalfNormal("width")
        pmh.StateSpace(
            "y",
            init=0.0,
            transition=lambda x: pm.Uniform.dist(-1, 1),
            observation=lambda x: pm.Uniform.dist(x - width, x + width),
            observed=[0.0, 4.0, 0.0],
        )
        idata = cases.result(width=[1.0, 9.0])
        with pytest.warns(UserWarning, match=r"1 of 2 draws.*the value 4 in row 1"):
            pmh.predictive_log_density(idata, n_particles=100)
        with pytest.warns(UserWarning, match="left out"):
            assert np.isfinite(pmh.filter_states(idata)["y_state"]).all()
        with pytest.raises(ValueError, match=r"every draw.*row 1"):
            pmh.filter_states(cases.result(width=[1.0]))
    densities = flat(idata.predictive_log_density["y"])
    np.testing.assert_array_equal(densities[0, 1:], [-np.inf, np.nan])
    np.testing.assert_allclose(densities[1], -np.log(18))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"prob": 90}, "between 0 and 1"),
        ({"n_draws": 0}, "`n_draws`"),
        ({"n_particles": "many"}, "`n_particles`"),
        ({"filter": "twisted"}, "depend on later rows"),
        ({"filter": "ensemble"}, "`filter`"),
    ],
)
def test_bad_arguments(model, options, message):
    with pytest.raises(ValueError, match=message):
        pmh.filter_states(cases.result(mu=[0.0]), model=model, **options)


@settings(derandomize=True, max_examples=60, deadline=None)
@given(st.lists(st.integers(0, 9), min_size=1, max_size=12).filter(any), st.integers(1, 40))
def test_resampling_gives_each_particle_its_share(sizes, count):
    weights = np.array([sizes, sizes[::-1]]) / sum(sizes)
    for own, parents in zip(
        weights, _resample(weights, count, np.random.default_rng(0)), strict=True
    ):
        assert (abs(np.bincount(parents, minlength=len(sizes)) - count * own) < 1).all()
