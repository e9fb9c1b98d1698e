"""From the starting point to a first proposal: find the modes, then importance sample around them.

Both steps use the twist's approximate likelihood where there is one, and particles have the last
word on each.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import stats

from ..._compiler.filters.kind import FilterKind
from ..._learning.climb import Summit
from ..._learning.filter_choice import Choice
from ..._learning.importance import (
    GOOD_ENOUGH,
    LogDensity,
    adapted,
    affordable,
    importance_sample,
    most_points,
)
from ..._learning.long_tails import with_long_tails
from ..._learning.modes import find_modes, prior_widths
from ..._learning.noise import highest_acceptance
from ..._learning.samples import Sample
from ..._learning.transport import Mixture
from ..._running.costs import run_cost
from ..._running.plan import guides_warm_up, is_exact
from ..._running.settings import Settings
from .. import activity
from ..kernel.estimator import Estimator
from ..options import Options
from ..posterior import Posterior

# Before the noise is known, by whether the filter has a twist that can be trusted.
CLIMBING_PARTICLES = {False: 256, True: 64}
# Without an approximation to guide it, a chain takes a run a draw for every so many parameters.
PARAMETERS_PER_RUN = 4
# An approximation misleads if, at so many points around its summit, its errors have an sd above
# this, beyond the filter's noise. The true summit is then about so many standard deviations away.
CHECKING_RUNS, MISLEADING_SD = 16, 3.0


class WarmUp:
    """It moves the continuous coordinates, and leaves the others as they are in `theta`."""

    def __init__(
        self, posterior: Posterior, options: Options, theta: np.ndarray, rng: np.random.Generator
    ) -> None:
        self._posterior, self._options, self._theta, self._rng = posterior, options, theta, rng
        kind = posterior.candidates[0]
        self._climber = self._climber_of(kind, CLIMBING_PARTICLES[kind.is_twisted])
        # Whether filter runs bear out the twist's approximation. None unless it has been checked.
        self.trusts_twist: bool | None = None
        # Angles stay so near this point: at first a whole turn each way, and then half of one.
        self._middle, self._turn = theta[: posterior.n_free], 2 * math.pi
        # In nanoseconds, of all its evaluations so far.
        self.cost = 0.0

    def _climber_of(self, kind: FilterKind, count: int) -> Estimator:
        return self._estimator(Settings(kind, max(self._options.n_particles or 0, count)))

    @property
    def _runs_per_draw(self) -> float:
        is_guided = self.trusts_twist or is_exact(self._climber.runner.plans)
        return 1 if is_guided else max(1, self._posterior.n_free / PARAMETERS_PER_RUN)

    def _estimator(self, settings: Settings) -> Estimator:
        plain = settings.without_derivatives()._replace(guided=True)
        return Estimator(self._posterior, plain, self._options.threads)

    def whole(self, points: np.ndarray) -> np.ndarray:
        return np.hstack([points, np.tile(self._theta[points.shape[1] :], (len(points), 1))])

    def _log_density(self, estimator: Estimator, is_approximate: bool, stage: str) -> LogDensity:
        each = estimator.cost(is_approximate)

        def log_density(points: np.ndarray) -> np.ndarray:
            self.cost += len(points) * each
            found = estimator.at(self.whole(points), None if is_approximate else self._rng)
            activity.note(stage, found.max())
            return np.where(self._is_in_turn(points), found, -np.inf)

        return log_density

    def _is_in_turn(self, points: np.ndarray) -> np.ndarray:
        is_angle = self._posterior.is_angle[: points.shape[1]]
        return (abs(points - self._middle)[:, is_angle] <= self._turn).all(axis=1)

    def modes(self, choose: Callable[[np.ndarray], Choice]) -> tuple[list[Summit], Choice] | None:
        """With the filter that is chosen there. None if no particle survives anywhere."""

        def with_choice(summits: list[Summit]) -> tuple[list[Summit], Choice]:
            self._middle, self._turn = summits[0].centre, math.pi
            summits = [one for one in summits if self._is_in_turn(one.centre[None])]
            return summits, choose(self.whole(np.array([one.centre for one in summits])))

        plans, start = self._climber.runner.plans, self._middle
        if guides_warm_up(plans):
            smooth = self._log_density(self._climber, True, "climbing to a mode")
            cost = run_cost(plans)
            budget = affordable(cost.fixed, cost.of(CLIMBING_PARTICLES[True]))
            if found := self._search(smooth, start, budget):
                found, choice = with_choice(found)
                if not is_exact(plans):
                    self.trusts_twist = self._is_borne_out(found[0], smooth, choice)
                if self.trusts_twist is not False:
                    return found, choice
                self._climber = self._climber_of(choice.settings.filter, CLIMBING_PARTICLES[False])
        noisy = self._log_density(self._climber, False, "climbing with particles")
        run = self._climber.runner.cost
        found = self._search(noisy, start, affordable(run, run * self._runs_per_draw))
        return with_choice(found) if found else None

    def _search(self, log_density: LogDensity, start: np.ndarray, budget: float) -> list[Summit]:
        self._middle, self._turn = start, 2 * math.pi
        centre = self._posterior.initial_point[: len(start)]
        if not np.isfinite(self._log_prior(centre[None])).all():
            centre = start
        widths = prior_widths(self._log_prior, centre)
        return find_modes(log_density, start, centre, widths, budget, self._rng)

    def _log_prior(self, points: np.ndarray) -> np.ndarray:
        return self._posterior.prior.at_each(self.whole(points))

    @np.errstate(invalid="ignore")
    def _is_borne_out(self, summit: Summit, smooth: LogDensity, choice: Choice) -> bool:
        noisy = self._log_density(self._estimator(choice.settings), False, "checking the mode")
        normals = self._rng.standard_normal((CHECKING_RUNS, len(summit.centre)))
        points = summit.centre + normals @ summit.root.T
        errors = noisy(points) - smooth(points)
        if len(errors := errors[np.isfinite(errors)]) < CHECKING_RUNS / 4:
            return False
        noise = choice.sd * math.sqrt(choice.settings.n_stretches)
        return bool(stats.iqr(errors, scale="normal") < math.hypot(MISLEADING_SD, 2 * noise))

    def proposal(
        self, first: Mixture, settings: Settings, noise: float
    ) -> tuple[Mixture, list[Sample]]:
        """With the filter that was chosen at the modes."""
        chosen = self._estimator(settings)
        run = chosen.cost(is_approximate=False)
        stages = [(chosen, False, run, highest_acceptance(noise * math.sqrt(settings.n_stretches)))]
        smooth = chosen if settings.filter is self._posterior.candidates[0] else self._climber
        if self.trusts_twist and (search := smooth.cost(is_approximate=True)) < run:
            stages.insert(0, (smooth, True, search, 1.0))
        proposal, samples, d = first, list[Sample](), self._posterior.n_free
        for estimator, is_approximate, cost, best in stages:
            log_density = self._log_density(estimator, is_approximate, "fitting the proposal")
            draw = partial(importance_sample, log_density, is_approximate, self._rng)
            most = most_points(d, cost, run * self._runs_per_draw)
            most /= 1 if is_approximate or len(stages) == 1 else 3
            proposal, samples = adapted(proposal, samples, draw, most, GOOD_ENOUGH * best, cost)
        return with_long_tails(proposal, samples, log_density, cost), samples
