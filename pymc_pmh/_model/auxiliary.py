"""A particle filter with the user's own proposal and look-ahead weight."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import pymc as pm
import pytensor.tensor as pt

from .._compiler.lowering.trace import AuxiliaryTrace, Trace
from .calling import call_by_name
from .densities import log_densities
from .tensors import as_tensor
from .tracing import cut, names_on_demand, new_moment, packed, read_by, state_parts


@dataclass(frozen=True)
class AuxiliaryFilter:
    """The auxiliary particle filter, with your own proposal and look-ahead weight.

    Pass it as ``filter=``, or a dict of them by the name of each ``StateSpace``. Both functions
    take the previous state first. By name they may take ``y``, the row of data that comes next,
    and what ``transition`` may take. A row with missing values uses neither function.

    Parameters
    ----------
    proposal : callable, optional
        Returns the ``.dist()`` of the next state, R in the paper. It must cover every state that
        the transition and the observation allow. The default is the transition. With a proposal,
        the transition needs a density that ``pm.logp`` can derive, so no variance may be zero.
    log_look_ahead : callable, optional
        Returns an approximation of ``log p(y | previous state)``, which is added to the
        log-weights before resampling. It must be finite wherever ``y`` is possible. The default
        is zero.
    """

    proposal: Callable[..., Any] | None = None
    log_look_ahead: Callable[..., Any] | None = None


def trace_auxiliary(model: pm.Model, trace: Trace, own: AuxiliaryFilter) -> AuxiliaryTrace:
    if "y" in (*trace.covariates, *trace.curves):
        raise ValueError("An AuxiliaryFilter uses the name 'y' for the data. Rename the covariate.")
    values = [measurement.value for measurement in trace.measurements]
    n_columns = sum(math.prod(value.type.shape) for value in values)
    observed = values[0].type() if len(values) == 1 else pt.tensor(shape=(n_columns,))
    if len(trace.row_shape) > 1:
        observed = pt.tensor(dtype=observed.dtype, shape=trace.row_shape)
    moment = new_moment(trace.curves)
    named = {"y": observed, "t": trace.row, "time": moment.time, "dt": moment.dt}
    named |= {} if trace.previous_y is None else {"previous_y": trace.previous_y}
    named |= {key: covariate.row for key, covariate in trace.covariates.items()} | moment.curves
    named |= {"unit": trace.units.index} if trace.units else {}
    on_demand = names_on_demand(trace.timing, trace.init_y, [*trace.covariates, *trace.curves])
    state = [packed(trace.part_names, trace.state)]

    graphs = []
    if own.proposal is not None:
        result = call_by_name(own.proposal, "proposal", state, named, on_demand)
        graphs = state_parts(result, "proposal", trace.part_names, trace.state)
    if own.log_look_ahead is not None:
        result = call_by_name(own.log_look_ahead, "log_look_ahead", state, named, on_demand)
        graphs.append(as_tensor(result, "The result of `log_look_ahead`"))
    moment = read_by(moment, graphs)
    graphs, aliases = cut(model, graphs)
    log_look_ahead = graphs.pop() if own.log_look_ahead is not None else None
    if own.proposal is None:
        return AuxiliaryTrace(aliases, observed, moment, [], None, None, None, log_look_ahead)

    new_state = [
        pt.tensor(dtype=part.dtype, shape=old.type.shape)
        for part, old in zip(trace.transition, trace.state, strict=True)
    ]
    if any(a.dtype[:3] != b.dtype[:3] for a, b in zip(graphs, new_state, strict=True)):
        raise ValueError("`proposal` must be discrete where `transition` is, and only there.")
    log_proposal, log_transition = (
        sum(term.sum() for term in log_densities(dict(zip(parts, new_state, strict=True)), role))
        for parts, role in ((graphs, "proposal"), (trace.transition, "transition"))
    )
    return AuxiliaryTrace(
        aliases, observed, moment, new_state, graphs, log_proposal, log_transition, log_look_ahead
    )
