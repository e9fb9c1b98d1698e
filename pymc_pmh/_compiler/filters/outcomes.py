"""Lists the joint outcomes of a move's discrete draws, where they are few."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._symbolic.expression import MINUS_INFINITY, STEP, Expr, apply, as_expr, select, total
from ..._symbolic.traversal import evaluate, outside_holds, substitute
from ..lowering.propagation import Drawn, Propagation

MOST_OUTCOMES = 16

Outcome = dict[Expr, Expr]
"""A constant for each draw."""


class Outcomes(NamedTuple):
    listed: list[Outcome]
    # In terms of the draws.
    log_chance: Expr

    def numbered(self, number: Expr) -> Outcome:
        return {
            draw: apply("pick", number, *(own[draw] for own in self.listed))
            for draw in self.listed[0]
        }


def list_outcomes(
    move: Propagation, steps: np.ndarray, is_wanted: Callable[[Drawn], bool] = lambda own: True
) -> Outcomes:
    """Of as many draws as fit, which have the same values at all these steps and at any state."""
    listed: list[Outcome] = [{}]
    chances = []
    for drawn in move.draws:
        if drawn.spans and is_wanted(drawn) and (longer := _extended(listed, drawn, steps)):
            listed, chance = longer, drawn.log_density
            for span in drawn.spans:
                chance = select(span.is_valid, chance, MINUS_INFINITY)
            chances.append(chance)
    return Outcomes(listed, total(chances))


def _extended(listed: list[Outcome], drawn: Drawn, steps: np.ndarray) -> list[Outcome]:
    """None at all if they cannot be listed."""
    for span in drawn.spans:
        longer: list[Outcome] = []
        for outcome in listed:
            ends = substitute([span.lower, span.upper], outcome, outside_holds)
            if any(end.depends not in (0, STEP) for end in ends):
                return []
            lower, upper = map(np.unique, evaluate(ends, lambda leaf: steps))
            if not (len(lower) == len(upper) == 1 and upper[0] - lower[0] < MOST_OUTCOMES):
                return []
            values = np.arange(lower[0], np.floor(upper[0]) + 1)
            longer += [outcome | {span.draw: as_expr(value)} for value in values]
        if len(listed := longer) > MOST_OUTCOMES:
            return []
    return listed
