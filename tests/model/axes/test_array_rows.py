"""Rows of several axes give what the flattened model gives."""

import numpy as np
import pymc as pm
import pytest
import xarray as xr

import pymc_pmh as pmh
from tests.analysis.cases import result
from tests.model.axes.arrays import AGES, DIMS, REGIONS, ROWS, START, flat_walk, shuffled, walk
from tests.model.building import NO_WARNINGS, sample

pytestmark = [NO_WARNINGS, pytest.mark.filterwarnings("ignore:The sampler's filter run")]
SEEDED = {"random_seed": 1, "progressbar": False}
SHIFTS = np.random.default_rng(1).normal(size=ROWS.shape)
PANEL = {"kind": pmh.Panel, "dims": ("time", "unit", *DIMS)}


def estimate(model, filter="bootstrap"):
    options = {"n_particles": 16, "filter": filter, "order": 0, "random_seed": 1}
    return pmh.estimate({"s": 0.7}, model=model, **options).log_likelihood.item()


def assert_same(model, other, **options):
    assert np.isfinite(expected := estimate(other, **options))
    assert estimate(model, **options) == pytest.approx(expected, rel=1e-9)


@pytest.mark.many_cases
@pytest.mark.parametrize(
    ("observed", "replaced"),
    [
        (shuffled(ROWS, "time"), {}),
        (ROWS, {"dims": None}),
        (np.ma.masked_invalid(ROWS), {}),
        (ROWS, {"observation": lambda x: [pm.Normal.dist(x[0]), pm.Normal.dist(x[1:])]}),
        (ROWS, {"observation": lambda x: pm.MvNormal.dist(x.ravel(), np.eye(6))}),
    ],
    ids=["xarray", "no dims", "masked", "list", "flat"],
)
def test_the_likelihood(observed, replaced):
    assert_same(walk(observed, **replaced), flat_walk())


@pytest.mark.lengthy
def test_one_distribution_repeats_over_the_array():
    repeated = {"observation": lambda x: pm.Normal.dist(x.mean(), 20)}
    assert_same(walk(**repeated), flat_walk(**repeated))


def shifted(x, u):
    return pm.Normal.dist(x + u)


@pytest.mark.many_cases
@pytest.mark.parametrize("is_curve", [False, True])
def test_covariates_follow_the_axes_of_the_data(is_curve):
    own, flat = shuffled(SHIFTS, "time"), SHIFTS.reshape(6, 6)
    if is_curve:
        own, flat = (pmh.Curve(np.arange(1, 7), u) for u in (own.transpose("time", ...), flat))
    assert_same(
        walk(observation=shifted, covariates={"u": own}),
        flat_walk(observation=shifted, covariates={"u": flat}),
    )


@pytest.mark.lengthy
def test_future_covariates_follow_them_too():
    def ahead(fitted, u):
        model = walk(observation=shifted, covariates={"u": fitted})
        return pmh.forecast(result(s=[1]), 2, covariates={"u": u}, model=model, **SEEDED)

    expected = ahead(SHIFTS, SHIFTS[:2]).predictions["y"]
    for fitted in (SHIFTS, shuffled(SHIFTS, "time")):
        found = ahead(fitted, shuffled(SHIFTS[:2], "time")).predictions["y"]
        xr.testing.assert_equal(found, expected)


def test_a_plain_covariate_cannot_follow_data_that_were_reordered():
    observed = shuffled(ROWS, "time").sel(age=AGES)
    with pytest.warns(UserWarning, match=r"no labels for its columns.*\[north, east, south\]"):
        walk(observed, observation=shifted, covariates={"u": SHIFTS})
    by_region = shuffled(SHIFTS, "time").isel(age=0, drop=True)
    walk(observed, observation=shifted, covariates={"u": by_region})


@pytest.mark.lengthy
def test_the_previous_row_is_an_array():
    def observation(x, previous_y):
        return pm.Normal.dist((x + previous_y) / 2)

    rows = START + SHIFTS
    assert_same(
        walk(rows, observation=observation, init_y=shuffled(START)),
        flat_walk(rows, observation=observation, init_y=START.ravel()),
    )


@pytest.mark.lengthy
def test_a_users_filter_takes_the_row_as_an_array():
    own = pmh.AuxiliaryFilter(log_look_ahead=lambda x, y: -((x - y) ** 2).sum() / 4)
    listed = walk(observation=lambda x: [pm.Normal.dist(x[0]), pm.Normal.dist(x[1])])
    assert_same(listed, flat_walk(), filter=own)


COVARIANCES = np.array([np.eye(3) + 0.5, 2 * np.eye(3) + 1])
COUNTS = np.array([[[1, 2, 3], [0, 1, 5]], [[np.nan] * 3, [2, 2, 2]]])


def multinomial(x, age):
    weights = pm.math.exp(x / 20)
    return pm.Multinomial.dist(6, weights / weights.sum(axis=-1, keepdims=True))


