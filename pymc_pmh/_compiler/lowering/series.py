"""Lowers a traced model and its data to scalar expressions."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from pytensor.graph.basic import Variable

from ..._internals.op_classes import family
from ..._symbolic.expression import (
    NAN,
    ZERO,
    Expr,
    Table,
    equal,
    every,
    lookup,
    select,
    total,
)
from ..._symbolic.linalg import symbolic, vector
from ..._symbolic.traversal import substitute, walk
from ..codegen.leaves import STEP_NUMBER, is_parameter, slot
from ..draws.fixed_draws import hold
from ..draws.support import support_edges
from .arguments import Arguments, Stretch, make_clock
from .clock import Clock, by_step
from .covariate_gaps import CovariateGaps
from .draw_calls import DrawCall, draw_calls
from .graph import Lowering
from .observation import Measured, measurement_density
from .origins import Names, Origin
from .propagation import Propagation, noises, renumbering
from .trace import AuxiliaryTrace, Trace

# A replicated observation is drawn in the step of its state, so its streams start far from those.
OBSERVATION_STREAMS = 1 << 30


@dataclass(frozen=True)
class Auxiliary:
    """A user's filter: the move, its log-weight f / R, and the look-ahead from the old state."""

    move: Propagation
    log_ratio: Expr
    log_look_ahead: Expr


@dataclass(frozen=True)
class SeriesModel:
    """The observation's expressions are in the `state` leaves, and vanish between rows.

    The units of a panel come one after another, in its rows and in its steps.
    """

    name: str
    data: np.ndarray
    clock: Clock
    state: tuple[Expr, ...]
    initial: Propagation
    transition: Propagation
    log_observation: Expr
    measured: tuple[Measured, ...]
    observation_edges: tuple[Expr, ...]
    observation_origins: tuple[Origin | None, ...]
    replicate: tuple[Expr, ...]
    # [row, column]: where a replicate is NaN because a covariate is missing.
    unknowable: np.ndarray
    # For error messages: the draws of "init", "transition" and "observation", and the covariates.
    calls: dict[str, list[DrawCall]]
    covariate_rows: dict[str, list[Expr]]
    # What stands for `previous_y`, and why no filter can run if that is missing.
    feedback: tuple[Expr, ...]
    refusal: str | None
    # In a panel: parameters that differ by unit, with each unit's position in the model's vector.
    slots: Mapping[Expr, np.ndarray]
    auxiliary: Auxiliary | None = None
    # Whether a filter's weights must be those of the filtering distribution.
    is_for_filtering: bool = False

    @property
    def n_steps(self) -> int:
        return self.clock.n_steps

    @property
    def is_last_step(self) -> Expr:
        return self.clock.is_last_step

    def at(self, state: Sequence[Expr], *roots: Expr, step: Expr = STEP_NUMBER) -> list[Expr]:
        """The expressions at another state, and perhaps another step."""
        return substitute(roots, {**dict(zip(self.state, state, strict=True)), STEP_NUMBER: step})

    def filter_expressions(self) -> list[Expr]:
        """All that any filter is derived from."""
        roots = [*self.initial.expressions(), *self.transition.expressions(), self.log_observation]
        if own := self.auxiliary:
            roots += [*own.move.expressions(), own.log_ratio, own.log_look_ahead]
        return roots

    def parameters(self) -> list[Expr]:
        roots = [*self.filter_expressions(), *self.observation_edges, *self.replicate]
        return [expr for expr in walk(roots) if is_parameter(expr)]


