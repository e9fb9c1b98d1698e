"""A model's linear part as a system of equations, given what the particles draw."""

from __future__ import annotations

import itertools
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._symbolic import linalg
from ..._symbolic.expression import (
    ONE,
    PARTICLE,
    ZERO,
    Expr,
    Table,
    apply,
    equal,
    every,
    exp,
    is_finite,
    log,
    lookup,
    select,
    total,
)
from ..._symbolic.linalg import vector
from ..._symbolic.traversal import substitute, walk
from ..codegen.leaves import is_noise, noise, slot
from ..codegen.staging import Stores
from ..draws.fixed_draws import hold, is_usable
from ..lowering.clock import by_step
from ..lowering.propagation import Drawn, Propagation, noises
from ..lowering.series import SeriesModel
from .kalman_step import Affine, KalmanStep, Moments, Prediction, Rows
from .kind import UnsuitableFilterError
from .linear_part import LinearPart, is_log_gamma

# The algebra is unrolled, and grows as the cube of the components.
MOST_LINEAR, MOST_WORK = 16, 15_000


class Scale(NamedTuple):
    """The gamma draw behind a Student-t one, on the log scale."""

    held: Expr
    level: Expr
    shape: Expr

    def log_density(self) -> Expr:
        return self.shape * self.held - exp(self.held) - apply("gammaln", self.shape)


