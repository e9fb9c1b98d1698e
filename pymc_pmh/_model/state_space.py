"""The `StateSpace` variable."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import pymc as pm
from pytensor.graph.basic import Variable

from .axes import model_dims
from .axes.alignment import match_covariates, match_init, match_observed
from .axes.state_dims import StateDims
from .covariates import as_covariates, by_name, match_curves, match_times, split_curves
from .curve import traced_curve
from .data import check_series
from .registration import Observations, as_data, register
from .timing import as_schedule
from .tracing import Definition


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
    state_dims: str | Sequence[str | None] | Mapping[str, Any] | None = None,
    times: Any = None,
    t0: Any = None,
    dt: Any = None,
    reset: str | Sequence[str] | None = None,
    init_y: Any = None,
    weeks: str | None = None,
) -> Variable:
    """Add an observed time series with a hidden Markov state to the current model.

    Parameters
    ----------
    name : str
    init : number, array, expression, ``.dist()``, or a dict of those
        The unobserved state x_0. Row t of the data measures the state after t + 1 transitions,
        unless ``substeps`` or ``dt`` asks for more. It may also be a function that returns one of
        those, and takes by name ``time`` and any ``Curve``, both at ``t0``.
    transition : callable
        Takes the state and returns the next one: a ``.dist()`` or an expression of several, or a
        dict of those if ``init`` is a dict.
    observation : callable
        Takes the state and returns the ``.dist()`` of a row, or a list with one for each column
        or group of columns. If a row is an array, a list goes along its first axis.
    observed : array-like or ``pm.Data``
        One value, vector or array per row, such as time by age by region. Missing values are
        skipped, not imputed.
    covariates : dict, optional
        Arrays or tensors whose first axis is the row, or ``Curve``
        objects. They may depend on parameters.
    substeps : int
        How many times ``transition`` is applied for each row.
    dims : str or tuple of str, optional
        The names of the data's axes. New ones take their labels from the data's index.
        Periods become their first moments, and dates with a time zone become UTC.
    state_dims : str, tuple of str, or a dict of those by part, optional
        The model's dimensions along the axes of the state, without that of time. They label the
        state in results and plots. Unless it is a dict, it holds for every part that is an array.
        None in a tuple leaves that axis unnamed.
    times : array-like or ``pm.Data``, optional
        When each row was observed: numbers, or dates, in which case time is in days from ``t0``.
        Rows may share a time. By default they are one unit apart. If they are periods and the
        model counts (it has ``reset``, or ``observation`` takes ``dt``), each row covers its own.
    t0 : number or date, optional
        When ``init`` holds. By default, as long before the first row as the second is after it.
    dt : number or duration, optional
        The longest step. Each gap is cut into the fewest equal steps that are no longer.
    reset : str or list of str, optional
        Parts of the state that are set to zero before each row's first step, to count incidence.
    init_y : number, array or expression, optional
        What ``previous_y`` is in row 0.
    weeks : {"iso", "mmwr"}, optional
        The calendar of numbered weeks such as "2015-W52" or 201552: ISO's, or that of US
        surveillance. It is needed only where the times leave it open, and a warning says so.

    Notes
    -----
    Both functions use the model's variables by closure. After the state they may take, by name,
    ``t`` (the zero-based row), ``substep`` (from 0 within the row), ``time`` and ``dt``,
    ``previous_y`` (the row before) and any covariate. In ``transition``, ``time`` and ``dt`` are
    the step's start and length. In ``observation`` they are the row's time and its whole gap.

    Labelled data, covariates and ``init`` are matched by name to each other and to the model's
    coordinates. Labels that differ, or times that are not one step apart, give a warning.

    ``pm.draw`` and PyMC's prior and posterior predictive functions simulate a new hidden path for
    each replicate, so replicates depend on the data only through the parameters.
    """
    context = pm.modelcontext(None)
    # A nested model lists only its own variables, and the functions may use any.
    model, label = context.root, context.name_for(name)
    dims = model_dims.as_dims(model, label, dims)
    observed = match_observed(model, label, observed, dims or ())
    data, shape = _as_series(observed.values, label, dims)
    model_dims.check_lengths(model, label, dims, shape)
    covariates, curves = split_curves(by_name(covariates))
    covariates, layout = match_covariates(model, label, observed, dims or (), covariates)
    curves, curve_axes = match_curves(model, label, curves, layout.entries)
    layout = layout._replace(covariates=layout.covariates | curve_axes)
    times = None if times is None else match_times(model, label, times, layout.rows)
    clock = {
        "dt": dt,
        "substeps": substeps,
        "weeks": weeks,
        "reset": reset,
        "functions": (init, transition, observation),
        "rows": layout.rows.labels,
    }
    timing, calendar, times = as_schedule(label, times, [t0], clock)
    named = StateDims(model, label, state_dims, dims or (), shape, layout.entries)
    definition = Definition(
        init=named.matched(init),
        transition=transition,
        observation=observation,
        covariates=as_covariates(covariates),
        curves={key: traced_curve(key, curve, calendar) for key, curve in curves.items()},
        timing=timing,
        reset=reset,
        init_y=match_init(model, label, init_y, layout.entries),
        row_shape=shape[1:],
    )
    rows = {} if layout.rows.labels is None else {label: layout.rows.labels}
    observations = Observations(data, shape, dims, observed, layout, times, calendar, rows)
    return register(context, name, definition, observations, named)


def _as_series(observed: Any, label: str, dims: Any) -> tuple[Any, tuple[int, ...]]:
    data, shape = as_data(observed, label)
    check_series(shape, label)
    if shape[1:] == (1,) and len(dims or ()) < 2:
        return data[:, 0], shape[:1]
    return data, shape
