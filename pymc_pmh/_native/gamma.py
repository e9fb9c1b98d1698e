"""Gamma draws on vectors, by the rejection method of Marsaglia and Tsang (2000)."""

import math
from typing import Any

from . import streams
from .branches import repeat
from .lanes import Lanes
from .maths import log_of_normal
from .quantiles import normal_quantile


def log_gamma(u: Lanes, shape: Lanes, source: Lanes | None = None) -> Lanes:
    """The log of a draw of rate 1. `u` gives the first proposal, and seeds the rest.

    If `u` was computed from another draw, that `source` seeds them, so that rounding cannot.
    """
    is_valid = streams.is_uniform(u) & (shape >= 0.0) & (shape < math.inf)
    # A draw of a small shape is one of shape + 1, times a uniform to the power 1 / shape.
    is_boosted = shape < 1.0
    centre = is_boosted.select(shape + 2 / 3, shape - 1 / 3)
    scale = (1 / 3) / centre.intrinsic("sqrt")
    boost = is_boosted.select(1.0 / abs(shape), 0.0)
    log_centre = log_of_normal(centre)

    def attempt(level: Lanes, seed: Lanes, drawn: Lanes, is_open: Lanes) -> tuple[Any, list[Lanes]]:
        root = normal_quantile(level) * scale + 1.0
        log_cube, t = log_of_normal(root) * 3.0, root - 1.0
        # In terms of t alone, so that its rounding cancels however large the shape is.
        log_chance = centre * (log_cube - t * (3.0 + t * (t - 1.5)))
        # Once accepted this is the log of a fresh uniform draw, which the boost can use.
        margin = log_of_normal(streams.uniform(streams.outputs(seed, 0))) - log_chance
        drawn = is_open.select(log_centre + log_cube + margin * boost, drawn)
        is_open &= ~((root > 0.0) & (margin < 0.0))
        level = streams.uniform(streams.outputs(seed, 1))
        return is_open.any(), [level, seed + 2 * streams.GAMMA % 2**64, drawn, is_open]

    first, source = is_valid.select(u, 0.5), u if source is None else source
    return repeat(attempt, first, streams.mix(source.as_bits()), u.like(math.nan), is_valid)[2]
