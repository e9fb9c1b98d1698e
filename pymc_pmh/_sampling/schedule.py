"""Turns what tuning decided into moves, and says how often each comes."""

import math
from typing import NamedTuple

import numpy as np

from .._filtering.series import ONLY_PARTICLES
from .._running.costs import run_cost
from .._running.plan import (
    has_adjoint,
    has_dear_score,
    has_steady_score,
    is_exact,
    is_roughly_guided,
    plan,
    shares_lanes,
)
from .._running.runner import Runner
from .kernel.move import Move
from .moves.fitted import fitted_move
from .moves.glide import glide_move
from .moves.hybrid_burn_in import burn_in_move
from .moves.jump import jump_move
from .moves.leap import MOST_STEPS, leap_move, steps_of_leap
from .moves.local import LocalMove, local_move
from .moves.metric import Metric, steep_metric
from .moves.paper_metrics import hybrid_metric, standard_metric
from .moves.screened import make_screen, screened_move
from .options import Options
from .posterior import Posterior
from .tuning import adaptation, move_counts
from .tuning.screening import is_worth_gliding
from .tuning.tuned import Tuned

# Each costs a filter run, so a transition makes no more.
MOST_JUMPS = 4
# While tuning, a draw has at least this many of its transitions, or half of them.
TUNING_TRANSITIONS = 2
# About this share of the proposals passes the screen.
SCREENED_SHARE = 0.4
# A chain that glides has so many glides, and as many fitted moves, for each local one.
GLIDING_TURNS = 16
# From so many parameters leaps beat the other moves, by whether the likelihood is exact. A twist's
# score costs a refit for each parameter. They also need less noise than this.
LEAPING_PARAMETERS, LEAPING_NOISE = {True: 6, False: 30}, 0.5


class Schedule(NamedTuple):
    # In order. Tuning reads the acceptance rates of "fitted", "glide" and "local".
    cycle: dict[str, Move]
    follower: Move | None
    n_followers: int
    # The one in the cycle, which may be wrapped there.
    local: LocalMove
    # In a draw.
    transitions: int
    needs_batches: bool


def make_schedule(posterior: Posterior, options: Options, tuned: Tuned, runner: Runner) -> Schedule:
    batches = posterior.can_batch(tuned.settings)
    tuned = tuned._replace(screens=tuned.screens and posterior.can_screen(tuned.settings))
    leaps = _leaps(options, tuned, runner)
    is_rough = is_roughly_guided(runner.plans)
    # A rough score is no better than a good fit, so there the fitted moves keep their share.
    if leaps and not is_rough:
        tuned = tuned._replace(fitted=None)
    may_glide = batches or not shares_lanes(runner.plans)
    may_glide = may_glide and tuned.settings.n_stretches == 1 and is_worth_gliding(runner)
    cycle = _global_moves(tuned, batches, may_glide and not leaps, shares_lanes(runner.plans))
    needs_batches = batches and bool(cycle)
    if "glide" in cycle:
        n_local, (n_fitted, n_glides, cost) = 1, _gliding_counts(tuned, runner, batches)
        cycle["glide"].n_turns = n_glides
        share = n_fitted / (n_fitted + n_glides + n_local)
    else:
        n_fitted, n_local, cost = _counts(tuned, runner, batches, leaps)
        share = n_fitted / (n_fitted + n_local)
    of_leaps = adaptation.target_acceptance(1, tuned.noise) if is_rough and leaps else 1
    accepted = tuned.fitted_rate * share + leaps * of_leaps * (1 - share)
    transitions = _transitions(options, tuned, runner, cost, accepted)
    if "fitted" in cycle and leaps and not (batches or tuned.screens):
        cycle["fitted"].task = ONLY_PARTICLES
    if "fitted" in cycle:
        cycle["fitted"].n_turns = n_fitted
    local = _local(options, tuned)
    cycle["local"] = local if posterior.n_free else jump_move(tuned.jump_scales)
    if leaps:
        cycle["local"] = leap_move(local, is_rough, tuned.lean)
    follower: Move | None = jump_move(tuned.jump_scales) if posterior.n_discrete else None
    if options.hessian == "hybrid" and tuned.settings.order == 2 and not tuned.is_finished:
        cycle["local"] = burn_in_move(cycle["local"], may_escape=True)
        follower = follower and burn_in_move(follower, may_escape=False)
    cycle["local"].n_turns = n_local
    n_followers = min(posterior.n_discrete, MOST_JUMPS)
    return Schedule(cycle, follower, n_followers, local, transitions, needs_batches)


def _leaps(options: Options, tuned: Tuned, runner: Runner) -> bool:
    is_ours = options.is_automatic and options.wants_fitted_moves and options.step_size is None
    if all(one.uses_adjoint for one in runner.plans):
        return is_ours
    is_smooth = has_steady_score(runner.plans) and not is_roughly_guided(runner.plans)
    is_large = len(tuned.spread) >= LEAPING_PARAMETERS[is_exact(runner.plans)]
    return (
        is_ours
        and is_smooth
        and is_large
        and tuned.settings.order > 0
        and tuned.noise < LEAPING_NOISE
    )


