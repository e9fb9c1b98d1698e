"""The covariates of a forecast, checked against those of the fit."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import pymc as pm
from pytensor.graph.basic import Variable
from pytensor.graph.traversal import ancestors

from .._compiler.fallback.through_pytensor import shape_of
from .._compiler.lowering.trace import TracedCurve
from .._internals.versions import replaced
from .._model import binding
from .._model.axes.alignment import Layout, match_columns
from .._model.axes.labelled_array import Axis, Labelled, coordinate
from .._model.axes.matching import listed
from .._model.axes.reading_times import is_default
from .._model.covariates import as_covariates, by_name
from .._model.curve import Curve, traced_curve, with_values
from .._model.notices import warn
from .._model.shared_data import warn_of_narrow_integers
from .._model.units.covariates import has_unit_axis, series_by_unit, shape, with_units
from .._model.units.observed import Members
from .._model.units.timing import is_curve, panel_curve

# A dict of series by unit stays a list until each is matched to that unit's times.
Covariates = dict[str, Labelled | list[Labelled]]
Curves = dict[str, TracedCurve]


def future_covariates(
    model: pm.Model, covariates: Any, steps: int, covered: Collection[Variable]
) -> tuple[dict[Variable, Covariates], dict[Variable, Curves]]:
    """Those of each series, with their axes and columns in the order of the fit's.

    A series that is `covered` has covariates of its own for all the rows of the forecast.
    """
    series, tables = list(binding.state_spaces(model)), {}
    if isinstance(covariates, Mapping):
        names = [rv.name for rv in series if _is_table(covariates.get(rv.name))]
        tables = {name: by_name(covariates[name]) for name in names}
        covariates = {key: value for key, value in covariates.items() if key not in tables}
    common = by_name(covariates)
    known = {rv: [*rv.owner.op.trace.covariates, *rv.owner.op.trace.curves] for rv in series}
    unknown = set(common).difference(*known.values())
    future, curves = {}, {}
    for rv in series:
        needed, own = rv.owner.op.trace.covariates, tables.get(rv.name, {})
        unknown |= set(own).difference(known[rv])
        given = common | own
        if rv not in covered and (missing := [key for key in needed if key not in given]):
            raise ValueError(
                f"The forecast of {rv.name!r} needs the next {steps} rows of {missing}. Pass them "
                "in `covariates`."
            )
        curves[rv] = _future_curves(model, rv, {k: given[k] for k in known[rv] if k in given})
        own = {key: given[key] for key in needed if key in given}
        future[rv] = {key: _read(model, rv, key, values, steps) for key, values in own.items()}
    if unknown:
        raise ValueError(f"`covariates` names {sorted(unknown)}, which the model does not have.")
    warn_of_narrow_integers(model, graphs_of(model, future, {}))
    return future, curves


def _members(rv: Variable, steps: int) -> Members:
    name, labels, _ = rv.owner.op.layout.units
    return Members(labels, name, [steps] * len(labels))


def _read(model: pm.Model, rv: Variable, key: str, values: Any, steps: int) -> Any:
    if not rv.owner.op.trace.units:
        return _like_the_fit(model, rv, key, values)
    what, members = f"The future covariate {key!r}", _members(rv, steps)
    if isinstance(values, Mapping):
        each = series_by_unit(model, values, what, members)
        if not all(map(shape, each)):
            raise ValueError(f"{what} needs {steps} rows for each unit, not a single number.")
        entries = rv.owner.op.layout.covariates[key][2:] or each[0].axes[1:]
        return [one.with_entries(entries, "the fitted one", may_select=True) for one in each]
    own = Labelled.of(values, model, what)
    has_units = len(shape(own)) > 1 + rv.owner.op.trace.covariates[key].row.ndim
    if has_units:
        own = own.with_axes_of([Axis(), Axis(members.dim, members.labels)])
    own = with_units(own, 1, members) if has_units and has_unit_axis(own, members) else own
    return _like_the_fit(model, rv, key, own)


def _future_curves(model: pm.Model, rv: Variable, given: Mapping[str, Any]) -> Curves:
    op, curves = rv.owner.op, {}
    for key, value in given.items():
        if is_curve(value) != (key in op.trace.curves):
            form = "a Curve" if key in op.trace.curves else "an array with a row for each row"
            raise TypeError(
                f"The covariate {key!r} is {form} in the model. Give the forecast one too."
            )
        if is_curve(value) and op.trace.units:
            entries = op.layout.covariates[key]
            own, _ = panel_curve(model, rv.name, key, value, _members(rv, 1), op.calendar, entries)
            curves[key] = replace(own, values=_in_model(model, own.values))
        elif isinstance(value, Curve):
            values = _like_the_fit(model, rv, key, value.values).values
            own = traced_curve(key, with_values(value, values), op.calendar)
            curves[key] = replace(own, values=_in_model(model, own.values))
    return curves


def graphs_of(
    model: pm.Model, covariates: Mapping[Variable, Covariates], curves: Mapping[Variable, Curves]
) -> list[Variable]:
    given = [one for own in covariates.values() for one in own.values()]
    pieces = [piece for one in given for piece in (one if isinstance(one, list) else [one])]
    graphs = [_in_model(model, piece.values) for piece in pieces if piece.is_tensor]
    return graphs + [curve.values for own in curves.values() for curve in own.values()]


def inputs_of_curves(rv: Variable) -> list[Variable]:
    """The model's variables behind the series' own curves, which a forecast goes on reading."""
    trace = rv.owner.op.trace
    reached = set(ancestors(g for c in trace.curves.values() for g in (c.times, c.values)))
    pairs = zip(trace.inputs, rv.owner.inputs[2:], strict=True)
    return [variable for stand_in, variable in pairs if stand_in in reached]


def _is_table(value: Any) -> bool:
    return isinstance(value, Mapping) or hasattr(value, "columns")


def _like_the_fit(model: pm.Model, rv: Variable, key: str, values: Any) -> Labelled:
    layout: Layout = rv.owner.op.layout
    fitted = [*(layout.covariates.get(key) or [Axis()])]
    fitted[0] = Axis(fitted[0].name or layout.rows.name, layout.rows.labels)
    own = Labelled.of(values, model, f"The future covariate {key!r}").with_axes_of(fitted[:1])
    own = own.in_order_of(layout.entries, 1).with_axes_of(fitted)
    for position in range(1, max(len(own.axes), len(fitted))):
        name, labels, was_reordered = fitted[position] if position < len(fitted) else Axis()
        if (current := coordinate(model, name)) is not None:
            labels = current
        if labels is None or is_default(labels):
            own = match_columns(model, own, position, [layout.units, *layout.entries], rv.name)
        elif own.axis(position).labels is not None:
            own = own.with_columns(position, labels, "the fitted one", may_select=True)
        elif was_reordered:
            warn(
                f"{own.what} has no labels, and the fitted one was put in the order "
                f"{listed(labels)}. It is taken to be in that order. Label it, to be sure."
            )
    return own


def future_tensors(
    model: pm.Model, covariates: Mapping[Variable, Mapping[str, Labelled]], steps: int
) -> dict[Variable, dict[str, Variable]]:
    future = {}
    for rv, own in covariates.items():
        tensors = as_covariates({key: covariate.values for key, covariate in own.items()})
        for key, tensor in tensors.items():
            trace = rv.owner.op.trace
            row = trace.covariates[key].row.type.shape
            has_units = trace.units and tensor.ndim > 1 + len(row)
            expected = (steps, *([len(trace.units.labels)] if has_units else []), *row)
            if (found := shape_of(tensor)) != expected:
                raise ValueError(
                    f"The covariate {key!r} has shape {found}, and the forecast needs {expected}. "
                    "Give the future rows only."
                )
        future[rv] = {key: _in_model(model, tensor) for key, tensor in tensors.items()}
    return future


def _in_model(model: pm.Model, tensor: Variable) -> Variable:
    """`pm.do` copies the model, and the user's expression may hold the original's variables."""
    own = set(model.named_vars.values())
    twins = [v for v in ancestors([tensor], blockers=own) if v.owner and v.name in model.named_vars]
    outermost = set(ancestors([tensor], blockers=[*own, *twins]))
    replacements = {v: model[v.name] for v in twins if v in outermost and v not in own}
    if tensor in replacements:
        return replacements[tensor]
    return replaced([tensor], replacements)[0]
