"""The records of a Markov chain, shared by Python and the compiled transitions."""

import math

import numpy as np

from .._native.memory import Floats, Integers, Link, Struct, zeros

# What PMH2 does with an information matrix.
STANDARD, HYBRID_BURN_IN, HYBRID, TRUSTED = range(4)


class Point(Struct):
    """Parameters with the estimates made there: the paper's (θ, u). All arrays lie in `block`."""

    block: Floats
    block_size: int
    # The continuous coordinates, then the discrete ones, then those that other steps own.
    theta: Floats
    likelihood_score: Floats
    likelihood_information: Floats
    # Of the posterior.
    score: Floats
    information: Floats
    # The proposal from here: the Cholesky factor of its metric, and its drift per ½γ².
    factor: Floats
    drift: Floats

    log_prior: float
    log_likelihood: float
    seed: int
    positive_definite: int
    # A move in a batch leaves the derivatives for when a local move needs them.
    has_derivatives: int


class Chain(Struct):
    current: Link
    proposed: Link
    prior: Link
    likelihood: Link
    run_likelihood: int
    # Called by address. Numba would otherwise optimise it again inside each of its callers.
    evaluate: int
    factor_metric: int
    dimension: int
    n_free: int
    n_discrete: int
    # The order of the proposal: 0, 1 or 2.
    order: int

    # Γ is step_size² A A' for the noise matrix A, and likewise for the drift.
    step_size: float
    noise_matrix: Floats
    inverse_noise_matrix: Floats
    drift_step_size: float
    drift_matrix: Floats
    longest_drift: float
    jump_scales: Floats

    repair: int
    # HYBRID's stand-in for an indefinite estimate.
    inverse_covariance: Floats
    is_escaping: int
    # TRUSTED follows the curvature only where it is this many times the tuned one.
    tolerated_curvature: float

    # Moves come in cycles: some from `fitted.Fitted`, then some local ones.
    n_fitted_moves: int
    n_local_moves: int
    position: int
    # Fitted proposals do not depend on the current point, so if the chain `batches`, `POINT_LANES`
    # of them come from one seed and have their filters run together.
    batch_seed: int
    batches: int
    batch_has_run: int
    fitted_order: Integers
    fitted_centre: Floats
    fitted_means: Floats
    fitted_log_scales: Floats
    fitted_skews: Floats
    # The tuned standard deviation of each coordinate.
    deviations: Floats

    # Scratch memory, and LAPACK's dsyev.
    vector: Floats
    other_vector: Floats
    matrix: Floats
    other_matrix: Floats
    lapack_work: Floats
    lapack_arguments: Integers
    eigendecompose: int

    # Totals over the transitions of one call.
    n_accepted: int
    n_failed: int
    # Sums of acceptance probabilities.
    local_acceptance: float
    fitted_acceptance: float
    n_fitted: int


as_point = Point.viewer()
as_chain = Chain.viewer()


def make_point(dimension: int, n_free: int) -> Point:
    shapes = {
        "theta": (dimension,),
        **dict.fromkeys(("likelihood_score", "score", "drift"), (n_free,)),
        **dict.fromkeys(("likelihood_information", "information", "factor"), (n_free, n_free)),
    }
    ends = np.cumsum([math.prod(shape) for shape in shapes.values()])
    block = zeros(int(ends[-1]))
    pieces = zip(shapes.items(), np.split(block, ends[:-1]), strict=True)
    arrays = {name: piece.reshape(shape) for (name, shape), piece in pieces}
    return Point(block=block, block_size=block.size, **arrays)
