"""Another move, whose proposals the twist's approximate likelihood may reject without particles.

This is delayed acceptance. A proposal passes with probability min(1, s), and its ratio is then
divided by s. Any s will do whose inverse is that of the reverse move. Where searches share lanes,
the twists of the next few proposals are found together, as if all were to be rejected.
"""

import math

from ..._filtering.frame import POINT_LANES
from ..._filtering.series import BATCH_WITHOUT_PARTICLES, IN_LANE, ONLY_TWIST, as_likelihood
from ..._native.draws import stream_output, uniform
from ..._native.loader import Entry
from ..._native.memory import Link, Struct, call, copy, inlined, offset
from ..kernel.move import Chain, Move, as_chain, as_move
from ..kernel.point import as_point
from ..kernel.target import PRIOR_ONLY, SEED_BITS, as_target

# The approximation's log-ratio is shrunk by this, so that only clear cases are decided by it.
LENIENCE = 1.0
# And it is cut to this, or a point where the approximation is far too low would hold the chain.
MOST_SCREENED = 3.0


class Screen(Struct):
    """What a chain's screened moves share."""

    # At 0 every proposal passes, and only the searches are shared.
    strength: float
    runs_ahead: int
    # The approximate log-likelihood at two points, which their seeds identify.
    at_current: float
    current_seed: int
    at_proposed: float
    proposed_seed: int


class ScreenedMove(Move):
    inner: Link
    # Whether the inner move's proposals stay good once the chain has moved.
    is_independent: int
    screen: Link
    # The seed of all its turns in this cycle.
    batch_seed: int
    # What the lanes hold: the proposals from this turn on, for this seed, from this point.
    first_turn: int
    filtered_seed: int
    origin_seed: int
    log_screen: float

    def remembered(self) -> tuple[str, ...]:
        return ("batch_seed",)


as_screen = Screen.viewer()
as_screened = ScreenedMove.viewer()


def make_screen(is_trusted: bool, runs_ahead: bool) -> Screen:
    strength = MOST_SCREENED * is_trusted
    return Screen(strength=strength, runs_ahead=runs_ahead, current_seed=-1, proposed_seed=-1)


def screened_move(inner: Move, screen: Screen, is_independent: bool) -> ScreenedMove:
    return ScreenedMove(
        propose=_propose.address,
        add_log_ratio=_add_log_ratio.address,
        task=PRIOR_ONLY,
        inner=inner,
        is_independent=is_independent,
        screen=screen,
        filtered_seed=-1,
    )


@Entry
def _propose(address: int, chain_address: int, seed: int, turn: int) -> None:
    move, chain = as_screened(address), as_chain(chain_address)
    screen, target = as_screen(move.screen), as_target(chain.target)
    current, proposed = as_point(chain.current), as_point(chain.proposed)
    batch = as_likelihood(target.likelihood)
    if turn == 0:
        move.batch_seed = seed
    if screen.strength > 0:
        _approximate_current(screen, chain)
    if screen.runs_ahead:
        _fill_lanes(move, chain, turn)
        batch.lane, proposed.has_derivatives = turn - move.first_turn, False
        copy(offset(batch.points, batch.lane * target.dimension), proposed.theta, target.n_free)
        call(target.evaluate, target, proposed, 0, PRIOR_ONLY)
        screen.at_proposed = batch.log_likelihoods[batch.lane]
    else:
        call(as_move(move.inner).propose, move.inner, chain, stream_output(seed, 0), 0)
        call(target.evaluate, target, proposed, 0, ONLY_TWIST)
        batch.lane, screen.at_proposed = 0, proposed.log_likelihood
    # While the task stays this one, the lanes hold their twists.
    batch.task = IN_LANE

    chain.log_ratio = proposed.log_prior + screen.at_proposed
    chain.log_ratio -= current.log_prior + screen.at_current
    call(as_move(move.inner).add_log_ratio, move.inner, chain, 0, 0)
    # Where either search failed, the particles decide alone.
    is_clear = LENIENCE < abs(chain.log_ratio) < math.inf
    strength = min(abs(chain.log_ratio) - LENIENCE, screen.strength)
    move.log_screen = math.copysign(strength, chain.log_ratio) if is_clear else 0.0
    proposed.log_likelihood = math.nan
    if proposed.log_prior > -math.inf and math.log(uniform(seed, -1)) < move.log_screen:
        proposed.seed = screen.proposed_seed = stream_output(seed, -2) & SEED_BITS
        call(target.run_likelihood, batch, proposed.seed, 0, 0)
        proposed.log_likelihood = batch.log_likelihood


@inlined
def _fill_lanes(move: ScreenedMove, chain: Chain, turn: int) -> None:
    """A turn's proposal does not depend on which lane it falls in."""
    target, current = as_target(chain.target), as_point(chain.current)
    proposed, batch = as_point(chain.proposed), as_likelihood(target.likelihood)
    is_held = batch.task == IN_LANE and move.filtered_seed == move.batch_seed
    is_from_here = move.is_independent != 0 or move.origin_seed == current.seed
    if is_held and is_from_here and 0 < turn - move.first_turn < POINT_LANES:
        return
    for lane in range(POINT_LANES):
        copy(current.theta, proposed.theta, target.dimension)
        seed = stream_output(move.batch_seed, turn + lane)
        call(as_move(move.inner).propose, move.inner, chain, seed, 0)
        copy(proposed.theta, offset(batch.points, lane * target.dimension), target.dimension)
    move.first_turn, move.filtered_seed, move.origin_seed = turn, move.batch_seed, current.seed
    batch.task = BATCH_WITHOUT_PARTICLES
    call(target.run_likelihood, batch, 0, 0, 0)


@inlined
def _approximate_current(screen: Screen, chain: Chain) -> None:
    """It needs a search of its own only if a move without a screen has led here."""
    target, current = as_target(chain.target), as_point(chain.current)
    batch = as_likelihood(target.likelihood)
    if current.seed == screen.proposed_seed:
        screen.at_current, screen.current_seed = screen.at_proposed, current.seed
    if current.seed != screen.current_seed and screen.runs_ahead:
        for lane in range(POINT_LANES):
            copy(current.theta, offset(batch.points, lane * target.dimension), target.dimension)
        batch.task = BATCH_WITHOUT_PARTICLES
        call(target.run_likelihood, batch, 0, 0, 0)
        screen.at_current = batch.log_likelihoods[0]
    elif current.seed != screen.current_seed:
        # The proposal is still a copy.
        call(target.evaluate, target, chain.proposed, 0, ONLY_TWIST)
        screen.at_current = as_point(chain.proposed).log_likelihood
    screen.current_seed, screen.proposed_seed = current.seed, -1


@Entry
def _add_log_ratio(address: int, chain_address: int, start: int, stop: int) -> None:
    move = as_screened(address)
    call(as_move(move.inner).add_log_ratio, move.inner, chain_address, 0, 0)
    as_chain(chain_address).log_ratio -= move.log_screen
