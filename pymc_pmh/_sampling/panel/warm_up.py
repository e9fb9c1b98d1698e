"""From the starting point to the posterior's bulk, with a first idea of each parameter's scale.

Each coordinate goes on with growing steps while they are accepted, and turns round with shorter
ones when they are not. That is not reversible, nor need it be.
"""

import math

import numpy as np

from ..._running.plan import guides_warm_up
from .. import activity
from ..kernel.estimator import draw_seed
from .conditional import used_places
from .engine import PanelEngine
from .noise import draw_seeds
from .records import GIVEN, SweepRecord, usual_proposal
from .structure import Role

FIRST_STEP, GROWTH, SHRINKING = 0.3, 2.5, -0.5
# Steps that have settled are about so many standard deviations long.
SETTLED_STEP = 2.5
# Until the series have found their places, their hyperparameters would only pull them together.
ROUNDS_WITHOUT_HYPERPARAMETERS = 15
# The walk ends after a stage of so many rounds that gains less than this for each series.
STAGE, LEAST_GAIN, MOST_STAGES = 15, 0.1, 20


def walk_to_bulk(engine: PanelEngine, rng: np.random.Generator) -> np.ndarray:
    """Leaves the chain there, with estimates that are out of date. Returns the scales."""
    walker, chain = _Walker(engine, rng), engine.chain
    try:
        walker.walk(ROUNDS_WITHOUT_HYPERPARAMETERS, skipped=Role.FREE)
        for _ in range(MOST_STAGES):
            before, scales = walker.height(), walker.walk(STAGE)
            is_alive = np.isfinite(chain.log_likelihoods).all()
            if is_alive and walker.height() - before < LEAST_GAIN * chain.n_units + 2:
                break
    finally:
        engine.runner.request.with_particles = True
        for sweep in engine.sweeps:
            sweep.proposal = usual_proposal(sweep.role)
    return scales


class _Walker:
    def __init__(self, engine: PanelEngine, rng: np.random.Generator) -> None:
        self.engine, self.rng = engine, rng
        self.is_smooth = guides_warm_up(engine.runner.plans)
        self._estimate()
        if self.is_smooth and not np.isfinite(engine.chain.log_likelihoods).all():
            self.is_smooth = False
            self._estimate()
        self.steps = [np.full(sweep.steps.shape, FIRST_STEP) for sweep in engine.sweeps]
        self.is_free = np.isin(np.arange(engine.chain.dimension), list(engine.structure.free))

    def _estimate(self) -> None:
        runner, chain = self.engine.runner, self.engine.chain
        runner.request.with_particles = not self.is_smooth
        chain.log_likelihoods[:] = runner.run(chain.theta, draw_seeds(self.rng, chain.n_units))

    def height(self) -> float:
        found = self.engine.chain.log_likelihoods
        return self.engine.log_prior + float(found[np.isfinite(found)].sum())

    def walk(self, n_rounds: int, skipped: Role | None = None) -> np.ndarray:
        """Returns the scales that the steps had, on average."""
        engine = self.engine
        logs = [np.zeros_like(own) for own in self.steps]
        for _ in range(n_rounds):
            for sweep, steps, own in zip(engine.sweeps, self.steps, logs, strict=True):
                if sweep.role != skipped:
                    self._turn(sweep, steps)
                own += np.log(np.abs(steps)) / n_rounds
            activity.note("climbing to a mode", self.height())
        scales = np.ones(engine.chain.dimension)
        for sweep, own in zip(engine.sweeps, logs, strict=True):
            walked = self._walked(sweep)
            scales[sweep.coordinates[walked]] = np.exp(own[walked]) / SETTLED_STEP
        return scales

    def _walked(self, sweep: SweepRecord) -> np.ndarray:
        """[block, coordinate]. A free coordinate walks only where that costs no filter run."""
        is_used = used_places(sweep.width, sweep.sizes)
        if sweep.role == Role.SHARED:
            return is_used & ~self.is_free[sweep.coordinates]
        return is_used & (sweep.role != Role.DISCRETE)

    def _turn(self, sweep: SweepRecord, steps: np.ndarray) -> None:
        self.engine.install_cycle([sweep])
        if sweep.role == Role.DISCRETE:
            self._move(sweep)
        for j, walked in enumerate(self._walked(sweep).T):
            if walked.any():
                sweep.proposal, sweep.steps[:] = GIVEN, 0
                sweep.steps[walked, j] = steps[walked, j]
                self._move(sweep)
                steps[walked, j] *= np.where(sweep.stalls[walked] == 0, GROWTH, SHRINKING)
                np.clip(steps, -1 / math.ulp(1.0), 1 / math.ulp(1.0), out=steps)

    def _move(self, sweep: SweepRecord) -> None:
        if not self.is_smooth and sweep.role != Role.FREE:
            # A lucky estimate would turn back steps of any length.
            self.engine.redraw(draw_seeds(self.rng, self.engine.chain.n_units))
        self.engine.advance(1, draw_seed(self.rng))
