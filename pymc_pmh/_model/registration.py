"""Traces a `StateSpace` or a `Panel`, checks it, and adds it to the model."""

import contextlib
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.logprob.abstract import MeasurableOp
from pytensor.graph.basic import Variable
from pytensor.graph.traversal import ancestors
from pytensor.tensor.random.type import RandomType

from .._compiler.fallback.through_pytensor import shape_of
from .._compiler.lowering.trace import Trace
from .._internals.printing import print_as_distribution
from .axes import model_dims
from .axes.alignment import Layout
from .axes.labelled_array import Labelled
from .axes.state_dims import StateDims
from .axes.time_columns import warn_of_time_column
from .axes.uneven_times import check_spacing
from .binding import bind_natural, free_ancestors
from .data import as_numbers
from .operations import LARGEST_COUNT, StateSpaceRV
from .result_names import report_names, state_names
from .shared_data import warn_of_narrow_integers
from .timing import Calendar
from .tracing import Definition, trace_model


class Observations(NamedTuple):
    """The data, and all that labels them."""

    # An array or a tensor.
    data: Any
    shape: tuple[int, ...]
    dims: model_dims.Dims
    observed: Labelled
    layout: Layout
    times: pd.Index | None
    calendar: Calendar
    # By the name of a series, the labels that should be one step apart.
    row_labels: Mapping[str, pd.Index]


def register(
    context: pm.Model, name: str, definition: Definition, own: Observations, state_dims: StateDims
) -> Variable:
    model, label, data, shape = context.root, context.name_for(name), own.data, own.shape
    trace, inputs = _trace_with_columns(model, definition)
    _refuse_strangers(trace, label)
    part_dims = state_dims.by_part(trace)

    is_constant = isinstance(data, np.ndarray)
    discrete = not any(m.distribution.dtype.startswith("float") for m in trace.measurements)
    whole = (
        (np.abs(data) < LARGEST_COUNT).all() if is_constant else not data.dtype.startswith("float")
    )
    output_type = pt.TensorType(
        "int64" if discrete and whole else "float64", shape if is_constant else (None, *shape[1:])
    )
    is_parameter = [_is_random(model, variable) for variable in inputs]
    parameters = free_ancestors(model, inputs)
    names = frozenset(variable.name for variable in parameters)
    op = StateSpaceRV(
        label, trace, output_type, is_parameter, names, own.layout, own.calendar, part_dims
    )
    rv = op(pytensor.shared(np.random.default_rng()), data.shape[0], *inputs)

    # Every check comes before the model is changed, so that a mistake leaves it as it was.
    value = pt.constant(data, name=label, dtype="float64") if is_constant else data
    bind_natural(model, {rv: value}, parameters, n_free=0)
    warn_of_narrow_integers(model, [value, *inputs])
    for own_name, rows in own.row_labels.items() if trace.timing.times is None else ():
        check_spacing(own_name, rows, own.calendar.notation.weeks, trace, inputs)
    warn_of_time_column(own.observed, data, own.times)
    names_before = state_names(model)
    dims = model_dims.add_coordinates(model, label, own.dims, own.observed, own.times, shape)
    # PyMC would cut integers to 32 bits on their way to the variable's type, and floats to floatX.
    with pytensor.config.change_flags(floatX="float64"):
        value = value.astype("float64") if value.dtype.endswith("int64") else value
        rv = context.register_rv(rv, name, observed=value, dims=dims)
    print_as_distribution(rv)
    report_names(model, names_before)
    return rv


def _trace_with_columns(model: pm.Model, own: Definition) -> tuple[Trace, list[Variable]]:
    """A covariate of shape (n, 1) gives vectors of length one, or numbers if only those fit."""

    is_one_unit = own.units is not None and len(own.units.labels) == 1

    def flat(values: Variable) -> Variable:
        return values[:, 0] if shape_of(values)[1:] == (1,) and not is_one_unit else values

    try:
        return trace_model(model, own)
    except (ValueError, TypeError, IndexError):
        series = [*own.covariates.values(), *(curve.values for curve in own.curves.values())]
        if any(flat(values) is not values for values in series):
            covariates = {key: flat(values) for key, values in own.covariates.items()}
            curves = {key: replace(c, values=flat(c.values)) for key, c in own.curves.items()}
            with contextlib.suppress(ValueError, TypeError, IndexError):
                return trace_model(model, own._replace(covariates=covariates, curves=curves))
        raise


def _refuse_strangers(trace: Trace, label: str) -> None:
    """The model's own variables are placeholders by now. Any other would be drawn at each step."""
    graphs = [*trace.init, *trace.transition, *(m.distribution for m in trace.measurements)]
    graphs += [c.series for c in trace.covariates.values()] + [
        c.values for c in trace.curves.values()
    ]
    for variable in ancestors(graphs):
        if variable.name and variable.owner and isinstance(variable.owner.op, MeasurableOp):
            raise ValueError(
                f"{label!r} uses the variable {variable.name!r} of another model. Define its "
                "functions after the variables of this one."
            )


def _is_random(model: pm.Model, variable: Variable) -> bool:
    return variable in model.observed_RVs or bool(free_ancestors(model, [variable]))


def as_data(observed: Any, label: str) -> tuple[Any, tuple[int, ...]]:
    if observed is None:
        raise ValueError(
            f"{label!r} needs data. To simulate only, pass `observed=np.full(n_rows, np.nan)`."
        )
    if isinstance(observed, Variable):
        if any(isinstance(variable.type, RandomType) for variable in ancestors([observed])):
            raise TypeError(
                f"`observed` of {label!r} is random, or a minibatch. Pass the whole series as an "
                "array or `pm.Data`."
            )
        data, shape = observed, shape_of(observed)
    else:
        data = as_numbers(observed, f"`observed` of {label!r}").astype(np.float64)
        shape = data.shape
    return data, shape
