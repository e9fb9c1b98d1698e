"""The fixed-lag smoother, at a cost per step that does not depend on the lag.

The smoothed weight of an old particle is the weight of its living descendants. They are a
range, so it is a difference of two cumulative weights, at positions found by composing the
`first_child` maps. The composition is split at a pivot: the maps since the pivot are composed as
they arrive, and those before it all at once, every `lag` generations.
"""

from .._native.loader import Entry
from .._native.memory import Floats, Indices, floats_at, inlined, native, native_sum, offset
from .frame import PARTICLE_LANES
from .state import Filter, as_filter


@native
def terms_of(f: Filter, generation: int) -> Floats:
    return offset(f.term_ring, generation % (f.lag + 1) * f.n_terms * f.stride)


@native
def children_map(f: Filter, generation: int) -> Indices:
    """First children of this generation; once behind the pivot, first descendants at the pivot."""
    return offset(f.child_ring, generation % (f.lag + 1) * (f.stride + PARTICLE_LANES))


@native
def compose(earlier: Indices, later: Indices, count: int) -> None:
    for j in range(count):
        earlier[j] = later[earlier[j]]


@inlined
def _move_pivot(f: Filter, oldest: int, current: int) -> None:
    n = f.n_particles
    own, since_pivot = children_map(f, current), f.since_pivot
    for j in range(n + 1):
        own[j] = j
        since_pivot[j] = j
    for generation in range(current - 2, oldest - 1, -1):
        compose(children_map(f, generation), children_map(f, generation + 1), n + 1)
    f.pivot = current


@native_sum
def _add_means(f: Filter, terms: Floats, first: int, total_weight: float) -> None:
    """Of three terms at a time, which keeps several reads in flight once they outgrow the cache."""
    last, weight_before = f.n_terms - 1, f.smoothed_cumulative
    a = offset(terms, first * f.stride)
    b = offset(terms, min(first + 1, last) * f.stride)
    c = offset(terms, min(first + 2, last) * f.stride)
    sum_a = sum_b = sum_c = 0.0
    for j in range(f.n_particles):
        weight = weight_before[j + 1] - weight_before[j]
        part_a, part_b, part_c = weight * a[j], weight * b[j], weight * c[j]
        # A dead particle's terms may be NaN. One shared test would become a branch, and stop the
        # loop from vectorising.
        sum_a += part_a if (weight > 0) | (part_a == 0) else 0.0
        sum_b += part_b if (weight > 0) | (part_b == 0) else 0.0
        sum_c += part_c if (weight > 0) | (part_c == 0) else 0.0
    sums = (sum_a, sum_b, sum_c)
    for k in range(first, min(first + 3, f.n_terms)):
        f.smoothed[k] += sums[k - first] / total_weight


@Entry
def smooth(address: int, current: int, weights: int, stop: int) -> None:
    """Add the mean of the terms of `lag` generations ago, under these cumulative weights."""
    f, cumulative = as_filter(address), floats_at(weights)
    n, since_pivot, weight_before = f.n_particles, f.since_pivot, f.smoothed_cumulative
    if current > 0:
        compose(since_pivot, children_map(f, current - 1), n + 1)
    # The last generation's weights serve all those still waiting for theirs.
    newest = current if current == f.n_generations else current - f.lag
    for generation in range(max(0, current - f.lag), newest + 1):
        if generation >= f.pivot:
            _move_pivot(f, generation, current)
        to_pivot = children_map(f, generation)
        for j in range(n + 1):
            weight_before[j] = cumulative[since_pivot[to_pivot[j]]]
        for first in range(0, f.n_terms, 3):
            _add_means(f, terms_of(f, generation), first, cumulative[n])
