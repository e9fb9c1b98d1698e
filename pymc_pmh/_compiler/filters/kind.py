"""What a kind of particle filter is: one record, which the rest of the package asks."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

from ..._filtering.frame import Frame
from ..._filtering.workspace import Layout
from ..._native.loader import Entry
from ..._symbolic.expression import Expr
from ..codegen.program import Program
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
    # Each parent has so many, and `log_weight` holds the weight that they inherit.
    n_successors: int = 1
    # Whether the initial weights are chances that add up to 1.
    lists_initial: bool = False
    # Whether particles are resampled by the square roots of their weights, and keep the rest. An
    # unlikely history then lives until later rows can speak for it.
    is_tempered: bool = False
    # With a look-ahead that may be far too low: no particle is resampled by less than this share
    # of the mean weight.
    least_weight: float = 0.0


class Reduction(NamedTuple):
    """What the particles hold, if part of the state is integrated out."""

    model: SeriesModel
    # The rest of its state describes a Gaussian.
    n_drawn: int
    # The kernel of `_filtering.tracing`.
    tracing: Callable[[], Stores]
    # If the filter's weights are those of the filtering distribution: for each component of the
    # whole state, its mean and variance in a particle.
    summary: Sequence[tuple[Expr, Expr]] = ()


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
    def anchored_steps(self) -> float:
        """From so many on, its searches gain much by starting from the twist of another point."""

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


class Summation(Protocol):
    """A sum over the values of a discrete state. In its record, each value is a particle."""

    # The most that it takes.
    n_values: int
    # Whether a score costs much less than a sum for each parameter.
    has_cheap_score: bool
    # Whether it is quick enough to try unasked.
    may_win: bool

    def kernels(self, free: Sequence[Expr], order: int) -> dict[str, Stores]: ...

    def layouts(self, n_terms: int) -> Sequence[Layout]:
        """What it needs beyond a particle filter's memory."""

    def new_record(self) -> Any: ...

    def install(self, program: Program, f: Any, first_step: int, n_free: int) -> Entry:
        """Complete a record that is set up as a particle filter's, and give what runs it."""

    def work(self, program: Program, n_terms: int, n_values: int, n_rows: int) -> float:
        """Of a run that takes so many values, in a vector's shares of an addition."""


class Design(NamedTuple):
    """A filter, derived for one series. It has a proposal, a summation or both.

    With both, particles take over where the values are too many.
    """

    proposal: Proposal | None
    twist: Twist | None = None
    # The same with a floor under the twist, unless the proposal has one already.
    with_floor: Callable[[], Proposal] | None = None
    summation: Summation | None = None
    # Why it is run only if it is asked for by name.
    objection: str | None = None
    reduction: Reduction | None = None
    # Whether it draws nothing, so that the twist's likelihood is the filter's.
    is_exact: bool = False

    @property
    def is_automatic(self) -> bool:
        """Whether "auto" may take it."""
        return not self.objection and (self.summation is None or self.summation.may_win)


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
