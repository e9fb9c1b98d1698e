"""Draws the scale of a Student-t variable with an eye on the row that it leads to.

An outlier needs a scale that the prior all but never gives. So the proposal is a mixture of the
prior and of the posterior under which that variable alone explains the row's surprise.
"""

from ..._symbolic.exactness import loosely
from ..._symbolic.expression import ZERO, Expr, apply, exp, log, select, sqrt, total
from ..._symbolic.linalg import dot, inner
from ..._symbolic.traversal import substitute, walk
from ..draws.fixed_draws import hold
from .conditional import Conditional, Scale
from .kalman_step import TINY, Moments, total_of_logs

# The share of the draws that is aimed at the row.
AIMED_SHARE = 0.3
# The scale of a logistic distribution of unit variance.
LOGISTIC_WIDTH = 0.55
# Its square is still a double.
LARGEST_ODDS = 1e100


def aimed_scales(system: Conditional, before: Moments) -> tuple[dict[Expr, Expr], Expr]:
    """A draw in place of each scale, and the log of their prior density over the proposal's."""
    scales = [*system.scales, *system.error_scales]
    if not scales:
        return {}, ZERO
    law, values, present = system.rows
    predicted = system.step(before).prediction.moments.mean
    errors = values - law.offset - dot(law.slopes, predicted)
    loadings = [*(dot(law.slopes, own) for own in system.move.loadings.T), *law.loadings.T]
    givens = dict(zip(system.givens, system.values, strict=True))
    leaves = {value: leaf for leaf, value in givens.items()}
    at_unit_scales = givens | {leaves[own.held]: ZERO for own in scales if own.held in leaves}
    draws, log_priors, densities = {}, [], []
    for scale in scales:
        scaled = [own for own in loadings if leaves.get(scale.held) in set(walk(own))]
        variances = [inner(own, own) for own in zip(*scaled, strict=True)]
        seen = [k for k, variance in enumerate(variances) if variance is not ZERO]
        squares = (
            select(present[k], errors[k] * errors[k] / (variances[k] + TINY), 0) for k in seen
        )
        n_seen = total(present[seen])
        count = apply("minimum", n_seen, len(scaled))
        [excess] = substitute([total(squares) * (count / (n_seen + TINY))], at_unit_scales)
        if seen:
            draws[scale.held], log_prior, density = _mixed(scale, 0.5 * count, 0.5 * excess)
            log_priors.append(log_prior)
            densities.append(density)
    return draws, total(log_priors) - total_of_logs(densities)


def _mixed(scale: Scale, added_shape: Expr, added_rate: Expr) -> tuple[Expr, Expr, Expr]:
    """A draw, its log-density under the prior and its density under the proposal, in one unit.

    Logistic distributions stand in for both parts. They take one uniform draw, and no rejection.
    """
    shape, level = scale.shape, scale.level
    # Its tails are never lighter than the prior's, so the weight has a bound.
    width = apply("maximum", LOGISTIC_WIDTH / sqrt(shape), 1 / shape)
    shift = log(loosely((1 + added_rate) * (shape / (shape + added_shape))))
    is_aimed = level < AIMED_SHARE
    share = select(is_aimed, AIMED_SHARE, 1 - AIMED_SHARE)
    below = level - select(is_aimed, 0, AIMED_SHARE)
    odds = loosely(below / (share - below))
    median = log(shape) - 1 / (3 * shape)
    drawn = hold(median + width * log(odds) - select(is_aimed, shift, 0), "log")
    other = apply(
        "minimum", odds * exp(select(is_aimed, -shift, shift) * (1 / width)), LARGEST_ODDS
    )
    density = below * (share - below) * select(is_aimed, 1 / AIMED_SHARE, 1 / (1 - AIMED_SHARE))
    density += (1 - share) * other / ((1 + other) * (1 + other))
    # The model computes this anyway.
    root = exp(-0.5 * drawn)
    log_prior = shape * drawn - 1 / (root * root) - (apply("gammaln", shape) - log(width))
    return drawn, log_prior, loosely(density)
