"""What the saddle point's twist asks of its linear algebra, which is unrolled or in loops.

Both integrate out the draws one at a time, from the last, and give the same twist.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, Protocol

from ..._filtering.laplace import Laplace
from ..._filtering.workspace import Layout
from ..._symbolic.derivatives import Gradient
from ..._symbolic.expression import Expr
from ..codegen.staging import Stores
from .linearisation import Linearised, Triangle


class Law(NamedTuple):
    """How a draw's control changes from the path's, before any feedback."""

    shift: Expr
    # ψ's curvature along the draw.
    stiffness: Expr


class Expansion(NamedTuple):
    """A model along its path."""

    initial: Linearised
    transition: Linearised
    # Of the observation's log-density.
    slope: Gradient
    curvature: Triangle
    # So many items at the start of a row of `twist`, and of `carried`, are not the algebra's.
    n_taken: int

    @property
    def n_components(self) -> int:
        return len(self.transition.state)

    @property
    def n_draws(self) -> int:
        return max(len(self.initial.means), len(self.transition.means))


class Kernel(NamedTuple):
    name: str
    stores: Stores


class BackwardPass(Protocol):
    twist_width: int
    carried_width: int
    # Whether it has ψ after the steps within a row too.
    keeps_every_psi: bool

    @property
    def work_in_loops(self) -> float:
        """What a step costs in each lane beside its kernels, in multiplications."""

    def law(self, k: int) -> Law: ...

    def feedbacks(self, departures: list[Expr], per_particle: bool) -> Iterator[Expr]:
        """For each draw in turn, what the departures from the path add to its control.

        They are those of the state before the step. The caller appends each draw's own.
        """

    def log_psi(self, departures: Sequence[Expr], unfelt: Sequence[Expr], caution: float) -> Expr:
        """After this step, with a share of its curvature. Its negative slopes meet `unfelt` too."""

    def kernels(self) -> tuple[Kernel, Kernel, Kernel]:
        """For the end of a row, for a step and for the start."""

    def layout(self, n_steps: int) -> Layout:
        """The memory that only it needs."""

    def record(self, n_steps: int) -> Laplace: ...
