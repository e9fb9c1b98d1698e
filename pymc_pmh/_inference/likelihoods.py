"""Estimates the likelihood of a model's series at many points, on all the idle cores."""

import queue
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from .._analysis.progress import tracked
from .._filtering.frame import POINT_LANES, padded
from .._filtering.machine import idle_cores, machine_memory
from .._running.costs import run_cost
from .._running.plan import plan, shares_lanes
from .._running.runner import Runner
from .._running.settings import Settings
from .._running.unit_runner import UnitRunner
from .._sampling.kernel.target import SEED_BITS
from .._sampling.posterior import Posterior

# In nanoseconds: a thread's piece of work, and the least work that is worth sharing.
PIECE, SHARED_WORK = 1e7, 1e8
# Roughly how many times longer a run takes than its kernels' count says, if they call out.
SLOW_PATH_FACTOR = 300
# The threads' runners may take this share of the memory, and are kept up to so many bytes each.
MEMORY_SHARE, LARGEST_KEPT = 0.5, 1e8


class Likelihoods:
    """With `is_by_series` each series has its own seed and its own result, on a last axis."""

    def __init__(self, posterior: Posterior, settings: Settings, is_by_series: bool) -> None:
        self._series, self.settings = posterior.series, settings.without_derivatives()
        self._shape = (len(self._series),) if is_by_series else ()
        self._is_by_series, self._dimension = is_by_series, posterior.dimension
        self._batches = not is_by_series and posterior.can_batch(settings._replace(guided=True))
        # Without shared lanes a batch saves no time, and fills the tables of all its points.
        self._batches &= posterior.dimension > 0 and shares_lanes(plan(self._series, settings))
        self._runners = [first := self._new_runner()]
        self._size = sum(one.size_in_bytes() for one in first.plans)
        self.slow_paths = first.slow_paths()
        # Of a run, in nanoseconds.
        self.cost = (
            run_cost(first.plans, True).of(settings.n_particles) if self._batches else first.cost
        )
        self.cost *= SLOW_PATH_FACTOR if self.slow_paths else 1

    def _new_runner(self) -> Runner | UnitRunner:
        if self._is_by_series:
            return UnitRunner(self._series, self.settings)
        runner = Runner(self._series, self.settings._replace(guided=self._batches), n_free=0)
        if self._batches:
            runner.prepare_batches(self._dimension)
        return runner

    def draw_seeds(self, count: int, rng: np.random.Generator) -> np.ndarray:
        return rng.integers(SEED_BITS, size=(count, *self._shape))

    def at(self, points: np.ndarray, seeds: np.ndarray, bar: str | None = None) -> np.ndarray:
        """In the shape of `seeds`. `bar` is the text of a progress bar, if one is wanted."""
        size = padded(1 + int(PIECE / self.cost), POINT_LANES if self._batches else 1)
        pieces = [slice(first, first + size) for first in range(0, len(points), size)]
        found = np.empty(seeds.shape)
        results = tracked(self._results(points, seeds, pieces), len(pieces), bar or "", bool(bar))
        for values, piece in zip(results, pieces, strict=True):
            found[piece] = np.where(np.isnan(values), -np.inf, values)
        return found

    def _results(
        self, points: np.ndarray, seeds: np.ndarray, pieces: list[slice]
    ) -> Iterator[np.ndarray]:
        n_threads = self._count_threads(len(points))
        if n_threads == 1:
            yield from (self._run(self._runners[0], points[own], seeds[own]) for own in pieces)
            return
        self._runners += [self._new_runner() for _ in range(n_threads - len(self._runners))]
        idle: queue.SimpleQueue[Runner | UnitRunner] = queue.SimpleQueue()
        for runner in self._runners:
            idle.put(runner)
        if self._size > LARGEST_KEPT:
            # An update has a filter for each chain, and uses them in turn.
            del self._runners[1:]

        def run(piece: slice) -> np.ndarray:
            runner = idle.get()
            try:
                return self._run(runner, points[piece], seeds[piece])
            finally:
                idle.put(runner)

        with ThreadPoolExecutor(n_threads) as pool:
            # Whatever ends this early also cancels the pieces that wait.
            yield from pool.map(run, pieces)

    def _count_threads(self, n_points: int) -> int:
        if self.slow_paths or n_points * self.cost < SHARED_WORK:
            return 1
        return max(1, int(min(idle_cores(), MEMORY_SHARE * machine_memory() / self._size)))

    def _run(
        self, runner: Runner | UnitRunner, points: np.ndarray, seeds: np.ndarray
    ) -> np.ndarray:
        if isinstance(runner, UnitRunner):
            return np.array(list(map(runner.run, points, seeds)))
        if not self._batches:
            return np.array(list(map(runner.run, points, seeds.tolist())))
        return runner.run_batches(points, seeds)
