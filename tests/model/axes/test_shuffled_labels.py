"""No public function's answer depends on the order of the labels of any of its inputs."""

import copy
import inspect
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import pymc_pmh as pmh
from pymc_pmh._analysis.draws import posterior_for
from pymc_pmh._inference.mode import _starting_point
from pymc_pmh._internals.versions import from_groups, group, groups
from tests.analysis.cases import result
from tests.model.building import NO_WARNINGS, add_series, sample

pytestmark = NO_WARNINGS
OPTIONS = {"random_seed": 1, "progressbar": False}
SITES, FEATURES = ["a", "b", "c"], ["price", "promo"]
DAYS = pd.date_range("2020-01-01", periods=7)
rng = np.random.default_rng(0)


def labelled(**coords):
    return xr.DataArray(rng.normal(size=tuple(map(len, coords.values()))), coords, list(coords))


LEVELS = xr.DataArray([0.0, 10, 20], {"site": SITES}, "site")
POINT = {"level": LEVELS, "slope": labelled(site=SITES, feature=FEATURES)}
INPUTS = {
    "observed": labelled(day=DAYS[:5], site=SITES) + LEVELS,
    "design": 0.1 * labelled(day=DAYS[:5], site=SITES, feature=FEATURES),
    "offset": labelled(site=SITES),
    "curve": labelled(day=DAYS.insert(0, DAYS[0] - DAYS.freq), site=SITES),
    "times": xr.DataArray(DAYS[:5], {"day": DAYS[:5]}, "day"),
    "init_y": labelled(site=SITES),
    "t0": pd.Series(DAYS[0] - pd.to_timedelta([3, 12, 24], "h"), SITES),
}
FUTURE = labelled(day=DAYS[5:], site=SITES, feature=FEATURES)


def shuffled(values, random, kept=("chain", "draw")):
    """In another order along each axis, and perhaps as pandas or a dict holds it."""
    if isinstance(values, pd.Series):
        return values.iloc[random.sample(range(len(values)), len(values))]
    dims = [dim for dim in values.dims if dim not in kept]
    values = values.isel({d: random.sample(range(values.sizes[d]), values.sizes[d]) for d in dims})
    if isinstance(values, xr.Dataset) or values.ndim > 2 or random.random() < 0.5:
        return values
    is_dict = values.dims == ("site",) and random.random() < 0.5
    return values.to_pandas().to_dict() if is_dict else values.to_pandas()


def build(inputs=INPUTS, sites=SITES, features=FEATURES):
    with pm.Model(coords={"day": DAYS[:5], "site": sites, "feature": features}) as model:
        level = pm.Normal("level", 0, 20, dims="site")
        slope = pm.Normal("slope", dims=("site", "feature"))
        curve = pmh.Curve(INPUTS["curve"]["day"].values, inputs["curve"])

        def observe(x, unit, design, offset, curve, previous_y):
            mean = level[unit] + slope[unit] @ design + offset + 0.1 * curve + 0.01 * previous_y
            return pm.Normal.dist(x + mean, 1)

        pmh.Panel(
            "y",
            init=0.0,
            transition=lambda x, dt: pm.Normal.dist(0.5 * x, dt**0.5),
            observation=observe,
            covariates={"design": inputs["design"], "offset": inputs["offset"], "curve": curve},
            dims=("day", "site"),
            **{key: inputs[key] for key in ("observed", "times", "init_y", "t0")},
        )
    return model


@pytest.fixture(scope="module")
def model():
    return build()


@pytest.fixture(scope="module")
def fitted(model):
    with model:
        return sample(300, tune=200)


def estimate(point, model):
    found = pmh.estimate(point, n_particles=8, filter="twisted", order=0, model=model)
    return found.log_likelihood.item()


def few(max_examples):
    def decorate(test):
        test = given(random=st.randoms(use_true_random=True))(test)
        options = {"max_examples": max_examples, "phases": [Phase.generate]}
        return settings(derandomize=True, deadline=None, **options)(test)

    return decorate


