"""Lines up a series' data, covariates and first state with each other and with the model."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pymc as pm

from ..notices import warn
from .labelled_array import Axis, Labelled, coordinate
from .matching import are_same, listed, order_of, places_of
from .reading_times import as_times, is_dated, is_default
from .writing_labels import storable


class Layout(NamedTuple):
    """The labels that a series was built with, which a forecast's covariates must fit."""

    rows: Axis
    # The axes of one row.
    entries: tuple[Axis, ...]
    covariates: dict[str, tuple[Axis, ...]]
    # The model's coordinate for time, as it was then.
    times: pd.Index | None
    # Of a panel whose units have different labels for their rows.
    unit_rows: Sequence[pd.Index | None] | None = None
    # Of a panel.
    units: Axis = Axis()

    def has_times(self, times: pd.Index) -> bool:
        """False once `set_dim` or `pm.set_data` has given the rows other labels."""
        return self.times is not None and list(self.times) == list(times)


def match_observed(model: pm.Model, label: str, observed: Any, dims: Sequence[str]) -> Labelled:
    data = Labelled.of(observed, model, f"`observed` of {label!r}")
    data = data.with_axes_of([Axis(dim, coordinate(model, dim)) for dim in dims])
    time = dims[0] if dims else data.axis(0).name
    if (times := coordinate(model, time)) is not None:
        # The data are never taken out of their order in time.
        parsed = as_times(times)
        may_move = bool(dims) and (parsed is None or parsed.is_monotonic_increasing)
        own = data.axis(0).labels
        if (dims or _overlap(own, times)) and not _only_counts(own, times):
            data = data.with_rows(times, f"the coordinate {time!r}", may_move)
    if any(is_dated(axis.labels) for axis in data.axes[1:]) and not is_dated(data.axis(0).labels):
        warn(f"{data.what} has dates as its columns. Transpose it, so that time is the first axis.")
    for position in range(1, len(data.axes)):
        dim = dims[position] if position < len(dims) else data.axis(position).name
        if (names := coordinate(model, dim)) is not None:
            data = data.with_columns(position, names, f"the coordinate {dim!r}")
        else:
            _warn_of_coordinates(model, data, position)
    return data


def match_covariates(
    model: pm.Model,
    label: str,
    data: Labelled,
    dims: Sequence[str],
    covariates: Mapping[str, Any],
    has_units: bool = False,
) -> tuple[dict[str, Any], Layout]:
    n_axes = max(1, len(dims), len(data.axes))
    rows, *columns = (_axis_of_data(model, data, dims, k) for k in range(n_axes))
    entries = tuple(columns[has_units:])
    matched, source = {}, repr(label)
    for key, values in covariates.items():
        own = Labelled.of(values, model, f"The covariate {key!r}").with_axes_of([rows])
        matched[key] = own = own.with_rows(rows.labels, source, may_move=source == repr(label))
        labels = own.axis(0).labels
        if rows.labels is None and labels is not None and not is_default(labels):
            rows, source = own.axis(0), f"the covariate {key!r}"
        own = own.in_order_of(entries, 1)
        matched[key] = _match_labels(model, own, 1, columns, label)
        _warn_if_left_behind(data, own)
    times = coordinate(model, dims[0]) if dims else None
    if times is None and (labels := data.axis(0).labels) is not None:
        times = storable(labels)
    layout = Layout(rows, entries, {key: own.axes for key, own in matched.items()}, times)
    return {key: own.values for key, own in matched.items()}, layout


def match_init(model: pm.Model, label: str, init: Any, entries: Sequence[Axis]) -> Any:
    if isinstance(init, Mapping):
        return {name: match_init(model, label, part, entries) for name, part in init.items()}
    return match_axes(model, Labelled.of(init, model, "`init`"), 0, entries, label).values


def match_value(model: pm.Model, name: str, given: Any, what: str) -> Any:
    """The value of one of the model's variables, to the coordinates of that one's `dims`."""
    given = pd.Series(given) if isinstance(given, Mapping) else given
    axes = [Axis(dim, coordinate(model, dim)) for dim in model.named_vars_to_dims.get(name, ())]
    own = Labelled.of(given, model, what).with_axes_of(axes)
    for position in range(len(own.axes)):
        dim, labels, _ = axes[position] if position < len(axes) else Axis()
        if labels is None:
            own = match_columns(model, own, position, [], name)
        else:
            own = own.with_columns(position, labels, f"the coordinate {dim!r}")
    return own.values


