"""The forward algorithm: a filter with one particle for each value of the state, and no noise.

Each value holds its probability with the data so far, and that probability's derivatives. A
recorded run gives each value a parent, drawn from its exact distribution, so that following the
parents back from the last row is backward sampling (Frühwirth-Schnatter 1994).

A value that the data have all but ruled out may be the only one that explains a later row. So each
probability is a mass times a scale of its own, whose logarithm is kept and cannot underflow.
"""

import math
from typing import NamedTuple

import numpy as np

from .._native.draws import stream_output, uniform
from .._native.loader import Entry
from .._native.memory import Floats, Indices, Integers, Link, call, clear, inlined, native, offset
from .frame import PARTICLE_LANES, Frame, padded
from .particle_filter import first_step
from .state import RECORD_PARTICLES, Filter, as_filter
from .workspace import Layout

# Rescaling takes a logarithm, so it waits until the total is this small.
LEAST_TOTAL = 1e-20
# Beside a sum above this, terms that underflow do not count. Smaller sums are made in logarithms.
LEAST_MASS = 1e-140
NEGLIGIBLE = 2 * math.log(LEAST_MASS)


class WayTables(NamedTuple):
    """See `_compiler.filters.enumeration`."""

    # [value, component]
    values: np.ndarray
    # [entry, place]. The first places hold the values, and each context's ways start a new vector.
    entries: np.ndarray
    # [place]: the values that a way joins. Those of the initial state come from value 0.
    sources: np.ndarray
    targets: np.ndarray
    # [place]: the ways to one target lie together, and end before this place.
    stops: np.ndarray
    # [context, 2]: its first place and the one after its last.
    ranges: np.ndarray
    # [step]
    contexts: np.ndarray
    # Whether a way has the same probability at every step.
    is_steady: bool


class Ways(Frame):
    """Its kernels take the values of the state, and the ways between them, as their particles."""

    initial: int
    advance: int
    observe: int
    sources: Integers
    targets: Integers
    stops: Integers
    ranges: Integers
    contexts: Integers
    is_steady: int
    # [place]: the exponential of `log_weight`.
    chances: Floats
    # [context]: whether this run has computed the chances of its ways.
    n_contexts: int
    is_known: Integers


class ExactFilter(Filter):
    ways: Link
    n_free: int
    # [value, 1 + term]: a mass, then its derivatives.
    masses: Floats
    spare_masses: Floats
    # [value]. It is -inf for a value that is impossible.
    log_scales: Floats
    spare_log_scales: Floats
    # [value]: the scale, and the mass times that. These may underflow.
    scales: Floats
    probabilities: Floats
    spare_ancestors: Indices


as_ways = Ways.viewer()
as_exact = ExactFilter.viewer()


def exact_layouts(tables: WayTables, n_terms: int) -> tuple[Layout, Layout]:
    """Of the `Ways`, and of what an `ExactFilter` adds."""
    n_values, size = len(tables.values), len(tables.sources)
    ways: Layout = {
        **dict.fromkeys(("log_weight", "chances"), ((size,), np.float64)),
        "terms": ((n_terms, size), np.float64),
        "is_known": ((len(tables.ranges),), np.int64),
    }
    by_value = "log_scales", "spare_log_scales", "scales", "probabilities"
    return ways, {
        **dict.fromkeys(by_value, ((n_values,), np.float64)),
        **dict.fromkeys(("masses", "spare_masses"), ((n_values, 1 + n_terms), np.float64)),
        "spare_ancestors": ((padded(n_values),), np.uint32),
    }


