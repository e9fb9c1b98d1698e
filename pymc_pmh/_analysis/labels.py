"""The names, dimensions and coordinates of a series' states and observations."""

import copy
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from pytensor.graph.basic import Variable

from .._compiler.compiled_series import CompiledSeries
from .._model.axes.alignment import Layout
from .._model.data import as_table
from .._model.result_names import state_names

Arrays = dict[str, xr.DataArray]
# Values are in memory so many times while they are cut into labelled parts.
LABELLING_COPIES = 2


class Part(NamedTuple):
    """One labelled variable, held in some consecutive columns of an array [..., row, column]."""

    name: str
    dims: tuple[str, ...]
    shape: tuple[int, ...]
    columns: slice
    is_discrete: bool


class Labels:
    """Of a variable. Its values come as a list by unit, of which a `StateSpace` has one."""

    def __init__(self, model: pm.Model, rv: Variable, units: Sequence[CompiledSeries]) -> None:
        self.name, self.trace = rv.name, rv.owner.op.trace
        self.lengths = [len(one.model.data) for one in units]
        self.data = data = self._joined([one.model.data for one in units], 0)
        shape = (*data.shape[:-1], *self.trace.row_shape)
        given = model.named_vars_to_dims.get(rv.name) or [None] * rv.ndim
        dims = [dim or f"{rv.name}_dim_{axis}" for axis, dim in enumerate(given)]
        # The dimensions that come before those of a row: time, and for a panel the unit.
        self.time, self.row_dims = dims[0], tuple(dims[: 1 + bool(self.trace.units)])
        self.unit_dim = dims[1] if self.trace.units else None
        self.coords = {dim: _index(model, dim, n) for dim, n in zip(dims, shape, strict=True)}
        self.layout: Layout = rv.owner.op.layout
        self.calendar = rv.owner.op.calendar
        self.times = self.coords[self.time]
        # The rows as they were given: a coordinate has lost their time zone or their period.
        own, has_coordinate = self.layout.rows.labels, model.coords.get(self.time) is not None
        is_current = not has_coordinate or self.layout.has_times(self.times)
        self.own_times = own if own is not None and len(own) == len(data) and is_current else None
        if self.own_times is None and has_coordinate:
            self.own_times = self.times
        counts = all(_is_discrete(m.distribution) for m in self.trace.measurements)
        k = len(self.row_dims)
        self.observation = Part(rv.name, tuple(dims[k:]), shape[k:], slice(None), counts)

        self.parts: list[Part] = []
        start = 0
        names = state_names(model)[rv]
        # Plots show a name as it was written, even if results cannot have it.
        self.titles = {own.stored: own.written for own in names}
        parts = zip(names, self.trace.state, rv.owner.op.state_dims, strict=True)
        for (_, name), state, named in parts:
            own_dims = tuple(dim or f"{name}_dim_{axis}" for axis, dim in enumerate(named, k))
            sizes = zip(named, state.type.shape, strict=True)
            self.coords |= {dim: _index(model, dim, n) for dim, n in sizes if dim}
            columns = slice(start, start := start + math.prod(state.type.shape))
            self.parts.append(Part(name, own_dims, state.type.shape, columns, _is_discrete(state)))

    def _joined(self, units: Sequence[np.ndarray], axis: int) -> np.ndarray:
        return as_table(units, axis) if self.trace.units else units[0]

    def label(
        self,
        parts: Sequence[Part],
        units: Sequence[np.ndarray],
        leading: Mapping[str, Any],
        times: pd.Index | None = None,
    ) -> Arrays:
        """Each unit has [leading axes, flattened or not; row; column]."""
        known = {**self.coords, **leading} | ({} if times is None else {self.time: times})
        values = self._joined(units, units[0].ndim - 2)
        sizes = (*map(len, leading.values()), *values.shape[-1 - len(self.row_dims) : -1])
        arrays = {}
        for part in parts:
            own = values[..., part.columns].reshape(*sizes, *part.shape)
            # An integer cannot hold NaN, or a count that has overflowed.
            if part.is_discrete and -(2.0**63) < own.min(initial=0) <= own.max(initial=0) < 2.0**63:
                own = own.astype(np.int64)
            elif own.size < values.size:
                # A view would keep all the other parts' columns in memory.
                own = own.copy()
            dims = (*leading, *self.row_dims, *part.dims)
            coords = {d: known.get(d, np.arange(n)) for d, n in zip(dims, own.shape, strict=True)}
            arrays[part.name] = xr.DataArray(own, coords, dims)
        return arrays

    def label_rows(self, units: Sequence[np.ndarray], leading: Mapping[str, Any]) -> xr.DataArray:
        """Each unit has one number per row."""
        part = Part(self.name, (), (), slice(None), is_discrete=False)
        return self.label([part], [own[..., None] for own in units], leading)[self.name]

    def columns(self, states: xr.Dataset) -> list[list[np.ndarray]]:
        """Labelled draws of the state by unit and part, as views [draw, row, component]."""
        order = "chain", "draw", *self.row_dims
        arrays = [states[part.name].transpose(*order, *part.dims).values for part in self.parts]
        shape = -1, max(self.lengths), len(self.lengths)
        tables = [
            array.reshape(*shape, math.prod(part.shape))
            for array, part in zip(arrays, self.parts, strict=True)
        ]
        return [
            [own[:, :length, unit] for own in tables] for unit, length in enumerate(self.lengths)
        ]

    def select(self, array: xr.DataArray, unit: int, is_past: bool = True) -> xr.DataArray:
        """One unit's part of an array. Rows that are past end with the unit's own."""
        if not self.trace.units:
            return array
        rows = {self.time: slice(self.lengths[unit])} if is_past else {}
        return array.isel({self.row_dims[1]: unit, **rows}, drop=True)

    def of_unit(self, unit: int) -> "Labels":
        """With the times of that unit's rows alone."""
        own = copy.copy(self)
        own.times = self.times[: self.lengths[unit]]
        return own

    def describe_row(self, row: int) -> str:
        label = self.coords[self.time][row]
        if isinstance(label, pd.Timestamp) and label == label.normalize():
            label = label.date()
        return f"row {row}" if str(label) == str(row) else f"row {row} ({self.time} {label})"


def _is_discrete(variable: Variable) -> bool:
    return not variable.dtype.startswith("float")


def _index(model: pm.Model, dim: str, length: int) -> pd.Index:
    labels = model.coords.get(dim)
    if labels is None or len(labels) != length:
        return pd.Index(np.arange(length))
    return pd.Index(list(labels), tupleize_cols=False)
