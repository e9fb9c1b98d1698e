"""Evaluates a posterior from Python, with one filter."""

import numpy as np

from ..._filtering.series import WITH_PARTICLES, evaluate_likelihood
from ..._learning.noise import repeated_runs
from ..._running.costs import run_cost
from ..._running.plan import plan
from ..._running.runner import Runner
from ..._running.settings import Settings
from ..anchors import anchored_among
from ..posterior import Posterior
from .point import Point, make_point
from .target import PRIOR_ONLY, Target, evaluate


class Estimator:
    """Results are left in `point`, which is its own unless one is given."""

    def __init__(
        self,
        posterior: Posterior,
        settings: Settings,
        threads: int | None,
        point: Point | None = None,
    ) -> None:
        self.posterior = posterior
        self.runner = Runner(posterior.series, settings, posterior.n_free, threads)
        self.point = point or make_point(posterior.dimension, posterior.n_free)
        self.target = Target(
            prior=posterior.prior.frame,
            likelihood=self.runner.request,
            run_likelihood=evaluate_likelihood.address,
            evaluate=evaluate.address,
            dimension=posterior.dimension,
            n_free=posterior.n_free,
        )

    def estimate(self, theta: np.ndarray, seed: int) -> float:
        """Move the point there and run the filter. Returns the log-posterior."""
        self.point.theta[:] = theta
        self.runner.call(
            evaluate.call, self.target.address, self.point.address, seed, WITH_PARTICLES
        )
        return self.point.log_posterior

    def at(self, points: np.ndarray, rng: np.random.Generator | None) -> np.ndarray:
        """The log-posterior at each. Without random numbers it has the twists' likelihood."""
        found = self.posterior.prior.at_each(points)
        if len(inside := points[found > -np.inf]):
            with self.runner.anchored_at_median(inside):
                found[found > -np.inf] += (
                    repeated_runs(self.runner, inside, 1, rng, self.batches)[:, 0]
                    if rng
                    else self.runner.approximate(inside)
                )
        return np.where(found < np.inf, found, -np.inf)

    def cost(self, is_approximate: bool) -> float:
        """In nanoseconds, of one of the points of `at`, which share an anchor."""
        series, anywhere = self.posterior.series, self.posterior.initial_point[None]
        settings = anchored_among(series, self.runner.settings, anywhere)
        cost = run_cost(plan(series, settings), self.batches)
        return cost.fixed if is_approximate else cost.of(self.runner.settings.n_particles)

    @property
    def batches(self) -> bool:
        return self.posterior.can_batch(self.runner.settings)

    def renew_prior(self) -> None:
        """Bring the prior and the proposal up to date, keeping the point's estimates."""
        evaluate.call(self.target.address, self.point.address, 0, PRIOR_ONLY)


def draw_seed(rng: np.random.Generator) -> int:
    """53 bits, so that a double holds it exactly."""
    return int(rng.random() * 2.0**53)