@pytest.mark.lengthy
@few(12)
def test_the_inputs_of_a_model(model, random):
    inputs = {key: shuffled(values, random) for key, values in INPUTS.items()}
    other = build(inputs, random.sample(SITES, 3), random.sample(FEATURES, 2))
    point = {key: shuffled(values, random) for key, values in POINT.items()}
    assert estimate(point, other) == pytest.approx(estimate(POINT, model))


OF_A_POINT = {
    "estimate": estimate,
    "simulate": lambda point, model: pmh.simulate(point, 2, model=model, **OPTIONS)["y"],
    "find_mode": lambda point, model: _starting_point(model, point, np.random.default_rng(0))[
        "slope"
    ],
}


@pytest.mark.many_cases
@pytest.mark.parametrize("name", OF_A_POINT)
@few(4)
def test_the_values_of_parameters(model, name, random):
    point = {key: shuffled(values.T, random) for key, values in POINT.items()}
    plain = {key: values.values for key, values in POINT.items()}
    np.testing.assert_allclose(OF_A_POINT[name](point, model), OF_A_POINT[name](plain, model))


def heights(axes):
    found = [np.ravel(line.get_ydata()) for ax in axes for line in ax.lines]
    plt.close("all")
    return np.concatenate(found)


def forecast(idata, future=FUTURE, **options):
    return pmh.forecast(idata, 2, covariates={"design": future}, **options)


OF_A_FIT = {
    "sample_states": lambda idata: pmh.sample_states(idata, **OPTIONS).states["y_state"],
    "filter_states": lambda idata: pmh.filter_states(idata, **OPTIONS).to_dataarray(),
    "forecast": lambda idata: forecast(idata, **OPTIONS).predictions["y"],
    "sample_replicates": lambda idata: pmh.sample_replicates(idata, **OPTIONS).posterior_predictive[
        "y"
    ],
    "predictive_log_density": lambda idata: group(
        pmh.predictive_log_density(idata, **OPTIONS), "predictive_log_density"
    )["y"],
    "log_evidence": lambda idata: pmh.log_evidence(idata, draws=400, **OPTIONS).value,
    "diagnose": lambda idata: len(str(pmh.diagnose(idata, **OPTIONS))),
    "plot_states": lambda idata: heights(pmh.plot_states(pmh.sample_states(idata, **OPTIONS))),
    "plot_forecast": lambda idata: heights(pmh.plot_forecast(forecast(idata, **OPTIONS))),
    "plot_filter_health": lambda idata: heights(pmh.plot_filter_health(idata, random_seed=1)),
}


@pytest.mark.parametrize("name", OF_A_FIT)
@few(2)
def test_a_stored_fit(model, fitted, name, random):
    """Its runs are repeated by position, so the data keep the order that they were sampled in."""
    stored = {
        own: group(fitted, own).isel(draw=slice(0, None, 2), missing_dims="ignore")
        for own in groups(fitted)
    }
    moved = stored | {"posterior": shuffled(stored["posterior"], random)}
    # The module's mark would override one on this test.
    with model, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "A few weights dominate")
        found, expected = (
            OF_A_FIT[name](from_groups(copy.deepcopy(own))) for own in (moved, stored)
        )
    np.testing.assert_allclose(found, expected)


@pytest.mark.lengthy
@few(3)
def test_a_model_that_is_built_again_in_another_order(model, fitted, random):
    """The sampler's own runs are found again, or there would be a warning."""
    other = build(INPUTS, random.sample(SITES, 3), FEATURES[::-1])
    results = [copy.deepcopy(fitted) for _ in range(2)]
    for idata, own in zip(results, (other, model), strict=True):
        pmh.predictive_log_density(idata, model=own, **OPTIONS)
        forecast(idata, shuffled(FUTURE, random), model=own, **OPTIONS)
    for name, sd in (("predictive_log_density", 0.2), ("predictions", 2)):
        found, expected = (group(own, name)["y"].mean(["chain", "draw"]) for own in results)
        assert abs(found - expected).max() < 5 * sd * (2 / 300) ** 0.5


@pytest.mark.lengthy
def test_the_covariates_of_a_forecast(model, fitted):
    """Each axis is reversed, since a shuffle often leaves so short a one as it is."""
    idata = pmh.sample_states(copy.deepcopy(fitted), model=model, **OPTIONS)
    found, expected = (
        forecast(idata, future, model=model, **OPTIONS).predictions["y"].values
        for future in (FUTURE[::-1, ::-1, ::-1].T, FUTURE.values)
    )
    np.testing.assert_allclose(found, expected)


