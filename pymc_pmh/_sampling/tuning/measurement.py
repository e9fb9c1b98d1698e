"""What tuning learns from filter runs of its own: the filter, its particles, the derivatives."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._compiler.compiled_series import CompiledSeries
from ..._running.plan import has_dear_score, has_steady_score, plan
from ..._running.runner import Runner
from ..._running.settings import USUAL_LAG, Settings
from .. import activity
from ..anchors import anchored_among
from ..kernel.estimator import Estimator
from ..options import Options
from ..posterior import Posterior
from . import adaptation, audit, derivatives, filter_choice
from .review import FIRST_MEASUREMENT, PATIENCE
from .screening import is_worth_screening
from .tuned import STABLE_CURVATURE, History, Tuned

# Rows between resamplings, for a twisted filter whose weights stay even and one whose do not.
TWISTED_INTERVALS = (16, 2)
# An audit looks at so many of the stalls, and the lag is chosen at so many of the draws.
MEASURED_STALLS, LAG_POINTS = 4, 4
# Only a misleading score needs steps this many times shorter than usual.
TINY_STEP = 10
# A twisted filter has little noise over so many rows. More stretches would be renewed too rarely.
STRETCH_ROWS, MOST_STRETCHES = 1000, 64


def count_stretches(series: Sequence[CompiledSeries]) -> int:
    return min(MOST_STRETCHES, max(1, sum(len(one.model.data) for one in series) // STRETCH_ROWS))


class Bench(NamedTuple):
    """A posterior and the user's options. Every measurement runs filters of its own."""

    posterior: Posterior
    options: Options

    def estimator(self, settings: Settings, spread: np.ndarray | None = None) -> Estimator:
        estimator = Estimator(self.posterior, settings, self.options.threads)
        if spread is not None:
            estimator.runner.use_spread(spread)
        return estimator

    def plain_runner(self, settings: Settings) -> Runner:
        return Runner(
            self.posterior.series, settings.without_derivatives(), 0, self.options.threads
        )

    def candidates(self, floored: bool = False) -> list[Settings]:
        options, kinds = self.options, self.posterior.candidates
        plain = [
            Settings(
                filter=kind,
                n_particles=options.n_particles or filter_choice.PILOT_PARTICLES,
                order=options.order,
                lag=options.lag or USUAL_LAG,
                resampling=options.resampling,
                guided=options.is_automatic,
                floored=floored,
            )
            # Without adaptation "auto" is the last candidate: the bootstrap filter.
            for kind in (kinds if options.adapt else kinds[-1:])
        ]
        return [
            one._replace(
                fixed_interval=k, order=self._highest_order(one), n_stretches=self._stretches(one)
            )
            for one in plain
            for k in self._intervals(one)
        ]

    def anchored(self, settings: Settings, points: Sequence[np.ndarray]) -> Settings:
        if not self.options.anchors:
            return settings
        return anchored_among(self.posterior.series, settings, np.array(points))

    def _stretches(self, settings: Settings) -> int:
        """Only a twist without a floor has particles that soon forget a small change."""
        series = self.posterior.series
        if self.options.most_stretches == 1 or not self.posterior.can_batch(settings):
            return 1
        return count_stretches(series) if all(o.lacks_floor for o in plan(series, settings)) else 1

    def _highest_order(self, settings: Settings) -> int:
        if self.options.is_automatic and has_dear_score(plan(self.posterior.series, settings)):
            return 0
        may_use = derivatives.may_use_hessian(self.posterior.series, settings)
        return (
            settings.order if may_use or not self.options.is_automatic else min(settings.order, 1)
        )

    def _intervals(self, settings: Settings) -> Sequence[int | None]:
        if not (settings.filter.is_twisted and self.options.is_automatic):
            return [None]
        lacks_floor = any(one.lacks_floor for one in plan(self.posterior.series, settings))
        return TWISTED_INTERVALS if lacks_floor else [1]

    def audit(
        self, tuned: Tuned, history: History, transitions: int, rng: np.random.Generator
    ) -> float:
        """The variance of the filter in use."""
        activity.note("measuring the filter's noise")
        draws, first = history.draws, history.first_recent
        estimates = [math.nan] * (len(draws) - len(history.estimates)) + history.estimates
        visits = [audit.Visit(draws[k], estimates[k]) for k in history.measured_positions()]
        stalled = [audit.Visit(draws[k], estimates[k]) for k in history.stalls if k >= first]
        stalled.sort(key=lambda visit: visit.log_likelihood)
        n_transitions = transitions * min(len(history.estimates), len(draws) - first)
        runner = self.plain_runner(tuned.settings)
        edges = self._allowed(audit.edge_points(history.recent_draws(), tuned.spread, rng))
        batched, log_prior = self._batches(tuned.settings), self.posterior.prior.at
        variance = audit.audited_variance(runner, visits, rng, edges, log_prior, batched)
        stalls = audit.Stalls(stalled[-MEASURED_STALLS:], PATIENCE, n_transitions)
        return audit.with_stalls(variance, runner, stalls, rng) / tuned.settings.n_stretches

    def _batches(self, settings: Settings) -> bool:
        return self.options.wants_fitted_moves and self.posterior.can_batch(settings)

    def _allowed(self, points: list[np.ndarray]) -> list[np.ndarray]:
        return [point for point in points if self.posterior.prior.at(point) > -math.inf]

    def measured_at(self, tuned: Tuned, theta: np.ndarray, rng: np.random.Generator) -> Tuned:
        """Before there are draws."""
        chosen = self.with_filter(tuned, [theta], [], rng)
        return self._with_derivatives(chosen, self.options.order, [theta], rng)

    def measured_again(
        self, tuned: Tuned, history: History, variance: float, rng: np.random.Generator
    ) -> Tuned:
        """Given the audited variance of the filter in use."""
        options, before = self.options, tuned.settings
        audits = {**tuned.audits, filter_choice.audit_key(before): before.n_particles * variance}
        points = [history.draws[k] for k in history.measured_positions()]
        trials = audit.edge_points(history.recent_draws(), tuned.spread, rng)
        trials = self._allowed(trials + audit.jittered(points, tuned.spread, rng))
        tuned = self.with_filter(tuned._replace(audits=audits), points[::2], trials, rng)
        is_tiny = (
            tuned.step_size
            < adaptation.usual_step_size(options.order, len(tuned.spread)) / TINY_STEP
        )
        is_ours = options.is_automatic and options.order > 0 and options.step_size is None
        if is_tiny and is_ours and len(history.draws) > FIRST_MEASUREMENT:
            tuned = tuned._replace(has_drift=False)
        series, settings = self.posterior.series, tuned.settings
        may_screen = options.is_automatic and self.posterior.can_screen(settings)
        may_screen = may_screen and options.wants_fitted_moves and settings.n_stretches == 1
        screens = may_screen and is_worth_screening(self.plain_runner(settings), points, rng)
        tuned = tuned._replace(screens=screens)
        smooths = settings.order > 0 and not has_steady_score(plan(series, settings))
        if smooths and tuned.has_drift and options.lag is None:
            few = points[:: len(points) // LAG_POINTS]
            lag = derivatives.choose_lag(series, settings, few, tuned.spread, rng)
            tuned = tuned._replace(settings=settings._replace(lag=lag))
        return self._with_derivatives(tuned, before.order, points, rng)

    def with_filter(
        self,
        tuned: Tuned,
        points: list[np.ndarray],
        trials: list[np.ndarray],
        rng: np.random.Generator,
    ) -> Tuned:
        options, series = self.options, self.posterior.series

        def choose(floored: bool) -> filter_choice.Choice:
            candidates = [self.anchored(one, points) for one in self.candidates(floored)]
            allowed = [one for one in candidates if tuned.has_twist or not one.filter.is_twisted]
            return filter_choice.choose_filter(
                series,
                allowed,
                options.n_particles,
                points,
                rng,
                self._batches,
                trials,
                tuned.audits,
            )

        choice = choose(tuned.settings.floored)
        if options.is_automatic and filter_choice.needs_floor(series, choice):
            choice = choose(floored=True)
        # A failure at the start alone may only mean that the chain has not arrived.
        has_twist = tuned.has_twist and not (choice.twist_failed and trials)
        return tuned._replace(settings=choice.settings, noise=choice.noise, has_twist=has_twist)

    def _with_derivatives(
        self, tuned: Tuned, old_order: int, points: list[np.ndarray], rng: np.random.Generator
    ) -> Tuned:
        """Keep those that earn their cost."""
        options, settings, spread = self.options, tuned.settings, tuned.spread
        order = options.order if tuned.has_drift else 0
        if options.is_automatic and derivatives.is_score_too_costly(
            self.posterior.series, settings, len(spread)
        ):
            order = 0
        if order > 0 and options.is_automatic:
            scorer = self.estimator(settings._replace(order=1), spread)
            order = (
                0 if derivatives.is_score_misleading(scorer, points[::2], spread, rng) else order
            )
        if (order == 0) != (old_order == 0) and options.step_size is None:
            tuned = tuned._replace(step_size=adaptation.usual_step_size(order, len(spread)))
        if order == 2 and options.is_automatic:
            tolerated = derivatives.tolerated_curvature(
                self.posterior.series,
                settings,
                lambda: self.estimator(settings, spread),
                points,
                spread,
                rng,
            )
            order = 2 if tolerated else 1
            tuned = tuned._replace(tolerated_curvature=tolerated or STABLE_CURVATURE)
        return tuned._replace(settings=settings._replace(order=order))
