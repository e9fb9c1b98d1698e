"""Counter-based random numbers on vectors: SplitMix64 (Steele, Lea and Flood 2014).

Output k of the stream with a given seed is `mix(seed + (k + 1) * GAMMA)`, so any output can be
computed alone. A run's seed gives one output per step, which seeds one stream per random
variable of that step, which gives one output per particle.
"""

import math

from .lanes import INT64, Lanes
from .maths import log_of_normal, polynomial

GAMMA = 0x9E3779B97F4A7C15
MULTIPLIERS = (0xBF58476D1CE4E5B9, 0x94D049BB133111EB)
ONE_BITS = 0x3FF0000000000000

SINE_SERIES = [(-1) ** k / math.factorial(2 * k + 1) for k in range(10)]
COSINE_SERIES = [(-1) ** k / math.factorial(2 * k) for k in range(11)]


def mix(z: Lanes) -> Lanes:
    z = (z ^ z.shift_logical(30)) * MULTIPLIERS[0]
    z = (z ^ z.shift_logical(27)) * MULTIPLIERS[1]
    return z ^ z.shift_logical(31)


def outputs(seed: Lanes, first: Lanes | int, width: int = 1) -> Lanes:
    """Consecutive outputs of a stream. The seed and the first position have one lane each."""
    strides = [(k + 1) * GAMMA % 2**64 for k in range(width)]
    start = seed + seed.like(first) * GAMMA
    return mix(start.widen(width) + Lanes.constant(seed.builder, strides, INT64))


def uniform(bits: Lanes) -> Lanes:
    """The midpoints of 2^52 equal cells, so never 0 or 1."""
    return (bits.shift_logical(12) | ONE_BITS).as_floats() - (1 - 2.0**-53)


def mirrored_normal(bits: Lanes) -> Lanes:
    """Twice as many draws as `normal`: the upper half is the lower with its sign changed."""
    draws = normal(bits)
    return draws.shuffle(range(2 * bits.width), -draws)


def normal(bits: Lanes) -> Lanes:
    """Box-Muller: lane k and its partner in the upper half give two independent draws."""
    half = bits.width // 2
    uniforms = uniform(bits)
    radius = (log_of_normal(uniforms.shuffle(range(half))) * -2.0).intrinsic("sqrt")
    half_angle = (uniforms.shuffle(range(half, bits.width)) - 0.5) * math.pi
    square = half_angle * half_angle
    sine = half_angle * polynomial(SINE_SERIES, square)
    cosine = polynomial(COSINE_SERIES, square)
    first = (radius + radius) * (sine * cosine)
    second = radius * ((cosine - sine) * (cosine + sine))
    return first.shuffle(range(bits.width), second)