class Conditional:
    """`move`, `rows` and `other_density` read nothing of a particle but its `givens`.

    Those are leaves that stand for the `values` of one step: the new value of each component that
    is `kept`, then whatever else they read, such as a draw or a component's old value. A component
    that is `spelled_out` is not kept.
    """

    def __init__(
        self,
        model: SeriesModel,
        part: LinearPart,
        spelled_out: Collection[int] = (),
        also_read: Sequence[Expr] = (),
    ) -> None:
        self.model, self.part, self.idles = model, part, by_step(model.clock.idles)
        linear, columns = part.components, [x for own in part.seen_by.values() for x in own]
        _check_size(len(linear), len(columns))
        self.kept = [k for k in range(len(model.state)) if k not in (*linear, *spelled_out)]
        self.initial_scales, first = self._release([part.initial.state[k] for k in linear])
        self.scales, moved = self._release([model.transition.state[k] for k in linear])
        self.start = Affine.of(first, [], self._noise_of(first))

        # The observation reads the new state through the leaves that mean the old one to a move.
        self.givens = [slot("given", j) for j in range(len(self.kept))]
        self.values = [model.transition.state[k] for k in self.kept]
        placed = [slot("linear", k) for k in linear]
        leaves = [model.state[k] for k in (*self.kept, *linear)]
        now = dict(zip(leaves, [*self.givens, *placed], strict=True))
        now |= {model.state[k]: model.transition.state[k] for k in spelled_out}
        others = total(own.log_density for own in model.measured if own not in part.seen_by)
        others, *columns = substitute([others, *columns], now)
        scales, columns = self._release(columns)
        self.error_scales = [Scale(*self._in_values(own)) for own in scales]
        named = iter(self._in_givens([others, *also_read, *moved, *columns]))
        others, self.also_read = next(named), [next(named) for _ in also_read]
        moved, columns = [next(named) for _ in moved], list(named)

        remembered = [model.state[k] for k in linear[: part.n_remembered]]
        self.move = Affine.of(moved, remembered, self._noise_of(moved))
        law = Affine.of(columns, placed, self._noise_of(columns))
        self.rows, log_slope = _rows(model, part, law)
        self.other_density = others + log_slope
        self.first = Prediction(self.start, Moments.unpacked([], [])).moments
        self._is_spread = self._find_spread()

    def _noise_of(self, roots: Sequence[Expr]) -> list[Expr]:
        return [leaf for leaf in noises(roots) if leaf in self.part.leaves]

    def _release(self, roots: Sequence[Expr]) -> tuple[list[Scale], list[Expr]]:
        """Without the holds of the linear part's draws, and with one for each of their scales."""
        forms: dict[Expr, Expr] = {}
        reading, scales = set(self.part.leaves), []
        for expr in walk(roots):
            if not reading.isdisjoint(expr.args):
                reading.add(expr)
        for expr in walk(roots, descend=lambda own: own.op != "hold" or own in reading):
            if is_log_gamma(expr):
                forms[expr] = hold(expr)
                scales.append(Scale(forms[expr], *expr.args[0].args))
            elif expr.op == "hold" and expr in reading:
                [forms[expr]] = substitute(expr.args, forms, lambda own: own.op != "hold")
        return scales, substitute(roots, forms, lambda own: own.op != "hold")

    def _in_givens(self, roots: Sequence[Expr]) -> list[Expr]:
        pairs = zip(self.values, self.givens, strict=True)
        names = {value: leaf for value, leaf in pairs if value.depends & PARTICLE}
        for expr in walk(roots, dict(names), lambda own: own.op != "hold"):
            is_drawn = expr.op == "hold" or is_noise(expr) or expr in self.model.state
            if is_drawn and expr not in self.part.leaves:
                names[expr] = slot("given", len(self.givens))
                self.givens.append(names[expr])
                self.values += self._in_values([expr])
        return substitute(roots, names)

    def _in_values(self, roots: Sequence[Expr]) -> list[Expr]:
        return substitute(roots, dict(zip(self.givens, self.values, strict=False)))

    def _find_spread(self) -> np.ndarray:
        """Which entries of the moments' `spread` can be other than zero."""
        found = np.array([entry is not ZERO for entry in self.first.spread()], bool)
        while True:
            self._is_spread = found
            before = self.moments_from([slot("moment", k) for k in range(self.n_moments())])
            after = self.step(before).moments.spread()
            if ((found := found | [entry is not ZERO for entry in after]) == self._is_spread).all():
                return found

    def _spread_of(self, n: int | None) -> tuple[int, np.ndarray]:
        n = len(self.part.components) if n is None else n
        return n, self._is_spread[: n * (n + 1) // 2]

    def n_moments(self, n: int | None = None) -> int:
        """The numbers that describe the first `n` linear components, by default all."""
        n, is_spread = self._spread_of(n)
        return n + int(is_spread.sum())

    def numbers_of(self, moments: Moments) -> list[Expr]:
        return [*moments.mean, *moments.spread()[self._spread_of(len(moments.mean))[1]]]

    def moments_from(self, numbers: Sequence[Expr], n: int | None = None) -> Moments:
        n, is_spread = self._spread_of(n)
        spread = linalg.zeros(len(is_spread))
        spread[is_spread] = vector(numbers[n:])
        return Moments.unpacked(numbers[:n], list(spread))

    def step(self, before: Moments) -> KalmanStep:
        return KalmanStep(self.move, self.rows, before.leading(self.part.n_remembered))

    def reduced(
        self,
        move: Propagation,
        drawn: Sequence[Expr],
        moments: Sequence[Expr],
        scales: Sequence[Scale],
    ) -> Propagation:
        """The move of a state that is `drawn` and then `moments`, with no linear draw left."""
        reached, idles = set(walk([*drawn, *moments])), self.idles
        idles = ZERO if move is self.part.initial else idles
        draws = [own for own in move.draws if not reached.isdisjoint(own.holds)]
        draws += [Drawn((own.held,), own.log_density(), ()) for own in scales]
        checks = [is_usable(held) for own in draws for held in own.holds]
        checks += [equal(value, value) for value in drawn]
        log_density = select(idles, 0, total(own.log_density for own in draws))
        valid = (idles | every(checks)) & is_finite(total(moments))
        # A row has its errors even if no time has passed.
        for own in () if move is self.part.initial else self.error_scales:
            log_density += own.log_density()
            draws.append(Drawn((own.held,), own.log_density(), ()))
        state = (*drawn, *moments)
        return replace(move, state=state, log_density=log_density, valid=valid, draws=tuple(draws))

    def first_givens(self, count: int) -> list[Expr]:
        """The initial values of so many givens. Only those that are kept have any."""
        return [self.part.initial.state[k] for k in self.kept] + [ZERO] * (count - len(self.kept))

    def with_state(
        self,
        state: tuple[Expr, ...],
        initial: Propagation,
        transition: Propagation,
        log_observation: Expr,
        places: Mapping[Expr, Expr],
    ) -> SeriesModel:
        """The model of another state. `places` says where the transition's leaves are in that."""
        model, lost = self.model, set(self.model.state) - set(places)
        pairs = zip(model.observation_edges, model.observation_origins, strict=True)
        edges = {edge: origin for edge, origin in pairs if lost.isdisjoint(walk([edge]))}
        return replace(
            model,
            state=state,
            initial=initial.renumbered(),
            transition=transition.substitute(places),
            log_observation=log_observation,
            observation_edges=tuple(substitute(list(edges), places)),
            observation_origins=tuple(edges.values()),
        )

    def tracing(
        self, givens: Mapping[Expr, Expr], before: Moments, width: int, spelled: Mapping[int, Expr]
    ) -> Stores:
        """Draws the whole state of a step, last step first. See `_filtering.tracing`."""
        step, n_remembered = self.step(before), self.part.n_remembered
        fresh = (noise("normal", k) for k in itertools.count())
        mean, factor, pivots = step.moments
        coordinates = vector(apply("sqrt", pivot) * next(fresh) for pivot in pivots)
        carried = [slot("state", 2 * width + j) for j in range(n_remembered)]
        for j, later in enumerate(carried):
            coordinates[j] = select(self.model.is_last_step, coordinates[j], later)
        linear = mean + vector(linalg.inner(row, coordinates) for row in factor)
        state = {**spelled, **dict(zip(self.kept, self.givens, strict=False))}
        state |= zip(self.part.components, linear, strict=True)
        earlier = step.drawn_back(coordinates, fresh)[:n_remembered]
        values = substitute([*(state[k] for k in sorted(state)), *earlier], givens)
        places = [*(slot("terms", k) for k in range(len(state))), *carried]
        return list(zip(places, values, strict=True))


def _check_size(n: int, n_columns: int) -> None:
    if n > MOST_LINEAR or n * n * (2 * n + n_columns) + n_columns**2 > MOST_WORK:
        raise UnsuitableFilterError(
            f"its linear part, of {n} components and {n_columns} observed columns, is too large"
        )


def _rows(model: SeriesModel, part: LinearPart, law: Affine) -> tuple[Rows, Expr]:
    """And what taking the logarithm of log-normal data adds to their density."""
    values, present, log_slopes, row = [], [], [], model.clock.row
    for measured in part.seen_by:
        for column in model.data[:, measured.columns].T:
            is_known = ~np.isnan(column)
            is_seen = ONE if is_known.all() else lookup(Table(is_known), row)
            value = lookup(Table(np.where(is_known, column, 1.0)), row)
            present.append(model.clock.is_last & is_seen)
            values.append(log(value) if measured.family == "lognormal" else value)
            if measured.family == "lognormal":
                log_slopes.append(select(present[-1], -log(value), 0))
    return Rows(law, vector(values), vector(present)), total(log_slopes)
