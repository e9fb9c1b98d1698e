"""One series' programs, each compiled when it is first needed."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from .._filtering.workspace import FilterShape
from .._native.loader import without_collections
from .._symbolic.traversal import substitute
from .codegen.leaves import slot
from .codegen.program import Program
from .codegen.staging import Stores
from .filters.kernels import filter_kernels
from .filters.kind import Design, FilterKind, Twist, TwistWithAdjoint, UnsuitableFilterError
from .lowering.origins import Origin
from .lowering.series import SeriesModel

# The kernels of a larger state are threaded code, unless its twist is small enough to unroll.
LARGEST_INLINE = 40


class CompiledFilter(NamedTuple):
    program: Program
    shape: FilterShape
    score_is_valid: bool
    information_is_valid: bool
    culprits: tuple[Origin, ...]

    def explain_bias(self, name: str) -> str:
        """A sentence about the series of that name, if its score is not valid."""
        causes = "; ".join(dict.fromkeys(origin.describe() for origin in self.culprits))
        unknown = "the support of a distribution, or a jump, moves with the parameters"
        return f"In {name!r}, {causes or unknown}."


class CompiledModel:
    """What a variable's units share. Derivatives are for the model's first `n_free` parameters."""

    def __init__(self, model: SeriesModel, n_free: int) -> None:
        self.model, self._n_model_free = model, n_free
        n_units = len(model.clock.parts)
        places = {
            leaf: model.slots[leaf] if leaf in model.slots else np.full(n_units, leaf.payload.item)
            for leaf in model.parameters()
        }
        self.parameters = sorted(places, key=lambda leaf: bool(places[leaf].max() >= n_free))
        # [unit, parameter]: where each sits in the whole model's vector.
        self.positions = np.reshape([places[p] for p in self.parameters], (-1, n_units)).T
        self.n_free = sum(int(own.max() < n_free) for own in places.values())
        self.designs: dict[FilterKind, Design | UnsuitableFilterError] = {}
        self._filters: dict[tuple[FilterKind, int, bool], CompiledFilter] = {}
        self._twists: dict[FilterKind, Program] = {}
        self._adjoints: dict[FilterKind, Program] = {}
        self._tracings: dict[FilterKind, Program] = {}
        self._filtering: dict[FilterKind, CompiledModel] = {}

    def series(self) -> list[CompiledSeries]:
        return [CompiledSeries(self, unit) for unit in range(len(self.positions))]

    def derived(self, kind: FilterKind) -> Design | UnsuitableFilterError:
        if kind not in self.designs:
            try:
                with without_collections():
                    self.designs[kind] = kind.derive(self.model)
            except UnsuitableFilterError as error:
                self.designs[kind] = error.with_traceback(None)
        return self.designs[kind]

    def design(self, kind: FilterKind) -> Design:
        if self.model.refusal:
            raise ValueError(self.model.refusal)
        if isinstance(derived := self.derived(kind), Design):
            return derived
        raise UnsuitableFilterError(
            f'filter="{kind.name}" cannot be derived for {self.model.name!r}: {derived}. '
            'Use filter="auto" or "bootstrap".'
        )

    def program(
        self, kernels: Mapping[str, Stores], twist: Twist | None = None, is_guess: bool = False
    ) -> Program:
        is_large = twist.work_in_loops > 0 if twist else len(self.model.state) > LARGEST_INLINE
        return Program(kernels, self.parameters, self.model.n_steps, is_guess, is_large)

    def _reduced_program(self, kernels: Mapping[str, Stores], width: int) -> Program:
        """For particles that hold so many numbers in place of the model's state."""
        return Program(kernels, self.parameters, self.model.n_steps, False, width > LARGEST_INLINE)

    @without_collections()
    def filter(self, kind: FilterKind, order: int, floored: bool) -> CompiledFilter:
        if (kind, order, floored) not in self._filters:
            kernels, shape, validity = filter_kernels(
                self.model, self.design(kind), self.parameters[: self.n_free], order, floored
            )
            if (design := self.design(kind)).reduction:
                program = self._reduced_program(kernels, shape.n_carried)
            else:
                program = self.program(kernels, design.twist)
            self._filters[kind, order, floored] = CompiledFilter(program, shape, *validity)
        return self._filters[kind, order, floored]

    @without_collections()
    def twist_search(self, kind: FilterKind) -> Program:
        if kind not in self._twists:
            twist = self.design(kind).twist
            assert twist is not None
            self._twists[kind] = self.program(twist.kernels(), twist, is_guess=twist.is_rough)
        return self._twists[kind]

    @without_collections()
    def adjoint(self, kind: FilterKind) -> Program:
        if kind not in self._adjoints:
            twist = cast(TwistWithAdjoint, self.design(kind).twist)
            kernels = twist.score_kernels(self.parameters[: self.n_free])
            self._adjoints[kind] = self.program(kernels, twist, is_guess=True)
        return self._adjoints[kind]

    @without_collections()
    def tracing(self, kind: FilterKind) -> Program:
        if kind not in self._tracings:
            reduction = self.design(kind).reduction
            assert reduction is not None
            kernels = {"backward": reduction.tracing()}
            self._tracings[kind] = self._reduced_program(kernels, len(reduction.model.state))
        return self._tracings[kind]

    def for_filtering(self, kind: FilterKind) -> CompiledModel:
        if kind not in self._filtering:
            assert kind.for_filtering is not None
            model = kind.for_filtering(self.model)
            is_same = model is self.model
            self._filtering[kind] = self if is_same else CompiledModel(model, self._n_model_free)
        return self._filtering[kind]

    @functools.cached_property
    def simulation(self) -> Program:
        model, n = self.model, len(self.model.state)
        drawn = [slot("state", n + k) for k in range(len(model.replicate))]
        fed_back = dict(zip(model.feedback, drawn, strict=False))
        kernels = {
            name: list(zip(places, substitute(values, fed_back), strict=True))
            for name, places, values in (
                ("initial", model.state, model.initial.state),
                ("advance", model.state, model.transition.state),
                ("observe", drawn, model.replicate),
            )
        }
        return self.program(kernels)


