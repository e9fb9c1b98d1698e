"""`state_dims` names and labels the axes of the state."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr

import pymc_pmh as pmh
from tests.analysis.cases import result
from tests.model.axes.arrays import AGES, COORDS, DIMS, REGIONS, START, shuffled, walk
from tests.model.building import NO_WARNINGS, add_series

pytestmark = [NO_WARNINGS, pytest.mark.filterwarnings("ignore:The sampler's filter run")]
SEEDED = {"random_seed": 1, "progressbar": False}
PARTS = {"a": np.zeros(2), "b": np.zeros((2, 3)), "c": 0.0}


def constant(init, state_dims, **options):
    """The state stays at `init`."""
    options = {"observed": np.zeros(2), "dims": "time"} | options
    parts = {"transition": lambda x: x, "observation": lambda x: pm.Normal.dist()}
    return walk(init=init, state_dims=state_dims, **parts | options)


def simulated(model):
    return pmh.simulate({"s": 1}, 1, model=model, **SEEDED).isel(draw=0, time=0, drop=True)


@pytest.mark.parametrize(
    ("init", "state_dims", "expected"),
    [
        (PARTS, {"a": "age", "b": DIMS}, [("age",), DIMS, ()]),
        (PARTS, {"b": [None, "region"]}, [("y_state_a_dim_1",), ("y_state_b_dim_1", "region"), ()]),
        (PARTS | {"b": np.ones(2)}, "age", [("age",), ("age",), ()]),
    ],
    ids=["by part", "some axes", "all parts"],
)
@pytest.mark.many_cases
def test_the_forms(init, state_dims, expected):
    found = simulated(constant(init, state_dims))
    assert [found[f"y_state_{part}"].dims for part in init] == expected
    assert all(list(found[dim]) == COORDS[dim] for dim in DIMS if dim in found.dims)


@pytest.mark.many_cases
@pytest.mark.parametrize(
    "init",
    [shuffled(START), lambda: shuffled(START), shuffled(START).to_pandas().rename_axis(None)],
    ids=["xarray", "function", "frame"],
)
def test_a_labelled_start_is_put_in_order(init):
    found = simulated(constant(init, DIMS))["y_state"]
    xr.testing.assert_equal(found, xr.DataArray(START, COORDS, DIMS))


@pytest.mark.lengthy
def test_a_dimension_that_the_data_bring():
    observed, init = pd.DataFrame(np.zeros((2, 2)), columns=AGES), pd.Series([2, 1], AGES[::-1])
    model = constant(init, "age", observed=observed, dims=("time", "age"), coords=None)
    assert simulated(model)["y_state"].to_series().to_dict() == {"young": 1, "old": 2}


@pytest.mark.lengthy
def test_a_panel_and_its_copy_by_do():
    model = constant(START, DIMS, kind=pmh.Panel, observed=np.zeros((2, 4)), dims=("time", "site"))
    found = pmh.simulate(draws=1, model=pm.do(model, {"s": 1.0}), **SEEDED)["y_state"]
    assert found.dims == ("draw", "time", "site", *DIMS) and list(found["region"]) == REGIONS


@pytest.mark.parametrize(
    ("init", "state_dims", "message"),
    [
        (START, ("age", "place"), r"unknown dimension 'place'. Add it .* \['age', 'region'\]"),
        (START, ("time", *DIMS), "'time', which results put before the state's own axes"),
        (START, ("age", "age"), "a different string for each axis"),
        (START, 2, "a different string for each axis"),
        (START, DIMS[::-1], r"shape \(2, 3\), but its dimension 'region' has length 3"),
        (START, "age", "one name for each axis"),
        (0.0, "age", r"The state of 'y' has shape \(\)"),
        (START, {"a": DIMS}, r"names \['a'\], but the state has no parts"),
        (PARTS, {"d": "age"}, r"names \['d'\], but the state has the parts \['a', 'b', 'c'\]"),
        (PARTS, {"c": "age"}, r"The part 'c' of 'y' has shape \(\)"),
        (PARTS, "age", "The part 'b' .* may be a dict by part"),
    ],
)
def test_mistakes(init, state_dims, message):
    with pytest.raises(ValueError, match=message):
        constant(init, state_dims)


def test_the_units_are_no_axis_of_the_state():
    with pytest.raises(ValueError, match="'age', which results put before"):
        constant(np.zeros(2), "age", kind=pmh.Panel, observed=np.eye(2), dims=("time", "age"))


def test_repeated_labels_are_refused():
    with pytest.raises(ValueError, match="'age' has the label 'old' twice"):
        constant(np.zeros(2), "age", coords={"age": ["old", "old"]})


def test_a_mistake_leaves_the_model_as_it_was():
    with pm.Model(coords=COORDS) as model, pytest.raises(ValueError, match="state_dims"):
        add_series(pd.Series([1.0, 2.0]), dims="time", state_dims="age")
    assert list(model.named_vars) == ["phi"] and list(model.coords) == list(DIMS)


@pytest.mark.lengthy
def test_stored_paths_follow_a_model_with_another_order():
    idata = pmh.sample_states(result(s=[1]), model=constant(START, DIMS), **SEEDED)
    # New paths would not have this mark.
    idata.states["y_state"].values += 100
    model = constant(START[::-1].T, DIMS[::-1], coords={"age": AGES[::-1], "region": REGIONS})
    ahead = pmh.forecast(idata, 1, model=model, **SEEDED).predictions["y_state"]
    np.testing.assert_array_equal(ahead.sel(age=AGES).squeeze().T, START + 100)


@pytest.mark.lengthy
def test_paths_that_were_stored_without_names_are_drawn_again():
    idata = pmh.sample_states(result(s=[1.0]), model=walk(state_dims=None), **SEEDED)
    before = idata.states["y_state"]
    assert before.dims[-2:] == ("y_state_dim_1", "y_state_dim_2")
    after = pmh.forecast(idata, 1, model=walk(), **SEEDED).states["y_state"]
    assert after.dims[-2:] == DIMS
    np.testing.assert_array_equal(after, before)
