"""What a kind of particle filter is: one record, which the rest of the package asks."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from ..._filtering.forward import WayTables
from ..._filtering.frame import Frame
from ..._filtering.workspace import Layout
from ..._native.loader import Entry
from ..._symbolic.expression import Expr
from ..codegen.staging import Stores
from ..lowering.propagation import Propagation
from ..lowering.series import SeriesModel


class Weighted(NamedTuple):
    """The paper's ν, and its w where the smoother must use that instead."""

    move: Propagation
    log_weight: Expr
    log_filter_weight: Expr | None = None
    # A part of the weight that each particle remembers, and that its next step takes back.
    look_ahead: Expr | None = None


class Proposal(NamedTuple):
    initial: Weighted
    advance: Weighted
    # Whether several steps may pass between resamplings, so that weights add up.
    accumulates: bool = False
    # Whether the weights within a row know of the data to come, and are worth resampling by.
    resamples_within: bool = False


class Twist(Protocol):
    """An approximation of the hidden path that is found, without particles, before each run.

    It steers the particles, and gives an approximate likelihood with no noise.
    """

    @property
    def n_risks(self) -> int:
        """In how many ways it may miss a mode of the path."""

    @property
    def guides_warm_up(self) -> bool:
        """Whether its approximate likelihood is worth climbing."""

    @property
    def is_rough(self) -> bool:
        """Whether its search converges too slowly for finite differences to give a curvature."""

    @property
    def usual_passes(self) -> int:
        """How often a search runs the kernels "forward" and "backward" over the series."""

    @property
    def takes_anchor(self) -> bool:
        """Whether its searches gain much by starting from the twist of other parameters."""

    @property
    def has_adjoint(self) -> bool:
        """Whether, given an anchor, it has a score that needs no finite differences."""

    @property
    def work_in_loops(self) -> float:
        """The multiplications of a backward step that go one lane at a time, if any do."""

    def kernels(self) -> dict[str, Stores]: ...

    def layout(self, n_steps: int) -> Layout: ...

    def search(self, n_steps: int) -> tuple[Entry, Frame]:
        """The function that finds it, and a new record for that to work on."""


class TwistWithAdjoint(Twist, Protocol):
    def score_kernels(self, free: Sequence[Expr]) -> dict[str, Stores]: ...


class Finite(Protocol):
    """The values of a state that has finitely many, which a filter sums over."""

    tables: WayTables
    ways_per_step: float

    def kernels(self, free: Sequence[Expr], order: int) -> dict[str, Stores]: ...


class Design(NamedTuple):
    """A filter, derived for one series. It has either a proposal or finitely many values."""

    proposal: Proposal | None
    twist: Twist | None = None
    # The same with a floor under the twist, unless the proposal has one already.
    with_floor: Callable[[], Proposal] | None = None
    finite: Finite | None = None
    # Why it is run only if it is asked for by name.
    objection: str | None = None


class UnsuitableFilterError(ValueError):
    """The model lacks the structure that a filter is derived from. The argument says how."""


@dataclass(frozen=True, eq=False)
class FilterKind:
    name: str
    # Stored in results as the sampler statistic `filter`, so it never changes.
    code: int
    # Raises `UnsuitableFilterError`.
    derive: Callable[[SeriesModel], Design]
    # Whether its designs have a twist. Its weights then depend on all the later rows.
    is_twisted: bool = False
    # Whether a generation's weights hold the next row, and whether they hold nothing else.
    weighs_next_row: bool = False
    is_fully_adapted: bool = False
    # The model for which its weights are those of the filtering distribution, if there is one.
    for_filtering: Callable[[SeriesModel], SeriesModel] | None = None

    @property
    def looks_ahead(self) -> bool:
        return self.is_twisted or self.weighs_next_row
