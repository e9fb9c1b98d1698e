"""Sets up the adjoint score of a series, with what it needs to know of the anchor."""

import itertools
import math

import numpy as np

from .._filtering.adjoint import Adjoint, adjoint_score
from .._filtering.frame import POINT_LANES
from .._filtering.laplace import FOLLOW_FIRST, LOG_VOLUME, REFIT
from .._filtering.series import Series
from .._native.loader import machine_function
from .._native.memory import zeros
from .plan import SeriesPlan

# A parameter's difference is this share of its size, or of the least size.
RELATIVE_STEP, LEAST_SIZE = 1e-3, 0.1


def add_adjoint(record: Series, plan: SeriesPlan) -> None:
    d, n = record.n_free, record.laplace.n_components
    adjoint = Adjoint(
        search=record.laplace,
        n_free=d,
        parameters=record.parameters,
        score=record.score,
        totals=zeros(d, POINT_LANES),
        carried=zeros(n, POINT_LANES),
        **{name: zeros(n) for name in ("departures", "costate")},
        **{name: zeros(d) for name in ("origin", "volume_slopes")},
        volume_bends=zeros(d, d),
    )
    plan.series.own(plan.series.shared.adjoint(plan.kind)).install(adjoint)
    record.adjoint, record.run_adjoint = adjoint, adjoint_score.address


@np.errstate(invalid="ignore")
def expansion_at(record: Series, anchor: np.ndarray) -> dict[str, np.ndarray]:
    """The fields of a new `Adjoint`, from about three searches for each parameter."""
    fit, d, origin = record.laplace, record.n_free, anchor[record.positions]
    search, score = machine_function(record.run_laplace), machine_function(record.run_adjoint)

    def probe(point: np.ndarray) -> np.ndarray:
        """The log-volume and the score. With two refits the path is right to second order."""
        fit.parameters[:], fit.n_lanes = point[:, None], 1
        search(fit.address, FOLLOW_FIRST, 1, 0)
        search(fit.address, REFIT, 0, 2)
        log_volume = fit.totals[LOG_VOLUME, 0]
        score(record.adjoint.address, 0, 0, 0)
        return np.append(log_volume, record.score)

    steps, at_origin = RELATIVE_STEP * np.maximum(abs(origin[:d]), LEAST_SIZE), probe(origin)
    moves = steps[:, None] * np.eye(d, len(origin))

    def change(move: np.ndarray) -> np.ndarray:
        return np.nan_to_num(probe(origin + move) - at_origin, posinf=0.0, neginf=0.0)

    above, below = (np.reshape(list(map(change, own)), (d, d + 1)) for own in (moves, -moves))
    slopes, bends = (above - below) / (2 * steps[:, None]), np.diag(above[:, 0] + below[:, 0])
    information = -(slopes[:, 1:] + slopes[:, 1:].T) / 2
    for j, k in itertools.combinations(_most_bent(bends, information * np.outer(steps, steps)), 2):
        bends[j, k] = bends[k, j] = change(moves[j] + moves[k])[0] - above[j, 0] - above[k, 0]
    bends /= np.outer(steps, steps)
    return {
        "origin": origin[:d].copy(),
        "volume_slopes": slopes[:, 0].copy(),
        "volume_bends": bends,
        "information": information - bends,
    }


def _most_bent(bends: np.ndarray, information: np.ndarray) -> np.ndarray:
    """The parameters that bend the log-volume most within their range, in units of their steps.

    Few do, such as the sizes of noise. They are as many as make one pair for each parameter.
    """
    curvatures, axes = np.linalg.eigh(information - bends)
    variances = axes**2 @ (1 / (abs(curvatures) + RELATIVE_STEP**2))
    return np.argsort(-abs(np.diag(bends)) * variances)[: 1 + math.isqrt(2 * len(bends) + 4)]
