"""The kernels that follow from a proposal and a weight."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from ..._filtering.workspace import FilterShape
from ..._symbolic.exactness import loosely
from ..._symbolic.expression import MINUS_INFINITY, ZERO, Expr, select
from ..._symbolic.traversal import substitute
from ..codegen.leaves import FRESH, IS_PARTICLE, slot
from ..codegen.staging import Stores
from ..derivatives.additive_terms import Terms, additive_terms
from ..derivatives.validity import Validity
from ..lowering.series import SeriesModel
from .kind import Design, Weighted


class FilterKernels(NamedTuple):
    kernels: dict[str, Stores]
    shape: FilterShape
    validity: Validity


def filter_kernels(
    model: SeriesModel, design: Design, free: Sequence[Expr], order: int, floored: bool
) -> FilterKernels:
    model = design.reduction.model if design.reduction else model
    n = len(model.state)
    if design.summation:
        d = len(free)
        shape = FilterShape(n, n, (0, d, d * (d + 3) // 2)[order], False)
        return FilterKernels(design.summation.kernels(free, order), shape, Validity())
    proposal = design.with_floor() if floored and design.with_floor else design.proposal
    assert proposal is not None
    initial_terms = advance_terms = Terms([], [])
    validity = Validity()
    if order > 0:
        moves = proposal.initial.move, proposal.advance.move
        initial_terms, advance_terms, validity = additive_terms(model, *moves, free, order)
    advance, n_carried = proposal.advance, n + len(advance_terms.carried)
    if proposal.is_tempered:
        earlier = select(FRESH, 0, slot("log_weight")) if proposal.accumulates else 0
        whole = earlier + advance.log_weight - slot("state", n_carried)
        resamples = model.clock.is_last & ~model.is_last_step
        advance = advance._replace(look_ahead=select(resamples, -0.5 * whole, 0))
        proposal = proposal._replace(initial=proposal.initial._replace(look_ahead=ZERO))
    if advance.look_ahead is not None:
        advance = advance._replace(log_weight=advance.log_weight - slot("state", n_carried))
        n_carried += 1
    kernels = {
        "initial": _stores(proposal.initial, initial_terms, False, False),
        "advance": _stores(advance, advance_terms, proposal.accumulates, model.clock.has_substeps),
    }
    if model.clock.has_substeps:
        # Most steps end no row, and need not compute its density only to ignore it.
        places, values = zip(*kernels["advance"], strict=True)
        within = substitute(values, model.clock.within_row)
        kernels["advance_within"] = list(zip(places, within, strict=True))
    if design.reduction:
        moments = set(model.state[design.reduction.n_drawn :])
        for name, stores in kernels.items():
            kernels[name] = [(at, loosely(x) if at in moments else x) for at, x in stores]
    n_terms = len(advance_terms.summands)
    has_filter_weight = n_terms > 0 and proposal.advance.log_filter_weight is not None
    shape = FilterShape(
        n,
        n_carried,
        n_terms,
        has_filter_weight,
        proposal.resamples_within,
        proposal.n_successors,
        proposal.lists_initial,
        records_steps=design.reduction is not None,
        least_weight=proposal.least_weight,
    )
    return FilterKernels(kernels, shape, validity)


def _stores(weighted: Weighted, terms: Terms, adds_weight: bool, adds_terms: bool) -> Stores:
    def summed(place: Expr, value: Expr, adds: bool) -> Expr:
        return select(FRESH, 0, place) + value if adds else value

    def weight(buffer: str, value: Expr, adds: bool) -> tuple[Expr, Expr]:
        value = summed(slot(buffer), value, adds)
        alive = IS_PARTICLE & weighted.move.valid & (value < math.inf)
        return slot(buffer), select(alive, value, MINUS_INFINITY)

    remembered = [] if weighted.look_ahead is None else [weighted.look_ahead]
    stores = [weight("log_weight", sum(remembered, weighted.log_weight), adds_weight)]
    if terms.summands and weighted.log_filter_weight is not None:
        stores.append(weight("log_filter_weight", weighted.log_filter_weight, False))
    carried = [*weighted.move.state, *terms.carried, *remembered]
    stores += [(slot("state", k), value) for k, value in enumerate(carried)]
    for k, value in enumerate(terms.summands):
        stores.append((slot("terms", k), summed(slot("terms", k), value, adds_terms)))
    return stores
