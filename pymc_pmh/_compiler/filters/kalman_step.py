"""One step of a Kalman filter, as expressions.

The covariance is kept as L D Lᵀ and never formed, so a vague start, a sharp observation and a
singular noise lose no precision. The prediction is Thornton's and the update Bierman's (Bierman
1977). A state is `mean + L @ coordinates`, and its coordinates are independent.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..._symbolic import linalg
from ..._symbolic.expression import (
    MINUS_INFINITY,
    ZERO,
    Expr,
    every,
    fold,
    log,
    select,
    sqrt,
    total,
)
from ..._symbolic.linalg import inner, symbolic, vector
from ..._symbolic.traversal import substitute
from .gaussian import jacobian

# Added to each variance that divides, so that a zero needs no branch.
TINY = 1e-200
# So many numbers share one logarithm. The product of more might overflow.
SHARING_LOG = 3


class Affine(NamedTuple):
    """`offset + slopes @ state + loadings @ noise`, with standard normal noise."""

    offset: np.ndarray
    slopes: np.ndarray
    loadings: np.ndarray

    @classmethod
    def of(cls, values: Sequence[Expr], state: Sequence[Expr], noise: Sequence[Expr]) -> Affine:
        offset = substitute(values, dict.fromkeys([*state, *noise], ZERO))
        return cls(vector(offset), jacobian(values, state), jacobian(values, noise))


class Rows(NamedTuple):
    """How the data of a step come about. An entry counts only where it is `present`."""

    law: Affine
    values: np.ndarray
    present: np.ndarray


class Moments(NamedTuple):
    mean: np.ndarray
    # L, and the diagonal of D.
    factor: np.ndarray
    pivots: np.ndarray

    def leading(self, n: int) -> Moments:
        return Moments(self.mean[:n], self.factor[:n, :n], self.pivots[:n])

    def spread(self) -> np.ndarray:
        """L below its diagonal and D on it, by rows."""
        packed = self.factor.copy()
        np.fill_diagonal(packed, self.pivots)
        return packed[np.tril_indices(len(packed))]

    @classmethod
    def unpacked(cls, mean: Sequence[Expr], spread: Sequence[Expr]) -> Moments:
        factor = linalg.zeros(len(mean), len(mean))
        factor[np.tril_indices(len(mean))] = vector(spread)
        pivots = np.diag(factor).copy()
        np.fill_diagonal(factor, symbolic(np.ones(len(mean))))
        return cls(vector(mean), factor, pivots)

    def variances(self) -> list[Expr]:
        return [inner(row * row, self.pivots) for row in self.factor]


class Prediction:
    def __init__(self, move: Affine, before: Moments) -> None:
        n = len(move.offset)
        # The new state, in terms of the old coordinates and the noise.
        rows = np.hstack([_product(move.slopes, before.factor), move.loadings])
        self._weights = vector([*before.pivots, *np.ones(move.loadings.shape[1])])
        factor, pivots = symbolic(np.eye(n)), linalg.zeros(n)
        for j in range(n):
            scaled = rows[j] * self._weights
            pivots[j] = inner(rows[j], scaled)
            for i in range(j + 1, n):
                factor[i, j] = inner(rows[i], scaled) * (1 / (pivots[j] + TINY))
                rows[i] = rows[i] - rows[j] * factor[i, j]
        mean = move.offset + vector(inner(row, before.mean) for row in move.slopes)
        self._rows, self.moments = rows, Moments(mean, factor, pivots)

    def drawn_back(self, coordinates: np.ndarray, noise: Iterator[Expr]) -> np.ndarray:
        """The old coordinates and the step's noise, drawn given the new coordinates."""
        drawn = vector(sqrt(weight) * next(noise) for weight in self._weights)
        pairs = zip(self._rows, self.moments.pivots, coordinates, strict=True)
        # In this order a row that is mere rounding error spoils no other (Björck and Paige 1992).
        for row, pivot, wanted in reversed(list(pairs)):
            drawn = drawn + row * self._weights * ((wanted - inner(row, drawn)) / (pivot + TINY))
        return drawn


