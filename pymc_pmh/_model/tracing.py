"""Calls the user's functions once, on placeholders, and checks what they return."""

import math
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.shape_utils import change_dist_size
from pymc.logprob.abstract import MeasurableOp
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph.basic import Variable
from pytensor.graph.traversal import ancestors
from pytensor.tensor.random.type import RandomType
from pytensor.tensor.type import TensorType

from .._compiler.fallback.through_pytensor import shape_of
from .._compiler.lowering.trace import (
    Covariate,
    Measurement,
    Moment,
    Timing,
    Trace,
    TracedCurve,
    TracedUnits,
)
from .._internals.symbolic_operators import symbolic_operators
from .._internals.versions import replaced
from .calling import call_by_name
from .densities import log_densities
from .tensors import as_tensor, placeholder, width

LARGEST_STATE = 500


class Definition(NamedTuple):
    """The arguments of `StateSpace` or `Panel` that make up the model, checked."""

    init: Any
    transition: Callable[..., Any]
    observation: Callable[..., Any]
    covariates: dict[str, Variable]
    curves: dict[str, TracedCurve]
    timing: Timing
    reset: Any
    init_y: Any
    row_shape: tuple[int, ...]
    # Of a panel: the covariates that have an axis for the units, and those that have no other.
    units: TracedUnits | None = None
    by_unit: frozenset[str] = frozenset()
    unit_constants: Mapping[str, Variable] = MappingProxyType({})


def new_moment(curves: Mapping[str, TracedCurve]) -> Moment:
    rows = {key: _row_of(curve.values, curve.is_by_unit) for key, curve in curves.items()}
    return Moment(pt.dscalar(), pt.dscalar(), rows)


def read_by(moment: Moment, graphs: Sequence[Variable]) -> Moment:
    """Without the curves that the graphs leave alone, which need not cover this moment."""
    used = set(ancestors(graphs))
    return replace(moment, curves={key: row for key, row in moment.curves.items() if row in used})


def names_on_demand(timing: Timing, init_y: Any, covariates: Collection[str]) -> set[str]:
    names = {*(() if timing.is_given else ("time", "dt")), *(["previous_y"] * (init_y is None))}
    return names - set(covariates)


def packed(part_names: list[str] | None, parts: Sequence[Variable]) -> Any:
    return parts[0] if part_names is None else dict(zip(part_names, parts, strict=True))


def state_parts(
    result: Any, role: str, part_names: list[str] | None, state: Sequence[Variable]
) -> list[Variable]:
    """What a transition or a proposal returned, if it has the form of the state."""
    names = list(result) if isinstance(result, Mapping) else None
    if (names is None) != (part_names is None) or set(names or ()) != set(part_names or ()):
        raise ValueError(
            f"`{role}` returns {_describe(names)}, but `init` is {_describe(part_names)}. "
            "They must have the same parts."
        )
    values = [result] if part_names is None else [result[name] for name in part_names]
    parts = [as_tensor(value, f"The result of `{role}`") for value in values]
    for k, (part, before) in enumerate(zip(parts, state, strict=True)):
        if (shape := shape_of(part)) != before.type.shape:
            which = "the state" if part_names is None else f"the part {part_names[k]!r}"
            raise ValueError(
                f"`{role}` changes the shape of {which} from {before.type.shape} to {shape}. "
                "Give `init` the shape that the state keeps."
            )
    return parts


def _describe(names: list[str] | None) -> str:
    return "a single value" if names is None else f"a dict of {names}"


def cut(model: pm.Model, graphs: list[Variable]) -> tuple[list[Variable], dict[Variable, Variable]]:
    """The graphs over placeholders, and the model's variable or data that each stands for."""
    named = set(model.root.named_vars.values())
    used = [
        variable
        for variable in ancestors(graphs, blockers=named)
        if (variable in named or isinstance(variable, SharedVariable))
        and isinstance(variable.type, TensorType)
    ]
    stand_ins = {variable: variable.type() for variable in used}
    return replaced(graphs, stand_ins), {new: variable for variable, new in stand_ins.items()}


