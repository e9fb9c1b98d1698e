"""Forecasts, from the end of the data or from an earlier row."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from pytensor.graph.basic import Variable

from .._compiler.compiled_series import CompiledSeries
from .._compiler.lowering.arguments import Stretch
from .._compiler.lowering.series import SeriesModel
from .._model import binding
from .._model.axes.reading_times import is_dated
from .._model.data import n_rows_of
from .._symbolic.traversal import walk
from .fit import Fit, require_draws
from .fresh_paths import last_states
from .future import future_covariates, future_tensors, graphs_of, inputs_of_curves
from .future_rows import future_times, match_rows
from .horizon import (
    Horizon,
    are_alike,
    count_steps,
    first_forecast_row,
    horizon_of,
    times_by_series,
)
from .labels import LABELLING_COPIES, Arrays, Labels
from .seeding import generator
from .simulation import simulate_draws
from .stored_states import fitted_model, require_states, warn_of_unused_rows


def forecast(
    idata: Any,
    steps: int | None = None,
    *,
    times: Any = None,
    from_row: int | None = None,
    covariates: Mapping[str, Any] | None = None,
    coords: Mapping[str, Sequence[Any]] | None = None,
    random_seed: Any = None,
    progressbar: bool = True,
    model: pm.Model | None = None,
) -> Any:
    """Simulate every series past its data, once for each posterior draw.

    Each forecast continues that draw's path in the group ``states``, which is drawn first if it
    is absent or the observed data have changed. In a scenario, made by ``pm.do`` or by setting
    another ``pm.Data``, the paths stay those of the fitted model and only the future changes.

    Parameters
    ----------
    idata : InferenceData or DataTree
    steps : int, optional
        The number of rows to add. The argument ``t`` of the model's functions keeps counting, and
        evenly spaced ``times`` continue.
    times : array-like, or a dict of those by the series' names, optional
        Instead of ``steps``, when the new rows are: numbers or dates, as in the model.
    from_row : int, optional
        For a back-test, the row to start from. The state there is filtered anew, so it has seen
        the data up to and including that row, and none after it. The parameters have seen all the
        data of the fit, which flatters the forecast. By default it runs to the last row, with the
        model's own times and covariates.
    covariates : dict, optional
        The next rows of every covariate: arrays, or tensors such as ``X_future @ b``.
        Labelled rows and columns are matched by name. A ``Curve`` that covers the forecast goes
        on by itself, and one given here replaces it from the start of the forecast.
        Where series differ in a covariate of one name, give a dict for each under its name.
    coords : dict, optional
        The future labels of a time dimension, by its name. Evenly spaced numbers, dates and
        periods continue by themselves.
    random_seed : int or numpy.random.Generator, optional
    progressbar : bool
    model : pymc.Model, optional

    Returns
    -------
    InferenceData or DataTree
        ``idata`` itself, with the group ``predictions``. It holds ``<name>`` and ``<name>_state``,
        or ``<name>_state_<part>`` for each part of a dict. The attribute ``first_row`` of
        ``<name>`` is the number of the first row that was forecast, and ``times`` has the rows'
        times on the model's clock. If the units of a panel end at different rows or times, each
        goes on from its own end, and the rows are labelled 1, 2, ... by how far ahead they are.
    """
    model = pm.modelcontext(model)
    n_rows = {rv: n_rows_of(data) for rv, data in binding.state_spaces(model).items()}
    lengths = {rv: np.array(rv.owner.op.trace.series_lengths(n)) for rv, n in n_rows.items()}
    firsts = {rv: [first_forecast_row(from_row, n) for n in own] for rv, own in lengths.items()}
    asked = times_by_series(list(lengths), times)
    left = {rv: int(min(lengths[rv] - firsts[rv])) for rv in lengths}
    steps = count_steps(steps, asked, min(left.values()))
    # Other times make other rows, which the model's own covariates are not for.
    covered = {rv for rv in lengths if steps <= left[rv] and asked[rv] is None}
    given, curves = future_covariates(model, covariates, steps, covered)
    graphs = graphs_of(model, given, curves)
    fit = Fit(idata, model, other_graphs=graphs)
    width = sum(len(one.model.state + one.model.replicate) for one in fit.series)
    require_draws(fit, steps * width, LABELLING_COPIES)
    horizons = [
        [horizon_of(rv, one.model, firsts[rv][one.unit], steps, asked[rv]) for one in units]
        for rv, units in zip(fit.observed, fit.units, strict=True)
    ]
    chosen = {dim: pd.Index(list(own), tupleize_cols=False) for dim, own in (coords or {}).items()}
    coords = _labels_by_dim(fit, horizons, steps) | chosen
    labelled = future_times(fit.labels, coords, steps, [max(own) for own in firsts.values()])
    matched = {
        rv: match_rows(given[rv], labels, own, chosen.get(labels.time) if are_alike(own) else None)
        for rv, labels, own in zip(fit.observed, fit.labels, horizons, strict=True)
    }
    future = future_tensors(model, matched, steps)
    continuations, previous = [], []
    for rv, units, own in zip(fit.observed, fit.units, horizons, strict=True):
        blank = [np.full((steps, one.model.data.shape[1]), np.nan) for one in units]
        clocks = [horizon.times for horizon in own]
        stretch = Stretch(firsts[rv], clocks, n_rows[rv], True, future[rv], curves[rv])
        continuations.append(fit.lowered(rv, blank, stretch))
        previous.append(_last_rows(units, continuations[-1][0].model, firsts[rv]))
    if from_row is None:
        starts = _fitted_ends(fit, graphs, random_seed, progressbar)
    else:
        starts = _filtered_states(fitted_model(fit), firsts, random_seed, progressbar)
    arrays: Arrays = {}
    rng = generator(random_seed, "forecast")
    for k, (rv, labels) in enumerate(zip(fit.observed, fit.labels, strict=True)):
        paths, values = simulate_draws(
            fit, continuations[k], rng, progressbar, starts=starts[k], previous=previous[k]
        )
        arrays |= labels.label([labels.observation], values, fit.draws, labelled[labels.time])
        arrays |= labels.label(labels.parts, paths, fit.draws, labelled[labels.time])
        record: dict[str, Any] = {"first_row": np.array(firsts[rv])}
        if are_alike(horizons[k]):
            record = {"first_row": firsts[rv][0], "times": horizons[k][0].times[1:]}
        arrays[labels.name].attrs.update(record)
    return fit.store("predictions", xr.Dataset(arrays))


def _labels_by_dim(
    fit: Fit, horizons: Sequence[Sequence[Horizon]], steps: int
) -> dict[str, pd.Index]:
    known: dict[str, pd.Index] = {}
    for rv, labels, each in zip(fit.observed, fit.labels, horizons, strict=True):
        own: pd.Index | None = pd.Index(np.arange(1, steps + 1))
        if are_alike(each) or each[0].is_asked:
            own = _known_labels(labels, each[0], steps)
        if own is not None and not known.setdefault(labels.time, own).equals(own):
            raise ValueError(
                f"{rv.name!r} shares the dimension {labels.time!r} with another series, whose "
                "forecast has other times. Give them the same `times`, or each its own `dims`."
            )
    return known


def _known_labels(labels: Labels, horizon: Horizon, steps: int) -> pd.Index | None:
    """None where the labels of the fit are to be continued."""
    if horizon.is_asked:
        return horizon.labels
    own = labels.times[horizon.first_row :][:steps]
    if len(own) == steps:
        return own
    are_dates = labels.times.inferred_type in ("datetime64", "string") and is_dated(labels.times)
    is_like = are_dates and isinstance(horizon.labels, pd.DatetimeIndex)
    return horizon.labels if is_like else None


def _last_rows(
    units: Sequence[CompiledSeries], ahead: SeriesModel, first_rows: Sequence[int]
) -> list[np.ndarray]:
    """A column that the forecast does not read may be missing."""
    used = set(walk([*ahead.transition.state, *ahead.replicate]))
    read = [k for k, entry in enumerate(ahead.feedback) if entry in used]
    rows = [one.model.data[[first - 1]] for one, first in zip(units, first_rows, strict=True)]
    for one, first, last in zip(units, first_rows, rows, strict=True):
        if np.isnan(last[0, read]).any():
            raise ValueError(
                f"Row {first - 1} of {one.model.name!r} is missing, and the forecast reads it as "
                "`previous_y`. Start from an earlier row, with `from_row`."
            )
    return rows


def _fitted_ends(
    fit: Fit, graphs: list[Variable], random_seed: Any, progressbar: bool
) -> list[list[np.ndarray]]:
    """For each variable and unit, [draw, component]."""
    states = require_states(fit, random_seed, progressbar)
    warn_of_unused_rows(
        fit, states, graphs + [v for rv in fit.observed for v in inputs_of_curves(rv)]
    )
    return [
        [np.concatenate([own[:, -1] for own in parts], 1) for parts in labels.columns(states)]
        for labels in fit.labels
    ]


def _filtered_states(
    fit: Fit, firsts: Mapping[Variable, Sequence[int]], random_seed: Any, progressbar: bool
) -> list[list[np.ndarray]]:
    """The same, given only the rows before the first of the forecast."""
    rng, states = generator(random_seed, "back-test"), []
    for rv, labels, units in zip(fit.observed, fit.labels, fit.units, strict=True):
        pairs = [(one.model, first) for one, first in zip(units, firsts[rv], strict=True)]
        times = [model.clock.times[: first + 1] for model, first in pairs]
        rows = [model.data[:first] for model, first in pairs]
        early = fit.lowered(rv, rows, Stretch([0] * len(units), times, len(labels.data)))
        states.append([last_states(fit, one, rng, progressbar) for one in early])
    return states
