"""Finds where a chain starts: a point at which the filter survives, then the posterior's bulk."""

import math

import numpy as np

from ..._compiler.filters.bootstrap import BOOTSTRAP
from ..._compiler.filters.kind import FilterKind
from ..._running.settings import Settings
from .. import activity
from ..kernel.estimator import Estimator, draw_seed
from ..options import Options
from ..posterior import Posterior
from . import adaptation
from .bulk import Bulk, climb_approximation, climb_with_particles, is_smooth
from .fitting import fit_distribution
from .measurement import Bench
from .survey import Survey
from .tuned import POOLED_DRAWS, Tuned

# A point is dead if so many runs in a row lose every particle.
ATTEMPTS = 20
SEARCH_PARTICLES = 256
# A message leaves out the values of a larger variable.
MOST_SHOWN = 24
# Random points at these distances from a dead start are tried in turn.
SEARCH_REACHES = np.geomspace(0.1, 5, 400)
# Guesses, until something is known: the scale of a continuous parameter and of a discrete one.
FIRST_SCALE, FIRST_JUMP_SCALE = 0.1, 3.0


def untuned(bench: Bench) -> Tuned:
    spread = FIRST_SCALE * np.eye(bench.posterior.n_free)
    return Tuned(
        bench.candidates()[0], spread, np.full(bench.posterior.n_discrete, FIRST_JUMP_SCALE)
    )


def first_choices(
    bench: Bench, theta: np.ndarray, is_tuning: bool, rng: np.random.Generator
) -> tuple[np.ndarray, Tuned]:
    """Where the chain begins, and with what."""
    options, tuned = bench.options, untuned(bench)
    spread = tuned.spread
    if is_tuning and options.adapt:
        theta, spread, survey, lean = _find_bulk(bench, theta, tuned.settings.filter, rng)
        if options.is_automatic and options.wants_fitted_moves:
            tuned = _with_first_shape(tuned._replace(lean=lean), theta, survey)
    if options.covariance is not None:
        spread = np.linalg.cholesky(options.covariance)
    step_size = options.step_size or _first_step_size(options, spread)
    tuned = tuned._replace(spread=spread, step_size=step_size, is_finished=not is_tuning)
    if options.adapt or options.n_particles is None:
        activity.note("choosing the filter")
        tuned = bench.measured_at(tuned, theta, rng)
    return theta, tuned


def _with_first_shape(tuned: Tuned, theta: np.ndarray, survey: Survey | None) -> Tuned:
    if survey is None:
        return tuned._replace(centre=theta[: len(tuned.spread)])
    return tuned._replace(
        centre=survey.draws.mean(axis=0),
        fitted=fit_distribution(survey.draws, survey.effective_size),
        surveyed=survey.draws[: round(POOLED_DRAWS * survey.effective_size)],
    )


def _first_step_size(options: Options, spread: np.ndarray) -> float:
    usual = adaptation.usual_step_size(options.order, len(spread))
    if options.is_preconditioned or options.order == 2:
        return usual if options.adapt else 1.0
    return (
        usual * adaptation.conditional_scales(spread).min(initial=1)
        if options.adapt
        else FIRST_SCALE
    )


def require_estimate(estimator: Estimator, theta: np.ndarray, rng: np.random.Generator) -> None:
    if not any(estimator.estimate(theta, draw_seed(rng)) > -math.inf for _ in range(ATTEMPTS)):
        is_outside = estimator.point.log_prior == -math.inf
        failure = None if is_outside else str(estimator.runner.failure())
        raise dead_start(estimator.posterior, theta, failure)


def dead_start(posterior: Posterior, theta: np.ndarray, failure: str | None) -> ValueError:
    """With no `failure` of a filter, the prior is at fault."""
    values = {
        name: own.tolist() if own.size <= MOST_SHOWN else "..."
        for name, own in posterior.unflatten(theta).items()
    }
    if failure is None:
        return ValueError(
            f"The starting point {values} is outside the prior's support. Change `initvals`."
        )
    return ValueError(
        f"At the starting point {values}, {failure}. Correct the data or the "
        "model there, by widening the observation's distribution or keeping arguments and indices "
        "in range. Otherwise change `initvals` or `n_particles`."
    )


def find_living_point(
    bench: Bench, theta: np.ndarray, n_particles: int, rng: np.random.Generator
) -> np.ndarray:
    """The start if any particles survive there, or else a random point around it where they do."""
    estimator, d = bench.estimator(Settings(BOOTSTRAP, n_particles)), bench.posterior.n_free
    try:
        require_estimate(estimator, theta, rng)
    except ValueError:
        if estimator.point.log_prior == -math.inf:
            raise
        for reach in SEARCH_REACHES:
            activity.note("looking for a start at which any particle survives")
            moved = theta.copy()
            moved[:d] += reach * rng.standard_normal(d)
            if estimator.estimate(moved, draw_seed(rng)) > -math.inf:
                return moved
        raise
    return theta


def _find_bulk(bench: Bench, theta: np.ndarray, kind: FilterKind, rng: np.random.Generator) -> Bulk:
    count = max(bench.options.n_particles or 0, SEARCH_PARTICLES)
    estimator = bench.estimator(Settings(kind, count, guided=True))
    if is_smooth(estimator, theta) and (bulk := climb_approximation(bench, estimator, theta, rng)):
        return bulk
    if estimator.estimate(theta, draw_seed(rng)) == -math.inf:
        theta = find_living_point(bench, theta, count, rng)
    return climb_with_particles(estimator, theta, rng)
