"""The names and labels of a series' axes."""

from typing import Any

import pandas as pd
import pymc as pm
import pytensor.tensor as pt

from ..._compiler.fallback.through_pytensor import shape_of
from ..notices import warn
from ..result_names import storable_name
from .labelled_array import Labelled, coordinate
from .reading_times import is_default
from .uneven_times import check_spacing
from .writing_labels import storable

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
        if storable_name(dim) != dim:
            warn(f"Files cannot hold the name of the dimension {dim!r}. Rename it to save results.")
    return names


def check_lengths(model: pm.Model, label: str, dims: Dims, shape: tuple[int, ...]) -> None:
    if dims is not None and len(dims) != len(shape):
        raise ValueError(
            f"The data of {label!r} have shape {shape}. Give one name per axis in `dims`."
        )
    for dim, length in zip(dims or (), shape, strict=False):
        if dim in model.dim_lengths and (known := length_of(model, dim)) != length:
            raise ValueError(
                f"The dimension {dim!r} has length {known}, but the data of {label!r} have "
                f"length {length} along it. Make them agree, if need be with `set_dim`."
            )


def length_of(model: pm.Model, dim: str) -> int:
    labels = model.coords[dim]
    return shape_of(pt.empty((model.dim_lengths[dim],)))[0] if labels is None else len(labels)


def check_labels(model: pm.Model, label: str, shape: tuple[int, ...]) -> None:
    """After `pm.set_data`. PyMC would notice only once sampling is over, and lose the draws."""
    dims = model.named_vars_to_dims.get(label, ())
    if any(model.coords.get(dim) for dim in dims):
        check_lengths(model, label, dims, shape[: len(dims)])
        node, times = model[label].owner, coordinate(model, dims[0])
        is_timed = node.op.trace.timing.times is not None
        if times is not None and not is_timed and not node.op.layout.has_times(times):
            check_spacing(
                label, times, node.op.calendar.notation.weeks, node.op.trace, node.inputs[2:]
            )


def add_coordinates(
    model: pm.Model, label: str, dims: Dims, observed: Labelled, times: Any, shape: tuple[int, ...]
) -> Dims:
    """Returns the dims to register. Fixed `times` label the rows, unless the data's index does."""
    labels = [observed.axis(axis).labels if dims else None for axis in range(len(shape))]
    if isinstance(times, pd.Index):
        dims = dims or tuple(f"{label}_dim_{axis}" for axis in range(len(shape)))
        labels[0] = times if labels[0] is None or is_default(labels[0]) else labels[0]
    for dim, own in zip(dims or (), labels, strict=False):
        if dim not in model.dim_lengths and own is not None:
            model.add_coord(dim, storable(own))
    return dims
