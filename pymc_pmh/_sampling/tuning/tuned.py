"""What tuning has decided, and what it has seen."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from ..._running.settings import Settings
from ..moves.fitted import Fitted

# A Langevin step of the usual size turns unstable near this many times the tuned curvature.
STABLE_CURVATURE = 3.0
# So many of the recent draws stand for the posterior in a measurement.
MEASURED_DRAWS = 16
# Where draws from two sources are pooled, so many stand for each effective one.
POOLED_DRAWS = 4
# Fewer proposals say too little of their acceptance rate.
FEWEST_TALLIED = 20


class Tuned(NamedTuple):
    """All that the chain's moves follow from."""

    settings: Settings
    # The Cholesky factor of the posterior's covariance, as far as it is known.
    spread: np.ndarray
    jump_scales: np.ndarray
    noise: float = math.nan
    step_size: float = 1.0
    tolerated_curvature: float = STABLE_CURVATURE
    inverse_covariance: np.ndarray | None = None
    fitted: Fitted | None = None
    # Draws of the approximate posterior, `POOLED_DRAWS` for each effective one, while tuning lasts.
    surveyed: np.ndarray | None = None
    # The acceptance rate of fitted proposals: a guess until they have been tried.
    fitted_rate: float = 0.15
    # Of the glide, which needs a centre.
    centre: np.ndarray | None = None
    reach: float = 0.6
    # Whether fitted proposals and glides must pass the approximate likelihood first.
    screens: bool = False
    # False once the score, or the twist, has failed.
    has_drift: bool = True
    has_twist: bool = True
    # For each filter that the chain has used, its particles times the variance that was met.
    audits: Mapping[str, float] = MappingProxyType({})
    is_finished: bool = False
    # What leaps add to the approximation's score, to make it the particles'.
    lean: np.ndarray | None = None


@dataclass
class History:
    """The chain's record while it tunes."""

    draws: list[np.ndarray] = field(default_factory=list)
    # The estimate held at each draw since the filter last changed, and the draws among those at
    # which the chain stalled.
    estimates: list[float] = field(default_factory=list)
    stalls: list[int] = field(default_factory=list)
    # How many draws there were when the filter was last measured.
    measured_at: int = 0
    # In a row.
    n_rejections: int = 0
    # Since the last review.
    log_step_sizes: list[float] = field(default_factory=list)
    # By the role of a move: how often it proposed, and the sum of its acceptance probabilities.
    tallies: dict[str, tuple[int, float]] = field(default_factory=dict)

    def tally(self, role: str, n_proposed: int, acceptance: float) -> None:
        count, total = self.tallies.get(role, (0, 0.0))
        self.tallies[role] = count + n_proposed, total + acceptance

    def acceptance_rate(self, role: str) -> float | None:
        count, total = self.tallies.get(role, (0, 0.0))
        return total / count if count >= FEWEST_TALLIED else None

    @property
    def first_recent(self) -> int:
        """The first quarter may still have been on its way to the bulk."""
        return len(self.draws) // 4

    def recent_draws(self) -> np.ndarray:
        return np.array(self.draws[self.first_recent :])

    def measured_positions(self) -> list[int]:
        places = np.linspace(self.first_recent, len(self.draws) - 1, MEASURED_DRAWS)
        return places.astype(int).tolist()
