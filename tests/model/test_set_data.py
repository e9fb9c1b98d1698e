"""`pm.set_data` reaches whatever was made from the old data."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest

import pymc_pmh as pmh
from tests.model.building import DATA, PHI, add_series, advance, exact, log_likelihood, sample

SHORT = np.array([1.0, np.nan, 2.0])
NEW_VALUES = {
    "same length": (DATA[::-1], DATA[::-1]),
    "longer": (np.tile(DATA, 2), np.tile(DATA, 2)),
    "integers": ([1, 2], [1, 2]),
    "nan": (SHORT, SHORT),
    "masked": (np.ma.masked_equal([1, -999, 2], -999), SHORT),
    "nullable": (pd.Series([1, None, 2], dtype="Int64"), SHORT),
}


def changeable(observed=DATA):
    with pm.Model() as model:
        add_series(
            pm.Data("data", observed),
            observation=lambda x, shift: pm.Normal.dist(x + shift),
            covariates={"shift": pm.Data("shift", np.zeros(len(observed)))},
            dims="time",
        )
    return model


def assert_follows(phi, estimates, observed):
    np.testing.assert_allclose(estimates, [exact(observed, value) for value in phi])


@pytest.mark.parametrize(("held", "clean"), NEW_VALUES.values(), ids=NEW_VALUES)
def test_estimate(held, clean):
    with changeable():
        assert log_likelihood() == pytest.approx(exact(DATA))
        shift = np.linspace(0, 1, len(clean))
        pm.set_data({"data": held, "shift": shift})
        assert log_likelihood() == pytest.approx(exact(clean - shift))
        pm.set_data({"shift": 2 * shift})
        assert log_likelihood() == pytest.approx(exact(clean - 2 * shift))


def test_gaps_in_a_copy_of_the_model():
    model = changeable()
    with model.copy():
        pm.set_data({"data": NEW_VALUES["masked"][0], "shift": np.zeros(3)})
        assert log_likelihood() == pytest.approx(exact(SHORT))
    assert log_likelihood(model) == pytest.approx(exact(DATA))


def test_gaps_that_were_set_before_the_series_was_made():
    with pm.Model():
        data = pm.Data("data", DATA)
        pm.set_data({"data": np.ma.masked_equal([1.0, -999, 2], -999)})
        add_series(data)
        assert log_likelihood() == pytest.approx(exact(SHORT))


def test_a_column():
    with changeable(DATA[:, None]):
        pm.set_data({"data": SHORT[:, None], "shift": np.zeros(3)})
        assert log_likelihood() == pytest.approx(exact(SHORT))


def test_integer_data_take_whole_floats_and_refuse_gaps():
    with changeable(np.array([1, 2])):
        pm.set_data({"data": np.array([3.0, 0.0])})
        assert log_likelihood() == pytest.approx(exact([3, 0]))
        for values in ([1, np.nan], [1, 0.5], np.ma.masked_equal([1, 9], 9)):
            with pytest.raises(TypeError, match=r"Create the `pm\.Data` from floats"):
                pm.set_data({"data": values})


def test_data_that_the_functions_and_the_start_use():
    with pm.Model():
        offset = pm.Data("offset", 0.0)
        add_series(init=pm.Data("start", 0.0), observation=lambda x: pm.Normal.dist(x + offset))
        assert log_likelihood() == pytest.approx(exact(DATA))
        pm.set_data({"offset": np.array(1.0), "start": np.array(2.0)})
        assert log_likelihood() == pytest.approx(exact(DATA - 1, initial_mean=2.0))


def test_the_models_logp():
    with changeable() as model:
        logp = model.compile_logp(model["y"])
        point = {"phi_interval__": 0.0}
        assert logp(point) == pytest.approx(exact(DATA, 0.0), abs=0.5)
        pm.set_data({"data": SHORT, "shift": np.zeros(3)})
        assert logp(point) == pytest.approx(exact(SHORT, 0.0), abs=0.5)


def test_a_step_that_has_sampled_the_old_data():
    with changeable():
        step = pmh.PMH2(filter="twisted")
        sample(step=step)
        pm.set_data({"data": SHORT, "shift": np.zeros(3)})
        idata, fresh = sample(step=step), sample(step=pmh.PMH2(filter="twisted"))
    np.testing.assert_array_equal(idata.posterior.phi, fresh.posterior.phi)
    np.testing.assert_array_equal(idata.observed_data.y, SHORT)
    assert_follows(
        idata.posterior.phi[0].values, idata.sample_stats.log_likelihood_estimate[0], SHORT
    )


@pytest.mark.parametrize("restores", [False, True])
def test_a_chain_that_is_under_way(restores):
    longer = np.tile(DATA, 20)
    with changeable() as model:
        step = pmh.PMH1(filter="twisted", rng=1)
        points, _ = advance(step, {"phi_interval__": np.array(0.0)}, 40)
        step.stop_tuning()
        points, before = advance(step, points[-1], 1)
        state = step.sampling_state
        model.set_data("data", longer)
        model.set_data("shift", np.zeros(len(longer)))
        if restores:
            step = pmh.PMH1(filter="twisted")
            step.sampling_state = state
    points, after = advance(step, points[-1], 5)
    phi = [np.tanh(point["phi_interval__"] / 2) for point in points]
    assert_follows(phi, [found["log_likelihood_estimate"] for found in after], longer)
    assert after[-1]["step_size"] == before[-1]["step_size"]


def test_labels_that_no_longer_fit_are_noticed_before_sampling():
    with pm.Model(coords={"time": range(12)}) as model:
        add_series(pm.Data("data", DATA), dims="time")
        step = pmh.PMH0()
        pm.set_data({"data": SHORT})
        with pytest.raises(ValueError, match="'time' has length 12, but the data of 'y' have"):
            step.step(model.initial_point())
        model.set_dim("time", 3, coord_values=[7, 8, 9])
        assert sample(step=step).observed_data.y.sel(time=9) == SHORT[2]


def test_a_parameter_that_grows_with_the_data():
    with pm.Model(coords={"effect": ["a"]}):
        design = pm.Data("design", np.ones((12, 1)), dims=("time", "effect"))
        slopes = pm.Normal("slopes", dims="effect")
        add_series(
            phi=PHI,
            observation=lambda x, level: pm.Normal.dist(x + level),
            covariates={"level": design @ slopes},
        )
        step = pmh.PMH2(filter="twisted")
        wider = np.column_stack([np.ones(12), np.linspace(0, 1, 12)])
        pm.set_data({"design": wider}, coords={"effect": ["a", "b"]})
        idata = sample(step=step)
    expected = [exact(DATA - wider @ values) for values in idata.posterior.slopes[0].values]
    np.testing.assert_allclose(idata.sample_stats.log_likelihood_estimate[0], expected)


@pytest.mark.parametrize(
    ("new", "message"),
    [
        ({"data": np.ones(3)}, "'shift' has 12 rows, and it needs 3"),
        ({"data": np.full(12, np.inf)}, "row 0 of 'y' is infinite"),
        ({"data": np.zeros(0), "shift": np.zeros(0)}, "empty"),
        ({"shift": np.ma.masked_equal(np.arange(12.0), 4)}, "'shift' is missing or .* in row 4"),
    ],
)
def test_new_data_are_checked(new, message):
    with changeable() as model:
        step, point = pmh.PMH0(), model.initial_point()
        log_likelihood()
        pm.set_data(new)
        for attempt in (log_likelihood, lambda: step.step(point), lambda: step.step(point)):
            with pytest.raises(ValueError, match=message):
                attempt()
