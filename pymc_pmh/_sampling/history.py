"""What a chain has seen while it tunes, and when it takes stock."""

from dataclasses import dataclass, field

import numpy as np

from .._learning.samples import Sample

# Windows double from this many draws. The filter is chosen again at every second one from 100 on.
FIRST_WINDOW, FIRST_MEASUREMENT = 25, 100


@dataclass
class History:
    draws: list[np.ndarray] = field(default_factory=list)
    # Of the warm-up and the past windows, and this window's rows: a point, then its log-density.
    samples: list[Sample] = field(default_factory=list)
    proposals: list[np.ndarray] = field(default_factory=list)
    # By the role of a move: how often it proposed, and how far it took the chain in all.
    tallies: dict[str, tuple[float, float]] = field(default_factory=dict)
    # In this window.
    log_step_sizes: list[float] = field(default_factory=list)
    # In nanoseconds.
    warm_up_cost: float = 0.0

    # Of the last draw.
    transitions: int = 1
    # Whether the last draw was left out. The first never is.
    has_rested: bool = True

    # In a row. Then the largest lead of an estimate that has held the chain under this filter.
    n_rejections: int = 0
    luck: float = 0.0
    # By filter, twice the particles with which luck has held the chain.
    fewest_particles: dict[str, int] = field(default_factory=dict)
    # False once the score, or the twist, has failed.
    has_drift: bool = True
    has_twist: bool = True
    # Whether the user has been told that no filter is quiet enough.
    is_hopeless: bool = False

    def recent_draws(self) -> np.ndarray:
        """The first quarter may still have been on its way to the bulk."""
        return np.array(self.draws[len(self.draws) // 4 :])

    @property
    def ends_window(self) -> bool:
        periods, rest = divmod(len(self.draws), FIRST_WINDOW)
        return rest == 0 and periods.bit_count() == 1

    @property
    def is_measurement_due(self) -> bool:
        periods = len(self.draws) // FIRST_MEASUREMENT
        return self.ends_window and periods.bit_length() % 2 == 1