@pytest.mark.lengthy
@pytest.mark.parametrize(
    ("rows", "vectors"),
    [
        (ROWS, lambda x, age: pm.MvNormal.dist(x, COVARIANCES[age])),
        (ROWS, lambda x, age: pm.MvStudentT.dist(np.r_[3, 9][age], mu=x, scale=COVARIANCES[0])),
        (COUNTS, multinomial),
    ],
    ids=["normal", "student", "multinomial"],
)
def test_a_batch_of_vectors_may_lack_what_a_list_of_them_may(rows, vectors):
    assert_same(
        walk(rows, observation=lambda x: vectors(x, slice(None))),
        flat_walk(rows, observation=lambda x: [vectors(x[:3], 0), vectors(x[3:], 1)]),
    )


def test_part_of_a_dependent_vector_cannot_be_missing():
    rows = np.concatenate([COUNTS, [[[1, np.nan, 3], [2, 2, 2]]]])
    with pytest.raises(ValueError, match="Row 2 is partly missing"):
        walk(rows, observation=lambda x: multinomial(x, None))


@pytest.mark.parametrize(
    "observation",
    [
        lambda x: pm.Normal.dist(x.T),
        lambda x: pm.Normal.dist(x[0]),
        lambda x: [pm.Normal.dist(x[:, region]) for region in range(3)],
    ],
    ids=["transposed", "too few", "list along the last axis"],
)
def test_an_observation_of_another_shape_is_refused(observation):
    with pytest.raises(ValueError, match=r"a row of the data has shape \(2, 3\)"):
        walk(observation=observation)


def test_new_data_must_keep_their_axes():
    with pm.Model() as model:
        s = pm.HalfNormal("s")
        pmh.StateSpace(
            "y",
            init=START,
            transition=lambda x: pm.Normal.dist(x, s),
            observation=lambda x: pm.Normal.dist(x),
            observed=pm.Data("rows", START + SHIFTS),
        )
        pm.set_data({"rows": np.zeros((6, 3, 2))})
    with pytest.raises(ValueError, match=r"have shape \(3, 2\), and it was made for .*\(2, 3\)"):
        estimate(model)


@pytest.mark.lengthy
@pytest.mark.parametrize("is_dict", [False, True])
def test_a_panel(is_dict):
    table, shifts = np.stack([ROWS, ROWS + 1], axis=1), np.stack([SHIFTS, -SHIFTS], axis=1)
    observed = shuffled(table, "time", "unit")
    if is_dict:
        observed = {0: observed[..., 0, :], 1: observed[..., 1, :].T.sel(region=REGIONS)}
    u = {0: shuffled(SHIFTS, "time").T, 1: shuffled(-SHIFTS, "time").transpose("time", ...)}
    u[1] = u[1].sel(region=REGIONS)
    flat = {"u": shifts.reshape(6, 2, 6)}
    models = (
        walk(observed, observation=shifted, covariates={"u": u}, **PANEL),
        flat_walk(table, pmh.Panel, observation=shifted, covariates=flat),
    )
    assert_same(*models)
    own, expected = (
        pmh.forecast(result(s=[1]), 6, covariates=future, model=model, **SEEDED).predictions["y"]
        for model, future in zip(models, ({"u": u}, flat), strict=True)
    )
    assert own.dims == ("chain", "draw", *PANEL["dims"])
    np.testing.assert_allclose(own.values.ravel(), expected.values.ravel())


def workflow(build):
    """Everything that follows a fit to the first rows."""
    found = {}
    with build(ROWS[:5]):
        idata = pmh.resume(sample(40), 10, progressbar=False)
        pmh.sample_replicates(idata, **SEEDED)
        pmh.forecast(idata, 2, **SEEDED)
        pmh.predictive_log_density(idata, n_particles=50, **SEEDED)
        found["posterior"] = idata.posterior["s"]
        found["states"] = idata.states["y_state"]
        found["replicates"] = idata.posterior_predictive["y"]
        found["forecast"] = idata.predictions["y"]
        found["future states"] = idata.predictions["y_state"]
        found["densities"] = idata.predictive_log_density["y"]
        found["back-test"] = pmh.forecast(idata, from_row=2, **SEEDED).predictions["y"]
        found["filtered"] = pmh.filter_states(idata, n_draws=4, **SEEDED)["y_state"]
        found["by PyMC"] = pm.sample_posterior_predictive(idata, **SEEDED).posterior_predictive["y"]
        found["simulated"] = pmh.simulate(draws=3, **SEEDED)["y"]
        found["health"] = pmh.diagnose(idata, **SEEDED).effective_share["y"]
    with build(ROWS):
        later = pmh.update(idata, **SEEDED)
        found["updated"] = pmh.sample_states(later, **SEEDED).states["y_state"]
    return found


@pytest.mark.lengthy
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_whole_workflow():
    found, flat = workflow(lambda rows: walk(shuffled(rows, "time"))), workflow(flat_walk)
    for name, own in found.items():
        np.testing.assert_allclose(own.values.ravel(), flat[name].values.ravel(), err_msg=name)
        if name not in ("posterior", "densities", "health"):
            assert own.dims[-3:] == ("time", *DIMS), name
            assert (list(own["age"]), list(own["region"])) == (AGES, REGIONS), name
