"""The `Panel` variable."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.basic import Variable

from .._compiler.lowering.trace import TracedUnits
from .axes.alignment import match_axes, match_covariates, match_init
from .axes.labelled_array import Axis, Labelled
from .axes.state_dims import StateDims
from .axes.writing_labels import describe
from .covariates import as_covariates, by_name, check_names
from .registration import Observations, register
from .timing import as_schedule
from .tracing import Definition
from .units.covariates import (
    has_unit_axis,
    read_covariate,
    shape,
    unit_constant,
    with_units,
)
from .units.observed import Members, read_table
from .units.timing import is_curve, panel_curve, unit_starts, unit_times


def Panel(
    name: str,
    *,
    init: Any,
    transition: Callable[..., Any],
    observation: Callable[..., Any],
    observed: Any,
    covariates: Mapping[str, Any] | None = None,
    substeps: int = 1,
    dims: Sequence[str] | None = None,
    state_dims: str | Sequence[str | None] | Mapping[str, Any] | None = None,
    times: Any = None,
    t0: Any = None,
    dt: Any = None,
    reset: str | Sequence[str] | None = None,
    init_y: Any = None,
    weeks: str | None = None,
) -> Variable:
    """Add many time series with one form of model, each with a hidden state of its own.

    The arguments are those of `StateSpace`, for one unit. The functions may also take ``unit``, an
    integer that counts the units from 0 and indexes parameters, as in ``level[unit]``.

    Parameters
    ----------
    name : str
    init : number, array, expression, ``.dist()``, a dict of those, or a function
        The function may take ``unit``, and the covariates that go by unit alone.
    transition, observation : callable
    observed : table, ``pm.Data`` or dict
        A table of time by unit, with more axes if a row is a vector or an array, in which missing
        values are skipped. Or a dict of series by unit, of any lengths: each starts from ``init``
        just before its own first row.
    covariates : dict, optional
        Each goes by time (one row for each), by unit (one entry for each), or by both (a table of
        time by unit). Labels decide which, or else the lengths do. A dict by unit may hold numbers,
        series or ``Curve`` objects, and the values of one ``Curve`` may be a table by unit.
    substeps, dt, reset, weeks
    dims : tuple of str, optional
        The names of the axes of time and of the units, and perhaps those of a row. By default they
        are the data's own, or for the units a coordinate that lists them, or "unit".
    state_dims : str, tuple of str, or a dict of those by part, optional
        Of one unit's state, so without the dimensions of time and of the units.
    times, t0 : optional
        One for all the units, or a dict by unit. With dates, time is in days from the first start.
    init_y : optional
        One for all the units, or a dict or an array by unit.

    Notes
    -----
    Results have the unit's dimension after that of time. NaN follows the end of a short unit.
    """
    context = pm.modelcontext(None)
    model, label = context.root, context.name_for(name)
    observed, data, sizes, dims, members = read_table(model, label, observed, dims)
    given = by_name(covariates)
    check_names(given, "unit")
    curves = {key: value for key, value in given.items() if is_curve(value)}
    read = {
        key: read_covariate(
            model, value, f"The covariate {key!r}", members, observed.axis(0).labels
        )
        for key, value in given.items()
        if key not in curves
    }
    by_row = {key: own for key, (own, has_rows) in read.items() if has_rows}
    matched, layout = match_covariates(model, label, observed, dims, by_row, has_units=True)
    clock = {
        "dt": dt,
        "substeps": substeps,
        "weeks": weeks,
        "reset": reset,
        "functions": (init, transition, observation),
        "rows": layout.rows.labels,
    }
    each = unit_times(model, label, members, layout.rows, times)
    timing, calendar, times = as_schedule(label, each, unit_starts(members, t0), clock)
    is_ragged = len(set(members.lengths)) > 1
    units = TracedUnits(
        index=pt.lscalar(),
        labels=tuple(map(describe, members.labels)),
        lengths=tuple(members.lengths) if is_ragged else None,
    )
    entries = [
        observed.axis(k)._replace(name=observed.axis(k).name or dims[k])
        for k in range(2, len(sizes))
    ]
    traced = {
        key: panel_curve(model, label, key, curve, members, calendar, entries)
        for key, curve in curves.items()
    }
    named = StateDims(model, label, state_dims, dims, sizes, entries, has_units=True)
    definition = Definition(
        init=named.matched(init),
        transition=transition,
        observation=observation,
        covariates=as_covariates(matched),
        curves={key: curve for key, (curve, _) in traced.items()},
        timing=timing,
        reset=reset,
        init_y=_own_start(model, label, init_y, members, units.index, sizes[2:], entries),
        row_shape=sizes[2:],
        units=units,
        by_unit=frozenset(key for key, own in by_row.items() if has_unit_axis(own, members)),
        unit_constants={
            key: unit_constant(match_axes(model, own, 1, entries, label), members)
            for key, (own, _) in read.items()
            if key not in by_row
        },
    )
    axes = layout.covariates | {key: own for key, (_, own) in traced.items()}
    layout = layout._replace(
        units=Axis(dims[1], members.labels), covariates=axes, unit_rows=members.rows
    )
    rows = _row_labels(label, layout.rows.labels, members, units)
    observations = Observations(data, sizes, dims, observed, layout, times, calendar, rows)
    return register(context, name, definition, observations, named)


def _own_start(
    model: pm.Model,
    label: str,
    init_y: Any,
    members: Members,
    unit: Variable,
    row_shape: tuple[int, ...],
    entries: Sequence[Axis],
) -> Any:
    if isinstance(init_y, Mapping):
        each = members.taken_from(init_y, "`init_y`")
        init_y = [match_init(model, label, own, entries) for own in each]
    own = Labelled.of(init_y, model, "`init_y`")
    if init_y is None or len(shape(own)) <= len(row_shape):
        return match_init(model, label, init_y, entries)
    own = match_axes(model, with_units(own, 0, members), 1, entries, label)
    return unit_constant(own, members)[unit]


def _row_labels(
    label: str, common: pd.Index | None, members: Members, units: TracedUnits
) -> dict[str, pd.Index]:
    if members.rows is None:
        return {} if common is None else {label: common}
    pairs = zip(units.labels, members.rows, strict=True)
    return {f"{label}[{unit}]": rows for unit, rows in pairs if rows is not None}