@Entry
def forward_algorithm(address: int, seed: int, start: int, stop: int) -> None:
    f, plain = as_exact(address), as_filter(address)
    ways, width = as_ways(f.ways), 1 + f.n_terms
    f.log_likelihood, f.died_at = 0.0, -1
    call(ways.setup, ways, 0, 0, 0)
    clear(ways.is_known, ways.n_contexts)
    clear(f.masses, f.n_particles * width)
    for value in range(f.n_particles):
        f.log_scales[value] = -math.inf
    f.masses[0], f.log_scales[0] = 1.0, 0.0
    _rescale(f, False)
    for entry in range(f.n_rows + 1):
        likeliest = _likeliest(f)
        for value in range(f.n_particles if f.recording == RECORD_PARTICLES else 0):
            f.ancestors[value] = value
        for step in range(first_step(plain, entry), f.row_ends[entry] + 1):
            _move(f, ways, step, stream_output(seed, step))
            is_last = step == f.row_ends[entry]
            if is_last and entry > 0:
                _weigh(f, ways, step)
            f.log_likelihood += _rescale(f, is_last and (f.recording != 0 or entry == f.n_rows))
        if not -math.inf < f.log_likelihood < math.inf:
            f.log_likelihood, f.died_at = -math.inf, entry
            # The message about the failure starts from these.
            for value in range(f.n_particles):
                f.ancestors[value] = likeliest
            return
        if f.recording:
            _record(f, entry)
    clear(f.smoothed, f.n_terms)
    for value in range(f.n_particles):
        for k in range(f.n_terms):
            f.smoothed[k] += f.scales[value] * f.masses[value * width + 1 + k]


@inlined
def _likeliest(f: ExactFilter) -> int:
    best = 0
    for value in range(1, f.n_particles):
        best = value if f.probabilities[value] > f.probabilities[best] else best
    return best


@inlined
def _move(f: ExactFilter, ways: Ways, step: int, seed: int) -> None:
    context, logs = ways.contexts[step], ways.log_weight
    first, end = ways.ranges[2 * context], ways.ranges[2 * context + 1]
    if not ways.is_known[context]:
        stop = (end + PARTICLE_LANES - 1) // PARTICLE_LANES * PARTICLE_LANES
        call(ways.advance if step else ways.initial, ways, step, first, stop)
        for way in range(first, end):
            logs[way] = logs[way] if logs[way] < math.inf else -math.inf
            ways.chances[way] = math.exp(logs[way])
        ways.is_known[context] = ways.is_steady
    clear(f.spare_masses, f.n_particles * (1 + f.n_terms))
    for value in range(f.n_particles):
        f.spare_log_scales[value] = -math.inf
    while first < end:
        _arrive(f, ways, first, ways.stops[first], seed)
        first = ways.stops[first]
    for value in range(f.n_particles if f.recording else 0):
        f.ancestors[value] = f.spare_ancestors[value]
    f.masses, f.spare_masses = f.spare_masses, f.masses
    f.log_scales, f.spare_log_scales = f.spare_log_scales, f.log_scales


@inlined
def _arrive(f: ExactFilter, ways: Ways, first: int, stop: int, seed: int) -> None:
    """Add up the ways to one value."""
    value, width, sources, logs = ways.targets[first], 1 + f.n_terms, ways.sources, ways.log_weight
    target, total, log_scale = offset(f.spare_masses, value * width), 0.0, 0.0
    for way in range(first, stop):
        total += ways.chances[way] * f.probabilities[sources[way]]
    is_faint = total < LEAST_MASS
    if is_faint:
        log_scale = -math.inf
        for way in range(first, stop):
            log_scale = max(log_scale, logs[way] + f.log_scales[sources[way]])
    if not is_faint and f.n_terms <= f.n_free and f.recording != RECORD_PARTICLES:
        target[0] = total
        if width > 1:
            _add_slopes(f, ways, first, stop, offset(target, 1))
    elif log_scale > -math.inf:
        for way in range(first, stop):
            source = offset(f.masses, sources[way] * width)
            factor = ways.chances[way] * f.scales[sources[way]]
            if is_faint:
                factor = _exp(logs[way] + f.log_scales[sources[way]] - log_scale)
            if factor * source[0] > 0:
                _add_product(f, ways, way, factor, source, target)
                # Each way in turn takes over with its share of what has arrived so far.
                if f.recording and uniform(seed, way) * target[0] <= factor * source[0]:
                    f.spare_ancestors[value] = f.ancestors[sources[way]]
        if is_faint:
            total = target[0]
            log_scale += math.log(total)
            for k in range(width):
                target[k] /= total
    f.spare_log_scales[value] = log_scale


