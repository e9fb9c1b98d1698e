"""A draw of the next state, with all that the filters and the smoother need to know of it."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from ..._symbolic.expression import Expr, equal, every, select, total
from ..._symbolic.traversal import substitute, walk
from ..codegen.leaves import is_noise, noise
from ..draws.fixed_draws import Draw, is_usable
from ..draws.spans import Span
from .origins import Origin


class Drawn(NamedTuple):
    """One of a move's draws, which may have several entries."""

    holds: tuple[Expr, ...]
    log_density: Expr
    # If it has finitely many values.
    spans: tuple[Span, ...]

    def expressions(self) -> list[Expr]:
        return [*self.holds, self.log_density, *itertools.chain(*self.spans)]


@dataclass(frozen=True)
class Propagation:
    """Expressions in the previous state, the step, the parameters and noise."""

    state: tuple[Expr, ...]
    # The joint density of the draws, which only matters through its derivatives.
    log_density: Expr
    valid: Expr
    # Where that density ends, and where the user's expressions jump.
    edges: tuple[Expr, ...]
    jumps: tuple[Expr, ...]
    # Of the edges and then the jumps, where they are known.
    origins: tuple[Origin | None, ...] = field(default=(), compare=False, repr=False)
    # Each after those that it depends on.
    draws: tuple[Drawn, ...] = ()

    @classmethod
    def of(
        cls, state: Sequence[Expr], draws: Mapping[Expr, Draw], jumps: Sequence[Expr]
    ) -> Propagation:
        held = [expr for expr in walk(state) if expr in draws]
        numbers = (equal(value, value) for value in dict.fromkeys(state) if value not in draws)
        # The components of one draw share a record, which counts once.
        entries: dict[int, list[Expr]] = {}
        for expr in held:
            entries.setdefault(id(draws[expr]), []).append(expr)
        used = [draws[own[0]] for own in entries.values()]
        return cls(
            state=tuple(state),
            log_density=total(draw.log_density for draw in used),
            valid=every([*map(is_usable, held), *numbers]),
            edges=tuple(edge for draw in used for edge in draw.edges),
            jumps=tuple(jumps),
            draws=tuple(
                Drawn(tuple(own), draw.log_density, draw.spans)
                for own, draw in zip(entries.values(), used, strict=True)
            ),
        )

    @property
    def spans(self) -> list[Span]:
        return [span for drawn in self.draws for span in drawn.spans]

    def unless(self, idles: Expr, before: Sequence[Expr]) -> Propagation:
        """The same, but where it `idles` the state stays as it was."""

        def at_rest(span: Span) -> Span:
            draw, lower, upper, is_valid = span
            return Span(draw, select(idles, 0, lower), select(idles, 0, upper), idles | is_valid)

        return replace(
            self,
            state=tuple(
                select(idles, old, new) for old, new in zip(before, self.state, strict=True)
            ),
            log_density=select(idles, 0, self.log_density),
            valid=idles | self.valid,
            draws=tuple(own._replace(spans=tuple(map(at_rest, own.spans))) for own in self.draws),
        )

    def breaks(self) -> list[tuple[Expr, Origin | None]]:
        places = [*self.edges, *self.jumps]
        origins = self.origins if len(self.origins) == len(places) else [None] * len(places)
        return list(zip(places, origins, strict=True))

    def expressions(self) -> list[Expr]:
        return [*self.state, self.log_density, self.valid, *self.edges, *self.jumps]

    def renumbered(self, first: int = 0) -> Propagation:
        return self.substitute(renumbering(self.expressions(), first))

    def substitute(
        self, replacements: Mapping[Expr, Expr], descend: Callable[[Expr], bool] | None = None
    ) -> Propagation:
        roots = [*self.expressions(), *(e for own in self.draws for e in own.expressions())]
        new = iter(substitute(roots, replacements, descend))

        def taken(like: Sequence[Expr]) -> tuple[Expr, ...]:
            return tuple(itertools.islice(new, len(like)))

        fields = taken(self.state), next(new), next(new), taken(self.edges), taken(self.jumps)
        draws = (
            Drawn(taken(own.holds), next(new), tuple(Span(*taken(span)) for span in own.spans))
            for own in self.draws
        )
        return Propagation(*fields, self.origins, tuple(draws))


def noises(roots: Sequence[Expr]) -> list[Expr]:
    return [expr for expr in walk(roots) if is_noise(expr)]


def renumbering(roots: Sequence[Expr], first: int = 0) -> dict[Expr, Expr]:
    """Streams in order of use, so that like models give one kernel and one seed one result."""
    return {old: noise(old.payload.kind, k) for k, old in enumerate(noises(roots), first)}
