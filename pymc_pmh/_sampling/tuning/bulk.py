"""The warm-up: from the starting point to the posterior's bulk, with a first idea of its shape."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._running.costs import run_cost
from ..._running.plan import (
    guides_warm_up,
    has_adjoint,
    has_dear_score,
    is_exact,
    is_guided,
    is_roughly_guided,
    n_risks,
)
from .. import activity
from ..kernel.estimator import Estimator, draw_seed
from . import climb
from .adaptation import triangular
from .evolution import evolve
from .leaning import leans, recentred, with_particles
from .measurement import Bench
from .survey import Approximation, Survey, gaussian_survey, survey

# A search along the coordinates that would take more nanoseconds gives way to `evolve`.
LONGEST_CLIMB = 1e10
# That begins with steps of this scale, and with this share of the rows if they are so many.
FIRST_STEP, FIRST_SHARE, FEWEST_ROWS = 0.3, 0.25, 50
# Newton steps on an adjoint are costly, and end with this gain left for each parameter.
ENOUGH_GAIN = 0.05
CLIMBING, CLIMBING_NOISILY = "climbing to a mode", "climbing with particles"
# These are enough to tell which way a rough approximation errs.
FEW_PARTICLES = 64
# An approximation's summit is false if so many filter runs all fall short of it: by this much, and
# this much more for each entry of the data.
CHECKING_RUNS, SHORTFALL, SHORTFALL_BY_ENTRY = 3, 3.0, 0.05
# A climb may stop on a long, shallow ridge. It starts again from a point that the survey finds
# to be so much higher, for each parameter.
FALSE_SUMMIT, MOST_RESTARTS = 1.0, 2


class Bulk(NamedTuple):
    theta: np.ndarray
    # The Cholesky factor of a first covariance.
    spread: np.ndarray
    survey: Survey | None = None
    lean: np.ndarray | None = None


def is_smooth(estimator: Estimator, theta: np.ndarray) -> bool:
    """Whether there is an approximate likelihood to climb from here."""
    guides = guides_warm_up(estimator.runner.plans)
    return guides and estimator.estimate(theta, 0, with_particles=False) > -math.inf


def climb_with_particles(estimator: Estimator, theta: np.ndarray, rng: np.random.Generator) -> Bulk:
    def renew() -> climb.Objective:
        seed = draw_seed(rng)
        return lambda point: _noted(estimator.estimate(point, seed), CLIMBING_NOISILY)

    d = estimator.posterior.n_free
    if _is_affordable(estimator.runner.cost, d):
        summit = climb.climb(renew, theta, d, is_noisy=True)
    else:
        first = FIRST_STEP * np.eye(d)
        summit = evolve(lambda points: np.array([renew()(x) for x in points]), theta, first, rng)
    if d and has_dear_score(estimator.runner.plans):
        return _surveyed(with_particles(estimator, rng), summit, rng)
    return Bulk(summit.theta, triangular(summit.spread))


def climb_approximation(
    bench: Bench,
    estimator: Estimator,
    theta: np.ndarray,
    rng: np.random.Generator,
    n_restarts: int = MOST_RESTARTS,
) -> Bulk | None:
    """None if the particles do not bear out its summit."""
    d, plans = bench.posterior.n_free, estimator.runner.plans

    def objective(point: np.ndarray) -> float:
        return _noted(estimator.estimate(point, 0, with_particles=False))

    summit = climb.Summit(theta, -math.inf, FIRST_STEP * np.eye(d))
    if d and has_adjoint(plans) and bench.options.anchors and bench.posterior.order == 2:
        start = summit._replace(log_density=objective(theta))
        summit = climb.polish(objective, _expansion(bench, estimator), start, ENOUGH_GAIN * d)
    if summit.is_settled:
        theta, lean = recentred(_checker(bench, estimator, summit), summit, rng)
        found = gaussian_survey(theta, summit.spread, rng)
        bulk = Bulk(theta, triangular(summit.spread), found, lean)
        return bulk if _is_borne_out(estimator, theta, rng) else None
    if not summit.is_near:
        if is_exact(plans) or _is_affordable(run_cost(plans).fixed, d):
            summit = climb.climb(lambda: objective, summit.theta, d, is_noisy=False)
        else:
            summit = _evolve_by_stages(estimator, summit.theta, rng)
    if is_roughly_guided(plans) and d > 0:
        checker = _checker(bench, estimator, summit)
        if is_leaning := leans(checker, summit, rng):
            noisy = with_particles(checker, rng)
            noted = partial(_noted_at, noisy, CLIMBING_NOISILY)
            bulk = _surveyed(noisy, evolve(noted, summit.theta, summit.spread, rng), rng)
        else:
            bulk = _surveyed(checker.approximate, summit, rng)
        if n_restarts and objective(bulk.theta) > summit.log_density + FALSE_SUMMIT * d:
            return climb_approximation(bench, estimator, bulk.theta, rng, n_restarts - 1) or bulk
        if is_leaning:
            return bulk
    else:
        summit = climb.polish(objective, _expansion(bench, estimator), summit) if d else summit
        bulk = Bulk(summit.theta, triangular(summit.spread))
        if d and has_dear_score(plans):
            surface = estimator.approximate if is_guided(plans) else with_particles(estimator, rng)
            bulk = _surveyed(surface, summit, rng)
    return bulk if _is_borne_out(estimator, bulk.theta, rng) else None


def _checker(bench: Bench, estimator: Estimator, summit: climb.Summit) -> Estimator:
    activity.note("checking the mode with particles")
    nearby = bench.anchored(estimator.runner.settings, [summit.theta])
    return bench.estimator(nearby._replace(n_particles=FEW_PARTICLES))


def _is_borne_out(estimator: Estimator, theta: np.ndarray, rng: np.random.Generator) -> bool:
    if not n_risks(plans := estimator.runner.plans):
        return True
    n_entries = sum(one.series.model.data.size for one in plans)
    least = estimator.estimate(theta, 0, with_particles=False)
    least -= SHORTFALL + SHORTFALL_BY_ENTRY * n_entries
    runs = (estimator.estimate(theta, draw_seed(rng)) for _ in range(CHECKING_RUNS))
    return any(run > least for run in runs)


def _surveyed(objective: Approximation, summit: climb.Summit, rng: np.random.Generator) -> Bulk:
    if (found := survey(objective, summit.theta, summit.spread, rng)) is None:
        return Bulk(summit.theta, triangular(summit.spread))
    centred = found.draws - found.draws.mean(axis=0)
    return Bulk(found.best, triangular(centred.T / math.sqrt(len(centred))), found)


def _evolve_by_stages(
    estimator: Estimator, theta: np.ndarray, rng: np.random.Generator
) -> climb.Summit:
    """Most of the way to the mode can be found from the first rows of a long series."""
    plans, spread = estimator.runner.plans, FIRST_STEP * np.eye(estimator.posterior.n_free)
    n_rows = min(len(one.series.model.data) for one in plans)
    if is_roughly_guided(plans) and FIRST_SHARE * n_rows >= FEWEST_ROWS:
        on_first_rows = partial(estimator.approximate, share=FIRST_SHARE)
        noted = partial(_noted_at, on_first_rows, "climbing to a mode of the first rows")
        theta, _, spread = evolve(noted, theta, spread, rng)[:3]
        spread = spread * math.sqrt(FIRST_SHARE)
    return evolve(partial(_noted_at, estimator.approximate, CLIMBING), theta, spread, rng)


def _is_affordable(cost: float, d: int) -> bool:
    return cost * d * climb.USUAL_PROBES < LONGEST_CLIMB


def _noted(log_posterior: float, stage: str = CLIMBING) -> float:
    activity.note(stage, log_posterior)
    return log_posterior


def _noted_at(objective: Approximation, stage: str, points: np.ndarray) -> np.ndarray:
    _noted(np.fmax.reduce(values := objective(points)), stage)
    return values


def _expansion(bench: Bench, estimator: Estimator) -> climb.Expansion:
    settings = estimator.runner.settings._replace(order=2)

    def expand(point: np.ndarray, spread: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        # An adjoint has the information only at its anchor.
        curved = bench.estimator(bench.anchored(settings, [point]), spread)
        curved.estimate(point, 0, with_particles=False)
        return curved.point.score.copy(), curved.point.information.copy()

    return expand
