"""Finds the part of a model that is linear and Gaussian once the rest of it is known.

The rest must not depend on that part, and the data may see it only through normal, log-normal or
Student-t errors. A Student-t draw is a normal one with a drawn scale.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from ..._symbolic.expression import Expr
from ..._symbolic.traversal import release_holds, walk
from ..codegen.leaves import is_noise
from ..draws.samplers import LOG_GAMMA
from ..lowering.observation import Measured
from ..lowering.propagation import Propagation, noises
from ..lowering.series import SeriesModel

NORMAL_ERRORS = ("normal", "multivariate_normal", "lognormal", "t", "multivariate_studentt")
# The initial draws are numbered from here, so that no leaf stands for two draws.
INITIAL_STREAMS = 1 << 29

Leaves = frozenset[Expr]


class LinearPart(NamedTuple):
    # Those that the next step reads come first.
    components: list[int]
    n_remembered: int
    # The leaves of those components, and of the normal draws behind them and their errors.
    leaves: Leaves
    # The measurements that see it, each with its columns as they are drawn.
    seen_by: dict[Measured, list[Expr]]
    # The model's own, with its streams set apart.
    initial: Propagation


def is_log_gamma(expr: Expr) -> bool:
    return expr.op == "result" and expr.args[0].payload is LOG_GAMMA


def find_linear_part(model: SeriesModel) -> LinearPart:
    """It may have no components."""
    normal = {own: _on_normal_scale(own) for own in model.measured if own.family in NORMAL_ERRORS}
    normal = {own: columns for own, columns in normal.items() if columns}
    initial = model.initial.renumbered(INITIAL_STREAMS) if normal else model.initial
    leaves = _linear_leaves(model, initial, normal) if normal else frozenset()
    found = [k for k, leaf in enumerate(model.state) if leaf in leaves]
    seen = {model.state[k] for k in found}
    seen_by = {own: drawn for own, drawn in normal.items() if not seen.isdisjoint(walk(drawn))}
    if not seen_by:
        return LinearPart([], 0, frozenset(), {}, model.initial)
    read = seen.intersection(walk(model.transition.state))
    found.sort(key=lambda k: model.state[k] not in read)
    return LinearPart(found, len(read), leaves, seen_by, initial)


def _on_normal_scale(measured: Measured) -> list[Expr]:
    drawn = release_holds(measured.drawn)
    if measured.family != "lognormal":
        return drawn
    return [own.args[0] for own in drawn] if all(own.op == "exp" for own in drawn) else []


def _linear_leaves(
    model: SeriesModel, initial: Propagation, normal: dict[Measured, list[Expr]]
) -> Leaves:
    """Starts from all, and gives up those that stand in the way, with what they are made of."""
    moves = zip(model.state, initial.state, model.transition.state, strict=True)
    sources = {leaf: _leaves_of(values) for leaf, *values in moves}
    columns = [column for drawn in normal.values() for column in drawn]
    roots = [*initial.state, *model.transition.state, *columns]
    draws = {leaf for leaf in noises(roots) if leaf.payload.kind == "normal"}

    def with_sources(leaves: Leaves) -> Leaves:
        while not (more := leaves.union(*(sources.get(leaf, ()) for leaf in leaves))) <= leaves:
            leaves = more
        return leaves

    left = frozenset([*model.state, *draws])
    left -= with_sources(_leaves_of(own.log_density for own in model.measured if own not in normal))
    while True:
        obstacles, products = _nonlinear_uses(roots, left)
        if not obstacles:
            obstacles = (left - draws) - _random(sources, left & draws, left)
            if obstacles:  # Nothing is gained by a component that is known anyway.
                left -= obstacles
                continue
        if not (obstacles or products):
            return left
        left -= with_sources(obstacles) or min(map(with_sources, products[0]), key=len)


def _leaves_of(roots: Iterable[Expr]) -> Leaves:
    return frozenset(expr for expr in walk(roots) if expr.op == "leaf")


def _random(sources: dict[Expr, Leaves], found: Leaves, among: Leaves) -> Leaves:
    while more := {x for x in among - found if not found.isdisjoint(sources.get(x, ()))}:
        found |= more
    return found


def _nonlinear_uses(
    roots: Sequence[Expr], leaves: Leaves
) -> tuple[Leaves, list[tuple[Leaves, Leaves]]]:
    """The leaves that cannot be linear, and the pairs of factors of which only one can be."""
    nothing: Leaves = frozenset()
    reads: dict[Expr, Leaves] = {}
    # What reads other noise that is not held. Only its own draw has a density for that.
    is_loose: dict[Expr, bool] = {}
    obstacles, products = set[Expr](), []
    for expr in walk(roots):
        args = [reads[arg] for arg in expr.args]
        used = [own for own in args if own]
        reads[expr] = frozenset([expr]) if expr in leaves else nothing.union(*used)
        is_loose[expr] = (is_noise(expr) and expr not in leaves) or any(
            is_loose[arg] for arg in expr.args if arg.op != "hold" and not is_log_gamma(arg)
        )
        if expr.op == "mul":
            products += [(args[0], args[1])] * (len(used) == 2)
        elif expr.op in ("select", "pick", "div"):
            obstacles |= args[expr.op == "div"]
        elif expr.op not in ("add", "sub", "neg", "hold") or (expr.op == "hold" and is_loose[expr]):
            obstacles.update(*used)
    return frozenset(obstacles), products
