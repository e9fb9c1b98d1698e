"""The twisted filter: steer the particles by a Gaussian fit to the whole path."""

import math

import numpy as np

from ..._symbolic.expression import ZERO, Expr, apply, select
from ..._symbolic.linalg import vector
from ..._symbolic.traversal import substitute
from ..codegen.leaves import STEP_NUMBER, noise
from ..lowering.propagation import Propagation, noises
from ..lowering.series import SeriesModel
from .gaussian import LARGEST_STATE, Tilted, as_gaussian
from .gaussian_twist import Twisting
from .heavy_tails import HeavyTailedTwisting
from .kind import Design, FilterKind, Proposal, Weighted
from .residuals import find_residuals
from .tilted import derive_tilted


def _derive(model: SeriesModel) -> Design:
    if len(model.state) > LARGEST_STATE or as_gaussian(model.transition) is None:
        return derive_tilted(model)
    twisting = Twisting(model)
    if twisting.n_risks > 0:
        if twisting.is_linear and (residuals := find_residuals(model)):
            twisting = HeavyTailedTwisting(model, residuals)
        return Design(twisted_proposal(model, twisting, has_floor=True), twisting)
    bare = twisted_proposal(model, twisting, has_floor=False)
    return Design(bare, twisting, lambda: twisted_proposal(model, twisting, has_floor=True))


def twisted_proposal(model: SeriesModel, twisting: Twisting, has_floor: bool) -> Proposal:
    """Draw from the transition times ψ, and weigh by g E[next ψ] / ψ.

    A Gaussian ψ all but rules out the path's other modes, and the estimate then lacks their mass
    in all but very rare runs. So it is with a long tail. Where there may be either, ψ gets a floor.
    """
    log_psi = twisting.log_psi()

    def floored(value: Expr, log_floor: Expr) -> Expr:
        return apply("logaddexp", value, log_floor) if has_floor else value

    def draw(move: Propagation, tilted: Tilted, log_floor: Expr) -> tuple[Propagation, Expr]:
        """The twisted move, and log(E[next ψ] / ψ) where it ends."""
        untilted = ZERO
        if has_floor:
            level = noise("uniform", len(noises(move.expressions())))
            untilted = level < apply("sigmoid", log_floor - tilted.log_mass())
        move = tilted.draw(move, untilted)
        state = vector(move.state)
        if has_floor:
            return move, ahead(state) - floored(log_psi.at(state), log_floor)
        # Without a floor the transition is linear, so ψ is E[next ψ] times the fit to g.
        return move, ahead(log_psi.centre) - twisting.observation_fit().at(state)

    def ahead(state: np.ndarray) -> Expr:
        following = twisting.transition_from(state, STEP_NUMBER + 1)
        log_mass = Tilted(following, twisting.log_psi(1)).log_mass()
        return select(model.is_last_step, 0, floored(log_mass, twisting.log_floor(1)))

    if twisting.twists_initial:
        tilted = Tilted(twisting.initial, log_psi)
        log_floor = tilted.log_mass() + math.log(twisting.initial_odds)
        move, log_ratio = draw(model.initial, tilted, log_floor)
        initial = Weighted(move, floored(tilted.log_mass(), log_floor) + log_ratio)
    else:
        initial = Weighted(model.initial, ahead(vector(model.initial.state)))
    tilted = Tilted(twisting.transition, log_psi)
    move, log_ratio = draw(model.transition, tilted, twisting.log_floor(0))
    # Pairs of particles with opposite noise cancel the skew that a Gaussian twist leaves. Each one
    # alone still follows the proposal, which is all that unbiasedness needs.
    mirrored = {leaf: noise("mirrored", leaf.payload.stream) for leaf in twisting.transition.noise}
    move, [log_ratio] = move.substitute(mirrored), substitute([log_ratio], mirrored)
    [log_observation] = model.at(move.state, model.log_observation)
    return Proposal(initial, Weighted(move, log_observation + log_ratio), True)


TWISTED = FilterKind("twisted", 2, _derive, is_twisted=True)
