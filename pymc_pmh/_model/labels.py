"""The names and labels of a series' axes."""

import warnings
from collections.abc import Mapping
from typing import Any

import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import xarray as xr

from .._compiler.fallback import shape_of

Dims = tuple[str, ...] | None
RESERVED_DIMS = ("chain", "draw", "__sample__")


def as_dims(model: pm.Model, label: str, dims: Any) -> Dims:
    """Also checks the variable's name, which PyMC would do only after changing the model."""
    if label in model.root.named_vars or label in model.coords:
        raise ValueError(f"The name {label!r} is already in use in the model. Choose another.")
    if dims is None:
        return None
    names = tuple(dims) if isinstance(dims, list | tuple) else (dims,)
    if not all(isinstance(dim, str) for dim in names) or len(set(names)) < len(names):
        raise ValueError(f"`dims` is {dims!r}. Give a different string for each axis.")
    for dim in names:
        if dim in (label, *RESERVED_DIMS) or dim in model.root.named_vars:
            raise ValueError(
                f"The dimension {dim!r} has the name of a variable, or one that ArviZ reserves. "
                "Choose another."
            )
    return names


def in_order_of(dims: Dims, values: Any) -> Any:
    """An xarray's axes go by their names."""
    if isinstance(values, xr.DataArray) and set(values.dims) == set(dims or ()):
        return values.transpose(*dims or ())
    return values


def axis_labels(values: Any, axis: int) -> pd.Index | None:
    """The index or columns of labelled data."""
    if isinstance(values, pd.Series | pd.DataFrame | xr.DataArray) and axis >= values.ndim:
        return None
    if isinstance(values, pd.Series | pd.DataFrame):
        return values.axes[axis]
    if isinstance(values, xr.DataArray):
        return values.indexes.get(values.dims[axis])
    # Polars names its columns alone.
    return pd.Index(values.columns) if axis == 1 and hasattr(values, "columns") else None


def warn_of_disorder(label: str, observed: Any, covariates: Mapping[str, Any]) -> None:
    """Rows are taken by position, which labels can show to be a mistake."""
    rows = axis_labels(observed, 0)
    if rows is None:
        return
    if isinstance(rows, pd.DatetimeIndex | pd.PeriodIndex) and not rows.is_monotonic_increasing:
        warnings.warn(
            f"The dates of {label!r} are not in increasing order, and its rows are taken as they "
            "come. Sort the data if that is not meant.",
            stacklevel=3,
        )
    for key, values in covariates.items():
        own = axis_labels(values, 0)
        if own is not None and not own.equals(rows) and set(own) == set(rows):
            warnings.warn(
                f"The covariate {key!r} has the index of {label!r} in another order, and rows are "
                "matched by position. Reindex it if that is not meant.",
                stacklevel=3,
            )


def check_lengths(model: pm.Model, label: str, dims: Dims, shape: tuple[int, ...]) -> None:
    if dims is not None and len(dims) != len(shape):
        raise ValueError(
            f"The data of {label!r} have shape {shape}. Give one name per axis in `dims`."
        )
    for dim, length in zip(dims or (), shape, strict=False):
        if dim in model.dim_lengths:
            labels = model.coords[dim]
            known = _evaluate(model.dim_lengths[dim]) if labels is None else len(labels)
            if known != length:
                raise ValueError(
                    f"The dimension {dim!r} has length {known}, but the data of {label!r} have "
                    f"length {length} along it. Make them agree, if need be with `set_dim`."
                )


def _evaluate(length: Any) -> int:
    return shape_of(pt.empty((length,)))[0]


def check_labels(model: pm.Model, label: str, shape: tuple[int, ...]) -> None:
    """After `pm.set_data`. PyMC would notice only once sampling is over, and lose the draws."""
    dims = model.named_vars_to_dims.get(label, ())
    if any(model.coords.get(dim) for dim in dims):
        check_lengths(model, label, dims, shape[: len(dims)])


def add_coordinates(model: pm.Model, dims: Dims, observed: Any) -> None:
    for axis, dim in enumerate(dims or ()):
        if dim not in model.dim_lengths and (labels := axis_labels(observed, axis)) is not None:
            model.add_coord(dim, _storable(labels))


def _storable(labels: pd.Index) -> pd.Index:
    """In a form that netCDF and Zarr can hold, or saving would fail after sampling."""
    if isinstance(labels, pd.PeriodIndex):
        return labels.to_timestamp()
    if isinstance(labels, pd.DatetimeIndex):
        return labels if labels.tz is None else labels.tz_convert(None)
    if labels.inferred_type == "date":
        return pd.DatetimeIndex(labels)
    if isinstance(labels, pd.MultiIndex):
        return pd.Index([", ".join(map(str, entry)) for entry in labels])
    is_mixed = labels.inferred_type in ("mixed", "mixed-integer", "interval")
    return labels.astype(str) if is_mixed else labels
