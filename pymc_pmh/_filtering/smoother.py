"""The fixed-lag smoother, at a cost per step that does not depend on the lag.

The smoothed weight of an old particle is the weight of its living descendants. They are a
range, so it is a difference of two cumulative weights, at positions found by composing the
`first_child` maps. The composition is split at a pivot: the maps since the pivot are composed as
they arrive, and those before it all at once, every `lag` generations.
"""

from .._native.memory import Floats, Indices, native, native_sum, offset
from .frame import PARTICLE_LANES
from .state import Filter


@native
def terms_of(f: Filter, generation: int) -> Floats:
    return offset(f.term_ring, generation % (f.lag + 1) * f.n_terms * f.stride)


@native
def children_map(f: Filter, generation: int) -> Indices:
    """First children of this generation; once behind the pivot, first descendants at the pivot."""
    return offset(f.child_ring, generation % (f.lag + 1) * (f.stride + PARTICLE_LANES))


@native
def compose(earlier: Indices, later: Indices, n: int) -> None:
    for j in range(n + 1):
        earlier[j] = later[earlier[j]]


@native
def _move_pivot(f: Filter, oldest: int, current: int) -> None:
    n = f.n_particles
    own, since_pivot = children_map(f, current), f.since_pivot
    for j in range(n + 1):
        own[j] = j
        since_pivot[j] = j
    for generation in range(current - 2, oldest - 1, -1):
        compose(children_map(f, generation), children_map(f, generation + 1), n)
    f.pivot = current


@native_sum
def _weighted_sum(weight_before: Floats, values: Floats, n: int) -> float:
    total = 0.0
    for j in range(n):
        weight = weight_before[j + 1] - weight_before[j]
        product = weight * values[j]
        total += product if weight > 0 else 0.0  # a dead particle's terms may be NaN
    return total


@native
def smooth(f: Filter, generation: int, current: int, cumulative: Floats) -> None:
    """Add the mean of a generation's terms, under the current weights, to `f.smoothed`."""
    n = f.n_particles
    if generation >= f.pivot:
        _move_pivot(f, generation, current)
    to_pivot, since_pivot, weight_before = (
        children_map(f, generation),
        f.since_pivot,
        f.smoothed_cumulative,
    )
    for j in range(n + 1):
        weight_before[j] = cumulative[since_pivot[to_pivot[j]]]
    terms = terms_of(f, generation)
    for k in range(f.n_terms):
        total = _weighted_sum(weight_before, offset(terms, k * f.stride), n)
        f.smoothed[k] += total / cumulative[n]
