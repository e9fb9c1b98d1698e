"""One chain from its start to its last draw: asks tuning to decide, and the engine to do it."""

import math

import numpy as np

from .._running.plan import is_roughly_guided
from .._running.runner import Runner
from .engine import Engine
from .kernel.estimator import draw_seed
from .moves.leap import LeapMove
from .options import Options
from .posterior import Posterior
from .schedule import make_schedule
from .sticking import Rejections, is_stuck, sticking_message
from .tuning import review, start
from .tuning.audit import Visit, lead_of
from .tuning.filter_choice import audit_key
from .tuning.measurement import Bench
from .tuning.tuned import History, Tuned

# Tuning does not end with more noise than this if it can help it. It aims at 0.9 or less.
LOUD_NOISE = 1.3


class Sampler:
    """Owns `tuned`, `history` and `rejections`. Creating it compiles what a first draw needs."""

    def __init__(self, posterior: Posterior, options: Options) -> None:
        self.posterior, self.options, self.bench = posterior, options, Bench(posterior, options)
        self.tuned, self.history, self.rejections = (
            start.untuned(self.bench),
            History(),
            Rejections(),
        )
        self.engine = Engine(posterior, options, self.tuned)

    def reset(self, tuned: Tuned, history: History, rejections: Rejections) -> None:
        self.history, self.rejections = history, rejections
        self._install(tuned, is_new_chain=True)

    def _install(self, tuned: Tuned, is_new_chain: bool = False) -> None:
        self.tuned = tuned
        self.engine.install(tuned, is_new_chain)

    @property
    def theta(self) -> np.ndarray:
        return self.engine.current.theta

    @property
    def runner(self) -> Runner:
        return self.engine.estimator.runner

    @property
    def transitions(self) -> int:
        return self.engine.schedule.transitions

    def final_transitions(self) -> int:
        """A draw has more once tuning is over."""
        finished = self.tuned._replace(is_finished=True)
        return make_schedule(self.posterior, self.options, finished, self.runner).transitions

    def slow_paths(self) -> list[str]:
        in_prior = {f.slow_path for f in self.posterior.prior.program.outside_functions}
        return [*self.runner.slow_paths(), *sorted(filter(None, in_prior))]

    def follow_other_steps(self, theta: np.ndarray) -> None:
        self.engine.follow_other_steps(theta)

    def is_reproduced(self) -> bool:
        return self.engine.is_reproduced()

    def closing_warning(self) -> str | None:
        rejections, tuned = self.rejections, self.tuned
        if not is_stuck(rejections.longest_run, rejections.n_draws):
            return None
        return sticking_message(
            rejections, rejections.noise(tuned.noise), tuned.settings.n_particles
        )

    def start(self, theta: np.ndarray, is_tuning: bool, rng: np.random.Generator) -> None:
        theta, tuned = start.first_choices(self.bench, theta, is_tuning, rng)
        self.reset(tuned, History(), Rejections())
        try:
            self.move_to(theta, rng)
        except ValueError:
            if not (is_tuning and self.options.adapt):
                raise
            count = tuned.settings.n_particles
            self.move_to(start.find_living_point(self.bench, theta, count, rng), rng)

    def move_to(self, theta: np.ndarray, rng: np.random.Generator) -> None:
        start.require_estimate(self.engine.estimator, theta, rng)
        # Proposals that were run ahead may have led to this very point.
        self.engine.chain.position = 0

    def draw(self, rng: np.random.Generator) -> None:
        engine, tuned, rejections = self.engine, self.tuned, self.rejections
        engine.advance(engine.schedule.transitions, draw_seed(rng))
        if tuned.is_finished:
            rejections.note(engine.chain.n_accepted > 0, tuned.noise)
            if rejections.needs_lead(engine.schedule.transitions) and tuned.noise < math.inf:
                # With random numbers of its own, so that the chain's draws are untouched.
                current, runner = engine.current, self.bench.plain_runner(tuned.settings)
                visit = Visit(current.theta, current.log_likelihood)
                lead = lead_of(visit, runner, np.random.default_rng(current.seed))
                rejections.lead = lead / tuned.settings.n_stretches

    def learn(self, rng: np.random.Generator) -> None:
        """Take note of the draw just made, and tune."""
        history, current = self.history, self.engine.current
        history.draws.append(current.theta.copy())
        history.estimates.append(current.log_likelihood)
        if self.options.adapt:
            self._adapt(rng)
        if review.is_review_due(history):
            tuned = review.reviewed(self.tuned, history, self.options)
            if self.options.adapt and review.is_measurement_due(history):
                tuned = self._measure_again(tuned, self._audit(tuned, rng), rng)
                history.measured_at = len(history.draws)
            history.log_step_sizes, history.tallies = [], {}
            self._install(tuned)
            self.engine.estimator.renew_prior()

    def _adapt(self, rng: np.random.Generator) -> None:
        engine, history, cycle = self.engine, self.history, self.engine.schedule.cycle
        if (local := cycle["local"]).n_proposed:
            leaps = isinstance(local, LeapMove)
            forgiven = leaps * review.FORGIVEN_LEAP * local.n_outside
            acceptance = (local.acceptance + forgiven) / local.n_proposed
            leaps = leaps and not is_roughly_guided(self.runner.plans)
            step_size = review.next_step_size(self.tuned, history, self.options, acceptance, leaps)
            history.log_step_sizes.append(math.log(step_size))
            self.tuned = self.tuned._replace(step_size=step_size)
            engine.install_step_size(step_size)
        for role, move in cycle.items():
            history.tally(role, move.n_proposed, move.acceptance)
        history.n_rejections += engine.schedule.transitions
        if engine.chain.n_accepted:
            history.n_rejections = 0
        elif history.n_rejections >= review.PATIENCE:
            history.n_rejections = 0
            history.stalls.append(len(history.draws) - 1)
            engine.redraw(draw_seed(rng))

    def _audit(self, tuned: Tuned, rng: np.random.Generator) -> float:
        return self.bench.audit(tuned, self.history, self.engine.schedule.transitions, rng)

    def _measure_again(self, tuned: Tuned, variance: float, rng: np.random.Generator) -> Tuned:
        """Changes to the filter that is chosen, unless it loses every particle here."""
        before = tuned.settings
        self._install(self.bench.measured_again(tuned, self.history, variance, rng))
        if not self.engine.redraw(draw_seed(rng)):
            return self.tuned._replace(settings=before, noise=math.sqrt(variance))
        if self.tuned.settings.without_derivatives() != before.without_derivatives():
            self.history.estimates, self.history.stalls = [], []
        return self.tuned

    def finish_tuning(self, rng: np.random.Generator) -> None:
        tuned = self.tuned
        if len(self.history.draws) >= review.FIRST_REVIEW:
            tuned = review.with_learnt_shape(tuned, self.history, self.options)
            tuned = self._with_true_noise(tuned, rng) if self.options.adapt else tuned
        self._install(review.finished(tuned, self.history, self.options))
        self.history = History()
        self.engine.estimator.renew_prior()

    def _with_true_noise(self, tuned: Tuned, rng: np.random.Generator) -> Tuned:
        """Report the noise that the chain has met, and choose again if that is far too much."""
        variance, before = self._audit(tuned, rng), tuned.settings
        if variance > max(LOUD_NOISE, tuned.noise) ** 2:
            tuned, left = self._measure_again(tuned, variance, rng), 0.0
            if audit_key(before) == audit_key(tuned.settings):
                # A tail shrinks far more slowly than 1/N.
                left = math.sqrt(before.n_particles / tuned.settings.n_particles) * variance
            variance = max(self._audit(tuned, rng), left)
        return tuned._replace(noise=math.sqrt(variance))
