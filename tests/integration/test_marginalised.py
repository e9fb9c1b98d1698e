"""Default fits of models with a part that is integrated out, and what follows them."""

import numpy as np
import pymc as pm
import pytest
from scipy import special

import pymc_pmh as pmh
from pymc_pmh._compiler.filters.registry import BY_NAME
from tests.checks import assert_mean, assert_posterior
from tests.compiler.conditional_cases import CASES
from tests.compiler.filters.test_open_counts import COUNTS, in_logs, visited
from tests.model.building import NO_WARNINGS
from tests.models import QUIET
from tests.oracles.posterior import grid_posterior, midpoints

pytestmark = [pytest.mark.lengthy, NO_WARNINGS]
# The parameter that is fitted, its range, and the filter.
FITS = {
    "cycle": ("gain", 0, 4, "marginalised"),
    "volatile": ("tau", 0.2, 2, "twisted_marginalised"),
    "seasons": ("sigma", 0.1, 2, "kalman"),
}


def build(name, observed=None, kind=pmh.StateSpace):
    case, (key, lower, upper, _) = CASES[name], FITS[name]
    with pm.Model() as model:
        declared = case.declare(**case.params | {key: pm.Uniform(key, lower, upper)})
        kind("y", observed=case.observed if observed is None else observed, **declared)
    return model


def fit(draws, **options):
    return pm.sample(draws, tune=300, step=pmh.PMH2(**options), chains=1, random_seed=1, **QUIET)


def on_grid(name, observed):
    """The parameter's posterior, the log-evidence, and the state's mean and mean square."""
    case, (key, lower, upper, _) = CASES[name], FITS[name]
    axis = midpoints(lower, upper, 24)
    logs, means, variances, _ = map(
        np.array, zip(*(case.sum(observed, case.params | {key: x}) for x in axis), strict=True)
    )
    marginal = grid_posterior(lambda **_: logs, {key: axis}, vectorised=True)[key]
    moments = np.tensordot(marginal.probabilities, np.stack([means, variances + means**2], 1), 1)
    return marginal, special.logsumexp(logs) - np.log(len(axis)), moments


def columns(group, n_axes):
    """The parts of the state side by side, after so many axes."""
    parts = [own.values for name, own in group.data_vars.items() if name.startswith("y_state")]
    return np.concatenate([own.reshape(*own.shape[:n_axes], -1) for own in parts], axis=-1)


def assert_moments(states, expected):
    batches = states.reshape(40, -1, *states.shape[2:])
    assert_mean(np.stack([batches, batches**2], axis=2).mean(axis=1), expected, limit=4.5)


@pytest.mark.parametrize("name", FITS)
def test_the_posterior_its_paths_and_forecasts_match_a_grid(name):
    observed, (key, *_, kind) = CASES[name].observed, FITS[name]
    with build(name):
        idata = fit(8000, filter=kind, n_particles=4, transitions=4)
        pmh.forecast(pmh.sample_states(idata, random_seed=1), 1, random_seed=1)
    longer = np.concatenate([observed, np.full_like(observed[:1], np.nan)])
    marginal, _, moments = on_grid(name, observed)
    assert_posterior(idata.posterior[key], marginal)
    assert_moments(columns(idata.states, 3), moments)
    if name == "seasons":
        assert_moments(columns(idata.predictions, 3), on_grid(name, longer)[2][:, -1:])


@pytest.mark.parametrize("name", FITS)
def test_all_that_follows_a_default_fit_works(name):
    observed, key = CASES[name].observed, FITS[name][0]
    with build(name):
        idata, resumed = fit(2000), pmh.resume(fit(20), 20, progressbar=False)
        filtered = pmh.filter_states(idata, n_draws=2000, random_seed=1)
        evidence = pmh.log_evidence(idata, random_seed=1, progressbar=False)
        assert not pmh.diagnose(idata, random_seed=1).problems
    _, expected, (means, squares) = on_grid(name, observed)
    np.testing.assert_array_equal(resumed.posterior[key], idata.posterior[key][:, :40])
    assert abs(evidence.value - expected) < 4 * evidence.error + 0.005
    # At the last row the filtered state is the smoothed one. The draws are worth over 400.
    mean, sd = columns(filtered, 2)[:2, -1]
    exact = np.sqrt(squares[-1] - means[-1] ** 2)
    np.testing.assert_array_less(abs(np.array([mean - means[-1], sd - exact])) / exact, 0.2)


@pytest.mark.parametrize("name", FITS)
def test_a_panel_has_the_posterior_of_its_units_together(name):
    case, (key, lower, upper, kind) = CASES[name], FITS[name]
    units = [case.observed, case.observed[::-1]]
    with build(name, np.stack(units * 8, axis=1), pmh.Panel):
        idata = fit(6000, filter=kind)
        pmh.sample_states(idata.isel(draw=slice(5)), random_seed=1)
    draws = idata.posterior[key].values

    def log_likelihood(**own):
        return 8 * sum(case.sum(rows, case.params | own).log_likelihood for rows in units)

    reach = 6 * draws.std() * np.array([-1, 1])
    axis = midpoints(*np.clip(draws.mean() + reach, lower, upper), 24)
    assert_posterior(draws, grid_posterior(log_likelihood, {key: axis})[key])


@pytest.mark.parametrize("n_pairs", [1, 10])
def test_open_populations_are_summed_by_default(n_pairs):
    rates = {"start": 2.0, "survive": 0.6, "seen": 0.4}
    with pm.Model():
        declared = visited(arrive=pm.Uniform("arrive", 0, 8), **rates)
        pmh.Panel("y", observed=np.stack([COUNTS, COUNTS[::-1]] * n_pairs, axis=1), **declared)
        idata = fit(6000)

    def log_likelihood(arrive):
        return n_pairs * sum(
            in_logs(own, arrive=arrive, most=80, **rates) for own in (COUNTS, COUNTS[::-1])
        )

    exact = grid_posterior(log_likelihood, {"arrive": midpoints(0, 8, 120)})
    assert (idata.sample_stats["filter"] == BY_NAME["exact"].code).all()
    assert_posterior(idata.posterior["arrive"], exact["arrive"])


def test_series_of_several_kinds_share_a_parameter():
    rates, levels = {"start": 2.0, "survive": 0.6, "seen": 0.4}, CASES["seasons"]
    with pm.Model():
        arrive = pm.Uniform("arrive", 0, 8)
        pmh.StateSpace("counts", observed=COUNTS, **visited(arrive=arrive, **rates))
        pmh.StateSpace("levels", observed=levels.observed, **levels.declare(arrive / 4, 0.3))
        idata = fit(6000)

    def log_likelihood(arrive):
        return in_logs(COUNTS, arrive=arrive, most=80, **rates) + levels.exact(
            sigma=arrive / 4, tau=0.3
        )

    exact = grid_posterior(log_likelihood, {"arrive": midpoints(0, 8, 80)})
    assert_posterior(idata.posterior["arrive"], exact["arrive"])
