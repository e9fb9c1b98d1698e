"""The marginalised, or Rao-Blackwellised, filter (Chen and Liu 2000).

Each particle carries a Kalman filter for the linear part of the state. If all that is left is a few
discrete draws, it has a successor for each outcome, and `_filtering.selection` keeps the best.
"""

from __future__ import annotations

from dataclasses import replace

from ..._symbolic.expression import MINUS_INFINITY, ONE, ZERO, Expr, apply, equal, exp, log, select
from ..._symbolic.traversal import substitute, walk
from ..codegen.leaves import PARTICLE_NUMBER, noise, slot
from ..codegen.staging import Stores
from ..draws.fixed_draws import hold
from ..lowering.clock import by_step
from ..lowering.propagation import Propagation, noises
from ..lowering.series import SeriesModel
from .conditional import Conditional
from .kalman_step import Moments
from .kind import Design, FilterKind, Proposal, Reduction, UnsuitableFilterError, Weighted
from .lattice import on_lattice
from .linear_part import LinearPart, find_linear_part
from .outcomes import Outcomes, list_outcomes
from .scales import aimed_scales

# In a row, the share of the particles that take any outcome alike.
EVEN_SHARE, EVEN_STREAM = 0.25, 1 << 28


class Filtered:
    """A model whose state is the givens, the moments after the step, and the row's density."""

    def __init__(self, model: SeriesModel, part: LinearPart) -> None:
        self._system = system = Conditional(model, part)
        self._n_givens = n_givens = len(system.givens)
        state = tuple(slot("state", k) for k in range(n_givens + system.n_moments() + 1))
        # The old state's components have other places in the new one.
        places = dict(zip((model.state[k] for k in system.kept), state, strict=False))
        before = system.moments_from([slot("moment", k) for k in range(system.n_moments())])
        places |= zip(system.numbers_of(before), state[n_givens:], strict=False)

        step = system.step(before)
        givens = dict(zip(system.givens, system.values, strict=True))
        *moments, density = substitute([*system.numbers_of(step.moments), step.log_density], givens)
        transition = system.reduced(model.transition, system.values, moments, system.scales)
        draws, log_ratio = aimed_scales(system, before)
        transition = replace(transition, state=(*transition.state, density)).substitute(draws)
        [self.log_ratio] = substitute([log_ratio], places)

        first = system.first_givens(n_givens)
        numbers = [*system.numbers_of(system.first), ZERO]
        initial = system.reduced(part.initial, first, numbers, system.initial_scales)
        [others] = substitute([system.other_density], dict(zip(system.givens, state, strict=False)))
        self.model = system.with_state(state, initial, transition, others + state[-1], places)

    def _moments(self, first: int) -> Moments:
        rows = range(first + self._n_givens, first + len(self.model.state) - 1)
        return self._system.moments_from([slot("state", k) for k in rows])

    def _tracing(self) -> Stores:
        system, width = self._system, len(self.model.state)
        givens = dict(zip(system.givens, self.model.state, strict=False))
        return system.tracing(givens, self._moments(width), width, {})

    def reduction(self) -> Reduction:
        system, moments = self._system, self._moments(0)
        summary = {k: (leaf, ZERO) for k, leaf in zip(system.kept, self.model.state, strict=False)}
        summary |= zip(
            system.part.components, zip(moments.mean, moments.variances(), strict=True), strict=True
        )
        in_order = [summary[k] for k in sorted(summary)]
        return Reduction(self.model, self._n_givens, self._tracing, in_order)


def _derive(model: SeriesModel) -> Design:
    part, clock = find_linear_part(model), model.clock
    filtered = Filtered(model, part) if part.components else None
    own = filtered.model if filtered else model
    outcomes = list_outcomes(own.transition, clock.moving_steps)
    if not filtered and len(outcomes.listed) == 1:
        raise UnsuitableFilterError(
            "it has neither a draw with few values, nor a part that is linear and Gaussian given "
            "the rest, and is seen through normal or Student-t errors"
        )
    [log_weight] = own.at(own.transition.state, own.log_observation)
    advance = Weighted(own.transition, log_weight + (filtered.log_ratio if filtered else 0))
    proposal = Proposal(Weighted(own.initial, ZERO), advance, clock.has_substeps)
    has_rivals = len(outcomes.listed) > 1
    if has_rivals and not (clock.has_substeps or _draws_more(own.transition, outcomes)):
        proposal = _with_successors(own, proposal, outcomes)
    elif has_rivals or (filtered and filtered.log_ratio is not ZERO):
        advance = _with_rare_outcomes(own, advance, outcomes) if has_rivals else advance
        proposal = proposal._replace(
            advance=on_lattice(advance, clock), is_tempered=not model.is_for_filtering
        )
    return Design(proposal, reduction=filtered.reduction() if filtered else None)


def _draws_more(move: Propagation, outcomes: Outcomes) -> bool:
    return bool(noises(substitute(move.state, outcomes.listed[0])))


def _with_successors(model: SeriesModel, proposal: Proposal, outcomes: Outcomes) -> Proposal:
    """Neighbours share a parent, and take the outcomes in turn."""
    count, idles = len(outcomes.listed), by_step(model.clock.idles)
    number = PARTICLE_NUMBER - count * apply("floor", (PARTICLE_NUMBER + 0.5) * (1 / count))
    log_chance = select(idles, select(equal(number, 0), 0, MINUS_INFINITY), outcomes.log_chance)
    log_weight = proposal.advance.log_weight + slot("log_weight") + log_chance
    advance = _listing(proposal.advance.move, log_weight, outcomes, number, ONE)
    proposal = proposal._replace(advance=advance, n_successors=count)

    # Copies of a particle would never part, and only take up room.
    first = list_outcomes(model.initial, model.clock.first_steps)
    if len(first.listed) > count or _draws_more(model.initial, first):
        return proposal
    log_weight = select(len(first.listed) > PARTICLE_NUMBER, first.log_chance, MINUS_INFINITY)
    initial = _listing(model.initial, log_weight, first, PARTICLE_NUMBER, ONE)
    return proposal._replace(initial=initial, lists_initial=True)


def _with_rare_outcomes(model: SeriesModel, advance: Weighted, outcomes: Outcomes) -> Weighted:
    """Other draws need copies of a good particle, and a successor for each outcome wastes those.

    So most particles draw theirs as the model does, and the others all outcomes alike.
    """
    count, share = len(outcomes.listed), EVEN_SHARE * len(model.data) / model.n_steps
    level = noise("uniform", EVEN_STREAM) * (1 / share)
    log_ratio = -log((1 - share) + (share / count) * exp(-outcomes.log_chance))
    log_weight = advance.log_weight + select(by_step(model.clock.idles), 0, log_ratio)
    number = apply("floor", apply("minimum", level * count, count - 1))
    return _listing(advance.move, log_weight, outcomes, number, level < 1)


def _listing(
    move: Propagation, log_weight: Expr, outcomes: Outcomes, number: Expr, is_listed: Expr
) -> Weighted:
    listed, values = outcomes.numbered(number), dict[Expr, Expr]()
    for draw in (expr for expr in walk(listed) if expr in listed):
        values[draw] = hold(select(is_listed, listed[draw], substitute(draw.args, values)[0]))
    return Weighted(move.substitute(values), substitute([log_weight], values)[0])


MARGINALISED = FilterKind(
    "marginalised", 6, _derive, for_filtering=lambda model: replace(model, is_for_filtering=True)
)
