"""The fitted mixture in machine code. `_learning.transport` describes it."""

import math

import numpy as np

from ..._learning.transport import BEND_MEAN, BEND_ROUNDING, BEND_SD, LARGEST_LOG_SCALE, Mixture
from ..._native.draws import normal, uniform
from ..._native.memory import Floats, Integers, Struct, native, offset, zeros


class MixtureRecord(Struct):
    """Arrays are those of the transports, one part after another."""

    n_parts: int
    d: int
    shares: Floats
    # The log of each part's share over the volume of its root.
    log_heights: Floats
    orders: Integers
    centres: Floats
    roots: Floats
    widths: Floats
    means: Floats
    log_scales: Floats
    powers: Floats
    limits: Floats

    features: Floats
    normals: Floats
    # Each part's share of the density at the last point.
    chances: Floats


as_mixture = MixtureRecord.viewer()


def mixture_record(mixture: Mixture) -> MixtureRecord:
    parts, shares = mixture.parts()
    orders, centres, roots, means, log_scales, log_tails, limits, _ = (
        np.ascontiguousarray(own) for own in zip(*parts, strict=True)
    )
    n_parts, d = orders.shape
    return MixtureRecord(
        n_parts=n_parts,
        d=d,
        shares=shares,
        log_heights=np.log(shares) - np.log(np.einsum("kii->ki", roots)).sum(axis=1),
        orders=orders.astype(np.int64),
        centres=centres,
        roots=roots,
        widths=np.linalg.norm(roots, axis=2),
        means=means,
        log_scales=log_scales,
        powers=np.exp(log_tails),
        limits=limits,
        features=zeros(2 * d),
        normals=zeros(d),
        chances=zeros(n_parts),
    )


@native
def step(m: MixtureRecord, theta: Floats, reach: float, seed: int) -> None:
    """A Crank-Nicolson step in the normal draws behind one part, which leaves the mixture as it is.

    At a `reach` of 1 it is an independent draw.
    """
    chances, kept = m.shares, math.sqrt(1 - reach * reach)
    if kept > 0:
        log_density(m, theta)
        chances = m.chances
    part, level = 0, uniform(seed, -1) - chances[0]
    while level > 0 and part < m.n_parts - 1:
        part += 1
        level -= chances[part]
    if kept > 0:
        _transport(m, part, theta, True)
    for j in range(m.d):
        m.normals[j] = (kept * m.normals[j] if kept > 0 else 0.0) + reach * normal(seed, 2 * j)
    _transport(m, part, theta, False)


@native
def log_density(m: MixtureRecord, theta: Floats) -> float:
    """Up to a constant."""
    highest, total = -math.inf, 0.0
    for part in range(m.n_parts):
        found = m.log_heights[part] + _transport(m, part, theta, True)
        m.chances[part] = found if found < math.inf else -math.inf
        highest = max(highest, m.chances[part])
    for part in range(m.n_parts):
        m.chances[part] = math.exp(m.chances[part] - highest)
        total += m.chances[part]
    for part in range(m.n_parts):
        m.chances[part] /= total
    return highest + math.log(total)


@native
def _transport(m: MixtureRecord, part: int, theta: Floats, to_normals: bool) -> float:
    """From the point to `normals`, which gives its log-density, or else the other way."""
    d, y, bends, found = m.d, m.features, offset(m.features, m.d), 0.0
    for j in range(d):
        row = part * d + j
        means, log_scales = offset(m.means, row * (2 * d + 1)), offset(m.log_scales, row * (d + 1))
        root, k = offset(m.roots, row * d), m.orders[row]
        mean, log_scale, place = means[2 * d], log_scales[d], m.centres[row]
        for i in range(j):
            mean += means[i] * y[i] + means[d + i] * bends[i]
            log_scale += log_scales[i] * y[i]
            place += root[i] * y[i]
        log_scale = max(-LARGEST_LOG_SCALE, min(log_scale, LARGEST_LOG_SCALE))
        if to_normals:
            y[j] = (theta[k] - place) / root[j]
            residual = (y[j] - mean) * math.exp(-log_scale)
            power, length = m.powers[2 * row + (residual >= 0)], math.sqrt(1 + residual * residual)
            rising = (abs(residual) + length) ** power
            m.normals[j] = math.copysign((rising - 1 / rising) / (2 * power), residual)
            found += math.log((rising + 1 / rising) / length) - m.normals[j] ** 2 / 2 - log_scale
        else:
            power = m.powers[2 * row + (m.normals[j] >= 0)]
            sinh = power * abs(m.normals[j])
            rising = (sinh + math.sqrt(1 + sinh * sinh)) ** (1 / power)
            residual = math.copysign((rising - 1 / rising) / 2, m.normals[j])
            y[j] = mean + math.exp(log_scale) * residual
            theta[k] = place + root[j] * y[j]
        standard = (theta[k] - m.centres[row]) / m.widths[row]
        felt = max(-m.limits[part], min(standard, m.limits[part]))
        y[j] -= (standard - felt) * m.widths[row] / root[j]
        bends[j] = (math.sqrt(BEND_ROUNDING + felt * felt) - BEND_MEAN) / BEND_SD
    return found
