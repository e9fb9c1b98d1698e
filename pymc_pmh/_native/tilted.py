"""Draws whose density is multiplied by about exp(control z - stiffness (z - mean)² / 2).

The first factor is an exact tilt. The second narrows the draw, which each family does in its own
way. Each gives its draw, and the log of the plain density over the one that was used.
"""

import math

from . import counts, gamma, maths
from .branches import replace
from .lanes import Lanes

# A draw is narrowed if its stiffness times its variance, the excess, is over this. A gamma's
# narrowing costs more.
LEAST_EXCESS, LEAST_GAMMA_EXCESS = 0.08, 1.0
# At least this share of gamma draws is not narrowed, which bounds their weights. With 0.05,
# lucky estimates were half as frequent again on blowflies, and with 0.35 the noise grew.
LEAST_WIDE = 0.2
# Beyond this a log-gamma loses more digits than Stirling's formula does.
LARGE_SHAPE = 1e7
# Large counts and rare events have mild tilts. Up to these sizes the series are exact to rounding.
MILD_CONTROL, EXP_SERIES = 0.1, [1 / math.factorial(k) for k in range(10)]
MILD_CHANGE, LOG1P_SERIES = 0.02, [-((-1) ** k) / k for k in range(1, 10)]


def _exp(x: Lanes) -> Lanes:
    return replace(maths.polynomial(EXP_SERIES, x), ~(abs(x) < MILD_CONTROL), lambda: maths.exp(x))


def _log1p(x: Lanes) -> Lanes:
    series = x * maths.polynomial(LOG1P_SERIES, x)
    return replace(series, ~(abs(x) < MILD_CHANGE), lambda: maths.log1p(x))


def _narrowed(u: Lanes, excess: Lanes) -> tuple[Lanes, Lanes]:
    """With its log-odds shrunk. Inverting it narrows a count's bulk, and its tails by less."""
    is_narrow = (excess > LEAST_EXCESS) & (excess < math.inf)

    def width() -> Lanes:
        return 1.0 / (excess + 1.0).intrinsic("sqrt")

    def shrunk() -> Lanes:
        return maths.sigmoid(width() * maths.log_of_normal(u / (1.0 - u)))

    def log_slope() -> Lanes:
        return maths.log_of_normal(width() * level * (1.0 - level) / (u * (1.0 - u)))

    level = replace(u, is_narrow, shrunk)
    return level, replace(u.like(0.0), is_narrow, log_slope)


def poisson(u: Lanes, mean: Lanes, control: Lanes, stiffness: Lanes) -> tuple[Lanes, Lanes]:
    tilted = mean * _exp(control)
    level, log_ratio = _narrowed(u, stiffness * tilted)
    count = counts.poisson(level, tilted)
    return count, log_ratio + (tilted - mean) - control * count


def binomial(
    u: Lanes, trials: Lanes, p: Lanes, control: Lanes, stiffness: Lanes
) -> tuple[Lanes, Lanes]:
    """The trials are whole."""
    raised = p * _exp(control)
    # An invalid probability must stay one.
    tilted = ((p > 0.0) & (p < 1.0)).select(raised / (raised + (1.0 - p)), p)
    cumulant = trials * _log1p(raised - p)
    level, log_ratio = _narrowed(u, stiffness * trials * tilted * (1.0 - tilted))
    count = counts.binomial(level, trials, tilted)
    return count, log_ratio + cumulant - control * count


def gamma_mixture(u: Lanes, shape: Lanes, scale: Lanes, excess: Lanes) -> tuple[Lanes, ...]:
    """From two gammas of one mean, with its log too. The wide one keeps the mass near zero."""
    zero, added = u.like(0.0), shape * excess
    is_narrowed = (excess > LEAST_GAMMA_EXCESS) & (added > 0.0) & (added < math.inf)
    narrow_share = replace(
        zero, is_narrowed, lambda: (1.0 - maths.exp_of_negative(added * -0.5)) * (1 - LEAST_WIDE)
    )
    is_narrow = u < narrow_share
    share = is_narrow.select(narrow_share, 1.0 - narrow_share)
    level = replace(u, is_narrowed, lambda: is_narrow.select(u, u - narrow_share) / share)
    log_plain = gamma.log_gamma(level, is_narrow.select(shape + added, shape), source=u)
    log_plain = replace(log_plain, is_narrow, lambda: log_plain - maths.log_of_normal(excess + 1.0))
    plain = maths.exp(log_plain)

    def log_mixture() -> Lanes:
        """Over the wide density. The odds are greatest at the mean."""
        log_odds = _log_peak(shape + added) - _log_peak(shape)
        log_odds += added * (log_plain - maths.log(shape) + 1.0 - plain / shape)
        return maths.log(1.0 - narrow_share + narrow_share * maths.exp(log_odds))

    log_scale = maths.log_of_normal(scale)
    log_ratio = shape * log_scale - plain * (scale - 1.0) - replace(zero, is_narrowed, log_mixture)
    return plain * scale, log_plain + log_scale, log_ratio


def _log_peak(shape: Lanes) -> Lanes:
    """The log-density at 1 of a gamma whose mean is 1."""
    log_shape = maths.log(shape)
    exact = shape * (log_shape - 1.0) - maths.gammaln(shape)
    return (shape < LARGE_SHAPE).select(exact, (log_shape - math.log(2 * math.pi)) * 0.5)