@inlined
def _add_slopes(f: ExactFilter, ways: Ways, first: int, stop: int, target: Floats) -> None:
    """`_add_product` for the score alone, on which a chain spends most of its time."""
    d, stride, sources, chances = f.n_terms, ways.stride, ways.sources, ways.chances
    masses, scales, probabilities, terms = f.masses, f.scales, f.probabilities, ways.terms
    for way in range(first, stop):
        value = sources[way]
        factor, arriving = chances[way] * scales[value], chances[way] * probabilities[value]
        earlier, own = offset(masses, value * (1 + d) + 1), offset(terms, way)
        if arriving > 0:
            for k in range(d):
                target[k] += factor * earlier[k] + arriving * own[k * stride]


@native
def _exp(log_factor: float) -> float:
    """Of a number up to 0, of which most are 0 or far below."""
    return 0.0 if log_factor < NEGLIGIBLE else math.exp(log_factor) if log_factor < 0 else 1.0


@inlined
def _weigh(f: ExactFilter, ways: Ways, step: int) -> None:
    """By the row that ends at this step."""
    width, old, new, logs = 1 + f.n_terms, f.masses, f.spare_masses, ways.log_weight
    call(ways.observe, ways, step, 0, f.stride)
    for value in range(f.n_particles):
        f.log_scales[value] += logs[value] if logs[value] < math.inf else -math.inf
    if width > 1:
        clear(new, f.n_particles * width)
        for value in range(f.n_particles):
            if f.log_scales[value] > -math.inf:
                source, target = offset(old, value * width), offset(new, value * width)
                _add_product(f, ways, value, 1.0, source, target)
        f.masses, f.spare_masses = new, old


@native
def _rescale(f: ExactFilter, needs_unit_total: bool) -> float:
    """Take a common factor out of the scales, and return its log."""
    width, peak, total = 1 + f.n_terms, -math.inf, 0.0
    for value in range(f.n_particles):
        peak = max(peak, f.log_scales[value])
    for value in range(f.n_particles):
        f.log_scales[value] -= peak if peak > -math.inf else 0.0
        f.scales[value] = _exp(f.log_scales[value])
        f.probabilities[value] = f.scales[value] * f.masses[value * width]
        total += f.probabilities[value]
    if total == 0 or (LEAST_TOTAL < total < 1 / LEAST_TOTAL and not needs_unit_total):
        return peak
    log_total = math.log(total)
    for value in range(f.n_particles):
        f.log_scales[value] -= log_total
        f.scales[value] = math.exp(f.log_scales[value])
        f.probabilities[value] = f.scales[value] * f.masses[value * width]
    return peak + log_total


@inlined
def _add_product(
    f: ExactFilter, ways: Ways, place: int, factor: float, source: Floats, target: Floats
) -> None:
    """Add a mass times the factor at a place, and their derivatives by the product rule."""
    d, stride, terms, mass = f.n_free, ways.stride, offset(ways.terms, place), source[0]
    target[0] += factor * mass
    for k in range(f.n_terms):
        target[1 + k] += factor * (source[1 + k] + mass * terms[k * stride])
    for j in range(d if f.n_terms > d else 0):
        row = offset(target, 1 + d + j * (j + 1) // 2)
        own, earlier = factor * terms[j * stride], factor * source[1 + j]
        for k in range(j + 1):
            row[k] += own * source[1 + k] + earlier * terms[k * stride]


@native
def _record(f: ExactFilter, entry: int) -> None:
    for value in range(f.stride):
        mass = f.probabilities[value] if value < f.n_particles else 0.0
        f.cumulative[value + 1] = f.cumulative[value] + mass
    if f.recording == RECORD_PARTICLES:
        call(f.record_row, f, entry, 0, 0)
    call(f.record_generation, f, entry, 0, 0)