def _global_moves(
    tuned: Tuned, batches: bool, may_glide: bool, runs_ahead: bool
) -> dict[str, Move]:
    """If it `runs_ahead`, it finds the twists of glides that an acceptance may make useless."""
    moves: dict[str, Move] = {}
    screens, screen = tuned.screens, make_screen(tuned.screens, runs_ahead)
    if tuned.fitted:
        deviations = np.linalg.norm(tuned.spread, axis=1)
        fitted = fitted_move(tuned.fitted, deviations, batches and not screens)
        moves["fitted"] = screened_move(fitted, screen, is_independent=True) if screens else fitted
    if may_glide and tuned.centre is not None:
        glide = glide_move(tuned.centre, tuned.spread, tuned.reach)
        is_wrapped = runs_ahead or screens
        moves["glide"] = screened_move(glide, screen, is_independent=False) if is_wrapped else glide
    return moves


def step_sizes(options: Options, step_size: float) -> tuple[float, float]:
    """Of the noise and of the drift. They adapt together, in the ratio that the user gave."""
    if options.drift_step is None:
        return step_size, step_size
    growth = step_size / options.step_size if options.step_size else 1
    return step_size, options.drift_step[0] * growth


def _local(options: Options, tuned: Tuned) -> LocalMove:
    d, order = len(tuned.spread), tuned.settings.order
    whitening = tuned.spread if options.is_preconditioned else np.eye(d)
    drift_matrix = options.step_matrix if options.drift_step is None else options.drift_step[1]
    noise_matrix = options.step_matrix @ whitening
    return local_move(
        order,
        noise_matrix,
        drift_matrix @ whitening,
        adaptation.longest_drift(d) if options.is_automatic else math.inf,
        _metric(options, tuned, noise_matrix) if order == 2 else None,
    )


def _metric(options: Options, tuned: Tuned, noise_matrix: np.ndarray) -> Metric:
    if options.hessian == "auto":
        return steep_metric(noise_matrix, tuned.tolerated_curvature)
    if options.hessian == "hybrid" and tuned.inverse_covariance is not None:
        return hybrid_metric(tuned.inverse_covariance)
    return standard_metric(len(noise_matrix))


def _cost(tuned: Tuned, runner: Runner, batches: bool) -> float:
    """Of a move that needs no derivatives."""
    share = SCREENED_SHARE if tuned.screens else 1
    plans = plan([one.series for one in runner.plans], tuned.settings.without_derivatives())
    cost = run_cost(plans if has_adjoint(plans) else runner.plans, batches)
    return cost.of(round(share * tuned.settings.n_particles))


def _gliding_counts(tuned: Tuned, runner: Runner, batches: bool) -> tuple[int, int, float]:
    """The fitted moves and the glides in a cycle, and their mean cost."""
    cost = _cost(tuned, runner, batches)
    if shares_lanes(runner.plans):
        return GLIDING_TURNS * bool(tuned.fitted), GLIDING_TURNS, cost
    if not tuned.fitted:
        return 0, GLIDING_TURNS, runner.cost
    # These run singly, as local moves do, and get their share of the time.
    return _shared(move_counts.local_odds(tuned.fitted_rate, tuned.noise), cost, runner.cost)


def _counts(tuned: Tuned, runner: Runner, batches: bool, leaps: bool) -> tuple[int, int, float]:
    """The fitted and the local moves in a cycle, and their mean cost."""
    is_rough, cost = is_roughly_guided(runner.plans), runner.cost
    if leaps:
        each = run_cost(runner.plans).fixed if is_rough else cost
        cost += each * (steps_of_leap(tuned.step_size, MOST_STEPS[is_rough]) - 1)
    if not tuned.fitted:
        return 0, 1, cost
    fitted_cost = _cost(tuned, runner, batches)
    # After batched moves, a local one has to compute derivatives at both its ends.
    cost += max(0.0, runner.cost - fitted_cost)
    odds = move_counts.local_odds(tuned.fitted_rate, tuned.noise)
    fair = move_counts.odds_by_distance(tuned.fitted_rate, tuned.step_size, cost / fitted_cost)
    if is_rough and not leaps:
        odds = fair
    elif has_dear_score(runner.plans):
        odds = min(odds, fair)
    return _shared(odds, fitted_cost, cost)


def _shared(odds: float, fitted_cost: float, cost: float) -> tuple[int, int, float]:
    """The fitted and the other moves that share the time with these odds, and their mean cost."""
    n_fitted, n_other = move_counts.moves_per_cycle(odds, cost / fitted_cost)
    return n_fitted, n_other, (n_fitted * fitted_cost + n_other * cost) / (n_fitted + n_other)


def _transitions(options: Options, tuned: Tuned, runner: Runner, cost: float, far: float) -> int:
    """In a draw, given the share of them that cross the posterior."""
    if options.transitions or not options.is_automatic or options.n_particles:
        return options.transitions or 1
    order, d, is_rough = tuned.settings.order, len(tuned.spread), is_roughly_guided(runner.plans)
    is_surveyed = is_rough or has_dear_score(runner.plans)
    count = move_counts.transitions_per_draw(order, d, cost, far, is_rough, is_surveyed)
    if tuned.is_finished:
        return count
    # A survey has done much of the tuning.
    return math.ceil(count / 2) if is_surveyed else max(min(count, TUNING_TRANSITIONS), count // 2)
