"""Particle Metropolis-Hastings: the paper's Algorithm 1."""

import math

from .._filtering.frame import POINT_LANES, as_prior
from .._filtering.series import BATCH, WITH_PARTICLES, WITHOUT_PARTICLES, as_likelihood
from .._native.draws import stream_output, uniform
from .._native.loader import Entry
from .._native.memory import call, copy, inlined, native, offset
from .fitted import draw_fitted, log_fitted_density
from .proposals import log_proposal_density, propose, propose_jump, shape_proposal
from .records import HYBRID_BURN_IN, Chain, Point, as_chain, as_point

# Beside the tasks of a `Likelihood`: keep the stored estimates and renew only what the prior adds.
PRIOR_ONLY = BATCH + 1
LOCAL, FITTED, JUMP = range(3)
MOST_JUMPS = 4
# The filter's seed becomes a sampler statistic, which must survive being a double.
SEED_BITS = 2**53 - 1


@Entry
def metropolis_hastings(address: int, seed: int, count: int, stop: int) -> None:
    chain = as_chain(address)
    current, proposed = as_point(chain.current), as_point(chain.proposed)
    chain.n_accepted = chain.n_failed = chain.n_fitted = 0
    chain.local_acceptance = chain.fitted_acceptance = 0.0
    n_moves = 1 + min(chain.n_discrete, MOST_JUMPS)
    for move in range(count * n_moves):
        own_seed = stream_output(seed, move)
        kind = FITTED if chain.position < chain.n_fitted_moves else LOCAL
        kind = JUMP if move % n_moves > 0 or chain.n_free == 0 else kind
        task = _propose(chain, kind, current, proposed, stream_output(own_seed, 0))
        call(chain.evaluate, chain, proposed, stream_output(own_seed, 1) & SEED_BITS, task)
        probability = _acceptance_probability(chain, kind, current, proposed)
        if uniform(own_seed, 2) < probability:
            _accept(current, proposed)
            chain.n_accepted += 1
        if kind == FITTED:
            chain.fitted_acceptance += probability
            chain.n_fitted += 1
        elif move % n_moves == 0:
            chain.local_acceptance += probability
        chain.n_failed += proposed.log_prior > -math.inf and proposed.log_likelihood == -math.inf


@inlined
def _propose(chain: Chain, kind: int, current: Point, proposed: Point, seed: int) -> int:
    """Returns how to evaluate the proposal."""
    copy(current.theta, proposed.theta, chain.dimension)
    if kind == JUMP:
        propose_jump(chain, proposed, seed)
        return WITH_PARTICLES
    lane = chain.position % POINT_LANES
    chain.position = (chain.position + 1) % (chain.n_fitted_moves + chain.n_local_moves)
    if kind == LOCAL:
        if not current.has_derivatives:
            # They come from the Gaussian approximation, so the stored estimate has no part in them.
            stored = current.log_likelihood
            call(chain.evaluate, chain, current, current.seed, WITHOUT_PARTICLES)
            current.log_likelihood = stored
        propose(chain, current, proposed, seed)
        if _is_escaping(chain, current):
            share = 1e-3 ** uniform(seed, -1)
            for j in range(chain.n_free):
                proposed.theta[j] = current.theta[j] + share * (
                    proposed.theta[j] - current.theta[j]
                )
        return WITH_PARTICLES
    if not chain.batches:
        draw_fitted(chain, proposed, seed)
        return WITH_PARTICLES
    if lane == 0:
        chain.batch_seed, chain.batch_has_run = seed, False
    _take_from_batch(chain, proposed, lane)
    return PRIOR_ONLY


@native
def _is_escaping(chain: Chain, current: Point) -> bool:
    """Hybrid burn-in rejects indefinite points, so it needs a way out of an indefinite start.

    That takes any step uphill, cut short at random because it overshoots where curvature vanishes,
    until a definite point from which the Newton step is only a few standard deviations long.
    """
    if chain.is_escaping and current.positive_definite:
        squared_length = 0.0
        for j in range(chain.n_free):
            squared_length += current.score[j] * current.drift[j]
        chain.is_escaping = squared_length > 4 * chain.n_free
    return chain.repair == HYBRID_BURN_IN and chain.is_escaping == 1


