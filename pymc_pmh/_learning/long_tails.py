"""Finds the coordinates along which the posterior trails off, as the log of a small scale does.

Such a tail has too little mass for a sample to show, and enough to stall a chain. One value of the
density, far out, tells it from a Gaussian's.
"""

from collections.abc import Sequence

import numpy as np

from .fitting import fit_mixture
from .importance import LogDensity
from .samples import Sample
from .transport import TREND_LIMIT, Mixture, Transport

# In standard deviations. A tail is long if its log-density falls by under half of a Gaussian's.
PROBE_DISTANCE = 6.0


def long_tails(mode: Transport, log_density: LogDensity) -> np.ndarray:
    """The coordinates that have one, the longest first."""
    mean, root = mode.moments()
    sds = np.linalg.norm(root, axis=1)
    steps = TREND_LIMIT * (root / sds[:, None]) @ root.T
    np.fill_diagonal(steps, PROBE_DISTANCE * sds)
    found = log_density(np.vstack([mean, mean - steps, mean + steps]))
    heights = found[1:].reshape(2, -1).max(axis=0)
    is_long = (heights > found[0] - PROBE_DISTANCE**2 / 4) & np.isfinite(found[0])
    return np.argsort(-heights, kind="stable")[: is_long.sum()]


def with_long_tails(
    proposal: Mixture, samples: Sequence[Sample], log_density: LogDensity, cost: float
) -> Mixture:
    """Fitted again with those coordinates first, where a defensive part follows them out."""
    tails = [long_tails(mode, log_density) for mode in proposal.modes]
    if not any(map(len, tails)):
        return proposal
    return fit_mixture(proposal, samples, samples[-1].points[:0], cost, tails)
