"""Finds a model's `StateSpace` variables and lowers them over one flat vector of parameters."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pymc as pm
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph.basic import Variable
from pytensor.graph.traversal import ancestors
from pytensor.tensor.type import TensorType

from .._compiler.compiled_series import FILTERS, CompiledSeries
from .._compiler.fallback import shape_of
from .._compiler.leaves import parameter_arrays
from .._compiler.lowering import Lowering
from .._compiler.outside import SlowPathWarning
from .._compiler.series import lower_series
from .._compiler.trace import AuxiliaryTrace
from .auxiliary import AuxiliaryFilter, trace_auxiliary
from .data import checked_rows
from .operations import StateSpaceRV

Auxiliaries = Mapping[Variable, AuxiliaryTrace]


def state_spaces(model: pm.Model) -> dict[Variable, Variable]:
    """Each `StateSpace` variable with its data."""
    found = [rv for rv in model.observed_RVs if isinstance(rv.owner.op, StateSpaceRV)]
    if not found:
        raise ValueError(
            "The model has no StateSpace variable. Add one with `pymc_pmh.StateSpace`."
        )
    return {rv: model.rvs_to_values[rv] for rv in found}


def free_ancestors(model: pm.Model, graphs: Iterable[Variable]) -> list[Variable]:
    """The free variables that the graphs use directly, in the model's order."""
    reached = set(ancestors(graphs, blockers=model.basic_RVs))
    return [rv for rv in model.free_RVs if rv in reached]


def filter_inputs(series: Iterable[Variable], auxiliaries: Auxiliaries) -> list[Variable]:
    inputs = []
    for rv in series:
        inputs += rv.owner.inputs[2:]
        inputs += auxiliaries[rv].aliases.values() if rv in auxiliaries else []
    return inputs


def trace_filter(
    model: pm.Model, series: Iterable[Variable], choice: Any
) -> tuple[str, Auxiliaries]:
    """The name of the `filter=` argument, and the traces of any filters of the user's own."""
    by_name = {rv.name: rv for rv in series}
    if isinstance(choice, AuxiliaryFilter):
        choice = dict.fromkeys(by_name, choice)
    if isinstance(choice, Mapping) and all(isinstance(f, AuxiliaryFilter) for f in choice.values()):
        if unknown := [name for name in choice if name not in by_name]:
            raise ValueError(f"`filter` names {unknown}, but the series are {list(by_name)}.")
        return "custom", {
            by_name[name]: trace_auxiliary(model, by_name[name].owner.op.trace, own)
            for name, own in choice.items()
        }
    if not isinstance(choice, str) or choice not in ("auto", *FILTERS[:3]):
        raise ValueError(
            f'`filter` is {choice!r}. Use "auto", "bootstrap", "fully_adapted", "twisted" or an '
            "AuxiliaryFilter."
        )
    return choice, {}


def candidate_filters(series: Sequence[CompiledSeries], name: str) -> list[str]:
    """The filters to choose from, likeliest first. One asked for by name must suit every series."""
    if name == "auto":
        special = ("twisted", "fully_adapted")
        return [*(k for k in special if any(k in one.kinds for one in series)), "bootstrap"]
    if name != "custom":
        for one in series:
            one.proposal(name)
    return [name]


def data_aliases(model: pm.Model) -> dict[Variable, Variable]:
    return {rv: model.rvs_to_values[rv] for rv in model.observed_RVs}


def bind(
    scope: Lowering,
    series: Mapping[Variable, Variable],
    n_free: int,
    auxiliaries: Auxiliaries | None = None,
) -> list[CompiledSeries]:
    compiled = []
    for rv, data in series.items():
        op = rv.owner.op
        name = rv.name or op.label
        scope.aliases.update(zip(op.trace.inputs, rv.owner.inputs[2:], strict=True))
        rows = checked_rows(scope.value(data), name, op.trace)
        lowered = lower_series(scope, name, op.trace, rows, (auxiliaries or {}).get(rv))
        compiled.append(CompiledSeries(lowered, n_free))
    return compiled


def natural_scope(model: pm.Model, variables: Sequence[Variable]) -> Lowering:
    """The parameters are the variables' own values, flattened in the order given."""
    return Lowering(parameter_arrays({v: shape_of(v) for v in variables}), data_aliases(model))


def bind_natural(
    model: pm.Model,
    series: Mapping[Variable, Variable],
    variables: Sequence[Variable],
    n_free: int,
    auxiliaries: Auxiliaries | None = None,
) -> list[CompiledSeries]:
    return bind(natural_scope(model, variables), series, n_free, auxiliaries)


class DataWatch:
    """Notices `pm.set_data`, after which whatever was lowered from the graphs is out of date."""

    def __init__(self, graphs: Iterable[Variable]) -> None:
        shared = (v for v in ancestors(graphs) if isinstance(v, SharedVariable))
        self._values = {v: v.get_value() for v in shared if isinstance(v.type, TensorType)}

    def changed(self) -> bool:
        return not all(
            np.array_equal(variable.get_value(borrow=True), value, equal_nan=True)
            for variable, value in self._values.items()
        )


def warn_of_slow_paths(descriptions: Sequence[str]) -> None:
    if descriptions:
        message = f"Part of the model cannot be vectorised: {'; '.join(descriptions)}."
        warnings.warn(message, SlowPathWarning, stacklevel=3)
