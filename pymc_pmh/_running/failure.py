"""Says in words why a filter lost all its particles, by repeating its last steps."""

import numpy as np

from .._compiler.codegen.leaves import is_parameter, slot
from .._compiler.compiled_series import CompiledSeries
from .._compiler.filters.kind import FilterKind
from .._compiler.lowering.draw_calls import DrawCall
from .._filtering.frame import PARTICLE_LANES
from .._filtering.simulation import Simulation
from .._filtering.state import Filter
from .._native.loader import machine_function
from .._native.memory import zeros
from .._symbolic.expression import Expr
from .._symbolic.traversal import walk

MOST_SHOWN, LONGEST_ROW_SHOWN = 4, 3


def describe_failure(series: CompiledSeries, f: Filter, kind: FilterKind) -> str:
    model, generation = series.model, f.died_at
    rows_per_generation = f.rows_per_generation
    first, stop = max(0, generation - 1) * rows_per_generation, generation * rows_per_generation
    reached = min(stop + kind.looks_ahead, len(model.data))
    last = min(stop + kind.weighs_next_row, len(model.data)) - 1
    # Particles that lack part of the state cannot be moved by the model as it was written.
    first = 0 if series.design(kind).reduction else first
    has_parents = generation > 0 and not series.design(kind).reduction
    if fault := _Replay(series, f).first_fault(range(first, reached), has_parents):
        return fault
    if last < 0:
        return f"no particle of {model.name!r} has a valid initial state"
    return (
        f"no particle of {model.name!r} can give {_describe_values(model.data[last])} in row {last}"
    )


def _describe_values(row: np.ndarray) -> str:
    """A longer row may be an array, whose entries would say little in one flat list."""
    if len(row) > LONGEST_ROW_SHOWN:
        return f"the {len(row)} values"
    return f"the value{'s' * (len(row) > 1)} " + ", ".join(f"{entry:.15g}" for entry in row)


class _Replay:
    """Moves a few particles from where the failed generation began, and looks at every draw."""

    def __init__(self, series: CompiledSeries, f: Filter) -> None:
        self.model, self.filter = series.model, f
        model, n = self.model, len(self.model.state)
        shown = [e for calls in model.calls.values() for call in calls for e in _entries(call)]
        shown += [entry for row in model.covariate_rows.values() for entry in row]
        known = set(series.parameters)
        self.rows = {
            expr: n + k
            for k, expr in enumerate(dict.fromkeys(shown))
            if all(leaf in known for leaf in walk([expr]) if is_parameter(leaf))
        }
        kernels = {
            "initial": list(zip(model.state, model.initial.state, strict=True)),
            "advance": list(zip(model.state, model.transition.state, strict=True)),
            "observe": [(slot("state", row), expr) for expr, row in self.rows.items()],
        }
        self.run = Simulation(
            parameters=f.parameters,
            state=zeros(n + len(shown), PARTICLE_LANES),
            stride=PARTICLE_LANES,
        )
        series.own(series.shared.program(kernels)).install(self.run)

    def _call(self, kernel: int, step: int) -> None:
        machine_function(kernel)(self.run.address, step, 0, PARTICLE_LANES)

    def first_fault(self, rows: range, has_parents: bool) -> str | None:
        model, run, f, n = self.model, self.run, self.filter, len(self.model.state)
        self._call(run.setup, 0)
        if has_parents:
            chosen = f.ancestors[np.linspace(0, f.n_particles - 1, PARTICLE_LANES).astype(int)]
            run.state[:n] = f.parents()[:n, chosen]
        elif fault := self._move("init", run.initial, 0, ""):
            return fault
        for row in rows:
            for step in range(1 + model.clock.ends[row], 1 + model.clock.ends[row + 1]):
                if fault := self._move("transition", run.advance, step, f" in row {row}"):
                    return fault
            self._call(run.observe, step)
            if not np.isnan(model.data[row]).all() and (culprit := self._culprit("observation")):
                return f"`observation` of {model.name!r} is invalid in row {row}{culprit}"
        return None

    def _move(self, role: str, kernel: int, step: int, where: str) -> str | None:
        self._call(self.run.observe, step)
        self._call(kernel, step)
        if np.isfinite(self.run.state[: len(self.model.state)]).all(axis=0).any():
            return None
        culprit = self._culprit(role) or ": its result is NaN or infinite"
        return f"`{role}` of {self.model.name!r} gives no valid state{where}{culprit}"

    def _culprit(self, role: str) -> str | None:
        """The first draw that fails for every particle, with the covariates that it reads."""
        for call in self.model.calls[role]:
            if not np.isfinite(self._values(call.value)).all(axis=0).any():
                read = set(walk(_entries(call)))
                rows = self.model.covariate_rows.items()
                used = {key: row for key, row in rows if any(e.depends and e in read for e in row)}
                where = f", where {self._show(used)}" if used else ""
                return f": it draws from {call.name}({self._show(call.arguments)}){where}"
        return None

    def _values(self, entries: list[Expr]) -> np.ndarray:
        return self.run.state[[self.rows[entry] for entry in entries if entry in self.rows]]

    def _show(self, named: dict[str, list[Expr]]) -> str:
        def text(values: np.ndarray) -> str:
            numbers = ", ".join(f"{value:.6g}" for value in values[:MOST_SHOWN])
            return (
                numbers
                if len(values) == 1
                else f"[{numbers}{', ...' * (len(values) > MOST_SHOWN)}]"
            )

        return ", ".join(f"{key}={text(self._values(own)[:, 0])}" for key, own in named.items())


def _entries(call: DrawCall) -> list[Expr]:
    return [*(entry for argument in call.arguments.values() for entry in argument), *call.value]
