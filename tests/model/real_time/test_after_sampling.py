"""A default chain, and what is computed from a fit, against exact answers."""

import numpy as np
import pymc as pm
import pytest

import pymc_pmh as pmh
from tests.checks import assert_mean, assert_posterior
from tests.model.real_time import cases
from tests.model.real_time.cases import COUNTS, DEATH_POINT, DT, LEVELS, RELAXING_POINT, TAU, TIMES
from tests.oracles import kalman
from tests.oracles.posterior import grid_posterior, midpoints

OPTIONS = {"random_seed": 1, "progressbar": False}
LATER = [7.3, 8.0, 8.0, 11.5]
pytestmark = pytest.mark.filterwarnings("ignore:.*lacks the statistics of a PMH step")


@pytest.fixture(scope="module")
def chain(deaths):
    return cases.sample(deaths, 4000)


@pytest.fixture
def fit(chain):
    return chain.isel(draw=slice(None, None, 8))


def assert_follows_the_parameters(fit, group, exact):
    """Each draw's states, less their exact mean at its parameters, average zero."""
    points = zip(fit.posterior["rate"].values[0], fit.posterior["peak"].values[0], strict=True)
    drawn = np.stack([group[f"y_state_{part}"].values[0] for part in ("alive", "died")], axis=-1)
    residuals = drawn - np.array([exact(*point) for point in points])
    assert_mean(residuals.reshape(50, -1, *drawn.shape[1:]).mean(axis=1), 0)


def test_a_default_chain_has_the_posterior(chain):
    axes = {"rate": midpoints(0.02, 0.3, 30), "peak": midpoints(0.5, 4, 20)}
    exact = grid_posterior(lambda **point: cases.exact_deaths(**point).increments.sum(), axes)
    for name, marginal in exact.items():
        assert_posterior(chain.posterior[name].values, marginal)


@pytest.mark.lengthy
def test_paths_and_their_forecast(deaths, fit):
    pmh.forecast(fit, times=LATER, model=deaths, **OPTIONS)
    assert fit.states.attrs["replayed_share"] == 1
    assert list(fit.states["y_dim_0"]) == TIMES and list(fit.predictions["y_dim_0"]) == LATER
    assert_follows_the_parameters(fit, fit.states, lambda *p: cases.exact_deaths(*p).smoothed)
    longer = COUNTS + [np.nan] * len(LATER), TIMES + LATER
    assert_follows_the_parameters(
        fit, fit.predictions, lambda *p: cases.exact_deaths(*p, *longer).filtered[len(TIMES) :]
    )


def test_a_back_test_of_counts(deaths, fit):
    pmh.forecast(fit, from_row=1, model=deaths, **OPTIONS)
    assert list(fit.predictions["y_dim_0"]) == TIMES[2:]
    seen = COUNTS[:2] + [np.nan] * 6
    assert_follows_the_parameters(
        fit, fit.predictions, lambda *p: cases.exact_deaths(*p, seen).filtered[2:]
    )


def test_a_fit_can_be_diagnosed(deaths, fit):
    assert pmh.diagnose(fit, model=deaths, **OPTIONS).effective_share["y"].shape == (len(TIMES),)


def test_filtered_counts_and_their_predictive_densities(deaths):
    exact, fit = cases.exact_deaths(**DEATH_POINT), cases.at_point(DEATH_POINT, 200)
    pmh.predictive_log_density(fit, n_particles=1000, model=deaths, **OPTIONS)
    found, seen = fit.predictive_log_density["y"].values[0], ~np.isnan(COUNTS)
    assert np.isnan(found[:, ~seen]).all()
    assert_mean(np.exp(np.cumsum((found - exact.increments)[:, seen], axis=1)), 1)
    means = []
    for seed in range(12):
        found = pmh.filter_states(fit, n_draws=2, n_particles=2000, random_seed=seed, model=deaths)
        means.append([found[f"y_state_{part}"].sel(summary="mean") for part in ("alive", "died")])
    # The error is estimated from few runs.
    assert_mean(means, exact.filtered.T, limit=6, largest_error=0.05)