class CompiledSeries:
    """A `StateSpace`, or one unit of a `Panel`.

    Its `model` has the unit's own name, data and clock. The expressions there still count the steps
    of all the units, of which the unit's begin at `first_step`.
    """

    def __init__(self, shared: CompiledModel, unit: int) -> None:
        self.shared, self.unit, whole = shared, unit, shared.model
        clock, first_row = whole.clock.parts[unit], whole.clock.first_rows[unit]
        rows = slice(first_row, first_row + len(clock.gaps))
        self.model = replace(
            whole,
            name=clock.name,
            data=whole.data[rows],
            clock=clock,
            unknowable=whole.unknowable[rows],
        )
        self.first_step = int(whole.clock.first_steps[unit])
        self.parameters, self.n_free = shared.parameters, shared.n_free
        self.positions: list[int] = shared.positions[unit].tolist()

    def suits(self, kind: FilterKind) -> bool:
        return isinstance(self.shared.derived(kind), Design)

    def has_considered(self, kind: FilterKind) -> bool:
        return kind in self.shared.designs

    def known_obstacle(self, kind: FilterKind) -> str | None:
        """Why that filter does not suit, if that has been found. Nothing is derived for it."""
        derived = self.shared.designs.get(kind)
        if isinstance(derived, Design):
            return derived.objection
        return None if derived is None else str(derived)

    def design(self, kind: FilterKind) -> Design:
        return self.shared.design(kind)

    def own(self, program: Program) -> Program:
        """This unit's part of a program of all the units."""
        return program.part(self.first_step, self.model.n_steps)

    def filter(self, kind: FilterKind, order: int, floored: bool = False) -> CompiledFilter:
        """`floored` adds a floor to a twist that lacks one."""
        compiled = self.shared.filter(kind, order, floored)
        return compiled._replace(program=self.own(compiled.program))

    def twist_search(self, kind: FilterKind) -> Program:
        return self.own(self.shared.twist_search(kind))

    def for_filtering(self, kind: FilterKind) -> CompiledSeries:
        return CompiledSeries(self.shared.for_filtering(kind), self.unit)

    @property
    def simulation(self) -> Program:
        return self.own(self.shared.simulation)
