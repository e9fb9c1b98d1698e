"""Splits draws of the series into panels, and says where their rows go on the time axis."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from .._compiler.compiled_series import CompiledSeries
from .._model.axes.writing_labels import storable
from . import panels
from .draws import DRAW_DIMS
from .labels import Labels, Part
from .panels import Title


class Axis(NamedTuple):
    name: str
    places: np.ndarray


class SeriesPanel(NamedTuple):
    """One column of the data, or one component of the state."""

    labels: Labels
    series: CompiledSeries
    draws: xr.DataArray
    data: np.ndarray | None


def series_panels(
    all_labels: Sequence[Labels],
    all_units: Sequence[Sequence[CompiledSeries]],
    draws: xr.Dataset,
    are_past: bool = True,
) -> dict[Title, SeriesPanel]:
    found: dict[Title, SeriesPanel] = {}
    for labels, units in zip(all_labels, all_units, strict=True):
        for part in (labels.observation, *labels.parts):
            if part.name in draws:
                _check_dims(labels, part, draws)
                for series in units:
                    found.update(_of_series(labels, series, part, draws[part.name], are_past))
    return found


def _check_dims(labels: Labels, part: Part, draws: xr.Dataset) -> None:
    sizes = {dim: len(labels.lengths) for dim in labels.row_dims[1:]}
    if part is labels.observation:
        sizes |= dict(zip(part.dims, part.shape, strict=True))
    if labels.time not in draws[part.name].dims or not sizes.items() <= draws.sizes.items():
        raise ValueError(
            f"{part.name!r} has other dimensions than in the model. Pass the model that it came "
            "from, and choose columns with `var_names`."
        )


def _of_series(
    labels: Labels, series: CompiledSeries, part: Part, draws: xr.DataArray, are_past: bool
) -> Iterator[tuple[Title, SeriesPanel]]:
    # The columns of the data go by the model's order of the axes.
    draws = draws.transpose(..., *part.dims, missing_dims="ignore")
    own = panels.components(labels.select(draws, series.unit, are_past), (*DRAW_DIMS, labels.time))
    for column, (title, values) in enumerate(own.items()):
        title = Title(
            part.name, unit_entry(labels, series) + title.entry, labels.titles.get(part.name)
        )
        data = series.model.data[:, column] if part is labels.observation else None
        yield title, SeriesPanel(labels.of_unit(series.unit), series, values, data)


def unit_entry(labels: Labels, series: CompiledSeries) -> tuple[str, ...]:
    return (labels.trace.units.labels[series.unit],) if labels.trace.units else ()


def row_axis(labels: Labels, series: CompiledSeries) -> Axis:
    """Dates are the easiest to read. Other labels give way to the series' `times`, if any."""
    places = panels.positions(labels.times)
    if labels.trace.timing.times is not None and places.dtype.kind != "M":
        return _clock_axis(labels, series.model.clock.times[1:], places)
    return _label_axis(labels, places)


def joined_axis(panel: SeriesPanel, first_row: int, record: Mapping[Any, Any]) -> Axis:
    """The rows of the data, and then those of a forecast that has these attributes."""
    labels, times = panel.labels, record.get("times")
    before, after = map(panels.positions, (labels.times, panel.draws.get_index(labels.time)))
    are_dates = before.dtype.kind == "M", after.dtype.kind == "M"
    has_clock = labels.trace.timing.times is not None
    if has_clock and not all(are_dates) and times is not None and np.size(times) == len(after):
        return _clock_axis(labels, np.append(panel.series.model.clock.times[1:], times), before)
    rows = first_row + np.arange(len(after))
    # Labels that could not be continued are row numbers, which may look like later labels.
    is_numbered = not any(are_dates) and np.array_equal(after, rows)
    is_numbered |= np.ndim(record.get("first_row", 0)) > 0
    if are_dates[0] == are_dates[1] and not is_numbered and after[0] >= before[first_row - 1]:
        return _label_axis(labels, np.append(before, after))
    numbers = np.arange(len(before))
    name = _label_axis(labels, before).name if np.array_equal(before, numbers) else "row"
    return Axis(name, np.append(numbers, rows))


def _label_axis(labels: Labels, places: np.ndarray) -> Axis:
    if "_dim_" not in labels.time:
        return Axis(labels.time, places)
    if places.dtype.kind == "M":
        return Axis("date", places)
    return Axis("row" if np.array_equal(places, np.arange(len(places))) else "time", places)


def _clock_axis(labels: Labels, times: np.ndarray, labelled: np.ndarray) -> Axis:
    """It keeps the name of the dimension only if that is `labelled` with these times."""
    if labels.calendar.origin is not None:
        return Axis("date", panels.positions(storable(labels.calendar.row_times(times))))
    is_same = labelled.dtype.kind != "M" and np.allclose(labelled, times[: len(labelled)])
    return Axis(labels.time if is_same and "_dim_" not in labels.time else "time", times)
