"""Compiled kernels with their tables."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from .._filtering.frame import POINT_LANES, Frame
from .._native.cache import source_digest
from .._native.loader import load_library
from .._native.memory import zeros
from .._symbolic.expression import Expr
from .emission import emit
from .leaves import Noise
from .staging import Stores, stage

# The cost of an instruction, in additions. Tuning compares filters by these counts and never by
# a clock, so that a seed always gives the same draws.
COSTS = {
    **dict.fromkeys(("literal", "constant", "result"), 0),
    **dict.fromkeys(("div", "sqrt", "lookup", "run_table"), 8),
    **dict.fromkeys(("exp", "expm1", "log", "log1p", "sigmoid", "tanh"), 25),
    **dict.fromkeys(("softplus", "logaddexp", "power", "gammaln", "psi", "trigamma"), 70),
    "call": 500,
}
NOISE_COST = 35
EMITTER = source_digest(Path(__file__).with_name("emission.py"))


class Program:
    """`point_width` is how many lanes of the parameters the kernels compute."""

    def __init__(
        self,
        kernels: Mapping[str, Stores],
        parameters: Sequence[Expr],
        n_steps: int,
        point_width: int = 1,
    ) -> None:
        self.n_steps = n_steps
        self._staged = staged = stage(kernels, parameters, n_steps)
        self.outside_functions = staged.outside_functions
        for function in self.outside_functions:
            function.register()
        arguments = (staged.listing, point_width, staged.columns.shape[1])
        self._library = load_library(EMITTER + repr(arguments), lambda: emit(*arguments))

    def install(self, frame: Frame) -> None:
        """Point the frame's fields at the kernels of the same names, and at their tables."""
        for name in self._staged.listing:
            setattr(frame, name, self._library.address(name))
        frame.constants, frame.columns = self._staged.constants, self._staged.columns
        frame.run_values = zeros(self._staged.n_run_values, POINT_LANES)
        frame.n_steps = self.n_steps

    def cost(self, kernel: str, per_particle: bool) -> float:
        return sum(
            NOISE_COST if isinstance(item.payload, Noise) else COSTS.get(item.op, 1)
            for item in self._staged.listing[kernel]
            if item.per_particle == per_particle
        )
