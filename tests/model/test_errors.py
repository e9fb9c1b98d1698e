"""Mistakes in a model are named when it is written, and leave it as it was."""

import numpy as np
import pandas as pd
import polars as pl
import pymc as pm
import pytensor.tensor as pt
import pytest

import pymc_pmh as pmh
from tests.model.building import DATA, PHI, add_series, build, exact, log_likelihood


def counts(x):
    return pm.Poisson.dist(pt.exp(x))


def inflated(x):
    return pm.ZeroInflatedPoisson.dist(0.5, pt.exp(x))


DATA_MISTAKES = [
    (pd.Series(["12", "7", "<5", "9"]), TypeError, "holds '<5' in row 2, which is not a number"),
    (["12", "1,234"], TypeError, "holds '1,234' in row 1.*thousands"),
    ([1.0, "n/a"], TypeError, "holds 'n/a' in row 1"),
    (pd.Series(["a", "b"]), TypeError, "holds 'a' in row 0"),
    (pl.Series([None, "b"]), TypeError, "holds 'b' in row 1"),
    (pd.DataFrame({"place": ["a"], "value": [1]}), TypeError, "holds 'a' in row 0"),
    (pd.DataFrame({"day": pd.to_datetime(["2020"]), "value": [1]}), TypeError, "not a number"),
    (pd.date_range("2020", periods=2), TypeError, "holds dates"),
    ("data.csv", TypeError, "holds 'data.csv'"),
    ({"a": [1, 2]}, TypeError, "not a number"),
    ([1, 2j], TypeError, "not a number"),
    ([1, -np.inf], ValueError, "-inf in row 1 of 'y' is infinite"),
    ([], ValueError, "empty"),
    (np.zeros((3, 0)), ValueError, "empty"),
    (pd.Series([], dtype=object), ValueError, "empty"),
    (None, ValueError, "needs data"),
    (1.0, ValueError, r"have shape \(\)"),
    ([[1, 2], [3]], ValueError, "different lengths"),
    (pm.Normal.dist(size=3), TypeError, "is random"),
    (pm.Minibatch(DATA, batch_size=3), TypeError, "minibatch"),
]
MISTAKES = [
    *(({"observed": observed}, error, message) for observed, error, message in DATA_MISTAKES),
    ({"observed": [1, -2], "observation": counts}, ValueError, "-2 in row 1 of 'y' is negative"),
    ({"observed": [1, -2], "observation": inflated}, ValueError, "is negative"),
    ({"observed": [1, 2.5], "observation": counts}, ValueError, "2.5 in row 1 .* fractional"),
    ({"covariates": {"a": np.ones(11)}}, ValueError, "'a' has 11 rows, and it needs 12"),
    ({"covariates": {"a": np.ones((2, 12))}}, ValueError, "'a' has 2 rows"),
    (
        {"covariates": {"a": [*[0] * 11, np.inf]}, "transition": lambda x, a: pm.Normal.dist(a)},
        ValueError,
        "infinite in row 11",
    ),
    ({"covariates": {"a": ["x"] * 12}}, TypeError, "covariate 'a' holds 'x'"),
    ({"covariates": {"a": 1.0}}, ValueError, "'a' is a scalar"),
    ({"covariates": {"t": DATA}}, ValueError, "'t' is reserved"),
    ({"covariates": DATA}, TypeError, "must map names to arrays"),
    (
        {"transition": lambda x: pm.Normal.dist(x, size=2)},
        ValueError,
        r"changes the shape of the state from \(\) to \(2,\)",
    ),
    ({"transition": lambda x: {"a": x}}, ValueError, "must have the same parts"),
    ({"transition": lambda x: None}, TypeError, "`transition` is None"),
    ({"transition": lambda x, day: x}, TypeError, "`transition` has an argument 'day'"),
    ({"observation": lambda x, phi: x}, TypeError, "`observation` has an argument 'phi'"),
    ({"transition": pm.Normal.dist()}, TypeError, "must be a function"),
    ({"transition": lambda x: pm.Normal("x", x)}, ValueError, "creates a named model variable"),
    ({"observation": lambda x: pm.Normal("z", x)}, ValueError, "creates a named model variable"),
    ({"transition": lambda x: pm.Deterministic("x", x)}, ValueError, "creates a named"),
    ({"observation": lambda x: 2 * x}, ValueError, "cannot derive the density"),
    ({"observation": lambda x: pm.Normal.dist(x, size=2)}, ValueError, "gives 2 values per row"),
    ({"init": np.nan}, ValueError, "`init` is missing"),
    ({"init": np.zeros(100_000)}, ValueError, "state has 100,?000 components"),
    ({"substeps": 0}, ValueError, "`substeps` is 0"),
    ({"substeps": 100_000, "observed": np.zeros(400)}, ValueError, r"4e\+07 steps. The limit"),
    (
        {"observation": lambda x, time: pm.Normal.dist(pm.math.constant(np.arange(7))[time % 7])},
        TypeError,
        r'`time`.*float.*astype\("int64"\)',
    ),
    ({"dims": ("time", "site")}, ValueError, "one name per axis"),
    ({"dims": "site"}, ValueError, "'site' has length 2, but"),
    ({"dims": "row"}, ValueError, "'row' has length 3, but"),
    ({"dims": [None]}, ValueError, "a different string for each axis"),
    ({"dims": ("a", "a"), "observed": np.eye(2)}, ValueError, "a different string"),
    *(({"dims": dim}, ValueError, f"'{dim}' has the name of") for dim in ("y", "phi", "draw")),
    *(({"name": name}, ValueError, "already in use") for name in ("phi", "site")),
]


