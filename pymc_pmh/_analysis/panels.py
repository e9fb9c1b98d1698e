"""The drawing that the plots share. Matplotlib is imported only when a plot is made."""

import importlib
import itertools
import warnings
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

Panel = TypeVar("Panel")

MOST_PANELS = 12
# From this many rows, full-sized markers would overlap.
CROWDED_ROWS = 300
# Matplotlib would read dollars as mathematics, and TeX much more.
PLAIN_TEXT = {"parse_math": False, "usetex": False}


class Title(NamedTuple):
    """A variable, with the labels of one entry along some of its dimensions."""

    name: str
    entry: tuple[str, ...] = ()
    # If it differs from the variable's name in results.
    written: str | None = None

    def __str__(self) -> str:
        return _indexed(self.written or self.name, self.entry)

    def is_within(self, asked: str) -> bool:
        """As `y[Leeds, 0]` is within `y`, `y[Leeds]`, `y[:, 0]` and itself."""
        forms = itertools.product(*((label, ":") for label in self.entry))
        entries = {form[:length] for form in forms for length in range(len(form) + 1)}
        names = self.name, self.written or self.name
        return any(asked == _indexed(name, entry) for name in names for entry in entries)


def _indexed(name: str, entry: tuple[str, ...]) -> str:
    return f"{name}[{', '.join(entry)}]" if entry else name


def pyplot() -> Any:
    try:
        return importlib.import_module("matplotlib.pyplot")
    except ImportError as error:
        raise ImportError(
            "Plots need Matplotlib. Install it with `pip install matplotlib`."
        ) from error


def components(array: xr.DataArray, kept: Iterable[str]) -> dict[Title, xr.DataArray]:
    """One array for each entry along the other dimensions, by its title."""
    others = [dim for dim in array.dims if dim not in set(kept)]
    found = {}
    for place in np.ndindex(*(array.sizes[dim] for dim in others)):
        one = array.isel(dict(zip(others, place, strict=True)))
        found[Title(str(array.name), tuple(str(one[dim].values) for dim in others))] = one
    return found


def by_variable(titles: Iterable[Title]) -> list[list[Title]]:
    found: dict[str, list[Title]] = {}
    for title in titles:
        found.setdefault(title.name, []).append(title)
    return list(found.values())


def chosen(
    panels: dict[Title, Panel],
    var_names: str | Sequence[str] | None,
    usual: Sequence[Title] | None = None,
) -> dict[Title, Panel]:
    """`var_names` holds names of variables, or titles of components. Else `usual` are taken."""
    if var_names is None:
        usual = list(panels)[:MOST_PANELS] if usual is None else usual
        if len(usual) < len(panels):
            first = next(title for title in panels if title not in usual)
            warnings.warn(
                f"Only {len(usual)} of {len(panels)} panels are drawn, and {str(first)!r} is the "
                "first that is not. Choose with `var_names`.",
                stacklevel=3,
            )
        return {title: panels[title] for title in usual}
    picked: dict[Title, Panel] = {}
    titles = list(map(str, panels))
    if len(titles) > MOST_PANELS:
        ends = [(own[0], own[-1]) for own in by_variable(panels)]
        titles = [str(a) if a == b else f"{a} to {b}" for a, b in ends]
    for name in [var_names] if isinstance(var_names, str) else var_names:
        own = {title: panel for title, panel in panels.items() if title.is_within(name)}
        if not own:
            raise ValueError(f"`var_names` holds {name!r}, but there are only {titles}.")
        picked |= own
    if not picked:
        raise ValueError(f"`var_names` is empty. Choose among {titles}.")
    return picked


def make_axes(axes: Any, count: int, n_columns: int = 1) -> np.ndarray:
    if axes is not None:
        if np.size(axes) != count:
            raise ValueError(f"The plot has {count} panels, but `axes` holds {np.size(axes)}.")
        return np.ravel(axes)
    n_columns = min(n_columns, count)
    n_rows = -(-count // n_columns)
    figure = pyplot().figure(figsize=(9, 0.6 + 2.3 * n_rows), layout="constrained")
    return np.array([figure.add_subplot(n_rows, n_columns, k + 1) for k in range(count)])


def positions(index: pd.Index) -> np.ndarray:
    """Where rows go on the horizontal axis: at their times if they have any, else at 0, 1, ..."""
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if index.inferred_type == "date" or isinstance(index, pd.DatetimeIndex):
        return pd.DatetimeIndex(index).tz_localize(None).to_numpy()
    return index.to_numpy() if index.dtype.kind in "iuf" else np.arange(len(index))


def name_axes(ax: Any, title: Title | str, time: str, places: np.ndarray) -> None:
    ax.set_xlabel(time, **PLAIN_TEXT)
    ax.set_ylabel(str(title), **PLAIN_TEXT)
    ax.margins(x=0.01)
    if places.dtype.kind == "M":
        dates = importlib.import_module("matplotlib.dates")
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(ax.xaxis.get_major_locator()))


def draw_data(ax: Any, places: np.ndarray, data: np.ndarray, n_seen: int | None = None) -> None:
    """The rows after the first `n_seen` are hollow, as they were held out."""
    n_seen, size = len(data) if n_seen is None else n_seen, 5 if len(data) < CROWDED_ROWS else 2
    style = {"color": "black", "linestyle": "none", "zorder": 3}
    label = "data" if np.isfinite(data[:n_seen]).any() else None
    ax.plot(places[:n_seen], data[:n_seen], marker=".", markersize=size, label=label, **style)
    if n_seen < len(data):
        hollow = {"marker": "o", "markersize": 0.8 * size, "markerfacecolor": "white"}
        ax.plot(places[n_seen:], data[n_seen:], label="held out", **hollow, **style)


def draw_band(
    ax: Any, places: np.ndarray, draws: xr.DataArray, tails: list[float], colour: str, what: str
) -> None:
    """`draws` is (chain, draw, time)."""
    values = draws.transpose("chain", "draw", ...).values.reshape(-1, len(places))
    lower, median, upper = np.nanquantile(values, [tails[0], 0.5, tails[1]], axis=0)
    # The median of a count moves in jumps, and the mean of a heavy tail is noisy.
    name, centre = ("mean", values.mean(axis=0)) if values.dtype.kind == "i" else ("median", median)
    label = f"{what}: {name} and {100 * (tails[1] - tails[0]):.4g}%"
    if len(places) == 1:
        ax.vlines(places, lower, upper, color=colour, alpha=0.4, linewidth=6)
    ax.fill_between(places, lower, upper, color=colour, alpha=0.25, linewidth=0)
    ax.plot(places, centre, color=colour, label=label, marker="o" if len(places) == 1 else None)


def add_legend(ax: Any) -> None:
    """Above the panel, where it hides no data."""
    plain_legend(ax, ncols=4, loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0)


def plain_legend(owner: Any, *entries: Any, **style: Any) -> None:
    for text in owner.legend(*entries, frameon=False, **style).get_texts():
        # TeX would take the % of a band for the start of a comment.
        text.set(usetex=False)


def show_percentages(axis: Any) -> None:
    sign = r"\%" if pyplot().rcParams["text.usetex"] else "%"
    axis.set_major_formatter(lambda share, _: f"{100 * share:g}{sign}")
