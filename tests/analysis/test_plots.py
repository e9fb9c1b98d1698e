"""The plots show the numbers that they claim to."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pymc as pm
import pytest

import pymc_pmh as pmh
from pymc_pmh._analysis import progress
from pymc_pmh._internals.versions import groups
from tests.analysis import cases
from tests.analysis.cases import DATA, YEARS, flat

plt = pytest.importorskip("matplotlib.pyplot")
pytestmark = pytest.mark.filterwarnings("ignore:The sampler's filter run")


@pytest.fixture(autouse=True)
def figures():
    plt.switch_backend("Agg")
    yield
    plt.close("all")


@pytest.fixture
def short(idata):
    return idata.sel(draw=slice(199))


def assert_band(band, places, draws, tails):
    corners = band.get_paths()[0].vertices
    edges = [np.unique(corners[corners[:, 0] == place, 1]) for place in places]
    np.testing.assert_allclose(edges, np.quantile(flat(draws), tails, axis=0).T)


def test_states(model, short):
    before = groups(short)
    assert len(pmh.plot_states(short, model=model)) == 2
    assert groups(short) == before
    top, bottom = pmh.plot_states(pmh.sample_states(short, model=model), prob=0.5, model=model)
    np.testing.assert_array_equal(top.lines[-1].get_xydata(), np.c_[YEARS, DATA])
    assert_band(bottom.collections[0], YEARS, short.states["y_state"], [0.25, 0.75])
    assert (bottom.get_xlabel(), bottom.get_ylabel()) == ("year", "y_state")


def test_forecast(model, short):
    with pytest.raises(ValueError, match="holds no forecast"):
        pmh.plot_forecast(short, model=model)
    top, bottom = pmh.plot_forecast(pmh.forecast(short, 3, model=model), history=2, model=model)
    np.testing.assert_array_equal(top.lines[0].get_xydata(), np.c_[YEARS, DATA][-2:])
    for ax, name in ((top, "y"), (bottom, "y_state")):
        assert_band(ax.collections[-1], [1997, 1998, 1999], short.predictions[name], [0.05, 0.95])


@pytest.mark.filterwarnings("ignore:The labels")
@pytest.mark.parametrize(
    "labels",
    [
        pd.date_range("2020-01-01", periods=7, freq="MS"),
        pd.period_range("2020Q1", periods=7, freq="Q"),
        pd.to_datetime([1, 2, 3, 5, 8, 13, 21], unit="D"),
        list("abcdefg"),
    ],
)
def test_a_forecast_lies_after_the_data_whatever_the_labels(labels):
    with cases.drifting(labels=labels):
        [ax] = pmh.plot_forecast(pmh.forecast(cases.result(mu=[0.0, 1.0]), 2), var_names="y")
    ax.figure.canvas.draw()
    past, future, start = (line.get_xydata()[:, 0] for line in ax.lines)
    assert start[0] == past[-1]
    assert 0.9 < (future[0] - past[-1]) / (past[-1] - past[-2]) < 1.1


def test_choosing_panels():
    observed = np.arange(21.0).reshape(3, 7) / 20
    with pm.Model(coords={"site": list("abcdefg")}):
        mu = pm.Normal("mu")
        pmh.StateSpace(
            "y",
            init=np.zeros(7),
            transition=lambda x: pm.Normal.dist(x + mu, 0.2),
            observation=lambda x: pm.Normal.dist(x, 1.0),
            observed=observed,
            dims=("time", "site"),
        )
        idata = pmh.sample_states(cases.result(mu=[0.0, 0.1]), filter="bootstrap")
        with pytest.warns(UserWarning, match=r"Only 12 of 14 .* 'y_state\[5\]' is the first"):
            pmh.plot_states(idata, axes=plt.subplots(12)[1])
        own = plt.subplots(2)[1]
        axes = pmh.plot_states(idata, var_names=["y[c]", "y_state[4]"], axes=own)
        with pytest.raises(ValueError, match="has 7 panels, but `axes` holds 2"):
            pmh.plot_states(idata, var_names="y", axes=own)
        with pytest.raises(ValueError, match="holds 'z'"):
            pmh.plot_states(idata, var_names="z")
    assert list(axes) == list(own)
    np.testing.assert_array_equal(axes[0].lines[-1].get_ydata(), observed[:, 2])
    median = np.median(flat(idata.states["y_state"])[..., 4], axis=0)
    np.testing.assert_allclose(axes[1].lines[0].get_ydata(), median)


def test_filter_health_marks_an_outlier():
    model = cases.drifting(np.where(np.arange(7) == 6, 14.0, DATA))
    [ax] = pmh.plot_filter_health(cases.result(mu=[0.0]), model=model)
    assert [(text.get_text(), text.xy[0]) for text in ax.texts] == [("row 6", 1996)]


def test_autocorrelation(short):
    [ax] = pmh.plot_autocorrelation(short, max_lag=5)
    assert ax.get_title() == f"mu: IACT {pmh.iact(short)['mu'].item():.1f}"
    for line, chain in zip(ax.lines, short.posterior["mu"].values, strict=True):
        products = np.correlate(chain - chain.mean(), chain - chain.mean(), "full")[199:205]
        np.testing.assert_allclose(line.get_ydata(), products / products[0])
    assert "inf" in pmh.plot_autocorrelation(cases.result(mu=np.ones(9)))[0].get_title()


def test_missing_matplotlib_names_the_extra(short, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match="pip install matplotlib"):
        pmh.plot_autocorrelation(short)


@pytest.mark.slow
def test_the_package_imports_no_extra():
    code = (
        "import sys, pymc; before = set(sys.modules); import pymc_pmh;"
        "print(*{name.split('.')[0] for name in set(sys.modules) - before})"
    )
    imported = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "pymc_pmh" in imported and not {"matplotlib", "distributed"} & set(imported)


@pytest.mark.parametrize(
    ("quiet_seconds", "wanted", "shown"), [(-1, True, True), (-1, False, False), (1e9, True, False)]
)
def test_only_long_work_shows_progress(monkeypatch, capsys, quiet_seconds, wanted, shown):
    monkeypatch.setattr(progress, "QUIET_SECONDS", quiet_seconds)
    assert list(progress.tracked(range(5), 5, "Working", wanted)) == list(range(5))
    assert ("100%" in capsys.readouterr().out) == shown