@inlined
def _take_from_batch(chain: Chain, proposed: Point, lane: int) -> None:
    """A fitted proposal with its estimate. Neither depends on the moves before it."""
    batch = as_likelihood(chain.likelihood)
    if not chain.batch_has_run:
        for k in range(POINT_LANES):
            draw_fitted(chain, proposed, stream_output(chain.batch_seed, k))
            copy(proposed.theta, offset(batch.points, k * chain.dimension), chain.dimension)
            batch.seeds[k] = stream_output(chain.batch_seed, POINT_LANES + k) & SEED_BITS
        batch.task, chain.batch_has_run = BATCH, True
        call(chain.run_likelihood, batch, 0, 0, 0)
    copy(offset(batch.points, lane * chain.dimension), proposed.theta, chain.n_free)
    proposed.log_likelihood, proposed.seed = batch.log_likelihoods[lane], batch.seeds[lane]
    proposed.has_derivatives = False


@inlined
def _acceptance_probability(chain: Chain, kind: int, current: Point, proposed: Point) -> float:
    log_ratio = proposed.log_prior + proposed.log_likelihood
    if not log_ratio > -math.inf:
        return 0.0
    is_escaping = _is_escaping(chain, current)
    if chain.repair == HYBRID_BURN_IN and current.positive_definite > proposed.positive_definite:
        return 0.0
    log_ratio -= current.log_prior + current.log_likelihood
    if kind == LOCAL and not is_escaping:
        log_ratio += log_proposal_density(chain, proposed, current)
        log_ratio -= log_proposal_density(chain, current, proposed)
    elif kind == FITTED:
        log_ratio += log_fitted_density(chain, current) - log_fitted_density(chain, proposed)
    return 0.0 if math.isnan(log_ratio) else math.exp(min(0.0, log_ratio))


@inlined
def _accept(current: Point, proposed: Point) -> None:
    copy(proposed.block, current.block, current.block_size)
    current.log_prior, current.log_likelihood = proposed.log_prior, proposed.log_likelihood
    current.seed, current.has_derivatives = proposed.seed, proposed.has_derivatives
    if proposed.has_derivatives:
        current.positive_definite = proposed.positive_definite


@Entry
def evaluate(address: int, point_address: int, seed: int, task: int) -> None:
    """The posterior at a point, and the proposal from there."""
    chain, point = as_chain(address), as_point(point_address)
    d, prior, likelihood = chain.n_free, as_prior(chain.prior), as_likelihood(chain.likelihood)
    for j in range(chain.dimension):
        prior.parameters[j * POINT_LANES] = point.theta[j]
    call(prior.setup, prior, 0, 0, 0)
    call(prior.evaluate, prior, 0, 0, 0)
    point.log_prior = prior.totals[0] if prior.totals[0] < math.inf else -math.inf
    if point.log_prior == -math.inf:
        return
    if task != PRIOR_ONLY:
        likelihood.point, likelihood.score = point.theta, point.likelihood_score
        likelihood.information, likelihood.task = point.likelihood_information, task
        call(chain.run_likelihood, likelihood, seed, 0, 0)
        point.log_likelihood, point.seed = likelihood.log_likelihood, seed
        point.has_derivatives = True
    if not point.has_derivatives:
        return
    for j in range(d):
        point.score[j] = point.likelihood_score[j] + prior.totals[(1 + j) * POINT_LANES]
    if likelihood.order == 2:
        copy(point.likelihood_information, point.information, d * d)
        for pair in range(prior.n_pairs):
            j, k = prior.pairs[2 * pair], prior.pairs[2 * pair + 1]
            point.information[j * d + k] -= prior.totals[(1 + d + pair) * POINT_LANES]
            point.information[k * d + j] = point.information[j * d + k]
    shape_proposal(chain, point)
