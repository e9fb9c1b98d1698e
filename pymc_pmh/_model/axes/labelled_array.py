"""An array with whatever names and labels its axes have."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from pytensor.graph.basic import Variable

from ..data import as_numbers
from .matching import match, order_of
from .reading_times import as_times, is_dated


class Axis(NamedTuple):
    name: Hashable | None = None
    labels: pd.Index | None = None
    # Whether its entries were moved from the order in which they came.
    was_reordered: bool = False


@dataclass(frozen=True)
class Labelled:
    """`what` names it in messages. Values without labels have no `axes`."""

    values: Any
    axes: tuple[Axis, ...]
    what: str

    @classmethod
    def of(cls, values: Any, model: pm.Model, what: str) -> Labelled:
        if isinstance(values, Labelled):
            return replace(values, what=what)
        return cls(values, _axes(values, model), what)

    def axis(self, position: int) -> Axis:
        return self.axes[position] if position < len(self.axes) else Axis()

    @property
    def is_tensor(self) -> bool:
        """A tensor is never reordered, since `pm.set_data` may change its labels."""
        return isinstance(self.values, Variable)

    def with_axes_of(self, wanted: Sequence[Axis]) -> Labelled:
        """Axes go where their names are, or failing that their labels."""
        places = _places(wanted[: len(self.axes)], self.axes)
        others = iter(k for k in range(len(self.axes)) if k not in places.values())
        order = [places[k] if k in places else next(others) for k in range(len(self.axes))]
        return self._transposed(order)

    def in_order_of(self, wanted: Sequence[Axis], first: int) -> Labelled:
        """From the `first` on, the axes that are like those change places to be in their order."""
        found = [first + k for _, k in sorted(_places(wanted, self.axes[first:]).items())]
        moves = dict(zip(sorted(found), found, strict=True))
        return self._transposed([moves.get(k, k) for k in range(len(self.axes))])

    def _transposed(self, order: list[int]) -> Labelled:
        if order == sorted(order):
            return self
        values = self.values if self.is_tensor else as_numbers(self.values, self.what)
        return replace(
            self, values=values.transpose(order), axes=tuple(self.axes[k] for k in order)
        )

    def taken(self, position: int, order: np.ndarray) -> Labelled:
        axes = list(self.axes)
        name, labels, _ = axes[position]
        axes[position] = Axis(name, None if labels is None else labels[order], was_reordered=True)
        values = np.take(as_numbers(self.values, self.what), order, axis=position)
        return replace(self, values=values, axes=tuple(axes))

    def with_columns(
        self, position: int, wanted: pd.Index | None, source: str, may_select: bool = False
    ) -> Labelled:
        """With that axis matched to `wanted`."""
        own, may_move = self.axis(position).labels, not self.is_tensor
        order = match(own, wanted, self.what, source, may_move=may_move, may_select=may_select)
        return self if order is None else self.taken(position, order)

    def with_entries(
        self, wanted: Sequence[Axis], source: str, may_select: bool = False
    ) -> Labelled:
        """With the axes of a row, and their labels, in the order of another's."""
        own = self.in_order_of(wanted, 1)
        for position, axis in enumerate(wanted, 1):
            own = own.with_columns(position, axis.labels, source, may_select)
        return own

    def with_rows(self, wanted: pd.Index | None, source: str, may_move: bool = True) -> Labelled:
        """With the first axis matched to `wanted`, as times."""
        own, may_move = self.axis(0).labels, may_move and not self.is_tensor
        order = match(own, wanted, self.what, source, are_rows=True, may_move=may_move)
        return self if order is None else self.taken(0, order)


def _places(wanted: Sequence[Axis], axes: Sequence[Axis]) -> dict[int, int]:
    """By the place of a wanted axis, the one among `axes` that is like it."""
    places: dict[int, int] = {}
    for is_like in (_has_name_of, _has_labels_of):
        for place, axis in enumerate(wanted):
            found = [k for k, own in enumerate(axes) if is_like(own, axis)]
            if len(found) == 1 and found[0] not in places.values():
                places.setdefault(place, found[0])
    return places


def _has_name_of(own: Axis, other: Axis) -> bool:
    return own.name is not None and own.name == other.name


def _has_labels_of(own: Axis, other: Axis) -> bool:
    """Any dates are like any others."""
    if own.labels is None or other.labels is None:
        return False
    if is_dated(own.labels) and is_dated(other.labels):
        return True
    return as_times(own.labels) is None and order_of(own.labels, other.labels) is not None


def coordinate(model: pm.Model, dim: Hashable | None) -> pd.Index | None:
    labels = model.coords.get(dim)
    return None if labels is None else pd.Index(list(labels))


def _labels_along(array: xr.DataArray, dim: Hashable) -> pd.Index | None:
    """Dates count even if they are not the dimension's index."""
    dates = [own for own in array.coords.values() if own.dims == (dim,) and own.dtype.kind == "M"]
    return array.indexes.get(dim, pd.Index(dates[0].values) if len(dates) == 1 else None)


def row_labels(values: Any) -> pd.Index | None:
    if isinstance(values, xr.DataArray) and values.ndim:
        return _labels_along(values, values.dims[0])
    return values.index if isinstance(values, pd.Series | pd.DataFrame) else None


def _axes(values: Any, model: pm.Model) -> tuple[Axis, ...]:
    if isinstance(values, pd.Series | pd.DataFrame):
        return tuple(Axis(labels.name, labels) for labels in values.axes)
    if isinstance(values, xr.DataArray):
        return tuple(Axis(dim, _labels_along(values, dim)) for dim in values.dims)
    if isinstance(values, Variable):
        is_named = model.named_vars.get(values.name) is values
        dims = model.named_vars_to_dims.get(values.name, ()) if is_named else ()
        return tuple(Axis(dim, coordinate(model, dim)) for dim in dims)
    # Polars names its columns alone.
    return (Axis(), Axis(None, pd.Index(values.columns))) if hasattr(values, "columns") else ()