def test_stored_paths_follow_their_units(model, fitted):
    idata = pmh.sample_states(copy.deepcopy(fitted), model=model, **OPTIONS)
    group(idata, "states")["y_state"].loc[{"site": "a"}] += 1000
    ahead = forecast(idata, model=build(sites=SITES[::-1]), **OPTIONS).predictions["y_state"]
    assert (ahead.mean(["chain", "draw", "day"]) > 100).to_series().to_dict() == {
        "a": True,
        "b": False,
        "c": False,
    }


@pytest.mark.lengthy
@few(2)
def test_simulations(model, random):
    simulations = pmh.simulate(POINT, 3, model=model, **OPTIONS)
    moved = shuffled(simulations, random)
    found, expected = (
        heights(pmh.plot_simulations(own, model=model)) for own in (moved, simulations)
    )
    np.testing.assert_allclose(found, expected)


def levels(labels):
    with pm.Model(coords={"site": labels}) as model:
        level = pm.Normal("level", shape=3)
        pmh.Panel(
            "y",
            init=0.0,
            transition=lambda x, unit: pm.Normal.dist(level[unit]),
            observation=pm.Normal.dist,
            observed=pd.DataFrame(0.0, range(2), SITES),
        )
    return model


def test_a_parameter_that_cannot_follow_its_units_is_reported():
    posterior = group(result(level=[[0, 10, 20]]), "posterior")
    data = xr.Dataset({"y": (("y_dim_0", "site"), np.zeros((2, 3)))}, {"site": SITES})
    idata = from_groups({"posterior": posterior, "observed_data": data})
    posterior_for(idata, levels(SITES))
    with pytest.warns(UserWarning, match=r"'site' in another order.*\['level'\] have no labels"):
        posterior_for(idata, levels(SITES[::-1]))


@pytest.mark.parametrize("labels", [[1, 2, 2], ["a", "b", "a"]])
def test_a_fit_serves_its_own_model_even_if_labels_repeat(labels):
    with pm.Model(coords={"row": labels}) as model:
        pm.Normal("e", dims="row")
    draws = xr.DataArray([[[1, 2, 3]]], {"chain": [0], "draw": [0], "row": labels})
    posterior_for(from_groups({"posterior": xr.Dataset({"e": draws})}), model)


def test_a_value_may_repeat_a_time_as_its_coordinate_does():
    with pm.Model(coords={"day": [1, 2, 2]}) as model:
        add_series(np.zeros(3), phi=pm.Normal("e", dims="day")[2], times=[1, 2, 2], dims="day")
    value = pd.Series([0.1, 0.2, 0.3], [1, 2, 2])
    assert estimate({"e": value}, model) == pytest.approx(estimate({"e": value.values}, model))


def test_other_labels_are_reported(model, fitted):
    with pytest.warns(
        UserWarning, match=r"\[a, b, x\] where the coordinate 'site' has \[a, b, c\]"
    ):
        estimate(POINT | {"level": pd.Series([0, 10, 20], ["a", "b", "x"])}, model)
    with pytest.raises(ValueError, match="'a' twice"):
        estimate(POINT | {"level": pd.Series([0, 10, 20], ["a", "b", "a"])}, model)
    renamed = group(fitted, "posterior").isel(draw=[0]).assign_coords(feature=["price", "rain"])
    with pytest.warns(UserWarning, match="posterior's dimension 'feature' has the labels"):
        pmh.filter_states(from_groups({"posterior": renamed}), model=model, **OPTIONS)


def test_every_function_of_a_fit_or_a_point_is_among_these():
    # These refuse another order or sample again, or do not take a model.
    elsewhere = {"resume", "update", "iact", "plot_autocorrelation"}
    for name in set(pmh.__all__) - elsewhere:
        if {"idata", "point", "params", "initvals"} & set(
            inspect.signature(getattr(pmh, name)).parameters
        ):
            assert name in OF_A_FIT | OF_A_POINT
