"""A chain that moves all its parameters at once."""

import math
from typing import Any

import numpy as np
from scipy.special import logsumexp

from ..._compiler.filters.bootstrap import BOOTSTRAP
from ..._learning.climb import Summit
from ..._learning.filter_choice import PILOT_PARTICLES, Choice, Trial
from ..._learning.fitting import fit_mixture
from ..._learning.importance import GOOD_ENOUGH, most_points
from ..._learning.noise import highest_acceptance, leads, repeated_runs
from ..._learning.samples import Sample, count_moves, normalised, spaced
from ..._learning.transport import Mixture, Transport, conditional_scales
from ..._running.runner import Runner
from ..._running.settings import Settings
from .. import activity, adaptation
from ..candidates import candidates, choose
from ..failed_start import ATTEMPTS, dead_start
from ..kernel.estimator import draw_seed
from ..moves.jump import LEAST_JUMP_SCALE
from ..options import Options
from ..posterior import Posterior
from ..sampler import PATIENCE, Sampler
from ..statistics import seeds_name
from ..sticking import is_stuck, sticking_message
from ..stored.old_formats import JOINT_FORMAT
from ..unvisited_modes import modes_message
from . import schedule
from .derivatives import with_derivatives
from .engine import Engine
from .trial_points import N_DRAWS, trial_points
from .tuned import CRANK_NICOLSON, INDEPENDENCE, LOCAL, JointTuned
from .warm_up import WarmUp

# Guesses, until something is known: the scale of a continuous parameter and of a discrete one.
FIRST_SCALE, FIRST_JUMP_SCALE = 0.1, 3.0
# Noise in the paper's Hessians rejects steps of any length, so shorter ones gain nothing.
PAPER_STEP_SIZE_RANGE = (0.7, 2)
# At 1 a Crank-Nicolson step would only repeat the independence move.
LONGEST_REACH = 0.9
# A held estimate is compared with so many new runs, which may all fail.
STALL_RUNS, LONGEST_LEAD = 4, 24.0