class _Update:
    """By one number, which is `slopes @ state` plus an error of its own."""

    def __init__(self, before: Moments, slopes: np.ndarray, value: Expr, own: Expr) -> None:
        mean, factor, pivots = before.mean, before.factor.copy(), before.pivots.copy()
        along = vector(inner(column, slopes) for column in factor.T)
        self._pulls, self._shares = along * pivots, linalg.zeros(len(mean))
        variance, gain = own + TINY, linalg.zeros(len(mean))
        for j in reversed(range(len(mean))):
            if self._pulls[j] is not ZERO:
                self._shares[j], column = along[j] * (1 / variance), before.factor[:, j]
                grown = variance + along[j] * self._pulls[j]
                pivots[j] = pivots[j] * (variance * (1 / grown))
                factor[:, j] = column - gain * self._shares[j]
                variance, gain = grown, gain + column * self._pulls[j]
        self.error, self.variance = value - inner(slopes, mean), variance
        self._surprise = self.error * (1 / variance)
        self.square = self.error * self._surprise
        self.moments = Moments(mean + gain * self._surprise, factor, pivots)

    def coordinates_before(self, coordinates: np.ndarray) -> np.ndarray:
        found, push = coordinates.copy(), self._surprise
        for j, own in enumerate(coordinates):
            found[j], push = own + self._pulls[j] * push, push - self._shares[j] * own
        return found


class KalmanStep:
    """A prediction, then an update by each entry of the data in turn."""

    def __init__(self, move: Affine, rows: Rows, before: Moments) -> None:
        self.prediction, self._updates = Prediction(move, before), []
        (offset, slopes, loadings), n = rows.law, len(move.offset)
        # Noise that several entries share joins the state for the length of the step.
        is_shared = np.array([sum(x is not ZERO for x in own) > 1 for own in loadings.T], bool)
        slopes = np.hstack([slopes, loadings[:, is_shared]])
        moments = _with_noise(self.prediction.moments, int(is_shared.sum()))
        has_noise = []
        for k, present in enumerate(rows.present):
            own = inner(loadings[k, ~is_shared], loadings[k, ~is_shared])
            has_noise.append(~present | (inner(loadings[k], loadings[k]) > 0))
            seen = vector(select(present, slope, 0) for slope in slopes[k])
            value = select(present, rows.values[k] - offset[k], 0)
            self._updates.append(_Update(moments, seen, value, select(present, own, 1)))
            moments = self._updates[-1].moments
        self.moments = moments.leading(n)
        # Of each entry of the data, given the entries before it.
        self.errors = [update.error for update in self._updates]
        self.variances = [update.variance for update in self._updates]
        terms = [*(update.square for update in self._updates), total_of_logs(self.variances)]
        density = -0.5 * (total(terms) + total(rows.present) * math.log(2 * math.pi))
        self.log_density = select(every(has_noise), density, MINUS_INFINITY)

    def drawn_back(self, coordinates: np.ndarray, noise: Iterator[Expr]) -> np.ndarray:
        """The coordinates of the state before, then the noise, given those of the state after."""
        n = len(coordinates)
        for update in reversed(self._updates):
            coordinates = update.coordinates_before(coordinates[:n])
        return self.prediction.drawn_back(coordinates, noise)


def total_of_logs(values: Sequence[Expr]) -> Expr:
    groups = (values[k : k + SHARING_LOG] for k in range(0, len(values), SHARING_LOG))
    return total(log(fold("mul", group, 1)) for group in groups)


def _product(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Either may be empty."""
    return vector(inner(row, column) for row in a for column in b.T).reshape(len(a), b.shape[1])


def _with_noise(moments: Moments, count: int) -> Moments:
    n = len(moments.mean)
    factor = symbolic(np.eye(n + count))
    factor[:n, :n] = moments.factor
    mean, pivots = [*moments.mean, *np.zeros(count)], [*moments.pivots, *np.ones(count)]
    return Moments(vector(mean), factor, vector(pivots))
