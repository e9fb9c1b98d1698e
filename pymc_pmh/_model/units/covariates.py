"""Sorts a panel's covariates into those that go by time, by unit, or by both."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.basic import Variable

from ..._compiler.fallback.through_pytensor import shape_of
from ..axes.labelled_array import Axis, Labelled
from ..axes.matching import look_up, places_of
from ..axes.reading_times import is_default
from ..data import as_numbers, as_table
from ..tensors import as_tensor
from .observed import Members


def shape(own: Labelled) -> tuple[int, ...]:
    return shape_of(own.values) if own.is_tensor else as_numbers(own.values, own.what).shape


def lists_units(axis: Axis, members: Members) -> bool | None:
    """None if neither its name nor its labels tell."""
    if axis.name == members.dim:
        return True
    if axis.labels is None or is_default(axis.labels):
        return None if axis.name is None else False
    is_listed = places_of(axis.labels, members.labels) >= 0
    return bool(is_listed.all() if is_default(members.labels) else is_listed.any())


def has_unit_axis(own: Labelled, members: Members) -> bool:
    """Whether its second axis is for the units, and not for the entries of a vector."""
    if len(sizes := shape(own)) < 2:
        return False
    verdict = lists_units(own.axis(1), members)
    is_unnamed = is_default(members.labels) and own.axis(1).name is None
    return sizes[1] == len(members.labels) if verdict is None or is_unnamed else verdict


def with_units(own: Labelled, position: int, members: Members) -> Labelled:
    """With just the panel's units along an axis, in its order."""
    labels = own.axis(position).labels
    if labels is not None and not own.is_tensor and lists_units(Axis(None, labels), members):
        look_up(labels, members.labels, own.what)
    own = own.with_columns(position, members.labels, "the panel", may_select=True)
    if (count := shape(own)[position]) != len(members.labels):
        raise ValueError(
            f"{own.what} has {count} units, and the panel has {len(members.labels)}. Give it an "
            "entry for each."
        )
    return own


def read_covariate(
    model: pm.Model, given: Any, what: str, members: Members, rows: pd.Index | None
) -> tuple[Labelled, bool]:
    """And whether it has rows. If it has, any axis for the units comes second.

    `rows` labels those of the data's table.
    """
    if isinstance(given, Mapping):
        return _from_series(series_by_unit(model, given, what, members), what, members, rows)
    own, n_rows = Labelled.of(given, model, what), max(members.lengths)
    if len(sizes := shape(own)) == 0:
        return own, True
    is_by_unit = lists_units(own.axis(0), members)
    if is_by_unit and sizes[0] == n_rows and is_default(members.labels):
        # Numbered rows and numbered units look alike.
        is_by_unit = own.axis(0).name == members.dim
    if is_by_unit is None and sizes[0] == len(members.labels):
        if sizes == (n_rows,) and n_rows > 1:
            raise ValueError(
                f"{what} could go by time or by unit, since the panel has {n_rows} of each. Label "
                "it, make it a dict by unit, or repeat it as a table of time by unit."
            )
        is_by_unit = sizes[0] != n_rows
    if is_by_unit and sizes[1:2] == (n_rows,) and n_rows > 1:
        order = (1, 0, *range(2, len(sizes)))
        values = own.values if own.is_tensor else as_numbers(own.values, what)
        own, is_by_unit = (
            Labelled(values.transpose(order), tuple(map(own.axis, order)), what),
            False,
        )
    if is_by_unit:
        return with_units(own, 0, members), False
    own = with_units(own, 1, members) if has_unit_axis(own, members) else own
    return own if members.rows is None else _by_labels(own, members.rows, members), True


def series_by_unit(
    model: pm.Model, given: Mapping[Any, Any], what: str, members: Members
) -> list[Labelled]:
    pairs = zip(members.taken_from(given, what), members.labels, strict=True)
    return [Labelled.of(entry, model, f"{what} of the unit {label!r}") for entry, label in pairs]


def _from_series(
    own: list[Labelled], what: str, members: Members, common: pd.Index | None
) -> tuple[Labelled, bool]:
    own = [one.with_entries(own[0].axes[1:], "the first unit") for one in own]
    units, entries = Axis(members.dim, members.labels), [one.values for one in own]
    shapes = list(map(shape, own))
    if not any(shapes):
        is_tensor = any(one.is_tensor for one in own)
        values = as_tensor(entries, what) if is_tensor else as_numbers(entries, what)
        return Labelled(values, (units,), what), False
    for one, sizes, length in zip(own, shapes, members.lengths, strict=True):
        if sizes != (length, *shapes[0][1:]):
            raise ValueError(
                f"{one.what} has shape {sizes}, and it needs {(length, *shapes[0][1:])}: a row for "
                "each of that unit's rows."
            )
    times = Axis() if members.rows else own[int(np.argmax(members.lengths))].axis(0)
    if times.labels is not None and common is not None and not is_default(common):
        times = times._replace(labels=times.labels if is_default(times.labels) else common)
    pairs = zip(own, members.rows_by_unit(times.labels), strict=True)
    own = [one.with_rows(labels, "its data") for one, labels in pairs]
    return Labelled(side_by_side(own), (times, units, *own[0].axes[1:]), what), True


def side_by_side(own: Sequence[Labelled]) -> np.ndarray | Variable:
    """No unit reads the rows after its own, so they repeat its last, which keeps the type."""
    lengths = [shape(one)[0] for one in own]
    rows = [np.minimum(np.arange(max(lengths)), length - 1) for length in lengths]
    if any(one.is_tensor for one in own):
        tensors = [as_tensor(one.values, one.what) for one in own]
        return pt.stack([tensor[k] for tensor, k in zip(tensors, rows, strict=True)], axis=1)
    arrays = [as_numbers(one.values, one.what)[k] for one, k in zip(own, rows, strict=True)]
    return np.stack(arrays, axis=1)


def _by_labels(own: Labelled, rows: Sequence[pd.Index | None], members: Members) -> Labelled:
    """Where the units have different times, each looks up its own."""
    labels, is_by_unit = own.axis(0).labels, has_unit_axis(own, members)
    if is_by_unit and (labels is None or is_default(labels)):
        return own
    places = [
        places_of(labels, wanted)
        for wanted in rows
        if labels is not None and wanted is not None and labels.is_unique
    ]
    if own.is_tensor or len(places) < len(rows) or any((found < 0).any() for found in places):
        raise ValueError(
            f"{own.what} does not have a labelled row for each time of each unit, and the units' "
            "times differ. Give it such an index, make it a dict by unit, or pass `times` and "
            "make it a Curve."
        )
    values = as_numbers(own.values, own.what)
    pieces = [
        values[found, unit] if is_by_unit else values[found] for unit, found in enumerate(places)
    ]
    axes = Axis(), Axis(members.dim, members.labels), *own.axes[1 + is_by_unit :]
    table = np.nan_to_num(as_table(pieces)) if values.dtype.kind != "f" else as_table(pieces)
    return replace(own, values=table.astype(values.dtype), axes=axes)


def unit_constant(own: Labelled, members: Members) -> Variable:
    tensor = as_tensor(own.values, own.what)
    if not own.is_tensor and not (is_known := np.isfinite(tensor.data)).all():
        label = members.labels[np.argwhere(~is_known)[0, 0]]
        raise ValueError(f"{own.what} is missing or infinite for the unit {label!r}. Fill it in.")
    return tensor
