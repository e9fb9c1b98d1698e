"""The `covariates` argument, as tensors by name."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
from pytensor.graph.basic import Variable

from .axes.alignment import match_axes
from .axes.labelled_array import Axis, Labelled
from .curve import Curve, with_values
from .notation import as_written
from .tensors import as_tensor

RESERVED_NAMES = ("t", "substep")


def by_name(covariates: Any) -> dict[str, Any]:
    """A table gives one covariate for each column."""
    if covariates is None:
        return {}
    if hasattr(covariates, "columns"):
        return {name: covariates[name] for name in covariates.columns}
    if not isinstance(covariates, Mapping):
        raise TypeError("`covariates` must map names to arrays whose first axis is time.")
    return dict(covariates)


def as_covariates(covariates: Mapping[str, Any]) -> dict[str, Variable]:
    series = {key: as_tensor(value, f"The covariate {key!r}") for key, value in covariates.items()}
    for key, tensor in series.items():
        if tensor.ndim == 0:
            raise ValueError(f"The covariate {key!r} is a scalar. It needs one row per time.")
    return series


def check_names(covariates: Mapping[str, Any], *also_reserved: str) -> None:
    for key in covariates:
        if key in (*RESERVED_NAMES, *also_reserved):
            raise ValueError(f"The name {key!r} is reserved. Give the covariate another one.")


def split_curves(covariates: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Curve]]:
    """Those that go by the rows, and those with their own clock."""
    check_names(covariates)
    curves = {key: value for key, value in covariates.items() if isinstance(value, Curve)}
    return {key: value for key, value in covariates.items() if key not in curves}, curves


def match_curves(
    model: pm.Model, label: str, curves: Mapping[str, Curve], entries: Sequence[Axis]
) -> tuple[dict[str, Curve], dict[str, tuple[Axis, ...]]]:
    """With their columns in the model's order, and their axes, which a forecast's must fit."""
    matched, axes = {}, {}
    for key, curve in curves.items():
        own = Labelled.of(curve.values, model, f"The curve {key!r}")
        own = match_axes(model, own, 1, entries, label)
        matched[key], axes[key] = with_values(curve, own.values), own.axes
    return matched, axes


def match_times(model: pm.Model, label: str, times: Any, rows: Axis) -> pd.Index | Variable:
    """A column of times follows its labels, as a covariate does."""
    read, own = as_written(times, "`times`"), Labelled.of(times, model, "`times`")
    if isinstance(read, Variable):
        return read
    positions = replace(own, values=np.arange(len(read)))
    return read[positions.with_rows(rows.labels, repr(label)).values]
