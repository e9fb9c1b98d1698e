"""Reads the model's state from a recorded run, whatever its particles held."""

import functools

import numpy as np

from .._filtering.frame import PARTICLE_LANES
from .._filtering.history import draw_path
from .._filtering.state import Filter
from .._filtering.tracing import Tracer, trace_back
from .._native.memory import zeros
from .._symbolic.traversal import evaluate
from .plan import SeriesPlan


class Recorded:
    def __init__(self, plan: SeriesPlan, record: Filter) -> None:
        self._plan, self._record = plan, record

    def path(self, seed: int) -> np.ndarray:
        """One draw of [row, component]. The next call overwrites it."""
        if self._plan.reduction is None:
            draw_path.call(self._record.address, seed, 0, 0)
            return self._record.drawn_path
        trace_back.call(self._tracer.address, seed, 0, 0)
        return self._tracer.path

    @functools.cached_property
    def _tracer(self) -> Tracer:
        series, record = self._plan.series, self._record
        n = len(series.model.state)
        tracer = Tracer(
            filter=record,
            parameters=record.parameters,
            state=zeros(2 * record.n_components + n, PARTICLE_LANES),
            terms=zeros(n, PARTICLE_LANES),
            stride=PARTICLE_LANES,
            n_components=n,
            path=zeros(record.n_rows, n),
        )
        series.own(series.shared.tracing(self._plan.kind)).install(tracer)
        return tracer

    def moments(self) -> tuple[np.ndarray, np.ndarray | None]:
        """Each particle's means [row, component, particle], and its variances if it has any."""
        record, reduction = self._record, self._plan.reduction
        history = record.state_history[:, :, : record.n_particles]
        if reduction is None:
            return history[1:], None
        history = history[record.row_ends[1:]]
        shape = len(history), record.n_particles
        means, variances = (
            np.stack([np.broadcast_to(own, shape) for own in values], axis=1)
            for roots in zip(*reduction.summary, strict=True)
            for values in [evaluate(roots, lambda leaf: history[:, leaf.payload.item])]
        )
        return means, variances
