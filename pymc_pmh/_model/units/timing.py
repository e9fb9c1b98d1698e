"""Times, starts and curves that differ by unit, on the one clock that a panel has."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from pytensor.graph.basic import Constant, Variable

from ..._compiler.lowering.trace import TracedCurve
from ..axes.alignment import match_axes
from ..axes.labelled_array import Axis, Labelled
from ..axes.matching import is_unlabelled, match
from ..covariates import match_times
from ..curve import Curve, traced_curve, with_values
from ..timing import Calendar
from .covariates import has_unit_axis, with_units
from .observed import Members


def is_curve(given: Any) -> bool:
    entries = given.values() if isinstance(given, Mapping) else [given]
    return any(isinstance(entry, Curve) for entry in entries)


def unit_times(model: pm.Model, label: str, members: Members, rows: Axis, times: Any) -> Any:
    """As written: one for all the units, or a list."""
    if times is None or (isinstance(times, Variable) and times.ndim == 2):
        return times
    if (each := _entries(times, 2, members, "`times`")) is not None:
        return _own_times(model, label, members, rows, each)
    if members.rows is not None:
        raise ValueError(
            f"The units of {label!r} have different labels for their rows, and one `times`. "
            "Make that a dict by unit."
        )
    return match_times(model, label, times, rows)


def unit_starts(members: Members, t0: Any) -> list[Any]:
    starts = _entries(t0, 1, members, "`t0`")
    if starts is not None and any(isinstance(start, Variable) for start in starts):
        raise TypeError("`t0` by unit must be numbers or dates, not tensors.")
    return starts or [t0]


def _entries(given: Any, ndim: int, members: Members, what: str) -> list[Any] | None:
    """For each unit, if the argument has them along the last of so many axes."""
    if isinstance(given, Mapping):
        return members.taken_from(given, what)
    if isinstance(given, Variable) or np.ndim(given) != ndim:
        return None
    if isinstance(given, xr.DataArray):
        given = given.transpose(..., members.dim, missing_dims="ignore").to_pandas()
    labels = given.axes[-1] if isinstance(given, pd.Series | pd.DataFrame) else None
    if labels is not None and not is_unlabelled(labels):
        return members.taken_from(given, what)
    if (count := np.shape(given)[-1]) != len(members.labels):
        raise ValueError(f"{what} has {count} units, and the panel has {len(members.labels)}.")
    order = match(labels, members.labels, what, "the panel")
    return list(np.asarray(given).T[slice(None) if order is None else order])


def _own_times(
    model: pm.Model, label: str, members: Members, common: Axis, each: Sequence[Any]
) -> list[Any]:
    read, all_rows = [], members.rows_by_unit(common.labels)
    for own, unit, length, rows in zip(
        each, members.labels, members.lengths, all_rows, strict=True
    ):
        read.append(match_times(model, label, own, Axis(None, rows)))
        if isinstance(read[-1], Variable) or len(read[-1]) != length:
            raise ValueError(
                f"`times` of {label!r} needs {length} numbers or dates for the unit {unit!r}: one "
                "for each of its rows."
            )
    return read


def panel_curve(
    model: pm.Model,
    label: str,
    key: str,
    given: Any,
    members: Members,
    calendar: Calendar,
    entries: Sequence[Axis],
) -> tuple[TracedCurve, tuple[Axis, ...]]:
    """And the axes of one value, which are matched to `entries` and to each other."""
    what = f"The curve {key!r}"
    if isinstance(given, Mapping):
        if not all(isinstance(own, Curve) for own in given.values()):
            raise TypeError(f"{what} is a Curve for some units only. Make it one for each.")
        curves = members.taken_from(given, what)
        each = [Labelled.of(curve.values, model, what) for curve in curves]
        first = match_axes(model, each[0], 1, entries, label).axes[1:]
        each = [own.with_entries(first, "the first unit") for own in each]
        curves = [with_values(curve, own.values) for curve, own in zip(curves, each, strict=True)]
        return _joined(what, [traced_curve(key, curve, calendar) for curve in curves]), first
    own = Labelled.of(given.values, model, what)
    if is_by_unit := has_unit_axis(own, members):
        own = with_units(own, 1, members)
    own = match_axes(model, own, 1 + is_by_unit, entries, label)
    traced = traced_curve(key, with_values(given, own.values), calendar)
    return replace(traced, is_by_unit=is_by_unit), own.axes[1 + is_by_unit :]


def _joined(what: str, curves: Sequence[TracedCurve]) -> TracedCurve:
    """Each unit's curve at the times of them all, and NaN where it has no value."""
    first = curves[0]
    if len({curve.kind for curve in curves}) > 1:
        raise ValueError(f"{what} has more than one `kind`. Give all the units the same.")
    if all(curve.times.equals(first.times) for curve in curves):
        values = pt.stack([curve.values for curve in curves], axis=1)
        return replace(first, values=values, is_by_unit=True)
    if not all(isinstance(own, Constant) for c in curves for own in (c.times, c.values)):
        raise ValueError(
            f"{what} has tensors, and other times for each unit. Give all the units the same times."
        )
    if not all((np.diff(curve.times.data) > 0).all() for curve in curves):
        raise ValueError(
            f"The times of {what.lower()} must increase. Sort them, and give each once."
        )
    knots = np.unique(np.concatenate([curve.times.data for curve in curves]))
    values = np.stack([_at(curve, knots) for curve in curves], axis=1)
    times, values = (pt.constant(own, dtype="float64") for own in (knots, values))
    return TracedCurve(times, values, first.kind, is_by_unit=True)


@np.errstate(invalid="ignore")
def _at(curve: TracedCurve, knots: np.ndarray) -> np.ndarray:
    times, values = curve.times.data, curve.values.data.astype(np.float64)
    below = np.clip(np.searchsorted(times, knots, "right") - 1, 0, len(times) - 1)
    found, above = values[below], np.minimum(below + 1, len(times) - 1)
    if curve.kind == "linear":
        inside = (knots > times[below]) & (above > below)
        shares = (knots - times[below])[inside] / (times[above] - times[below])[inside]
        found[inside] += ((values[above] - values[below])[inside].T * shares).T
    found[(knots < times[0]) | (knots > times[-1])] = np.nan
    return found
