"""The `StateSpace` variable."""

import functools
import types
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.printing import str_for_dist
from pytensor.graph.basic import Variable

from .._arguments import whole_number
from .._compiler.fallback import shape_of
from .binding import bind_natural, free_ancestors
from .data import as_numbers, axis_labels, check_series
from .operations import StateSpaceRV
from .tracing import as_covariates, trace_model

MOST_SUBSTEPS = 100_000


def StateSpace(
    name: str,
    *,
    init: Any,
    transition: Callable[..., Any],
    observation: Callable[..., Any],
    observed: Any,
    covariates: Mapping[str, Any] | None = None,
    substeps: int = 1,
    dims: str | Sequence[str] | None = None,
) -> Variable:
    """Add an observed time series with a hidden Markov state to the current model.

    Parameters
    ----------
    name : str
    init : number, array, expression, ``.dist()``, or a dict of those
        The unobserved state x_0. Row t of the data measures the state after t + 1 transitions.
    transition : callable
        Takes the state and returns the next one: a ``.dist()`` or an expression of several, or a
        dict of those if ``init`` is a dict.
    observation : callable
        Takes the state and returns the ``.dist()`` of a row, or a list with one for each column
        or group of columns.
    observed : array-like or ``pm.Data``
        One value or one vector per row. Missing values are skipped, not imputed.
    covariates : dict, optional
        Arrays or tensors whose first axis is time. They may depend on parameters.
    substeps : int
        How many times ``transition`` is applied for each row.
    dims : str or tuple of str, optional
        The names of the data's axes. New ones take their labels from the data's index.

    Notes
    -----
    Both functions use the model's variables by closure. After the state they may take, by name,
    ``t`` (the zero-based row), ``substep`` (from 0 within the row) and any covariate.
    """
    model = pm.modelcontext(None)
    label = model.name_for(name)
    substeps = whole_number("substeps", substeps, 1, MOST_SUBSTEPS)
    dims = (dims,) if isinstance(dims, str) else dims and tuple(dims)
    data, shape = _as_data(observed, label, dims)
    series = as_covariates({} if covariates is None else covariates)
    n_columns = int(np.prod(shape[1:]))
    trace, inputs = trace_model(model, init, transition, observation, series, substeps, n_columns)

    is_constant = isinstance(data, np.ndarray)
    discrete = not any(m.distribution.dtype.startswith("float") for m in trace.measurements)
    whole = not np.isnan(data).any() if is_constant else not data.dtype.startswith("float")
    output_type = pt.TensorType(
        "int64" if discrete and whole else "float64", shape if is_constant else (None, *shape[1:])
    )
    variables = free_ancestors(model, inputs)
    is_parameter = [_is_random(model, variable) for variable in inputs]
    op = StateSpaceRV(label, trace, output_type, is_parameter, frozenset(v.name for v in variables))
    rv = op(pytensor.shared(np.random.default_rng()), data.shape[0], *inputs)

    # Every check comes before the model is changed, so that a mistake leaves it as it was.
    value = pt.constant(data, name=label) if is_constant else data
    bind_natural(model, {rv: value}, variables, n_free=0)
    _check_dims(model, label, dims, shape)
    for axis, dim in enumerate(dims or ()):
        if dim not in model.dim_lengths and (labels := axis_labels(observed, axis)) is not None:
            model.add_coord(dim, labels)
    if is_constant:
        value = pt.constant(data.astype(output_type.dtype), name=label, dtype=output_type.dtype)
    rv = model.register_rv(rv, name, observed=value, dims=dims)
    rv.str_repr = types.MethodType(str_for_dist, rv)
    rv._repr_latex_ = types.MethodType(functools.partial(str_for_dist, formatting="latex"), rv)
    for variable in variables:
        variable.tag.needs_particle_filter = True
    return rv


def _is_random(model: pm.Model, variable: Variable) -> bool:
    return variable in model.observed_RVs or bool(free_ancestors(model, [variable]))


def _as_data(observed: Any, label: str, dims: Any) -> tuple[Any, tuple[int, ...]]:
    if observed is None:
        raise ValueError(
            f"{label!r} needs data. To simulate only, pass `observed=np.full(n_rows, np.nan)`."
        )
    if isinstance(observed, Variable):
        data, shape = observed, shape_of(observed)
    else:
        data = as_numbers(observed, f"`observed` of {label!r}").astype(np.float64)
        shape = data.shape
    check_series(shape, label)
    if shape[1:] == (1,) and len(dims or ()) < 2:
        return data[:, 0], shape[:1]
    return data, shape


def _check_dims(model: pm.Model, label: str, dims: Any, shape: tuple[int, ...]) -> None:
    if dims is not None and len(dims) != len(shape):
        raise ValueError(
            f"The data of {label!r} have shape {shape}. Give one name per axis in `dims`."
        )
    for dim, length in zip(dims or (), shape, strict=False):
        if (labels := model.coords.get(dim)) is not None and len(labels) != length:
            raise ValueError(
                f"The dimension {dim!r} has {len(labels)} labels, but the data of {label!r} have "
                f"length {length} along it. Make them agree."
            )