def lower_series(
    scope: Lowering,
    name: str,
    trace: Trace,
    rows: Sequence[np.ndarray],
    auxiliary: AuxiliaryTrace | None = None,
    stretch: Stretch | None = None,
) -> SeriesModel:
    """`rows` has each unit's [row, column]: all the model's, or those of the `stretch`."""
    data, scope.units = np.concatenate(rows), None
    clock = make_clock(scope, name, trace, list(map(len, rows)), stretch)
    arguments, row = Arguments(scope, trace, clock, data, stretch), clock.row
    state = tuple(slot("state", k) for k in range(_size(trace.state)))
    resets = np.repeat(trace.resets, [_size([part]) for part in trace.state])
    before = [
        select(clock.is_first, 0, x) if own else x for x, own in zip(state, resets, strict=True)
    ]
    _bind_parts(scope, trace.state, before)
    _bind_parts(scope, trace.observed_state, state)
    names = Names(trace, {own: scope.aliases.get(own, own) for own in trace.inputs})
    initial = _with_origins(_move(scope, trace.init), "init", scope, names)
    moving = _with_origins(_move(scope, trace.transition), "transition", scope, names)
    transition = moving.unless(by_step(clock.idles), before)

    missing = np.isnan(data)
    values = vector(lookup(Table(column), row) for column in np.nan_to_num(data).T)
    present = vector(clock.is_last & lookup(Table(~column), row) for column in missing.T)
    scope.needs_densities = False
    replicate = _move(scope, [measurement.distribution for measurement in trace.measurements])
    scope.needs_densities = True
    densities = _log_observations(scope, trace, values, present, missing, clock)
    log_observation = total(densities)
    for gaps in (arguments.gaps, arguments.feedback_gaps):
        log_observation = gaps.with_own_checks(log_observation, row)
    read = [*transition.state, transition.log_density, log_observation]
    own_filter = None
    if auxiliary is not None:
        scope.aliases.update(auxiliary.aliases)
        scope.values[auxiliary.observed] = values.reshape(auxiliary.observed.type.shape)
        arguments.bind_for_steps(auxiliary.moment)
        own_filter = _auxiliary(scope, auxiliary, moving, every(present), clock, before)
        read += [*own_filter.move.state, own_filter.log_ratio, own_filter.log_look_ahead]
    # A forecast has no data, but is there to give every observation.
    arguments.gaps.refuse_reading(
        [*read, *(replicate.state if arguments.stretch.is_forecast else ())]
    )
    unknowable = arguments.gaps.rows_read(replicate.state)
    replicated = replicate.renumbered(OBSERVATION_STREAMS).state
    edges = support_edges(log_observation, values)
    owners = {
        edge: Origin("observation", measurement.distribution, True, names)
        for measurement, density in zip(trace.measurements, densities, strict=True)
        for edge in (edges if len(densities) == 1 else support_edges(density, values))
    }
    jump_origins = _with_origins(replace(replicate, edges=()), "observation", scope, names).origins
    return SeriesModel(
        name=name,
        data=data,
        clock=clock,
        state=state,
        initial=initial.renumbered(),
        transition=transition.renumbered(),
        log_observation=log_observation,
        measured=tuple(_measured(trace, densities, replicated, arguments, row)),
        observation_edges=(*replicate.jumps, *edges),
        observation_origins=(*jump_origins, *map(owners.get, edges)),
        replicate=tuple(
            select(lookup(Table(rows), row), NAN, value) if rows.any() else value
            for value, rows in zip(replicated, unknowable.T, strict=True)
        ),
        unknowable=unknowable,
        calls={
            "init": draw_calls(scope, trace.init),
            "transition": draw_calls(scope, trace.transition),
            "observation": draw_calls(scope, [m.distribution for m in trace.measurements]),
        },
        covariate_rows=arguments.by_name,
        feedback=arguments.feedback,
        refusal=_refusal_of_feedback(arguments.feedback_gaps, read, missing),
        slots=scope.units.slots if scope.units else {},
        auxiliary=own_filter,
    )


def _log_observations(
    scope: Lowering,
    trace: Trace,
    values: np.ndarray,
    present: np.ndarray,
    missing: np.ndarray,
    clock: Clock,
) -> list[Expr]:
    densities, start = [], 0
    for measurement in trace.measurements:
        own = slice(start, start := start + _size([measurement.value]))
        row = values[own], present[own], missing[:, own]
        densities.append(measurement_density(scope, measurement, *row, clock))
    return densities


