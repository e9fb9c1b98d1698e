"""Compiled kernels with their tables."""

import copy
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..._filtering.frame import POINT_LANES, Frame
from ..._native.cache import source_digest
from ..._native.loader import Library, load_library
from ..._native.memory import zeros
from ..._native.samplers import SYMBOL_PREFIX
from ..._symbolic.expression import AS_WRITTEN, Expr
from .emission import Form
from .kernels import emit
from .leaves import Noise
from .staging import Instruction, Stores, stage

# The cost of an instruction, in additions. Tuning compares filters by these counts and never by
# a clock, so that a seed always gives the same draws.
COSTS = {
    **dict.fromkeys(("literal", "constant", "result"), 0),
    **dict.fromkeys(("div", "sqrt", "lookup", "run_table"), 8),
    **dict.fromkeys(("exp", "expm1", "log", "log1p", "sigmoid", "tanh"), 25),
    **dict.fromkeys(("softplus", "logaddexp", "power", "gammaln", "psi", "trigamma"), 70),
    **dict.fromkeys(("exp2", "log2", "log10"), 25),
    **dict.fromkeys(("mod", "floor_divide"), 150),
    "call": 500,
}
# The package's own samplers. A count's cost varies about twofold with its mean.
SAMPLER_COSTS = {"binomial": 220, "poisson": 170, "log_gamma": 450}
SAMPLER_COSTS |= {"tilted_binomial": 320, "tilted_poisson": 240, "tilted_gamma": 600}
NOISE_COST = 35
# A function of the C library takes one lane at a time.
SCALAR_COST = 150
# Threaded code saves little compiling in a kernel of up to so many instructions.
SHORTEST_THREADED = 200
EMITTER = source_digest(Path(__file__).parent)


def _cost(item: Instruction) -> int:
    if isinstance(item.payload, Noise):
        return NOISE_COST
    if item.op == "product":
        return item.payload.length
    if item.op == "call":
        return SAMPLER_COSTS.get(item.payload[0].removeprefix(SYMBOL_PREFIX), COSTS["call"])
    cost = COSTS.get(item.op, 1)
    return SCALAR_COST if item.payload == AS_WRITTEN and cost > COSTS["div"] else cost


class Tables(NamedTuple):
    """The numbers that a listing leaves out."""

    constants: np.ndarray
    columns: np.ndarray


class Program:
    def __init__(
        self,
        kernels: Mapping[str, Stores],
        parameters: Sequence[Expr],
        n_steps: int,
        is_guess: bool = False,
        is_threaded: bool = False,
    ) -> None:
        self.n_steps = n_steps
        self._staged = staged = stage(kernels, parameters, n_steps, is_guess)
        long = (name for name, own in staged.listing.items() if len(own) > SHORTEST_THREADED)
        self._threaded = list(long) if is_threaded else []
        self.tables = Tables(staged.constants, staged.columns)
        # Programs that agree in this differ only in their tables.
        self.structure = repr((staged.listing, staged.columns.shape[1]))
        self.outside_functions = staged.outside_functions
        for function in self.outside_functions:
            function.register()
        self._libraries: dict[tuple[int, bool], Library] = {}
        self._costs: Counter[tuple[str, bool]] = Counter()
        for kernel, listing in staged.listing.items():
            for item in listing:
                self._costs[kernel, item.per_particle] += _cost(item)

    def part(self, first_step: int, n_steps: int) -> "Program":
        """The same code, for a series that has only some of the steps."""
        if n_steps == self.n_steps:
            return self
        part = copy.copy(self)
        columns = self.tables.columns[first_step : first_step + n_steps + 1]
        part.n_steps, part.tables = n_steps, self.tables._replace(columns=columns)
        return part

    def _library(self, point_width: int, by_lane: bool = False) -> Library:
        if (form := (point_width, by_lane)) not in self._libraries:
            listing, own = self._staged.listing, Form(self.tables.columns.shape[1], *form)
            key = EMITTER + self.structure + repr((form, self._threaded))
            self._libraries[form] = load_library(key, lambda: emit(listing, own, self._threaded))
        return self._libraries[form]

    def install(self, frame: Frame, point_width: int = 1, lanes: Tables | None = None) -> None:
        """Point the frame's fields at the kernels of the same names, and at their tables.

        `point_width` is how many lanes of the parameters the kernels compute. With `lanes`, from
        `side_by_side`, each lane has tables of its own.
        """
        for name in self._staged.listing:
            setattr(frame, name, self._library(point_width, lanes is not None).address(name))
        frame.constants, frame.columns = lanes or self.tables
        frame.run_values = zeros(self._staged.n_run_values, POINT_LANES)
        frame.n_steps = self.n_steps

    def cost(self, kernel: str, per_particle: bool) -> float:
        return self._costs[kernel, per_particle]


def side_by_side(programs: Sequence[Program]) -> Tables:
    """The tables of `POINT_LANES` programs of one structure and length, along a last axis."""
    arrays = []
    for tables in zip(*(program.tables for program in programs), strict=True):
        arrays.append(zeros(*tables[0].shape, POINT_LANES))
        np.stack(tables, axis=-1, out=arrays[-1])
    return Tables(*arrays)
