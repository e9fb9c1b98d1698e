"""A step under which `pm.sample` takes up stored chains where they stopped."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from pymc.step_methods.compound import CompoundStep, flatten_steps
from pymc.util import RandomGeneratorState, random_generator_from_state

from ..._internals import chain_loop
from ..._internals.versions import set_up_chain
from .checkpoint import Progress
from .steps import restore


class Outset(NamedTuple):
    progress: Progress
    # With this, a chain that has states takes them but for their random generators.
    generator: RandomGeneratorState | None = None


def _blanks(types: Mapping[str, Any]) -> dict[str, Any]:
    """For the statistics that a checkpoint may lack: warnings, and numbers that came after it."""
    numbers = {name: np.dtype(kind) for name, kind in types.items() if name != "warning"}
    blanks = {k: np.full(own.shape, np.nan) for k, own in numbers.items() if own.base.kind == "f"}
    return blanks | ({"warning": None} if "warning" in types else {})


class Continuation(CompoundStep):
    """It first gives out the draws that a checkpoint holds, so the result has them all."""

    def __init__(
        self,
        original: Any,
        outsets: Sequence[Outset],
        folder: Path | None = None,
        run: str | None = None,
    ) -> None:
        # Compounding anew would change the types of a lone step's statistics.
        self.methods, self.name, self.tune = [original], getattr(original, "name", ""), True
        self.stats_dtypes = original.stats_dtypes
        self.stats_dtypes_shapes = original.stats_dtypes_shapes
        self.original, self.outsets, self.folder, self.run = original, outsets, folder, run
        self._blanks = list(map(_blanks, self.stats_dtypes))

    def setup_chain(self, rng: Any, tune: int = 0, draws: int = 0) -> None:
        loop = chain_loop.loop()
        assert loop is not None
        self._n_tune, self._n_draws, self._n_made = loop.n_tune, loop.n_draws, 0
        self._progress, self._generator = self.outsets[loop.chain]
        own = random_generator_from_state(self._generator) if self._generator else rng
        set_up_chain(self.original, own, loop.n_tune, loop.n_draws)

    set_rng = setup_chain

    def step(self, point: dict[str, Any]) -> tuple[dict[str, Any], list[dict[str, Any]]]:
        record, n_stored, draws = self._progress
        if (draw := self._n_made) == 0 and record.states:
            self._restore(record.states, n_stored)
        self._n_made += 1
        if draws is not None and draw < n_stored:
            stored, statistics = draws.at(max(0, draw - self._n_tune))
            statistics = [blank | own for blank, own in zip(self._blanks, statistics, strict=True)]
            return {name: stored[name] for name in point}, statistics
        if draw == n_stored:
            point = {name: record.point[name].copy() for name in point}
        return self.original.step(point)

    def _restore(self, states: list[Any], n_stored: int) -> None:
        n_left = self._n_draws - max(0, n_stored - self._n_tune)
        for step, state in zip(flatten_steps(self.original), states, strict=True):
            restore(step, state, keeps_generator=self._generator is not None)
            if hasattr(step, "expect"):
                step.expect(n_stored, n_left)