@pytest.mark.parametrize("dt", [None, DT])
class TestGaussian:
    def test_paths_and_replicates(self, relaxing, dt):
        oracle, fit = cases.exact_relaxing(dt, **RELAXING_POINT), cases.at_point(RELAXING_POINT)
        smoothed = kalman.kalman_smoother(oracle, LEVELS)
        pmh.sample_replicates(fit, model=relaxing[dt], **OPTIONS)
        paths = fit.states["y_state"].values
        cases.assert_normal(paths, smoothed.mean, smoothed.sd)
        np.testing.assert_allclose(paths[..., 1], paths[..., 2], rtol=0, atol=1e-12)
        cases.assert_normal(fit.posterior_predictive["y"].values - paths, 0, TAU)
        pmh.sample_replicates(fit, conditional=False, model=relaxing[dt], **OPTIONS)
        free = kalman.kalman_filter(oracle, np.full(len(TIMES), np.nan)).predicted
        cases.assert_normal(fit.posterior_predictive["y"], free.mean, np.hypot(free.sd, TAU))

    def test_a_forecast_under_another_curve(self, relaxing, dt):
        def level(time):
            return 3.0 if time >= TIMES[-1] else np.interp(time, cases.KNOTS, [0, 1.5, 0.5, -1])

        fit, curve = cases.at_point(RELAXING_POINT), pmh.Curve([TIMES[-1], 20], [3, 3])
        pmh.forecast(fit, times=LATER, covariates={"level": curve}, model=relaxing[dt], **OPTIONS)
        oracle = cases.exact_relaxing(dt, **RELAXING_POINT, times=TIMES + LATER, level=level)
        exact = kalman.kalman_forecast(oracle, LEVELS, len(LATER)).observation
        cases.assert_normal(fit.predictions["y"], exact.mean, exact.sd)

    @pytest.mark.many_cases
    @pytest.mark.parametrize(("row", "times"), [(0, None), (1, None), (3, [2.0, 3.1, 9.0])])
    def test_a_back_test_has_not_seen_later_rows(self, relaxing, dt, row, times):
        """After row 1 comes another at the same time, and row 3 is missing."""
        fit = cases.at_point(RELAXING_POINT)
        pmh.forecast(fit, from_row=row, times=times, model=relaxing[dt], **OPTIONS)
        times = times or TIMES[row + 1 :]
        oracle = cases.exact_relaxing(dt, **RELAXING_POINT, times=TIMES[: row + 1] + times)
        exact = kalman.kalman_forecast(oracle, LEVELS[: row + 1], len(times)).state
        cases.assert_normal(fit.predictions["y_state"], exact.mean, exact.sd)
        assert fit.predictions["y"].attrs["first_row"] == row + 1


def test_a_back_test_in_a_scenario_starts_from_the_fitted_model(relaxing):
    def level(time):
        return np.interp(time, cases.KNOTS, [0, 1.5 if time < TIMES[1] else -4, 0.5, -1])

    fit = cases.at_point(RELAXING_POINT)
    pmh.forecast(fit, from_row=1, model=pm.do(relaxing[DT], {"peak": -4.0}), **OPTIONS)
    oracle = cases.exact_relaxing(DT, **RELAXING_POINT, level=level)
    exact = kalman.kalman_forecast(oracle, LEVELS[:2], len(TIMES) - 2).state
    cases.assert_normal(fit.predictions["y_state"], exact.mean, exact.sd)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"steps": 2}, "not evenly spaced.*`times`"),
        ({"times": [7.0, 8.0]}, "in order, from that of row 7.*Entry 0"),
        ({"times": [8.0, 9.0, 8.5]}, "Entry 2"),
        ({"times": [8.0, np.nan]}, "Entry 1"),
        ({"times": [8.0, 9.0, np.inf]}, "Entry 2"),
        ({"times": [8.0, 13.0]}, "'level' does not cover the time 12.2"),
        ({"times": [8.0], "steps": 2}, "Make them agree"),
        ({"from_row": 8}, "from_row"),
        ({"from_row": -1}, "Give `steps`"),
    ],
)
def test_a_forecast_that_cannot_be_made(relaxing, options, message):
    with pytest.raises(ValueError, match=message):
        pmh.forecast(cases.at_point(RELAXING_POINT, 2), model=relaxing[DT], **options)
