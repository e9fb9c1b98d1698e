"""Counter-based random numbers on vectors: SplitMix64 (Steele, Lea and Flood 2014).

Output k of the stream with a given seed is `mix(seed + (k + 1) * GAMMA)`, so any output can be
computed alone. A run's seed gives one output per step, which seeds one stream per random
variable of that step, which gives one output per particle.
"""

import math
from collections.abc import Sequence

from .lanes import INT64, Lanes
from .maths import log_of_normal, polynomial

GAMMA = 0x9E3779B97F4A7C15
MULTIPLIERS = (0xBF58476D1CE4E5B9, 0x94D049BB133111EB)
SHIFTS = (30, 27, 31)
# Those of an output's 64 that do not fit in a double's fraction.
SPARE_BITS = 12
# Seeds are drawn below this, so that they fit a signed 64-bit field with room to spare.
SEED_LIMIT = 2**62
ONE_BITS = 0x3FF0000000000000
# Two particles whose numbers differ by this bit share a Box-Muller pair.
PARTNER = 8

SINE_SERIES = [(-1) ** k / math.factorial(2 * k + 1) for k in range(10)]
COSINE_SERIES = [(-1) ** k / math.factorial(2 * k) for k in range(11)]


def mix(z: Lanes) -> Lanes:
    z = (z ^ z.shift_logical(SHIFTS[0])) * MULTIPLIERS[0]
    z = (z ^ z.shift_logical(SHIFTS[1])) * MULTIPLIERS[1]
    return z ^ z.shift_logical(SHIFTS[2])


def outputs(seeds: Lanes, first: Lanes | int, offsets: Sequence[int] = (0,)) -> Lanes:
    """[offset, seed]: each stream's outputs at these offsets from one first position."""
    strides = [(k + 1) * GAMMA % 2**64 for k in offsets for _ in range(seeds.width)]
    start = seeds + (seeds.like(first) * GAMMA).widen(seeds.width)
    return mix(start.widen(len(strides)) + Lanes.constant(seeds.builder, strides, INT64))


def uniform(bits: Lanes) -> Lanes:
    """The midpoints of 2^52 equal cells, so never 0 or 1."""
    return (bits.shift_logical(SPARE_BITS) | ONE_BITS).as_floats() - (1 - 2.0**-53)


def is_uniform(u: Lanes) -> Lanes:
    """Whether it lies in the range of `uniform`."""
    return (u >= 2.0**-53) & (u < 1.0)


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


def particle_noise(kind: str, seeds: Lanes, first: Lanes, count: int) -> Lanes:
    """[particle, seed], from the particle `first` on. A draw does not depend on `count`."""
    if kind == "uniform":
        return uniform(outputs(seeds, first, range(count)))
    if kind == "shared":
        return uniform(outputs(seeds, first.like(0), [0] * count))
    if kind == "mirrored":
        return _mirrored_normal(seeds, first, count)
    if count == 2 * PARTNER:
        return normal(outputs(seeds, first, range(count)))
    offsets = [*range(count), *range(PARTNER, PARTNER + count)]
    pairs, size = normal(outputs(seeds, first & ~PARTNER, offsets)), count * seeds.width
    is_partner = ((first & PARTNER) > 0).widen(size)
    return is_partner.select(pairs.shuffle(range(size, 2 * size)), pairs.shuffle(range(size)))


def _mirrored_normal(seeds: Lanes, first: Lanes, count: int) -> Lanes:
    """Each four particles take two independent draws, a and b, as a, -a, b and -b."""
    draws = normal(outputs(seeds, first, [*range(0, count, 4), *range(1, count, 4)]))
    places = (0, draws.width, draws.width // 2, draws.width + draws.width // 2)
    lanes = range(seeds.width)
    return draws.shuffle(
        [places[i % 4] + i // 4 * seeds.width + lane for i in range(count) for lane in lanes],
        -draws,
    )