@pytest.mark.parametrize(("replaced", "error", "message"), MISTAKES)
def test_mistake(replaced, error, message):
    with pm.Model(coords={"site": ["a", "b"]}) as model:
        phi = pm.Uniform("phi", -1, 1)
        pm.Data("other", np.ones(3), dims="row")
        with pytest.raises(error, match=message):
            add_series(phi=phi, **{"dims": None} | replaced)
    assert list(model.named_vars) == ["phi", "other"]
    assert list(model.rvs_to_values) == [phi]
    assert list(model.coords) == ["site", "row"]


def test_a_variable_left_over_from_another_model():
    with pytest.raises(ValueError, match="uses the variable 'phi' of another model"):
        build(phi=build()["phi"])


BAD_COUNTS = [0, -1, 2.5, np.nan, np.inf, "many", None, True, [10]]
BAD_SHARED = [
    *((name, value) for name in ("n_particles", "lag", "threads") for value in BAD_COUNTS),
    ("lag", 10**30),
    ("threads", 10**6),
    ("filter", "ensemble"),
    ("resampling", "residual"),
]
BAD_STEP_SIZES = [0, -0.1, np.nan, np.inf, "big", True, [0.1, 0.1], [[0.0]], [[1], [1, 2]], 1j]


@pytest.fixture(scope="module")
def model():
    return build()


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *BAD_SHARED,
        *(("step_size", value) for value in BAD_STEP_SIZES),
        *[("drift_step_size", -1), ("precondition", [[-1.0]]), ("adapt", "no"), ("window", 1)],
        *[("hessian", "exact"), ("transitions", 0), ("transitions", 10**30)],
    ],
)
def test_argument_of_a_step(model, name, value):
    with pytest.raises(ValueError, match=f"`{name}` "):
        pmh.PMH2(model=model, **{name: value})


@pytest.mark.parametrize(("name", "value"), [*BAD_SHARED, ("order", 3), ("n_runs", 0)])
def test_argument_of_estimate(model, name, value):
    with pytest.raises(ValueError, match=f"`{name}` is"):
        pmh.estimate({"phi": PHI}, model=model, **{"n_particles": 10, name: value})


@pytest.mark.parametrize(
    ("params", "error", "message"),
    [
        ({}, ValueError, r"lacks \['phi'\]"),
        ({"phi_interval__": 0}, ValueError, r"the free variables are \['phi', 'k'\]"),
        ({"phi": np.nan}, ValueError, "must be finite"),
        ({"phi": [0.1, 0.2]}, ValueError, r"with shape \(\)"),
        ({"phi": 0.1, "k": 0.5}, ValueError, "must be whole"),
        ([0.1], TypeError, "must be a dict"),
    ],
)
def test_params_of_estimate(params, error, message):
    with build():
        pm.Poisson("k", 1)
        with pytest.raises(error, match=message):
            pmh.estimate(params, n_particles=10)


@pytest.mark.parametrize("n_particles", [2 * 10**9, 10**12, 10**400])
def test_too_many_particles(n_particles):
    model = build(np.zeros(1000))
    options = {"n_particles": n_particles, "lag": 1000, "filter": "bootstrap", "model": model}
    with pytest.raises(MemoryError, match=r"[\d,.]+ GB of memory"):
        pmh.estimate({"phi": PHI}, **options)
    with pytest.raises(MemoryError, match=r"[\d,.]+ GB of memory"):
        pmh.PMH2(**options)


def test_too_many_runs(model):
    with pytest.raises(MemoryError, match="GB of memory"):
        pmh.estimate({"phi": PHI}, n_particles=10, n_runs=10**13, model=model)


def test_a_lag_longer_than_the_series_costs_no_memory(model):
    options = {"n_particles": 50, "random_seed": 1, "filter": "bootstrap", "model": model}
    long, whole = (pmh.estimate({"phi": PHI}, lag=lag, **options) for lag in (10**9, len(DATA)))
    assert long.equals(whole)


def test_a_step_needs_a_series_with_a_variable():
    with pm.Model():
        pm.Normal("mean")
        with pytest.raises(ValueError, match="has no StateSpace"):
            pmh.PMH2()
        add_series(phi=PHI)
        with pytest.raises(ValueError, match="nothing for it to sample"):
            pmh.PMH2()
        assert log_likelihood(mean=0.0) == pytest.approx(exact(DATA))


@pytest.mark.parametrize("index", [3, -4, 10**9, -(10**15)])
def test_an_index_out_of_range_gives_no_likelihood(index):
    levels = pt.as_tensor([0.0, 1.0, 2.0])
    options = {"n_particles": 20, "filter": "bootstrap", "order": 0}
    with pm.Model():
        k = pm.DiscreteUniform("k", -(10**16), 10**16)
        add_series(phi=PHI, observation=lambda x: pm.Normal.dist(x + levels[k]))
        assert log_likelihood(k=-1) == pytest.approx(exact(DATA - 2))
        assert pmh.estimate({"k": index}, **options).log_likelihood == -np.inf