def _trace_transition(
    init: list[Variable], transition: Callable[[Any], Any], part_names: list[str] | None
) -> tuple[list[Variable], list[Variable]]:
    """A part is a flag or an integer only while both `init` and `transition` keep it one."""
    state = [placeholder(part) for part in init]
    if (size := sum(int(np.prod(part.type.shape)) for part in state)) not in range(
        1, LARGEST_STATE + 1
    ):
        raise ValueError(f"The state has {size} components; it may have 1 to {LARGEST_STATE}.")
    while True:
        result = transition(packed(part_names, state))
        parts = state_parts(result, "transition", part_names, state)
        widened = [
            placeholder(new, old.type.shape) if width(new) > width(old) else old
            for old, new in zip(state, parts, strict=True)
        ]
        if [part.dtype for part in widened] == [part.dtype for part in state]:
            return state, parts
        state = widened


def _trace_observation(result: Any, row_shape: tuple[int, ...]) -> list[Variable]:
    results = result if isinstance(result, list | tuple) else [result]
    distributions = [as_tensor(entry, "The result of `observation`") for entry in results]
    [first, *others] = distributions
    is_plain = first.owner is not None and isinstance(first.owner.op, MeasurableOp)
    if not others and first.ndim == 0 and math.prod(row_shape) > 1 and is_plain:
        # The columns are repeated measurements of one quantity.
        # Resizing calls the function of a `CustomDist` again.
        with symbolic_operators("`observation`"):
            return [change_dist_size(first, row_shape)]
    if len(row_shape) > 1:
        _check_array_row(list(map(shape_of, distributions)), row_shape)
    return distributions


def _check_array_row(shapes: list[tuple[int, ...]], row_shape: tuple[int, ...]) -> None:
    """The count of the values is not enough, since it is the same with the axes swapped."""
    is_stacked = all(row_shape[1:] in (shape, shape[1:]) for shape in shapes)
    is_flat = not any(shapes) or (len(shapes) == 1 and len(shapes[0]) == 1)
    if not (is_stacked or is_flat) or sum(map(math.prod, shapes)) != math.prod(row_shape):
        given = f"shape {shapes[0]}" if len(shapes) == 1 else f"the shapes {shapes}"
        raise ValueError(
            f"The result of `observation` has {given}, but a row of the data has shape "
            f"{row_shape}. Return a distribution of that shape, or a list along its first axis. "
            "If the data's axes are in another order, transpose them, or name them in `dims`."
        )


def _trace_init(
    init: Any, moment: Moment, of_unit: Mapping[str, Variable]
) -> tuple[list[str] | None, list[Variable]]:
    if callable(init):
        init = call_by_name(init, "init", [], {"time": moment.time, **moment.curves, **of_unit})
    values = init.values() if isinstance(init, Mapping) else [init]
    initial = [as_tensor(value, "`init`") for value in values]
    if not all(np.isfinite(getattr(part, "data", 0)).all() for part in initial):
        raise ValueError("`init` is missing or infinite. Give a number or a `.dist()`.")
    return list(init) if isinstance(init, Mapping) else None, initial


def _resets(reset: Any, part_names: list[str] | None) -> list[bool]:
    is_many = isinstance(reset, Iterable) and not isinstance(reset, str)
    names = [] if reset is None else list(reset) if is_many else [reset]
    if unknown := [name for name in names if name not in (part_names or ())]:
        parts = f"has the parts {part_names}" if part_names else "has no parts: make `init` a dict"
        raise ValueError(f"`reset` names {unknown}, but the state {parts}.")
    return [name in names for name in part_names] if part_names else [False]


