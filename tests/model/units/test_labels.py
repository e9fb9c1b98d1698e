"""Each unit gets its own values, by its label and by its own times."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest

import pymc_pmh as pmh
from tests.analysis.cases import result
from tests.model.building import NO_WARNINGS, echo, log_likelihood

pytestmark = [NO_WARNINGS, pytest.mark.filterwarnings("ignore:The sampler's filter run")]
U = pd.Series(10.0 * np.arange(1, 9), pd.date_range("2020-01-01", periods=8))


def panel(observed, u, coords=None, **options):
    return echo(observed, u, pmh.Panel, coords, **options)


def fits_exactly(model):
    """Six values, each at its mean."""
    return log_likelihood(model, s=1) == pytest.approx(-7.593, abs=1e-3)


def test_ids_that_look_like_positions():
    table, levels = pd.DataFrame([[0, 10, 20]] * 2), pd.Series([0, 10, 20])
    with pytest.warns(UserWarning, match="matched by label, though 0, 1, ... may only count"):
        assert fits_exactly(panel(table, [20, 0, 10], {"site": [2, 0, 1]}, dims=("row", "site")))
    with pytest.warns(UserWarning, match="matched by label, though"):
        assert fits_exactly(panel(table[[2, 0, 1]], levels))


@pytest.mark.parametrize(("columns", "ids"), [(["1", "2"], [2, 1]), ([1, 2], ["2", "1"])])
def test_ids_as_text_on_one_side(columns, ids):
    assert fits_exactly(
        panel(pd.DataFrame([[0, 10]] * 3, columns=columns), pd.Series([10, 0], ids))
    )


def test_a_repeated_unit_is_refused():
    with pytest.raises(ValueError, match="'a' twice"):
        panel(pd.DataFrame({"a": [0] * 4, "b": 10}), pd.Series([0, 10, 5], ["a", "b", "a"]))


def test_series_by_unit_are_each_put_in_order():
    assert fits_exactly(panel({"a": U[:4], "b": U[:2]}, {"a": U[:4][::-1], "b": U[:2][::-1]}))


def ahead(future, observed, **options):
    model = panel(observed, U[:5], **options)
    found = pmh.forecast(result(s=[1e-3]), 2, covariates={"u": future}, model=model)
    return found.predictions["y"].values[0, 0].T.round().tolist()


RAGGED, STAGGERED = {"a": U[:5], "b": U[:3]}, {"a": U[:5], "b": U[1:3]}


@pytest.mark.parametrize("observed", [RAGGED, STAGGERED], ids=["ragged", "staggered"])
@pytest.mark.parametrize(
    "future",
    [
        {"a": U[5:7], "b": U[3:5]},
        {"b": U[3:5][::-1], "a": U[5:7][::-1]},
        U,
        pd.DataFrame({"b": U, "a": U})[3:7],
    ],
)
def test_each_unit_reads_its_own_next_dates(observed, future):
    assert ahead(future, observed) == [[60, 70], [40, 50]]


def test_dates_that_are_another_units_are_reported():
    with pytest.warns(
        UserWarning, match="unit 'b' has the label 2020-01-06.*forecast has 2020-01-04"
    ):
        ahead(U[5:7], RAGGED)


def test_the_manuals_recipe_for_a_long_table():
    rows = [{"site": site, "date": day, "count": U[day]} for site in "ab" for day in U.index[:3]]
    table = pd.DataFrame(rows[::-1])
    by_site = table.set_index("date").sort_index().groupby("site")
    assert fits_exactly(panel({site: own["count"] for site, own in by_site}, U[:3]))


@pytest.mark.lengthy
def test_starts_whose_ids_look_like_positions():
    table, starts = pd.DataFrame(np.zeros((2, 3)))[[2, 0, 1]], pd.Series([0, -5, -9])
    with pytest.warns(UserWarning, match="`t0` .* matched by label, though"):
        model = panel(table, np.zeros(2), times=[1, 2], t0=starts)
    assert model["y"].owner.op.trace.timing.t0.eval().tolist() == [-9, 0, -5]


SPECIES = ["hare", "lynx"]
COUNTS = {"a": pd.DataFrame([[0, 10]] * 3, columns=SPECIES)}
SWAPPED = COUNTS["a"][SPECIES[::-1]]
# Three rows, each with the covariance [[2, 1], [1, 2]].
AT_THE_MEANS = -3 * np.log(2 * np.pi * 3**0.5)


@pytest.mark.parametrize(
    "u",
    [
        {"a": SWAPPED},
        SWAPPED[:1].set_axis(["a"]),
        pmh.Curve([0, 2, 9], SWAPPED),
        {"a": pmh.Curve([0, 2, 9], SWAPPED)},
    ],
    ids=["by both", "by unit", "curve", "curve by unit"],
)
def test_the_entries_of_a_row_go_by_their_names(u):
    assert log_likelihood(panel(COUNTS, u), s=1) == pytest.approx(AT_THE_MEANS)


@pytest.mark.parametrize(
    "init_y", [SWAPPED.iloc[0], {"a": SWAPPED.iloc[0]}, SWAPPED[:1].set_axis(["a"])]
)
def test_the_row_before_the_first_goes_by_its_names(init_y):
    with pm.Model() as model:
        s = pm.HalfNormal("s")
        pmh.Panel(
            "y",
            init=0.0,
            transition=lambda x: pm.Normal.dist(0, s),
            observation=lambda x, previous_y: pm.Normal.dist(x + previous_y, s),
            observed=COUNTS,
            init_y=init_y,
        )
    assert log_likelihood(model, s=1) == pytest.approx(AT_THE_MEANS)


def test_a_future_curve_has_the_columns_of_the_fitted_one():
    model = panel(COUNTS, pmh.Curve([0, 2, 9], COUNTS["a"]))
    curve = pmh.Curve([0, 2, 9], SWAPPED)
    fit = pmh.forecast(result(s=[1e-3]), 1, covariates={"u": curve}, model=model)
    assert fit.predictions["y"].values.ravel().round().tolist() == [0, 10]