class JointSampler(Sampler[JointTuned]):
    format_version, runs_in_words = JOINT_FORMAT, "a run"

    def __init__(self, posterior: Posterior, options: Options) -> None:
        self.engine = Engine(posterior, options)
        super().__init__(posterior, options)

    def untuned(self) -> JointTuned:
        posterior, settings = self.posterior, candidates(self.posterior, self.options)[0]
        jump_scales = np.full(posterior.n_discrete, FIRST_JUMP_SCALE)
        return JointTuned(settings, FIRST_SCALE * np.eye(posterior.n_free), jump_scales, {LOCAL: 1})

    def _warmed_up(
        self, theta: np.ndarray, is_tuning: bool, rng: np.random.Generator
    ) -> tuple[np.ndarray, JointTuned]:
        options, tuned = self.options, self.tuned

        def choose_at(points: np.ndarray) -> Choice:
            activity.note("choosing the filter")
            return choose(self.posterior, options, self._trial(points[:1], points, rng))

        if is_tuning and options.adapt and self.posterior.n_free:
            if self.posterior.prior.at(theta) == -math.inf:
                raise dead_start(self.posterior, theta, None)
            warm_up = WarmUp(self.posterior, options, theta, rng)
            if found := warm_up.modes(choose_at):
                return self._at_modes(warm_up, *found, rng)
            # Its failure is the easiest to explain.
            self.install(tuned._replace(settings=Settings(BOOTSTRAP, PILOT_PARTICLES)))
            self.move_to(theta, rng)
        if options.adapt or options.n_particles is None:
            tuned = self._first_filter(tuned, choose_at(theta[None]), theta, rng)
        return theta, self._with_first_step(tuned)

    def _at_modes(
        self, warm_up: WarmUp, summits: list[Summit], choice: Choice, rng: np.random.Generator
    ) -> tuple[np.ndarray, JointTuned]:
        [theta] = warm_up.whole(summits[0].centre[None])
        first = Mixture.of([Transport.gaussian(summit.centre, summit.root) for summit in summits])
        # A twisted filter's score is that of its approximation.
        if warm_up.trusts_twist is False and choice.settings.filter.is_twisted:
            self.history.has_drift = False
        tuned = self._first_filter(self.tuned._replace(proposal=first), choice, theta, rng)
        if not self.history.is_hopeless:
            proposal, samples = warm_up.proposal(first, tuned.settings, tuned.noise)
            tuned, self.history.samples = tuned._replace(proposal=proposal), samples
            self.history.warm_up_cost = warm_up.cost
            # Each chain starts at a draw of its own.
            if (weights := normalised(samples[-1].log_weights)).any():
                [theta] = warm_up.whole(rng.choice(samples[-1].points, 1, p=weights))
        return theta, self._with_first_step(tuned)

    def _first_filter(
        self, tuned: JointTuned, choice: Choice, theta: np.ndarray, rng: np.random.Generator
    ) -> JointTuned:
        self._take_note(choice, theta)
        return self._with_filter(self._with_spread(tuned), choice, theta[None], rng)

    def _with_first_step(self, tuned: JointTuned) -> JointTuned:
        tuned = self._with_spread(tuned)
        return tuned._replace(step_size=self.options.step_size or self._first_step(tuned))

    def _with_spread(self, tuned: JointTuned) -> JointTuned:
        if self.options.covariance is not None:
            return tuned._replace(spread=np.linalg.cholesky(self.options.covariance))
        return (
            tuned._replace(spread=tuned.proposal.modes[0].moments()[1]) if tuned.proposal else tuned
        )

    def _first_step(self, tuned: JointTuned) -> float:
        options, order, d = self.options, tuned.settings.order, len(tuned.spread)
        is_scaled = options.is_preconditioned or order == 2
        if not options.adapt:
            return 1.0 if is_scaled else FIRST_SCALE
        usual = d**-0.25 if tuned.is_hamiltonian else adaptation.usual_step_size(order, d)
        return usual if is_scaled else usual * conditional_scales(tuned.spread).min(initial=1)

    def move_to(self, theta: np.ndarray, rng: np.random.Generator) -> None:
        estimator = self.engine.estimator
        if not any(estimator.estimate(theta, draw_seed(rng)) > -math.inf for _ in range(ATTEMPTS)):
            is_outside = estimator.point.log_prior == -math.inf
            raise dead_start(self.posterior, theta, None if is_outside else self.runner.failure())
        # Proposals that were run ahead may have led to this very point.
        self.engine.chain.position = 0

    def draw(self, rng: np.random.Generator) -> None:
        engine, tuned, rejections = self.engine, self.tuned, self.rejections
        engine.advance(transitions := self.transitions, draw_seed(rng))
        if tuned.is_finished:
            rejections.note(engine.chain.n_accepted > 0, tuned.noise)
            if rejections.needs_lead(transitions) and tuned.noise < math.inf:
                # With random numbers of its own, so that the chain's draws are untouched.
                runs = self._runs_here(np.random.default_rng(engine.current.seed))
                rejections.lead = self._met(leads(np.array([engine.current.log_likelihood]), runs))

    def _runs_here(self, rng: np.random.Generator) -> np.ndarray:
        runner = Runner(self.posterior.series, self.tuned.settings.without_derivatives(), 0)
        return repeated_runs(runner, [self.theta], STALL_RUNS, rng)

    def _met(self, lead: np.ndarray) -> float:
        """The part of the held estimate's lead that a move meets."""
        return np.fmin(lead, LONGEST_LEAD).item() / self.tuned.settings.n_stretches

    def _adapt_steps(self) -> None:
        engine, history, tuned = self.engine, self.history, self.tuned
        if engine.chain.n_logged:
            history.proposals.append(engine.chain.log[: engine.chain.n_logged].copy())
        for role, move in engine.cycle.moves.items():
            if not (count := move.n_proposed):
                continue
            age, travel = history.tallies.get(role, (0, 0.0))
            travel += move.travel if role != INDEPENDENCE and len(tuned.spread) else move.acceptance
            history.tallies[role] = age + count, travel
            rate, age = move.acceptance / count, age / count
            if role == LOCAL:
                tuned = tuned._replace(step_size=self._next_step(rate, age))
                history.log_step_sizes.append(math.log(tuned.step_size))
            elif role == CRANK_NICOLSON:
                usual = adaptation.CRANK_NICOLSON_ACCEPTANCE
                reach = tuned.reach * float(adaptation.step_factor(rate, usual, tuned.noise, age))
                tuned = tuned._replace(reach=min(reach, LONGEST_REACH))
        if tuned is not self.tuned:
            self.tuned = tuned
            engine.install_steps(tuned)

    def _next_step(self, rate: float, age: float) -> float:
        tuned, options, lowest, highest = self.tuned, self.options, 1e-100, 1e100
        usual = adaptation.RANDOM_WALK_ACCEPTANCE
        if tuned.settings.order:
            langevin, hamiltonian = (
                adaptation.LANGEVIN_ACCEPTANCE,
                adaptation.HAMILTONIAN_ACCEPTANCE,
            )
            usual = hamiltonian if tuned.is_hamiltonian else langevin
        if options.hessian != "auto":
            lowest, highest = (share * (options.step_size or 1) for share in PAPER_STEP_SIZE_RANGE)
        found = tuned.step_size * float(adaptation.step_factor(rate, usual, tuned.noise, age))
        return min(max(found, lowest), highest)

    def _end_stalls(self, rng: np.random.Generator) -> float:
        history, engine = self.history, self.engine
        history.n_rejections = (
            0 if engine.chain.n_accepted else history.n_rejections + self.transitions
        )
        if history.n_rejections < PATIENCE:
            return 0.0
        history.n_rejections, usual = 0, logsumexp(self._runs_here(rng)) - math.log(STALL_RUNS)
        lead = self._met(engine.current.log_likelihood - usual)
        engine.redraw(rng)
        return lead

    def _refitted(
        self, tuned: JointTuned, draws: np.ndarray, rng: np.random.Generator
    ) -> JointTuned:
        options, history, d = self.options, self.history, self.posterior.n_free
        if settled := history.log_step_sizes[len(history.log_step_sizes) // 2 :]:
            tuned = tuned._replace(step_size=math.exp(np.mean(settled)))
        history.log_step_sizes = []
        if options.adapt:
            discrete = draws[:, d : d + len(tuned.jump_scales)]
            tuned = tuned._replace(jump_scales=LEAST_JUMP_SCALE + discrete.std(axis=0))
        if not (d and options.is_preconditioned):
            return tuned
        old = tuned.proposal or Mixture.of([Transport.gaussian(draws[-1, :d], tuned.spread)])
        if history.proposals:
            rows, history.proposals = np.concatenate(history.proposals), []
            history.samples.append(Sample(rows[:, :d], rows[:, d], old.log_densities(rows[:, :d])))
        most = most_points(d, 0, self.runner.cost * tuned.transitions)
        while sum(len(one.points) for one in history.samples[1:]) > most:
            del history.samples[0]
        if self.posterior.dimension > d:
            # The density is that given the other coordinates, and the proposal is for all of them.
            history.samples = []
        best = highest_acceptance(tuned.noise)
        is_good = schedule.travel(INDEPENDENCE, tuned, history) > GOOD_ENOUGH * best
        if is_good and history.ends_window and not history.is_measurement_due:
            return tuned
        proposal = fit_mixture(old, history.samples, draws[:, :d], self.runner.cost)
        return self._with_spread(tuned._replace(proposal=proposal))

    def _trial(self, points: np.ndarray, wider: np.ndarray, rng: np.random.Generator) -> Trial:
        options, posterior = self.options, self.posterior
        return Trial(
            posterior.series,
            points,
            rng,
            options.n_particles,
            self.history.fewest_particles,
            lambda settings: options.wants_fitted_moves and posterior.can_batch(settings),
            wider=wider,
            overhead=adaptation.PYMC_DRAW / 2 + schedule.cost_beside_filter(posterior),
        )

    def _choice(self, tuned: JointTuned, draws: np.ndarray, rng: np.random.Generator) -> Choice:
        points, wider = trial_points(self.posterior, tuned, draws, rng)
        trial = self._trial(points, wider, rng)
        return choose(self.posterior, self.options, trial, tuned.settings, self.history.has_twist)

    def _with_filter(
        self, tuned: JointTuned, choice: Choice, draws: np.ndarray, rng: np.random.Generator
    ) -> JointTuned:
        new = tuned._replace(settings=choice.settings, noise=choice.sd)
        if not self.options.is_automatic:
            return new
        options, history = self.options, self.history
        if tuned.settings.order and options.step_size is None:
            # A score may be all noise, or come from a poor approximation.
            history.has_drift &= schedule.travel(LOCAL, tuned, history) > schedule.walk(tuned) / 3
        if not history.has_drift:
            new = new._replace(settings=new.settings._replace(order=0))
        new = with_derivatives(self.posterior, options, new, spaced(draws, N_DRAWS), rng)
        kinds = [(own.settings.order > 0, own.is_hamiltonian) for own in (tuned, new)]
        if kinds[0] != kinds[1] and options.step_size is None:
            history.tallies.pop(LOCAL, None)
            return new._replace(step_size=self._first_step(new))
        return new

    def scheduled(self, tuned: JointTuned) -> JointTuned:
        return schedule.scheduled(self.posterior, self.options, tuned, self.history)

    def _finished(self, tuned: JointTuned) -> JointTuned:
        history, d = self.history, self.posterior.n_free
        if tuned.proposal and (message := modes_message(self.posterior, tuned.proposal, history)):
            self.notices.append(message)
        if self.options.hessian != "hybrid" or not history.draws:
            return tuned
        window = np.array(history.draws[-self.options.window :])[:, :d]
        if count_moves(window) <= d:
            return tuned
        if np.linalg.slogdet(covariance := np.atleast_2d(np.cov(window.T)))[0] <= 0:
            return tuned
        return tuned._replace(inverse_covariance=np.linalg.inv(covariance))

    def main_mode(self) -> tuple[np.ndarray, np.ndarray]:
        if (proposal := self.tuned.proposal) is None:
            return self.theta.copy(), self.tuned.spread
        return proposal.modes[0].points(np.zeros((1, len(self.theta))))[0], self.tuned.spread

    def seed_statistic(self) -> dict[str, tuple[Any, list[int]]]:
        name, count = seeds_name(self.posterior.series[0], "stretch"), self.options.most_stretches
        return {name: (np.int64, [count])} if count > 1 else {}

    def add_statistics(self, found: dict[str, Any]) -> None:
        chain, current, transitions = self.engine.chain, self.engine.current, self.transitions
        found["accepted"] = chain.n_accepted > 0
        found["acceptance_rate"] = chain.acceptance / transitions
        found["log_likelihood_estimate"] = log_likelihood = current.log_likelihood
        found["lp"] = current.log_prior + log_likelihood
        found["log_likelihood_sd"] = self.rejections.noise(self.tuned.noise)
        found["n_filter_failures"] = chain.n_failed
        found["filter_seed"] = current.seed
        if self.options.most_stretches > 1:
            found[seeds_name(self.posterior.series[0], "stretch")] = seeds = (
                self.engine.held_seeds()
            )
            if seeds[0] >= 0:
                found["filter_seed"] = int(np.bitwise_xor.reduce(seeds[seeds >= 0]))

    def closing_warning(self) -> str | None:
        rejections, tuned = self.rejections, self.tuned
        if not is_stuck(rejections.longest_run, rejections.n_draws):
            return None
        noise = rejections.noise(tuned.noise)
        return sticking_message(rejections, noise, tuned.settings.n_particles)
