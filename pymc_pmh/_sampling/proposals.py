"""The proposals of PMH0, PMH1 and PMH2: N(θ + ½ Γ I⁻¹ S, Γ I⁻¹).

PMH1 takes I to be the identity, and PMH0 also takes S to be zero. With Γ = γ² A A', the product
Γ I⁻¹ stands for γ² A I⁻¹ A', which is symmetric for any A.
"""

import math

from .._native.draws import normal, uniform
from .._native.memory import call, clear, inlined, native
from .dense import solve_lower, solve_transposed, squared_norm, times, transposed_times
from .records import Chain, Point


@inlined
def shape_proposal(chain: Chain, point: Point) -> None:
    """From the score and information at a point, the factor and drift of the proposal there."""
    d, direction = chain.n_free, chain.vector
    clear(point.drift, d)
    if chain.order == 0:
        return
    if chain.order == 2:
        call(chain.factor_metric, chain, point, 0, 0)
    transposed_times(chain.drift_matrix, point.score, direction, d)
    if chain.order == 2:
        solve_lower(point.factor, direction, d)
    length = math.sqrt(squared_norm(direction, d))
    if not math.isfinite(length):
        return
    if length > chain.longest_drift:
        for j in range(d):
            direction[j] *= chain.longest_drift / length
    if chain.order == 2:
        solve_transposed(point.factor, direction, d)
    times(chain.drift_matrix, direction, point.drift, d)


@inlined
def propose(chain: Chain, origin: Point, target: Point, seed: int) -> None:
    d, noise, step = chain.n_free, chain.vector, chain.other_vector
    for j in range(d):
        noise[j] = normal(seed, 2 * j)
    if chain.order == 2:
        solve_transposed(origin.factor, noise, d)
    times(chain.noise_matrix, noise, step, d)
    reach = 0.5 * chain.drift_step_size * chain.drift_step_size
    for j in range(d):
        target.theta[j] = origin.theta[j] + reach * origin.drift[j] + chain.step_size * step[j]


@native
def log_proposal_density(chain: Chain, origin: Point, target: Point) -> float:
    """Up to a constant that is the same in both directions."""
    d, step, noise = chain.n_free, chain.vector, chain.other_vector
    reach = 0.5 * chain.drift_step_size * chain.drift_step_size
    for j in range(d):
        step[j] = (target.theta[j] - origin.theta[j] - reach * origin.drift[j]) / chain.step_size
    times(chain.inverse_noise_matrix, step, noise, d)
    if chain.order < 2:
        return -0.5 * squared_norm(noise, d)
    transposed_times(origin.factor, noise, step, d)
    log_density = -0.5 * squared_norm(step, d)
    for j in range(d):
        log_density += math.log(origin.factor[j * d + j])
    return log_density


@inlined
def propose_jump(chain: Chain, target: Point, seed: int) -> None:
    """A symmetric move of one discrete coordinate, with a tail heavy enough to cross valleys."""
    which = int(uniform(seed, 0) * chain.n_discrete)
    length = 1.0 + int(min(chain.jump_scales[which] * (1 / uniform(seed, 1) - 1), 1e15))
    target.theta[chain.n_free + which] += length if uniform(seed, 2) < 0.5 else -length
