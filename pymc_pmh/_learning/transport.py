"""A family of distributions that bend, narrow and trail off as posteriors do.

A triangular transport map takes a standard normal to the posterior (Parno and Marzouk 2018). Given
the coordinates before it, each has a mean that may bend, a log-scale that is linear, and a weight
for each of its tails (Jones and Pewsey 2009). `_sampling.moves.mixture` is the same in a chain.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

# A trend in the scale is followed this far, in logs.
LARGEST_LOG_SCALE = 6.0
# A bend is sqrt(x² + the first). The others are its mean and sd under a standard normal.
BEND_ROUNDING, BEND_MEAN, BEND_SD = 16.0, 4.12, 0.163
# A chain sticks where its proposal is too thin. So defensive parts (Hesterberg 1995) each make
# this share of the proposals: their tails' log-powers are lower by so much, and they are wider.
DEFENSIVE_SHARE, DEFENSIVE_TAILS = 0.1, 0.8
# All but the first follow no trend beyond so many standard deviations. Once a scale has all but
# vanished, its log affects no other parameter.
TREND_LIMIT = 2.0


def bend(x: Any) -> Any:
    """A parabola in the bulk and straight far out, so that bends of bends do not explode."""
    return (np.sqrt(BEND_ROUNDING + x * x) - BEND_MEAN) / BEND_SD


class Transport(NamedTuple):
    """All arrays go by place in the `order`. Row j of a matrix uses only the places before j."""

    order: np.ndarray
    # The point is `centre + root @ y`.
    centre: np.ndarray
    root: np.ndarray
    # Of each y: slopes on the other y, then on their coordinates' bends, then an intercept.
    means: np.ndarray
    # Slopes on the other y, then an intercept.
    log_scales: np.ndarray
    # The log of the power that straightens the lower tail, and the upper.
    log_tails: np.ndarray
    # In standard deviations. Later places feel a coordinate as if it went no further.
    limit: float = math.inf
    # So many of the first places have a tail that goes far beyond the bulk.
    n_long: int = 0

    @classmethod
    def gaussian(
        cls, centre: np.ndarray, root: np.ndarray, order: np.ndarray | None = None
    ) -> Transport:
        """From any square root of the covariance."""
        d = len(centre)
        order = np.arange(d) if order is None else order
        slopes = np.zeros((d, 2 * d + 1)), np.zeros((d, d + 1)), np.zeros((d, 2))
        return cls(order, centre[order], triangular(root[order]), *slopes)

    def features(self, points: np.ndarray) -> np.ndarray:
        """What the columns of `means` multiply."""
        offsets = points[:, self.order] - self.centre
        bends = bend(offsets / np.linalg.norm(self.root, axis=1))
        return np.column_stack([offsets @ np.linalg.inv(self.root).T, bends, np.ones(len(points))])

    def standardised(self, features: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each y less its mean and over its scale, and the log of that scale."""
        y = features[:, : len(self.order)]
        log_scales = y @ self.log_scales[:, :-1].T + self.log_scales[:, -1]
        log_scales = log_scales.clip(-LARGEST_LOG_SCALE, LARGEST_LOG_SCALE)
        return (y - features @ self.means.T) * np.exp(-log_scales), log_scales

    def powers(self, sides: np.ndarray) -> np.ndarray:
        return np.where(sides < 0, np.exp(self.log_tails[:, 0]), np.exp(self.log_tails[:, 1]))

    @np.errstate(all="ignore")
    def log_densities(self, points: np.ndarray, n_given: int = 0) -> np.ndarray:
        """Of the places from `n_given` on."""
        furthest, places = self.limit * np.linalg.norm(self.root, axis=1), np.argsort(self.order)
        felt = points.clip((self.centre - furthest)[places], (self.centre + furthest)[places])
        residuals, log_scales = self.standardised(self.features(felt))
        residuals += (points - felt)[:, self.order] / np.diag(self.root) * np.exp(-log_scales)
        powers = self.powers(residuals)
        sinh = np.sinh(powers * np.arcsinh(residuals))
        terms = np.log((1 + sinh * sinh) / (1 + residuals * residuals)) - (sinh / powers) ** 2
        terms = terms / 2 - log_scales - np.log(math.sqrt(2 * math.pi) * np.diag(self.root))
        return np.fmax(terms[:, n_given:].sum(axis=1), -np.inf)

    @np.errstate(all="ignore")
    def points(self, normals: np.ndarray, given: np.ndarray | None = None) -> np.ndarray:
        """Where standard normal draws go. The first places may be `given`."""
        (n, d), powers = normals.shape, self.powers(normals)
        residuals = np.sinh(np.arcsinh(powers * normals) / powers)
        features, placed = np.zeros((n, 2 * d + 1)), np.empty((n, d))
        y, features[:, -1], widths = features[:, :d], 1, np.linalg.norm(self.root, axis=1)
        for j in range(d):
            if given is not None and j < given.shape[1]:
                y[:, j] = (given[:, j] - self.centre[j] - y @ self.root[j]) / self.root[j, j]
            else:
                log_scale = y @ self.log_scales[j, :-1] + self.log_scales[j, -1]
                scale = np.exp(log_scale.clip(-LARGEST_LOG_SCALE, LARGEST_LOG_SCALE))
                y[:, j] = features @ self.means[j] + scale * residuals[:, j]
            placed[:, j] = y @ self.root[j]
            felt = placed[:, j].clip(-self.limit * widths[j], self.limit * widths[j])
            y[:, j] -= (placed[:, j] - felt) / self.root[j, j]
            features[:, d + j] = bend(felt / widths[j])
        points = (self.centre + placed)[:, np.argsort(self.order)]
        if given is not None:
            points[:, : given.shape[1]] = given
        return points

    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the Cholesky factor of the covariance, with far tails cut off."""
        d = len(self.order)
        normals = np.linalg.qr(np.random.default_rng(0).standard_normal((100 + 5 * d, d))).Q
        points = self.points(math.sqrt(len(normals)) * np.concatenate([normals, -normals]))
        middle = np.median(points, axis=0)
        furthest = 8 * np.median(abs(points - middle), axis=0)
        points = points.clip(middle - furthest, middle + furthest)
        mean = points.mean(axis=0)
        return mean, triangular((points - mean).T / math.sqrt(len(points)))

    def defensive(self, n_places: int = 0) -> Transport:
        """In the first places, or all. Widening many alike would miss the posterior."""
        n_places = n_places or len(self.order)
        log_scales, log_tails = self.log_scales.copy(), self.log_tails.copy()
        log_scales[:n_places, -1] += 0.8 / math.sqrt(n_places + 2)
        log_tails[:n_places] -= DEFENSIVE_TAILS
        return self._replace(log_scales=log_scales, log_tails=log_tails)


class Mixture(NamedTuple):
    """A transport for each mode, the heaviest first."""

    modes: list[Transport]
    shares: np.ndarray

    @classmethod
    def of(cls, modes: list[Transport], shares: np.ndarray | None = None) -> Mixture:
        shares = np.ones(len(modes)) if shares is None else shares
        order = np.argsort(-shares, kind="stable")
        return cls([modes[k] for k in order], shares[order] / shares.sum())

    def parts(self) -> tuple[list[Transport], np.ndarray]:
        """The modes and then their defensive forms, with the shares of all."""
        wide = [mode.defensive() for mode in self.modes]
        has_long_tails = any(mode.n_long for mode in self.modes)
        long = [mode.defensive(mode.n_long) for mode in self.modes] if has_long_tails else []
        limited = [part._replace(limit=TREND_LIMIT) for part in wide + long]
        defensive = [DEFENSIVE_SHARE] * (2 + has_long_tails)
        shares = np.outer([1 - sum(defensive), *defensive], self.shares)
        return [*self.modes, *wide, *limited], shares.ravel()

    def _log_parts(self, points: np.ndarray, n_given: int = 0) -> np.ndarray:
        parts, shares = self.parts()
        return np.log(shares)[:, None] + [part.log_densities(points, n_given) for part in parts]

    def log_densities(self, points: np.ndarray, n_given: int = 0) -> np.ndarray:
        return np.logaddexp.reduce(self._log_parts(points, n_given), axis=0)

    def modes_of(self, points: np.ndarray) -> np.ndarray:
        """The number of the one that each point belongs to."""
        if len(self.modes) == 1:
            return np.zeros(len(points), int)
        return self._log_parts(points).argmax(axis=0) % len(self.modes)

    def draw(
        self, count: int, rng: np.random.Generator, given: np.ndarray | None = None
    ) -> np.ndarray:
        points = rng.standard_normal((count, len(self.modes[0].order)))
        parts, shares = self.parts()
        chosen = rng.choice(len(parts), count, p=shares)
        for number, part in enumerate(parts):
            own = chosen == number
            points[own] = part.points(points[own], None if given is None else given[own])
        return points

    def as_plain(self) -> dict[str, Any]:
        return {"modes": [mode._asdict() for mode in self.modes], "shares": self.shares}

    @classmethod
    def from_plain(cls, plain: dict[str, Any]) -> Mixture:
        return cls([Transport(**mode) for mode in plain["modes"]], plain["shares"])


def triangular(root: np.ndarray) -> np.ndarray:
    """The lower triangle with the same product `root @ root.T`, without forming that."""
    if root.size == 0:
        return root
    lower = np.linalg.qr(root.T).R.T
    return lower * np.sign(np.diag(lower))


def conditional_scales(root: np.ndarray) -> np.ndarray:
    """Each coordinate's standard deviation with the others fixed."""
    return 1 / np.linalg.norm(np.linalg.inv(root), axis=0)
