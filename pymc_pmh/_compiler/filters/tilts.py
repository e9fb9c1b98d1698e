"""Draws that stay in their family when their density is multiplied by exp(λ z).

Each has a control u, of which any value is valid: λ itself, but for the gamma.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from ..._symbolic.exactness import loosely
from ..._symbolic.expression import ONE, ZERO, Expr, apply, call, exp, log, select, sqrt
from ..._symbolic.traversal import walk
from ..codegen.leaves import is_noise
from ..draws.samplers import BINOMIAL, LOG_GAMMA, POISSON
from ..fallback.called_function import Sampler

# A rate changes at most so much, on the log scale, in one pass of a search or for one particle.
LONGEST_STEP = 1.5
# The path's own tilt is cut to this for particles.
STRONGEST_TILT = 10.0
# Keeps a gamma's scale an ordinary number, whatever the twist.
LARGEST_CHANGE = 1e12
# A count is not narrowed to a smaller deviation than about this, which its rounding would spoil.
LEAST_DEVIATION = 1.5


class Tilt(NamedTuple):
    """A family at one control. `cumulant` is the log of the mean of exp(λ z) before tilting."""

    natural: Expr
    cumulant: Expr
    mean: Expr
    variance: Expr
    # du / dλ
    gearing: Expr = ONE


class Leverage(NamedTuple):
    """A draw that departs from the path by d acts as offset + gain d would there."""

    gain: Expr = ONE
    offset: Expr = ZERO


class Aim(NamedTuple):
    """Where ψ wants a particle's draw."""

    # The path's, and what a Newton step and the particle's departures add to it, to first order.
    control: Expr
    shift: Expr
    feedback: Expr
    # ψ's curvature along it, and that times its variance on the path.
    stiffness: Expr
    excess: Expr
    leverage: Leverage


class Drawn(NamedTuple):
    value: Expr
    # What the model's expressions take in place of the sampler's result.
    result: Expr
    # The log of its plain density over the one that it was drawn from.
    log_ratio: Expr


class Family:
    longest_step = LONGEST_STEP

    def at(self, control: Expr, arguments: Sequence[Expr]) -> Tilt:
        raise NotImplementedError

    def draw(self, aim: Aim, noise: Expr, arguments: Sequence[Expr]) -> Drawn:
        raise NotImplementedError

    def rough_variance(self, control: Expr, mean: Expr) -> Expr:
        """Of the tilted draw, without its arguments."""
        raise NotImplementedError

    def result(self, value: Expr) -> Expr:
        return value


class Counts(Family):
    sampler: Sampler

    def rough_variance(self, control: Expr, mean: Expr) -> Expr:
        return mean

    def draw(self, aim: Aim, noise: Expr, arguments: Sequence[Expr]) -> Drawn:
        control = clipped(aim.control + aim.shift, STRONGEST_TILT)
        control += clipped(aim.feedback, LONGEST_STEP)
        stiffness = apply("minimum", aim.stiffness, LEAST_DEVIATION**-2)
        steering = map(loosely, (control, stiffness))
        count, log_ratio = call(self.sampler, noise, *arguments, *steering)
        return Drawn(count, count, log_ratio)


class _Binomial(Counts):
    sampler = Sampler("tilted_binomial")

    def at(self, control: Expr, arguments: Sequence[Expr]) -> Tilt:
        n, p = arguments
        raised = p * exp(control)
        tilted = raised / (raised + (1 - p))
        return Tilt(control, n * apply("log1p", raised - p), n * tilted, n * tilted * (1 - tilted))


class _Poisson(Counts):
    sampler = Sampler("tilted_poisson")

    def at(self, control: Expr, arguments: Sequence[Expr]) -> Tilt:
        tilted = arguments[0] * exp(control)
        return Tilt(control, tilted - arguments[0], tilted, tilted)


class _Gamma(Family):
    """Of rate 1, which becomes 1 - λ = exp(-u)."""

    sampler = Sampler("tilted_gamma")

    def at(self, control: Expr, arguments: Sequence[Expr]) -> Tilt:
        [shape], scale = arguments, exp(control)
        return Tilt(1 - 1 / scale, shape * control, shape * scale, shape * scale * scale, scale)

    def draw(self, aim: Aim, noise: Expr, arguments: Sequence[Expr]) -> Drawn:
        excess = apply("maximum", clipped(aim.excess, LARGEST_CHANGE), 0)
        scale, (gain, offset) = exp(clipped(aim.control, STRONGEST_TILT)), aim.leverage
        # Its mean is the path's times r, at which its tilt equals ψ's slope: a r² - b r = 1.
        pull = (aim.shift + aim.feedback) * (1 + excess) - excess * offset / (scale * arguments[0])
        a = gain * gain * excess
        b = clipped(gain * (pull + scale - 1) + a - scale + 1, LARGEST_CHANGE) - 1
        growth = _positive_root(a, b)
        steering = map(loosely, (scale * growth, a * growth * growth))
        return Drawn(*call(self.sampler, noise, *arguments, *steering))

    def rough_variance(self, control: Expr, mean: Expr) -> Expr:
        return mean * exp(control)

    def result(self, value: Expr) -> Expr:
        return log(value)


def _positive_root(a: Expr, b: Expr) -> Expr:
    """Of a r² - b r = 1. Where `a` is small it may be vast, and is cut as a count's tilt is."""
    total = apply("abs", b) + sqrt(b * b + 4 * a)
    root = select(b > 0, total, 2) / select(b > 0, 2 * a, total)
    return apply("minimum", root, apply("maximum", b, 0) / (1 + a) + math.exp(LONGEST_STEP))


class _Normal(Family):
    """A standard one."""

    longest_step = math.inf

    def at(self, control: Expr, arguments: Sequence[Expr]) -> Tilt:
        return Tilt(control, 0.5 * control * control, control, ONE)

    def draw(self, aim: Aim, noise: Expr, arguments: Sequence[Expr]) -> Drawn:
        mean = clipped(aim.control + aim.shift, math.inf) + clipped(aim.feedback, math.inf)
        width = 1 / sqrt(loosely(1 + aim.excess))
        value = loosely(mean) + width * noise
        return Drawn(value, value, 0.5 * (noise - value) * (noise + value) + log(width))

    def rough_variance(self, control: Expr, mean: Expr) -> Expr:
        return ONE


NORMAL, GAMMA = _Normal(), _Gamma()
FAMILIES: dict[object, Family] = {BINOMIAL: _Binomial(), POISSON: _Poisson(), LOG_GAMMA: GAMMA}


class Site(NamedTuple):
    """A draw that can be tilted, where it stands in a model's expressions."""

    expression: Expr
    family: Family
    noise: Expr
    arguments: tuple[Expr, ...]


def find_sites(roots: Sequence[Expr]) -> list[Site]:
    """Each comes after those that its arguments depend on."""
    sites = []
    for expr in walk(roots):
        if is_noise(expr) and expr.payload.kind == "normal":
            sites.append(Site(expr, NORMAL, expr, ()))
        elif expr.op == "result" and (family := FAMILIES.get(expr.args[0].payload)):
            noise, *arguments = expr.args[0].args
            sites.append(Site(expr, family, noise, tuple(arguments)))
    return sites


def clipped(value: Expr, limit: float) -> Expr:
    """NaN gives no tilt."""
    value = loosely(value)
    outside = select(value > 0, limit, select(value < 0, -limit, 0)) if limit < math.inf else ZERO
    return select(apply("abs", value) < limit, value, outside)