def match_axes(
    model: pm.Model, own: Labelled, first: int, entries: Sequence[Axis], label: str
) -> Labelled:
    """The axes from the `first` on, and their labels, to those of a row of the data."""
    return _match_labels(model, own.in_order_of(entries, first), first, entries, label)


def _match_labels(
    model: pm.Model, own: Labelled, first: int, columns: Sequence[Axis], label: str
) -> Labelled:
    for position in range(first, len(own.axes)):
        own = match_columns(model, own, position, columns, label)
    return own


def match_columns(
    model: pm.Model, own: Labelled, position: int, columns: Sequence[Axis], label: str
) -> Labelled:
    """To the coordinate that the axis is named after, or else to a like axis of the data."""
    name, labels, _ = own.axis(position)
    if labels is None:
        return own
    alike = [axis for axis in columns if name is not None and name == axis.name]
    alike += [axis for axis in columns if _overlap(labels, axis.labels)]
    # A tensor's labels are those of its coordinate already.
    if (names := coordinate(model, name)) is not None and not (own.is_tensor and alike):
        return own.with_columns(position, names, f"the coordinate {name!r}")
    if alike:
        return own.with_columns(position, alike[0].labels, repr(label))
    _warn_of_coordinates(model, own, position)
    return own


def coordinates_listing(model: pm.Model, labels: pd.Index) -> dict[str, pd.Index]:
    """Those with just these labels, in any order."""
    known = {
        dim: coordinate(model, dim)
        for dim, own in model.coords.items()
        if own is not None and len(own) == len(labels)
    }
    return {dim: own for dim, own in known.items() if order_of(labels, own) is not None}


def _axis_of_data(model: pm.Model, data: Labelled, dims: Sequence[str], position: int) -> Axis:
    """The data's own labels if they say anything, and otherwise the model's."""
    name, labels, was_reordered = data.axis(position)
    name = dims[position] if position < len(dims) else name
    if labels is None or is_default(labels):
        known = coordinate(model, name)
        labels = labels if known is None else known.set_names([name] * known.nlevels)
    return Axis(name, labels, was_reordered)


def _only_counts(own: pd.Index | None, other: pd.Index) -> bool:
    """Whether one counts the rows from 0, and the other is in order too, as days from 1 are."""
    if own is None or not (is_default(own) or is_default(other)):
        return False
    return own.is_monotonic_increasing and other.is_monotonic_increasing


def _overlap(own: pd.Index | None, other: pd.Index | None) -> bool:
    if own is None or other is None or len(own) != len(other):
        return False
    return bool((places_of(own, other) >= 0).any())


def _warn_of_coordinates(model: pm.Model, own: Labelled, position: int) -> None:
    """Nothing says that the axis is a coordinate's, but parameters may well follow that order."""
    labels = own.axis(position).labels
    candidates = {} if labels is None else coordinates_listing(model, labels)
    if candidates and not any(are_same(labels, names) for names in candidates.values()):
        dim, names = next(iter(candidates.items()))
        warn(
            f"{own.what} has the labels {listed(labels)}, and the coordinate {dim!r} has them as "
            f"{listed(names)}. They are taken as they come. Put them in the same order, or name "
            f"that axis {dim!r}."
        )


def _warn_if_left_behind(data: Labelled, covariate: Labelled) -> None:
    """A covariate without labels cannot follow data that were reordered."""
    moved = [(k, axis.labels) for k, axis in enumerate(data.axes) if axis.was_reordered]
    for position, labels in moved:
        row = () if covariate.is_tensor else np.shape(covariate.values)[1:]
        is_vector = position > 0 and labels is not None and row == (len(labels),)
        own = covariate.axis(1 if is_vector else position).labels
        if labels is None or not (own is None or is_default(own)):
            continue
        if position == 0 or is_vector or row == np.shape(data.values)[1:]:
            warn(
                f"{covariate.what} has no labels for its {'columns' if position else 'rows'}, and "
                f"those of the data were put in the model's order, {listed(labels)}. It is "
                "taken to be in that order. Label it, or reorder the data yourself."
            )
