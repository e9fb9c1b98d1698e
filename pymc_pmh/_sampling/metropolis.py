"""Particle Metropolis-Hastings: the paper's Algorithm 1."""

import math

from .._filtering.frame import POINT_LANES, as_prior
from .._filtering.series import as_likelihood
from .._native.draws import stream_output, uniform
from .._native.loader import Entry
from .._native.memory import call, copy, native
from .fitted import draw_fitted, log_fitted_density
from .proposals import log_proposal_density, propose, propose_jump, shape_proposal
from .records import HYBRID_BURN_IN, Chain, Point, as_chain, as_point

# What `metropolis_hastings` is asked to do when its count is not a number of transitions.
ESTIMATE_CURRENT, RESHAPE_CURRENT = -1, 0
LOCAL, FITTED, JUMP = range(3)
MOST_JUMPS = 4


@Entry
def metropolis_hastings(address: int, seed: int, count: int, stop: int) -> None:
    chain = as_chain(address)
    current, proposed = as_point(chain.current), as_point(chain.proposed)
    if count <= 0:
        _evaluate(chain, current, seed, count == ESTIMATE_CURRENT)
        return
    chain.n_accepted = chain.n_failed = chain.n_fitted = 0
    chain.local_acceptance = chain.fitted_acceptance = 0.0
    n_moves = 1 + min(chain.n_discrete, MOST_JUMPS)
    for move in range(count * n_moves):
        own_seed = stream_output(seed, move)
        kind = LOCAL if uniform(own_seed, 0) > chain.fitted_share else FITTED
        kind = JUMP if move % n_moves > 0 or chain.n_free == 0 else kind
        _propose(chain, kind, current, proposed, stream_output(own_seed, 1))
        # The filter's seed becomes a sampler statistic, which must survive being a double.
        _evaluate(chain, proposed, stream_output(own_seed, 2) & (2**53 - 1), count > 0)
        probability = _acceptance_probability(chain, kind, current, proposed)
        if uniform(own_seed, 3) < probability:
            _accept(current, proposed)
            chain.n_accepted += 1
        if kind == FITTED:
            chain.fitted_acceptance += probability
            chain.n_fitted += 1
        elif move % n_moves == 0:
            chain.local_acceptance += probability
        chain.n_failed += proposed.log_prior > -math.inf and proposed.log_likelihood == -math.inf


@native
def _propose(chain: Chain, kind: int, current: Point, proposed: Point, seed: int) -> None:
    copy(current.theta, proposed.theta, chain.dimension)
    if kind == LOCAL:
        propose(chain, current, proposed, seed)
    elif kind == FITTED:
        draw_fitted(chain, proposed, seed)
    else:
        propose_jump(chain, proposed, seed)


@native
def _acceptance_probability(chain: Chain, kind: int, current: Point, proposed: Point) -> float:
    log_ratio = proposed.log_prior + proposed.log_likelihood
    if not log_ratio > -math.inf:
        return 0.0
    # A chain that starts at an indefinite point must be free to move until it has left them.
    if chain.repair == HYBRID_BURN_IN and current.positive_definite > proposed.positive_definite:
        return 0.0
    log_ratio -= current.log_prior + current.log_likelihood
    if kind == LOCAL:
        log_ratio += log_proposal_density(chain, proposed, current)
        log_ratio -= log_proposal_density(chain, current, proposed)
    elif kind == FITTED:
        log_ratio += log_fitted_density(chain, current) - log_fitted_density(chain, proposed)
    return 0.0 if math.isnan(log_ratio) else math.exp(min(0.0, log_ratio))


@native
def _accept(current: Point, proposed: Point) -> None:
    copy(proposed.block, current.block, current.block_size)
    current.log_prior, current.log_likelihood = proposed.log_prior, proposed.log_likelihood
    current.seed, current.positive_definite = proposed.seed, proposed.positive_definite


@native
def _evaluate(chain: Chain, point: Point, seed: int, run_filter: bool) -> None:
    """Without `run_filter`, keep the stored estimates and renew only what the prior adds."""
    d, prior, likelihood = chain.n_free, as_prior(chain.prior), as_likelihood(chain.likelihood)
    for j in range(chain.dimension):
        prior.parameters[j * POINT_LANES] = point.theta[j]
    call(prior.setup, prior, 0, 0, 0)
    call(prior.evaluate, prior, 0, 0, 0)
    point.log_prior = prior.totals[0] if prior.totals[0] < math.inf else -math.inf
    if point.log_prior == -math.inf:
        return
    if run_filter:
        likelihood.point, likelihood.score = point.theta, point.likelihood_score
        likelihood.information = point.likelihood_information
        call(chain.run_likelihood, likelihood, seed, 0, 0)
        point.log_likelihood, point.seed = likelihood.log_likelihood, seed
    for j in range(d):
        point.score[j] = point.likelihood_score[j] + prior.totals[(1 + j) * POINT_LANES]
    if likelihood.order == 2:
        copy(point.likelihood_information, point.information, d * d)
        for pair in range(prior.n_pairs):
            j, k = prior.pairs[2 * pair], prior.pairs[2 * pair + 1]
            point.information[j * d + k] -= prior.totals[(1 + d + pair) * POINT_LANES]
            point.information[k * d + j] = point.information[j * d + k]
    shape_proposal(chain, point)
