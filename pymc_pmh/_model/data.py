"""Data as people hold it, as plain arrays of doubles."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from pytensor.graph.basic import Variable
from pytensor.graph.traversal import ancestors

from .._compiler.fallback.through_pytensor import shape_of
from .._compiler.lowering.trace import Trace
from .._compiler.operations.arrays import dense
from .._internals.op_classes import family, wraps_distributions
from .distributions.rounded_normal import RoundedNormalRV
from .text_numbers import read_entries

COUNT_FAMILIES = frozenset(
    (
        *("poisson", "binomial", "negative_binomial", "beta_binomial", "geometric", "bernoulli"),
        *("categorical", "multinomial", "hypergeometric"),
    )
)


def as_numbers(values: Any, what: str) -> np.ndarray:
    """A copy in which every kind of missing value is NaN. Integers and booleans stay such."""
    values = dense(values)
    if isinstance(values, np.ma.MaskedArray):
        gap: Any = np.nan if values.dtype.kind in "biuf" else None
        values = np.where(values.mask, gap, values.data) if np.ma.is_masked(values) else values.data
    elif isinstance(values, list | tuple) and _holds_masked(values):
        return np.stack([as_numbers(row, what) for row in values])
    try:
        array = np.array(values)
    except ValueError:
        raise ValueError(
            f"The rows of {what} have different lengths. Pad them with NaN, or give a Panel "
            "a dict of series."
        ) from None
    # Polars makes numbers of a frame's dates.
    schema = values.dtypes if hasattr(values, "get_columns") else ()
    if array.dtype.kind in "mM" or any(dtype.is_temporal() for dtype in schema):
        raise TypeError(
            f"{what} holds dates or durations. Convert them to numbers, make them the index, or "
            "leave that column out."
        )
    if array.dtype.kind == "b":
        return array
    if array.dtype.kind in "iuf":
        return array.astype(np.float64 if array.dtype.kind == "f" else np.int64)
    columns = list(values.columns) if hasattr(values, "columns") else None
    return read_entries(np.array(values, dtype=object), what, columns)


def _holds_masked(rows: list[Any] | tuple[Any, ...]) -> bool:
    return any(isinstance(row, np.ma.MaskedArray) for row in rows)


def n_rows_of(data: Variable) -> int:
    return shape_of(data)[0]


def check_series(shape: tuple[int, ...], name: str) -> None:
    if not shape:
        raise ValueError(
            f"The data of {name!r} have shape {shape}. Pass one value or one array per time, "
            "with time along the first axis."
        )
    if 0 in shape:
        raise ValueError(f"The data of {name!r} are empty. A series needs at least one row.")


def rows_by_unit(values: np.ndarray, name: str, trace: Trace) -> list[np.ndarray]:
    """The `checked_rows` of each unit, of which a `StateSpace` has one."""
    if trace.units is None:
        return [checked_rows(values, name, trace)]
    names, lengths = trace.series_names(name), trace.series_lengths(len(values))
    if values.shape[:2] != (max(lengths), len(names)):
        raise ValueError(
            f"The data of {name!r} have shape {values.shape}, and it was made for "
            f"{max(lengths)} rows of {len(names)} units. Make a new Panel for them."
        )
    return [
        checked_rows(values[:length, unit], own, trace)
        for unit, (own, length) in enumerate(zip(names, lengths, strict=True))
    ]


def as_table(units: Sequence[np.ndarray], axis: int = 0) -> np.ndarray:
    """Side by side, on a new axis after that of the rows. NaN follows the end of a unit."""
    n_rows = max(own.shape[axis] for own in units)
    before, after = units[0].shape[:axis], units[0].shape[axis + 1 :]
    table = np.full((*before, n_rows, len(units), *after), np.nan)
    by_row = np.moveaxis(table, (axis, axis + 1), (0, 1))
    for unit, own in enumerate(units):
        by_row[: own.shape[axis], unit] = np.moveaxis(own, axis, 0)
    return table


def checked_rows(values: np.ndarray, name: str, trace: Trace) -> np.ndarray:
    """The data as [row, column], if the observation's distribution can give them."""
    check_series(values.shape, name)
    if max(values.ndim - 1, len(trace.row_shape)) > 1 and values.shape[1:] != trace.row_shape:
        raise ValueError(
            f"The rows of {name!r} have shape {values.shape[1:]}, and it was made for rows of "
            f"shape {trace.row_shape}. Keep the axes in their order, with time first."
        )
    data = np.array(values, np.float64).reshape(len(values), -1)
    sizes = [int(np.prod(measurement.value.type.shape)) for measurement in trace.measurements]
    if sum(sizes) != data.shape[1]:
        raise ValueError(
            f"`observation` of {name!r} gives {sum(sizes)} values per row, but the data have "
            f"{data.shape[1]} columns. Time must be along the first axis."
        )
    _refuse(data, np.isinf(data), name, "is infinite. Write missing values as NaN")
    distributions = [measurement.distribution for measurement in trace.measurements]
    discrete = np.repeat([not d.dtype.startswith("float") for d in distributions], sizes)
    fractional = discrete & (np.nan_to_num(data) % 1 != 0)
    remedy = "is fractional, and the observation's distribution is discrete. Round the data"
    _refuse(data, fractional, name, f"{remedy} or use a continuous distribution")
    counts = discrete & np.repeat([_is_count(d) for d in distributions], sizes)
    remedy = "is negative, and the observation is a count. Write missing values as NaN"
    _refuse(data, counts & (data < 0), name, remedy)
    return data


def _is_count(distribution: Variable) -> bool:
    """Whether it is a count distribution, or a mixture or censoring of such."""
    op = distribution.owner.op
    if not wraps_distributions(op):
        return _draws_counts(op)
    ops = [v.owner.op for v in ancestors([distribution]) if v.owner]
    return any(map(_draws_counts, ops)) and "discrete_uniform" not in map(family, ops)


def _draws_counts(op: Any) -> bool:
    """`family` names only PyMC's and PyTensor's distributions."""
    return family(op) in COUNT_FAMILIES or isinstance(op, RoundedNormalRV)


def _refuse(data: np.ndarray, wrong: np.ndarray, name: str, problem: str) -> None:
    if wrong.any():
        row, column = np.argwhere(wrong)[0]
        raise ValueError(f"The value {data[row, column]:.15g} in row {row} of {name!r} {problem}.")
