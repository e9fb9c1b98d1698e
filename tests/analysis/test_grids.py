"""Vectors and arrays are plotted as grids of labelled panels."""

import numpy as np
import pandas as pd
import pytest

import pymc_pmh as pmh
from pymc_pmh._analysis import grid, panels
from pymc_pmh._analysis.panels import Title
from tests.analysis.cases import result
from tests.model.axes.arrays import AGES, REGIONS, ROWS, START, walk
from tests.model.building import NO_WARNINGS

plt = pytest.importorskip("matplotlib.pyplot")
pytestmark = [NO_WARNINGS, pytest.mark.filterwarnings("ignore:The sampler's filter run")]
SEEDED = {"random_seed": 1, "progressbar": False}


@pytest.fixture(autouse=True)
def figures():
    plt.switch_backend("Agg")
    yield
    plt.close("all")


def titles(*shape, name="y"):
    return [Title(name, tuple(map(str, entry))) for entry in np.ndindex(shape)]


def cells(axes):
    """The row and column of each, on the page."""
    corners = np.array([(-ax.get_position().y0, ax.get_position().x0) for ax in axes])
    return np.array([np.unique(own, return_inverse=True)[1] for own in corners.T]).T


@pytest.mark.lengthy
@pytest.mark.parametrize("plot", ["states", "forecast", "simulations"])
def test_each_panel_has_the_numbers_of_its_labels(plot):
    with walk():
        if plot == "simulations":
            simulations = pmh.simulate({"s": 0.01}, 3, **SEEDED).transpose("region", ...)
            axes = pmh.plot_simulations(simulations, states=True)
        else:
            axes = getattr(pmh, f"plot_{plot}")(pmh.forecast(result(s=[0.01] * 3), 2, **SEEDED))
    figure = axes[0].figure
    assert [text.get_text() for text in figure.texts] == ["y", "y_state"]
    assert [ax.get_title() for ax in axes] == 2 * [f"{a}, {r}" for a in AGES for r in REGIONS]
    np.testing.assert_array_equal(cells(axes), list(np.ndindex(4, 3)))
    assert [ax.get_xlabel() for ax in axes[:6]] == 3 * [""] + 3 * ["time"]
    assert [text.get_text() for text in figure.legends[0].get_texts()].count("data") == 1
    for k, start in enumerate(START.flat):
        [data] = (line for line in axes[k].lines if line.get_label() == "data")
        np.testing.assert_array_equal(data.get_ydata(), ROWS.reshape(6, 6)[:, k])
        np.testing.assert_allclose(axes[6 + k].lines[0].get_ydata(), start, atol=0.5)


@pytest.mark.parametrize(
    ("shape", "expected"),
    [
        ((16,), (4, 4)),
        ((4,), (4, 1)),
        ((30,), (5, 6)),
        ((5, 2), (5, 2)),
        ((2, 9), (9, 2)),
        ((2, 24), (8, 6)),
    ],
)
@pytest.mark.many_cases
def test_the_shape_of_the_grid(shape, expected):
    found = cells(grid.make_sheet(titles(*shape), None).axes)
    assert tuple(found.max(axis=0) + 1) == expected and len(np.unique(found, axis=0)) == len(found)


def test_by_default_variables_are_whole_or_left_out():
    data, first, second = (titles(30, name=name) for name in "abc")
    number = [Title("d")]
    assert grid.usual_titles(data + first + second + number, None) == data + first + number
    assert grid.usual_titles(titles(16, 30) + number, None) == titles(2, 30)
    assert grid.usual_titles(titles(100), None) == titles(64)


def test_choosing_along_any_axis():
    found = dict.fromkeys(titles(5, 3))
    assert list(panels.chosen(found, "y[:, 2]")) == titles(5, 3)[2::3]
    assert list(panels.chosen(found, "y[1, :]")) == list(panels.chosen(found, "y[1]"))
    with pytest.raises(ValueError, match=r"only \['y\[0, 0\] to y\[4, 2\]'\]"):
        panels.chosen(found, "y[:, 3]")


@pytest.mark.lengthy
def test_dates_and_dollars_can_be_drawn():
    own = [Title("$a_$", (f"${k}_$",)) for k in range(5)]
    sheet, days = grid.make_sheet(own, None), pd.date_range("2021-03-02", periods=58).to_numpy()
    for ax, title in zip(sheet.axes, own, strict=True):
        ax.plot(days, np.arange(58), label="90%")
        sheet.name(ax, title, "$t_$", days)
    sheet.add_legend()
    ax.figure.canvas.draw()
    assert 2 <= len(ax.get_xticks()) <= 6
