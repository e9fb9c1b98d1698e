"""Plots simulations over the data, to judge a model before it is fitted."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from .._arguments import whole_number
from .._model import binding
from . import grid, panels
from .draws import with_draw_dims
from .filtered import interval_tails
from .labels import Labels
from .series_panels import SeriesPanel, row_axis, series_panels
from .stored_labels import in_model_order


def plot_simulations(
    simulations: xr.Dataset,
    *,
    var_names: str | Sequence[str] | None = None,
    states: bool = False,
    prob: float = 0.9,
    n_paths: int = 10,
    axes: Any = None,
    model: pm.Model | None = None,
) -> np.ndarray:
    """Plot the data over a band of simulations, with a few of those as lines.

    Parameters
    ----------
    simulations : xarray.Dataset
        The result of `simulate`, or some of its draws.
    var_names : str or list of str, optional
        The panels, as in `plot_states`. By default the series.
    states : bool
        Whether the default panels include the hidden states.
    prob : float
        The probability of the equal-tailed band.
    n_paths : int
        How many simulations to draw singly. They show the shapes that a band averages away.
    axes : Matplotlib axes or an array of them, optional
        One for each panel.
    model : pymc.Model, optional

    Returns
    -------
    numpy.ndarray of Matplotlib axes
    """
    panels.pyplot()
    tails, n_paths = interval_tails(prob), whole_number("n_paths", n_paths, 0)
    found = _panels_of(simulations, pm.modelcontext(model).root)
    if var_names is None and not states:
        found = {title: own for title, own in found.items() if own.data is not None} or found
    shown = panels.chosen(found, var_names, grid.usual_titles(found, axes))
    sheet = grid.make_sheet(list(shown), axes)
    for ax, (title, (labels, series, values, data)) in zip(sheet.axes, shown.items(), strict=True):
        time, places = row_axis(labels, series)
        panels.draw_band(ax, places, values, tails, "C0", "simulations")
        for k, path in enumerate(values.transpose("chain", "draw", ...).values[0, :n_paths]):
            label = None if k else "single simulations"
            ax.plot(places, path, color="C0", alpha=0.5, linewidth=0.6, label=label)
        if data is not None:
            panels.draw_data(ax, places, data)
        sheet.name(ax, title, time, places)
    sheet.add_legend()
    return sheet.axes


def _panels_of(simulations: xr.Dataset, model: pm.Model) -> dict[panels.Title, SeriesPanel]:
    if not isinstance(simulations, xr.Dataset) or "chain" in simulations.coords:
        raise TypeError("`simulations` must be the result of `pymc_pmh.simulate`.")
    draws = with_draw_dims(in_model_order(simulations, model)).expand_dims(chain=[0])
    if not draws.sizes.get("draw"):
        raise ValueError("`simulations` holds no draws.")
    observed = binding.state_spaces(model)
    variables = binding.free_ancestors(model, binding.filter_inputs(observed, {}))
    units = binding.by_variable(binding.bind_natural(model, observed, variables, n_free=0))
    labels = [Labels(model, *own) for own in zip(observed, units, strict=True)]
    found = series_panels(labels, units, draws)
    if not found or any(
        own.draws.sizes[own.labels.time] != len(own.labels.times) for own in found.values()
    ):
        raise ValueError(
            f"`simulations` must have the rows of the series {[own.name for own in labels]}. Pass "
            "the model that was simulated, and slice them only along draw."
        )
    return found
