"""Climbs from the starting point to the posterior's bulk. It is not reversible, nor need it be."""

import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

MOST_SWEEPS, MOST_PROBES, MOST_NEWTON_STEPS = 12, 40, 20
MOST_RESTARTS = 4
# About how often `climb` evaluates the objective for each coordinate.
USUAL_PROBES = 100
# In log-density.
SHALLOW_DROP, CLEAR_LEAD = 12.0, 1.0
# A sweep or a Newton step that gains less has arrived.
LEAST_SWEEP_GAIN, LEAST_NEWTON_GAIN = 0.5, 0.05
# Within this squared distance for each parameter, a summit is as good as found.
SETTLED_GAIN = 0.25
# The first guess of each coordinate's scale, and the runs that measure the noise before a sweep.
FIRST_WIDTH, NOISE_RUNS = 0.5, 5
# A search widens and narrows by unlike factors, so that it never tries one width twice.
WIDER, NARROWER = 2.5, 1 / 3
# In units of the last spread: the least curvature believed, and one that needs no more steps.
LEAST_CURVATURE, SETTLED_CURVATURE = 1e-2, 0.1
# The shares of a Newton step that are tried in turn.
STEP_SHARES = 0.3 ** np.arange(6)

Objective = Callable[[np.ndarray], float]
Expansion = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]


class Summit(NamedTuple):
    theta: np.ndarray
    log_density: float
    # A square root of a rough covariance of the continuous coordinates.
    spread: np.ndarray
    # Whether Newton's method found little left to gain, and whether its Gaussian then held still.
    is_near: bool = False
    is_settled: bool = False

    @property
    def log_mass(self) -> float:
        """The density alone grows without limit down the neck of a hierarchical model's funnel."""
        return self.log_density + np.linalg.slogdet(self.spread)[1]


def climb(renew: Callable[[], Objective], theta: np.ndarray, n_free: int, is_noisy: bool) -> Summit:
    """`renew` gives the log-posterior on new random numbers."""
    best = _sweep(renew, theta, np.full(n_free, FIRST_WIDTH), 0, is_noisy)
    # Where a scale is so small that the data ignore it, the prior makes a false summit. The true
    # one lies at the end of a long, shallow slope.
    slopes = (
        (j, end)
        for j in range(n_free)
        for sign in (1, -1)
        if (end := _end_of_slope(renew(), best, j, sign)) is not None
    )
    for j, end in itertools.islice(slopes, MOST_RESTARTS):
        rival = _sweep(renew, end, np.diag(best.spread) / 4, j + 1, is_noisy)
        best = rival if rival.log_mass > best.log_mass + CLEAR_LEAD else best
    return best


def _end_of_slope(objective: Objective, summit: Summit, j: int, sign: int) -> np.ndarray | None:
    """The last point before the density falls away, if a Gaussian's would be twice as low there."""
    end, step = None, np.zeros_like(summit.theta)
    step[j] = sign * summit.spread[j, j]
    for distance in np.arange(3, MOST_PROBES / 2, 0.5):
        drop = summit.log_density - objective(summit.theta + distance * step)
        if not drop < SHALLOW_DROP:
            break
        if drop < distance**2 / 4:
            end = summit.theta + distance * step
    return end


def _sweep(
    renew: Callable[[], Objective],
    theta: np.ndarray,
    scales: np.ndarray,
    first: int,
    is_noisy: bool,
) -> Summit:
    """Search one coordinate at a time, which needs no derivatives and finds each one's scale."""
    best = None
    for _ in range(MOST_SWEEPS):
        objective, start = renew(), theta
        values = [v for _ in range(NOISE_RUNS * is_noisy) if (v := renew()(theta)) > -math.inf]
        noise = float(np.std(values)) if values else 0.0
        value = objective(theta)
        for j in np.roll(np.arange(len(scales)), -first).tolist():
            theta, value, scales[j] = _search_coordinate(
                objective, theta, value, j, scales[j], noise
            )
        theta, value = _extrapolate(objective, theta, value, theta - start, noise)
        summit = Summit(theta, value, np.diag(scales))
        if best is not None and not summit.log_mass > best.log_mass + LEAST_SWEEP_GAIN:
            # The summit that was chosen on noise is not to be preferred for a small lead.
            return best if summit.log_mass < best.log_mass - 3 * noise else summit
        best = summit
    return summit