def _first_previous(init_y: Any, row_shape: tuple[int, ...]) -> Variable:
    if init_y is None:
        raise ValueError(
            "The model reads `previous_y`. Give `init_y`, which stands in for it in row 0."
        )
    value = as_tensor(init_y, "`init_y`")
    if (
        shape_of(value) not in ((), (1,), row_shape)
        or not np.isfinite(getattr(value, "data", 0)).all()
    ):
        raise ValueError(
            f"`init_y` must be finite, and a number or like a row: of shape {row_shape}."
        )
    return value.reshape(()) if shape_of(value) == (1,) else value


def trace_model(model: pm.Model, own: Definition) -> tuple[Trace, list[Variable]]:
    """The trace, and the model's variables that its inputs stand for."""
    rows = {key: _row_of(series, key in own.by_unit) for key, series in own.covariates.items()}
    of_unit: dict[str, Variable] = {}
    if own.units:
        of_unit = {key: values[own.units.index] for key, values in own.unit_constants.items()}
        of_unit["unit"] = own.units.index
    row, substep, previous_y = (
        pt.lscalar(),
        pt.lscalar(),
        pt.tensor(dtype="float64", shape=own.row_shape),
    )
    starting, stepping, observing = (new_moment(own.curves) for _ in range(3))
    on_demand = names_on_demand(own.timing, own.init_y, [*rows, *own.curves, *of_unit])

    def call(role: str, moment: Moment, state: Any) -> Any:
        named = {"t": row, "substep": substep, "time": moment.time, "dt": moment.dt}
        named |= {"previous_y": previous_y, **rows, **moment.curves, **of_unit}
        return call_by_name(getattr(own, role), role, [state], named, on_demand)

    part_names, initial = _trace_init(own.init, starting, of_unit)
    resets = _resets(own.reset, part_names)
    state, parts = _trace_transition(initial, partial(call, "transition", stepping), part_names)
    observed_state = [part.type() for part in state]
    result = call("observation", observing, packed(part_names, observed_state))
    distributions = _trace_observation(result, own.row_shape)
    observed = [pt.tensor(dtype=d.dtype, shape=shape_of(d)) for d in distributions]
    feeds_back = previous_y in set(ancestors([*parts, *distributions]))
    init_y = _first_previous(own.init_y, own.row_shape) if feeds_back else None

    given = [*initial, *parts, *distributions, *own.covariates.values(), init_y]
    given += [own.timing.times, own.timing.t0]
    given += [graph for curve in own.curves.values() for graph in (curve.times, curve.values)]
    given = [graph for graph in given if graph is not None]
    graphs, inputs = cut(model, given)
    new: Any = dict(zip(given, graphs, strict=True)) | {None: None}
    if init_y is not None and _is_drawn(new[init_y]):
        raise ValueError("`init_y` is a random draw. Make it a number, or a variable of the model.")
    trace = Trace(
        inputs=list(inputs),
        part_names=part_names,
        state=state,
        observed_state=observed_state,
        resets=resets,
        init=[new[part] for part in initial],
        transition=[new[part] for part in parts],
        measurements=[
            Measurement(new[draw], value, *log_densities({new[draw]: value}, "observation"))
            for draw, value in zip(distributions, observed, strict=True)
        ],
        row_shape=own.row_shape,
        row=row,
        substep=substep,
        covariates={key: Covariate(rows[key], new[s]) for key, s in own.covariates.items()},
        timing=replace(own.timing, times=new[own.timing.times], t0=new[own.timing.t0]),
        curves={
            k: replace(c, times=new[c.times], values=new[c.values]) for k, c in own.curves.items()
        },
        starting=read_by(starting, initial),
        stepping=read_by(stepping, parts),
        observing=read_by(observing, distributions),
        previous_y=previous_y if feeds_back else None,
        init_y=new[init_y],
        units=own.units,
    )
    return trace, list(inputs.values())


def _is_drawn(graph: Variable) -> bool:
    return any(isinstance(variable.type, RandomType) for variable in ancestors([graph]))


def _row_of(series: Variable, is_by_unit: bool) -> Variable:
    n_axes = 1 + is_by_unit
    return placeholder(series, () if series.ndim == n_axes else shape_of(series)[n_axes:])
