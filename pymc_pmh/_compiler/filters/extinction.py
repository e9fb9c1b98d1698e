"""Finds the ways in which a model can die out for good, such as by having nobody infected.

A Gaussian ψ sees no cliff at zero. If it wants a late outbreak it even favours particles with none.
"""

import functools
import operator
from collections.abc import Iterator, Sequence

import numpy as np
from scipy.sparse.csgraph import connected_components

from ..._symbolic.derivatives import Differentiator
from ..._symbolic.expression import PARTICLE, ZERO, Expr, apply, equal, log, select, total
from ..._symbolic.traversal import ARBITRARY_RANGE, evaluate, walk
from ..codegen.leaves import STEP_NUMBER
from ..lowering.series import SeriesModel
from .smoothing import SmoothStep
from .tilts import Counts

# A group is tried at so many arbitrary points.
N_POINTS = 8
# A particle that has died out loses from log ψ what the path's later peak has over the first of
# these. The limit bounds the weight of one that the data allow after all.
HARMLESS_PEAK, MOST_FEAR = 2.0, 5.0


def absorbing_groups(model: SeriesModel, step: SmoothStep) -> list[tuple[int, ...]]:
    """Smallest sets of components that stay zero once all are. No answer biases the filter.

    Two such sets make another, so any set holds a largest one: what is left when those that leave
    zero are dropped, again and again. And in a smallest one each member depends on all the others.
    Sets are [set, component] flags, many at a time.
    """
    n, rng = len(model.state), np.random.default_rng(0)
    typical, places = step.typical_state(1.0), {leaf: k for k, leaf in enumerate(model.state)}
    reads = _components_read(typical, model.state)

    def sizes_after(sets: np.ndarray) -> np.ndarray:
        """[set, component, point], from zero in each set's components."""

        def arbitrary(leaf: Expr) -> np.ndarray:
            if leaf is STEP_NUMBER:
                return rng.integers(1, model.n_steps + 1, N_POINTS)
            values = rng.uniform(*ARBITRARY_RANGE, N_POINTS)
            return values * ~sets[:, places[leaf], None] if leaf in places else values

        after, used = np.zeros((*sets.shape, N_POINTS)), np.flatnonzero(sets.any(axis=0))
        for k, values in zip(used, evaluate([typical[k] for k in used], arbitrary), strict=True):
            after[:, k] = np.where(sets[:, k, None], np.abs(values), 0)
        return after

    def largest_within(sets: np.ndarray) -> np.ndarray:
        while (leaves := (sizes_after(sets) > 0).any(axis=2)).any():
            sets = sets & ~leaves
        return sets

    def smallest_within(members: np.ndarray) -> Iterator[np.ndarray]:
        [members] = largest_within(members[None])
        labels = connected_components(reads & members & members[:, None], connection="strong")[1]
        if len(circles := np.unique(labels[members])) != 1:
            for circle in circles:
                yield from smallest_within(labels == circle)
            return
        without_each = largest_within(members & ~np.eye(n, dtype=bool)[members])
        if not (smaller := [own for own in without_each if own.any()]):
            yield members
            return
        yield from (found := list(smallest_within(min(smaller, key=np.count_nonzero))))
        yield from smallest_within(members & ~np.any(found, axis=0))

    # The search would take a round for each of the components that stay zero by themselves.
    singles = np.eye(n, dtype=bool)
    is_alone = np.asarray(~(sizes_after(singles) > 0).any(axis=(1, 2)))
    found = np.array([*singles[is_alone], *smallest_within(~is_alone)], bool).reshape(-1, n)
    # A set that is zero only as 0 / 0 is none.
    is_defined = (sizes_after(found).sum(axis=1) == 0).any(axis=1)
    groups = [tuple(np.flatnonzero(group).tolist()) for group in found[is_defined]]
    return sorted(groups, key=lambda own: (len(own), own))


def _components_read(roots: Sequence[Expr], state: Sequence[Expr]) -> np.ndarray:
    """[root, component]"""
    bits = {leaf: 1 << k for k, leaf in enumerate(state)}
    for expr in walk(roots, bits):
        bits[expr] = functools.reduce(operator.or_, (bits[arg] for arg in expr.args), 0)
    return np.array([[bits[root] >> k & 1 for k in range(len(state))] for root in roots], bool)


def fear(peak: Expr) -> Expr:
    return select(peak > HARMLESS_PEAK, apply("minimum", peak - HARMLESS_PEAK, MOST_FEAR), 0)


class LastSurvivor:
    """Tilts a step's draws against taking a group's last member."""

    def __init__(
        self,
        model: SeriesModel,
        step: SmoothStep,
        group: tuple[int, ...],
        peak: Expr,
        path_before: np.ndarray,
        path_draws: np.ndarray,
    ) -> None:
        self.size = total(model.state[k] for k in group)
        slopes = Differentiator.along(step.draws).gradient(total(step.state[k] for k in group))
        # What one event of each draw adds to the group.
        self.effects = {
            k: slope
            for k, slope in slopes.items()
            if isinstance(step.families[k], Counts) and not slope.depends & PARTICLE
        }
        # Those whom a later draw puts back have only changed their class.
        adding = (k for k, effect in self.effects.items() if (effect > 0) is not ZERO)
        put_back = set(walk(entry for k in adding for entry in step.arguments[k]))
        self.strengths, arrivals, on_path = {}, ZERO, total(path_before[list(group)])
        for k, effect in reversed(self.effects.items()):
            if step.draws[k] not in put_back:
                # The chance that a later draw saves the group.
                rescue = -log(arrivals / on_path)
                self.strengths[k] = select(rescue > 0, apply("minimum", rescue, fear(peak)), 0)
            arrivals += apply("maximum", effect, 0) * path_draws[k]

    def tilt(self, k: int) -> Expr:
        """For the draw that comes next."""
        if k not in self.strengths:
            return ZERO
        return select((self.effects[k] < 0) & equal(self.size, 1), -self.strengths[k], 0)

    def count(self, k: int, value: Expr) -> None:
        if k in self.effects:
            self.size += self.effects[k] * value
