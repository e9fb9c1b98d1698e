"""A forecast takes its covariates at its own times, however those are written."""

import numpy as np
import pandas as pd
import pytest

import pymc_pmh as pmh
from tests.analysis.cases import result
from tests.model.building import NO_WARNINGS, echo

pytestmark = [NO_WARNINGS, pytest.mark.filterwarnings("ignore:The sampler's filter run")]
ZEROS = np.zeros(4)
YEARS = list(range(2000, 2008))
WEEKS = [f"2019-W{week}" for week in range(10, 18)]
CODES = [201650, 201651, 201652, *range(201701, 201706)]
DAY_FIRST = list(pd.date_range("2020-03-06", periods=8, freq="7D").strftime("%d/%m/%Y"))


def ahead(model, future, *steps, **options):
    covariates = None if future is None else {"u": future}
    fit = pmh.forecast(result(s=[1e-3]), *steps, covariates=covariates, model=model, **options)
    return fit.predictions["y"].values[0, 0].T.round().tolist()


@pytest.mark.many_cases
@pytest.mark.parametrize(
    ("labels", "options"),
    [
        (YEARS, {}),
        (WEEKS, {"weeks": "mmwr"}),
        (WEEKS, {"weeks": "iso"}),
        (CODES, {}),
        (np.array(CODES, float), {}),
        (DAY_FIRST, {}),
    ],
    ids=["years", "mmwr", "iso", "codes", "float codes", "day first"],
)
def test_rows_are_read_as_the_times_were(labels, options):
    u = pd.Series(np.arange(8), labels)
    for observed in (ZEROS, u.iloc[:4]):
        model = echo(observed, ZEROS, times=labels[:4], **options)
        assert ahead(model, u, 2) == ahead(model, u.iloc[[5, 4]], 2) == [4, 5]
        asked = u.index[[5, 7]]
        assert ahead(model, u, times=asked) == ahead(model, u[asked], times=asked) == [5, 7]


def test_each_unit_goes_on_from_its_own_numbered_week():
    data = {"a": ZEROS, "b": ZEROS[:3]}
    model = echo(data, data, pmh.Panel, times={"a": CODES[:4], "b": CODES[:3]})
    assert ahead(model, pd.Series(np.arange(8), CODES), 2) == [[4, 5], [3, 4]]


def test_the_rest_of_a_table_goes_on_counting_its_rows():
    table = pd.DataFrame({"week": range(1, 7), "y": 0.0, "u": range(6)})
    early, late = table[:4], table[4:]
    model = echo(early["y"], early["u"], times=early["week"])
    assert ahead(model, late["u"], 2) == ahead(model, late["u"], times=late["week"]) == [4, 5]


@pytest.mark.parametrize("first", [0, 201649])
def test_a_curve_of_numbered_weeks_may_have_open_ends(first):
    curve = pmh.Curve(np.array([first, 201703, np.inf]), [1, 2, 2], "constant")
    assert ahead(echo(ZEROS, curve, times=CODES[:4]), None, 2) == [1, 2]


@pytest.mark.parametrize("has_times", [True, False])
def test_the_first_weeks_of_a_year_are_not_looked_up_as_months(has_times):
    u = pd.Series(np.arange(40), range(202001, 202041))
    model = echo(u.iloc[:4], ZEROS, times=u.index[:4] if has_times else None)
    assert ahead(model, u, 2) == [4, 5]