def _measured(
    trace: Trace, densities: list[Expr], drawn: tuple[Expr, ...], arguments: Arguments, row: Expr
) -> Iterator[Measured]:
    start = 0
    for measurement, density in zip(trace.measurements, densities, strict=True):
        columns = range(start, start := start + _size([measurement.value]))
        for gaps in (arguments.gaps, arguments.feedback_gaps):
            density = gaps.with_own_checks(density, row)
        name = family(measurement.distribution.owner.op)
        yield Measured(name, columns, density, drawn[columns.start : columns.stop])


def _refusal_of_feedback(
    gaps: CovariateGaps, read: Sequence[Expr], missing: np.ndarray
) -> str | None:
    """Raised at once if there are data. A series without any can still be simulated."""
    if not (rows := gaps.rows_read(read).any(axis=1)).any():
        return None
    row, name = gaps.clock.place(int(rows.argmax()))
    refusal = (
        f"Row {row - 1} of {name!r} is missing, and row {row} reads it as `previous_y`. Fill it "
        "in, or drop it if only missing rows follow."
    )
    if not missing.all():
        raise ValueError(refusal)
    return refusal


def _size(parts: Sequence[Variable]) -> int:
    return sum(math.prod(part.type.shape) for part in parts)


def _bind_parts(scope: Lowering, parts: Sequence[Variable], entries: Sequence[Expr]) -> None:
    remaining = iter(entries)
    for part in parts:
        own = vector(next(remaining) for _ in range(_size([part])))
        scope.values[part] = own.reshape(part.type.shape)


def _move(scope: Lowering, parts: Sequence[Variable]) -> Propagation:
    scope.jumps.clear()
    entries = [entry for part in parts for entry in symbolic(scope.value(part)).flat]
    return Propagation.of(entries, scope.draws, scope.jumps)


def _with_origins(move: Propagation, role: str, scope: Lowering, names: Names) -> Propagation:
    origins = [
        Origin(role, scope.sources[place], is_edge, names) if place in scope.sources else None
        for places, is_edge in ((move.edges, True), (move.jumps, False))
        for place in places
    ]
    return replace(move, origins=tuple(origins))


def _proposed_component(proposed: Expr, drawn: Expr, seen: Expr) -> Expr:
    if noises([proposed]) and noises([drawn]):
        return hold(select(seen, proposed, drawn))
    if proposed is not drawn:
        raise ValueError(
            "`proposal` must draw the components that `transition` draws, and compute the others "
            "by the same expressions."
        )
    return drawn


def _auxiliary(
    scope: Lowering,
    trace: AuxiliaryTrace,
    transition: Propagation,
    seen: Expr,
    clock: Clock,
    before: Sequence[Expr],
) -> Auxiliary:
    """In a row with anything missing, the user's filter falls back on the bootstrap filter."""
    if clock.has_substeps:
        raise ValueError(
            "An AuxiliaryFilter cannot be used with substeps, or a `dt` that is shorter than a "
            'gap. Use filter="auto".'
        )
    seen = seen & ~by_step(clock.idles)
    log_look_ahead = ZERO
    if trace.log_look_ahead is not None:
        log_look_ahead = select(seen, total(symbolic(scope.density(trace.log_look_ahead)).flat), 0)
    move, log_ratio = transition, ZERO
    if trace.proposal is not None:
        pairs = zip(_move(scope, trace.proposal).state, transition.state, strict=True)
        state = [_proposed_component(proposed, drawn, seen) for proposed, drawn in pairs]
        _bind_parts(scope, trace.new_state, state)
        log_transition, log_proposal = (
            total(symbolic(scope.density(graph)).flat)
            for graph in (trace.log_transition, trace.log_proposal)
        )
        valid = every(equal(value, value) for value in state)
        edges = support_edges(log_transition, state)
        origins = (*[None] * len(edges), *transition.origins[len(transition.edges) :])
        move = Propagation(tuple(state), log_transition, valid, edges, transition.jumps, origins)
        log_ratio = select(seen, log_transition - log_proposal, 0)
    move = move.unless(by_step(clock.idles), before)
    streams = renumbering(move.expressions())
    return Auxiliary(move.substitute(streams), substitute([log_ratio], streams)[0], log_look_ahead)
