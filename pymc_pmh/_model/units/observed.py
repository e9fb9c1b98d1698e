"""A panel's data as one table of time by unit."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pymc as pm
from pytensor.graph.basic import Variable

from ..axes import model_dims
from ..axes.alignment import coordinates_listing, match_observed
from ..axes.labelled_array import Axis, Labelled, coordinate
from ..axes.matching import are_same, entries_for, order_of, refuse_repeats
from ..axes.reading_times import is_default
from ..data import as_numbers, as_table
from ..notices import warn
from ..registration import as_data
from ..result_names import storable_name


class Members(NamedTuple):
    """The units, in the order in which `unit` counts them."""

    labels: pd.Index
    dim: str
    lengths: list[int]
    # Each one's own labels for its rows, unless the table's serve them all.
    rows: list[pd.Index | None] | None = None

    def rows_by_unit(self, common: pd.Index | None) -> list[pd.Index | None]:
        """`common` labels the table's rows."""
        if self.rows is not None:
            return self.rows
        if common is None or len(common) != max(self.lengths):
            return [None] * len(self.lengths)
        return [common[:length] for length in self.lengths]

    def taken_from(self, given: Mapping[Any, Any], what: str) -> list[Any]:
        return entries_for(given, self.labels, what)


class Table(NamedTuple):
    observed: Labelled
    data: np.ndarray | Variable
    shape: tuple[int, ...]
    dims: tuple[str, ...]
    members: Members


def read_table(model: pm.Model, label: str, observed: Any, dims: Any) -> Table:
    what, series = f"`observed` of {label!r}", None
    dims = model_dims.as_dims(model, label, dims)
    if isinstance(observed, Mapping):
        series = _read_series(model, observed, what, (*dims[:1], *dims[2:]) if dims else ())
        observed = _side_by_side(series, what)
    observed = Labelled.of(observed, model, what)
    shape = as_data(observed.values, label)[1]
    if len(shape) < 2 or 0 in shape:
        raise ValueError(
            f"The data of {label!r} have shape {shape}. Pass a table with a row for each time and "
            "a column for each unit, as `unstack` or `pivot` gives, or a dict of series by unit."
        )
    if dims is None:
        dims = tuple(_usual_dim(model, label, observed, k, n) for k, n in enumerate(shape))
    elif len(dims) == 2 < len(shape):
        dims = (*dims, *(f"{label}_dim_{axis}" for axis in range(2, len(shape))))
    observed = observed.with_axes_of([Axis(dim, coordinate(model, dim)) for dim in dims])
    if (labels := observed.axis(1).labels) is not None:
        refuse_repeats(labels, what, "unit")
    observed = match_observed(model, label, observed, dims)
    data, shape = as_data(observed.values, label)
    model_dims.check_lengths(model, label, dims, shape)
    labels = observed.axis(1).labels
    if labels is None or (is_default(labels) and series is None):
        known = coordinate(model, dims[1])
        labels = pd.RangeIndex(shape[1]) if known is None else known
        refuse_repeats(labels, f"The coordinate {dims[1]!r}", "unit")
    members = Members(labels, dims[1], [shape[0]] * shape[1])
    if series is not None:
        own = [series[key] for key in labels]
        rows = [one.axis(0).labels for one in own]
        is_staggered = observed.axis(0).labels is None and any(map(_says_something, rows))
        lengths = [len(one.values) for one in own]
        members = members._replace(lengths=lengths, rows=rows if is_staggered else None)
    return Table(observed, data, shape, dims, members)


def _says_something(labels: pd.Index | None) -> bool:
    return labels is not None and not is_default(labels)


def _read_series(
    model: pm.Model, given: Mapping[Any, Any], what: str, dims: tuple[str, ...]
) -> dict[Any, Labelled]:
    if not given:
        raise ValueError(f"{what} has no units. Give it at least one.")
    # Units that are called 0, 1, ... are what `unit` counts, in whatever order they come.
    keys = sorted(given) if set(given) == set(range(len(given))) else list(given)
    series: dict[Any, Labelled] = {}
    for key in keys:
        name = f"The unit {key!r} in {what}"
        if isinstance(given[key], Variable):
            raise TypeError(f"{name} is a tensor. Pass one `pm.Data` of time by unit instead.")
        own = Labelled.of(given[key], model, name)
        own = Labelled(as_numbers(own.values, name), own.axes, name)
        own = own.with_axes_of([Axis(dim) for dim in dims])
        first = series.get(keys[0], own)
        own = own.with_entries(first.axes[1:], f"the unit {keys[0]!r}")
        if own.values.ndim == 0 or own.values.size == 0:
            raise ValueError(
                f"{name} has shape {own.values.shape}. Give it one value or one array for each "
                "time, and at least one row."
            )
        if own.values.shape[1:] != first.values.shape[1:]:
            raise ValueError(
                f"{name} has rows of shape {own.values.shape[1:]}, and the unit {keys[0]!r} of "
                f"shape {first.values.shape[1:]}. Give them the same columns, if need be of NaN."
            )
        series[key] = own
    return series


def _side_by_side(series: Mapping[Any, Labelled], what: str) -> Labelled:
    """The rows keep their labels only if those are the same for every unit."""
    longest = max(series.values(), key=lambda own: len(own.values))
    rows = longest.axis(0)
    for own in series.values():
        labels = own.axis(0).labels
        if rows.labels is None or labels is None or not labels.equals(rows.labels[: len(labels)]):
            rows = Axis()
    table = as_table([own.values for own in series.values()])
    units = Axis(None, pd.Index(list(series), tupleize_cols=False))
    if table.shape[2:] == (1,):
        table = table[..., 0]
    return Labelled(table, (rows, units, *map(longest.axis, range(1, table.ndim - 1))), what)


def _usual_dim(model: pm.Model, label: str, observed: Labelled, axis: int, length: int) -> str:
    """The axis' own name, or for the units a coordinate that lists them, or else "unit"."""
    name, labels, _ = observed.axis(axis)
    names = [name] if isinstance(name, str) else []
    if names and name not in model.coords and (stored := storable_name(names[0])) != name:
        warn(f"The axis {name!r} is called {stored!r}, because files cannot hold that name.")
        names = [stored]

    def fits(dim: str) -> bool:
        if dim in (label, *model_dims.RESERVED_DIMS) or dim in model.named_vars:
            return False
        if (known := coordinate(model, dim)) is None:
            return dim not in model.coords
        is_free = labels is None or is_default(labels)
        return len(known) == length if is_free else order_of(labels, known) is not None

    if axis == 1:
        listing = {} if labels is None else coordinates_listing(model, labels)
        # Any coordinate may count 0, 1, ..., but only ids come in another order.
        names += [
            dim
            for dim, own in listing.items()
            if not (is_default(labels) and are_same(labels, own))
        ]
        names.append("unit")
    return next(filter(fits, names), f"{label}_dim_{axis}")
