"""Twists what is left of a state once its linear part and its passing discrete draws are gone.

A twist needs a transition that is Gaussian, and an observation that reads the new state alone. So
here a particle holds the Kalman filter's moments from before its step, which its own draws leave
as they are.
"""

from __future__ import annotations

import itertools
import math

import numpy as np

from ..._symbolic import linalg
from ..._symbolic.expression import ZERO, Expr, exp, fold, select, total
from ..._symbolic.linalg import vector
from ..._symbolic.traversal import substitute, walk
from ..codegen.leaves import STEP_NUMBER, noise, slot
from ..codegen.staging import Stores
from ..lowering.clock import by_step
from ..lowering.propagation import noises
from ..lowering.series import SeriesModel
from .conditional import Conditional
from .gaussian import Quadratic, expand, jacobian
from .gaussian_twist import NONLINEAR_ODDS, Twisting
from .kind import Design, FilterKind, Reduction, UnsuitableFilterError
from .linear_part import LinearPart, find_linear_part
from .outcomes import Outcomes, list_outcomes
from .search_kernels import without_negative_curvature
from .twisted import twisted_proposal

# Of an untwisted particle. Volatilities are stable, so a lost particle finds its way back.
VOLATILITY_ODDS = 0.05


class _Lagged:
    """A model whose state is the givens that are not summed over, then those moments."""

    def __init__(self, model: SeriesModel, part: LinearPart, passing: Outcomes) -> None:
        following, summed = model.transition.state, passing.listed[0]
        dead = [k for k in range(len(following)) if k not in part.components]
        dead = [k for k in dead if not summed.keys().isdisjoint(walk([following[k]]))]
        also_read = [passing.log_chance, *(following[k] for k in dead)]
        self._system = system = Conditional(model, part, dead, also_read)
        if system.scales or system.error_scales:
            raise UnsuitableFilterError("it has Student-t draws")
        self._spelled = dict(zip(dead, system.also_read[1:], strict=True))
        named = dict(zip(system.values, system.givens, strict=True))
        self._outcomes = [{named[x]: own[x] for x in own if x in named} for own in passing.listed]
        pairs = zip(system.givens, system.values, strict=True)
        drawn = {leaf: value for leaf, value in pairs if value not in summed}

        n, n_drawn = part.n_remembered, len(drawn)
        state = tuple(slot("state", k) for k in range(n_drawn + system.n_moments(n)))
        self._givens = dict(zip(drawn, state, strict=False))
        self._before = system.moments_from(state[n_drawn:], n)
        step = system.step(self._before)
        density = system.also_read[0] + step.log_density + system.other_density
        self._densities = [substitute([density], self._givens | own)[0] for own in self._outcomes]
        moments = system.numbers_of(step.moments.leading(n))
        if not self._outcomes[0].keys().isdisjoint(walk(moments)):
            raise UnsuitableFilterError("a discrete draw has a lasting effect on its linear part")
        moments = substitute(moments, self._givens | {STEP_NUMBER: STEP_NUMBER - 1})
        is_first = by_step(np.isin(np.arange(model.n_steps + 1), model.clock.first_steps + 1))
        moments = [select(is_first, *pair) for pair in zip(state[n_drawn:], moments, strict=True)]

        apart = [slot("moment", k) for k in range(len(moments))]
        transition = system.reduced(model.transition, list(drawn.values()), apart, ())
        places = dict(zip((model.state[k] for k in system.kept), state, strict=False))
        places |= zip(apart, moments, strict=True)
        first = system.first_givens(n_drawn)
        numbers = system.numbers_of(system.first.leading(n))
        initial = system.reduced(part.initial, first, numbers, system.initial_scales)
        log_observation = fold("logaddexp", self._densities, -math.inf)
        self.model = system.with_state(state, initial, transition, log_observation, places)
        self.reduction = Reduction(self.model, n_drawn, self._tracing)
        self.innovations = None
        if len(self._outcomes) == 1:
            parts = step.errors, step.variances, [system.other_density]
            self.innovations = [substitute(own, self._givens) for own in parts]

    def _tracing(self) -> Stores:
        chances = (exp(own - self.model.log_observation) for own in self._densities[:-1])
        level = noise("uniform", 1 << 28)
        number = total(level > reached for reached in itertools.accumulate(chances))
        givens = self._givens | Outcomes(self._outcomes, ZERO).numbered(number)
        return self._system.tracing(givens, self._before, len(self.model.state), self._spelled)


def _passing_outcomes(model: SeriesModel, part: LinearPart) -> Outcomes:
    """Of the discrete draws that no later step reads."""
    following = model.transition.state
    read = set(walk(following))
    lasting = set(walk(new for old, new in zip(model.state, following, strict=True) if old in read))
    return list_outcomes(
        model.transition, model.clock.moving_steps, lambda own: lasting.isdisjoint(own.holds)
    )


class _VolatilityTwisting(Twisting):
    n_risks, guides_warm_up, forecasts_floor = 1, True, True

    def __init__(self, lagged: _Lagged, has_memory: bool) -> None:
        super().__init__(lagged.model)
        # A linear part that remembers can explain a run of rows in several ways, and ψ knows one.
        self.initial_odds = self.forecast_odds = NONLINEAR_ODDS if has_memory else VOLATILITY_ODDS
        self._innovations = lagged.innovations

    def _expansion(self, state: np.ndarray) -> tuple[Expr, Quadratic, Stores]:
        """A normal density curves the wrong way between its mean and its log-variance.

        So take the curvature in each of those alone, which is positive, and follow their slopes.
        """
        value, fit, kept = super()._expansion(state)
        if self._innovations is None:
            return value, fit, kept
        (errors, variances, [others]), leaves = self._innovations, self.model.state
        curvature = without_negative_curvature(expand(others, leaves, vector(leaves))[1].curvature)
        for error, variance in zip(errors, variances, strict=True):
            of_mean, of_log = jacobian([error, variance], leaves) * (1 / variance)
            curvature = curvature + np.outer(of_mean * variance, of_mean)
            curvature = curvature + np.outer(of_log * (0.5 * error * error / variance), of_log)
        entries = self.model.at(list(state), *linalg.lower_triangle(curvature))
        return value, fit._replace(curvature=linalg.from_lower_triangle(entries, len(state))), kept


def _derive(model: SeriesModel) -> Design:
    part = find_linear_part(model)
    passing = _passing_outcomes(model, part)
    if not part.components and len(passing.listed) == 1:
        raise UnsuitableFilterError("no part of it can be integrated out")
    left = set(noises(substitute(model.transition.state, passing.listed[0]))) - part.leaves
    if not left or any(leaf.payload.kind != "normal" for leaf in left):
        raise UnsuitableFilterError("what is left of it is not driven by normal draws alone")
    lagged = _Lagged(model, part, passing)
    twisting = _VolatilityTwisting(lagged, has_memory=part.n_remembered > 0)
    proposal = twisted_proposal(lagged.model, twisting, has_floor=True)
    return Design(proposal, twisting, reduction=lagged.reduction)


TWISTED_MARGINALISED = FilterKind("twisted_marginalised", 7, _derive, is_twisted=True)
