"""Sets up the adjoint score of a series, with what it needs to know of the anchor."""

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
        **{name: zeros(d) for name in ("origin", "volume_slopes", "volume_bends")},
    )
    plan.series.own(plan.series.shared.adjoint(plan.kind)).install(adjoint)
    record.adjoint, record.run_adjoint = adjoint, adjoint_score.address


@np.errstate(invalid="ignore")
def expansion_at(record: Series, anchor: np.ndarray) -> dict[str, np.ndarray]:
    """The fields of a new `Adjoint`, from a search on each side of each parameter."""
    fit, d, origin = record.laplace, record.n_free, anchor[record.positions]
    search, score = machine_function(record.run_laplace), machine_function(record.run_adjoint)

    def probe(point: np.ndarray) -> np.ndarray:
        """The log-volume and the score. The second pass lets the path answer the change."""
        fit.parameters[:], fit.n_lanes = point[:, None], 1
        search(fit.address, FOLLOW_FIRST, 1, 0)
        search(fit.address, REFIT, 0, 1)
        log_volume = fit.totals[LOG_VOLUME, 0]
        score(record.adjoint.address, 0, 0, 0)
        return np.append(log_volume, record.score)

    steps = RELATIVE_STEP * np.maximum(abs(origin[:d]), LEAST_SIZE)
    moves = steps[:, None] * np.eye(d, len(origin))
    above, below = (
        np.reshape([probe(origin + move) for move in own], (d, d + 1)) for own in (moves, -moves)
    )
    slopes = (above - below) / (2 * steps[:, None])
    bends = (above[:, 0] + below[:, 0] - 2 * probe(origin)[0]) / steps**2
    found = {
        "origin": origin[:d],
        "volume_slopes": slopes[:, 0],
        "volume_bends": bends,
        "information": -(slopes[:, 1:] + slopes[:, 1:].T) / 2 - np.diag(bends),
    }
    return {name: np.where(np.isfinite(own), own, 0.0) for name, own in found.items()}