def _extrapolate(
    objective: Objective, theta: np.ndarray, value: float, step: np.ndarray, noise: float
) -> tuple[np.ndarray, float]:
    """Go on in a direction, with doubling steps, while that clearly helps."""
    for _ in range(MOST_PROBES):
        if not (further := objective(theta + step)) > value + noise:
            break
        theta, value, step = theta + step, further, 2 * step
    return theta, value


def _search_coordinate(
    objective: Objective, theta: np.ndarray, value: float, j: int, scale: float, noise: float
) -> tuple[np.ndarray, float, float]:
    """Find a width over which the density falls clearly on both sides, and fit a parabola."""
    clear_drop = 1 + 2 * noise
    unit = np.zeros_like(theta)
    unit[j] = 1
    width, factor = scale * math.sqrt(4 * clear_drop), 1.0
    for _ in range(MOST_PROBES):
        above, below = objective(theta + width * unit), objective(theta - width * unit)
        if max(above, below) > value + noise:
            step = width * unit if above > below else -width * unit
            theta, value = _extrapolate(objective, theta + step, max(above, below), step, noise)
            continue
        # The mode may lie against the end of the support, and the open side then tells the scale.
        is_walled = min(above, below) == -math.inf
        drop = value - (max(above, below) if is_walled else (above + below) / 2)
        if is_walled and clear_drop <= drop <= 10 * clear_drop:
            return theta, value, width / (2 * drop)
        if clear_drop <= drop <= 10 * clear_drop:
            peak = theta + unit * width * (above - below) / (4 * drop)
            if (at_peak := objective(peak)) > value:
                theta, value = peak, at_peak
            return theta, value, width / math.sqrt(2 * drop)
        previous, factor = factor, WIDER if drop < clear_drop else NARROWER
        if (previous - 1) * (factor - 1) < 0:
            break  # The density falls too abruptly.
        width *= factor
    return theta, value, width / 2


def polish(
    objective: Objective, expand: Expansion, summit: Summit, least_gain: float = LEAST_NEWTON_GAIN
) -> Summit:
    """Newton steps, which follow ridges and give the correlations.

    `expand(theta, spread)` gives the score and the information.
    """
    best, d = None, len(summit.spread)
    for _ in range(MOST_NEWTON_STEPS):
        theta, value, spread = summit[:3]
        score, information = expand(theta, spread)
        if not (np.isfinite(score).all() and np.isfinite(information).all()):
            break
        curvatures, axes = np.linalg.eigh(spread.T @ information @ spread)
        is_steady = SETTLED_CURVATURE < curvatures.min() <= curvatures.max() < 1 / SETTLED_CURVATURE
        # An axis that curves the wrong way tells nothing of its width.
        curvatures = np.where(curvatures > 0, np.maximum(curvatures, LEAST_CURVATURE), 1)
        spread = spread @ axes / np.sqrt(curvatures)
        summit = Summit(theta, value, spread)
        if best is not None and summit.log_mass < best.log_mass - 1:
            break
        step = np.zeros_like(theta)
        step[:d] = spread @ (spread.T @ score)
        # A rough score may promise a little that no step then gains.
        gain = score @ step[:d]
        is_near = gain < SETTLED_GAIN * d
        best = summit._replace(is_near=is_near, is_settled=is_near and is_steady)
        if gain < least_gain and is_steady:
            break
        for share in STEP_SHARES:
            if (further := objective(theta + share * step)) > value:
                summit = Summit(theta + share * step, further, spread)
                break
        else:
            break
    return best or summit
