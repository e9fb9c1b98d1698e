"""A state space model as PyTensor graphs over placeholders: what the compiler starts from."""

from dataclasses import dataclass

from pytensor.graph.basic import Variable


@dataclass(frozen=True, eq=False)
class Measurement:
    """The distribution of some consecutive columns of the data, and its log-density at `value`."""

    distribution: Variable
    value: Variable
    log_density: Variable


@dataclass(frozen=True, eq=False)
class Covariate:
    """In a panel, `series` may have an axis for the units after that for the rows."""

    row: Variable
    series: Variable


@dataclass(frozen=True, eq=False)
class TracedCurve:
    times: Variable
    values: Variable
    kind: str
    is_by_unit: bool = False


@dataclass(frozen=True, eq=False)
class Timing:
    """Without `times`, the rows are one unit of time apart.

    In a panel, `times` and `t0` may have a last axis for the units. A `t0` of NaN there is none.
    """

    times: Variable | None
    t0: Variable | None
    longest_step: float | None
    substeps: int
    # Whether each row stands at the end of a period, to which it still belongs.
    ends_periods: bool = False

    @property
    def is_given(self) -> bool:
        return any(own is not None for own in (self.times, self.t0, self.longest_step))


@dataclass(frozen=True, eq=False)
class Moment:
    """The time as one of the user's functions sees it, with the curves that it reads then."""

    time: Variable
    dt: Variable
    curves: dict[str, Variable]


@dataclass(frozen=True, eq=False)
class TracedUnits:
    index: Variable
    labels: tuple[str, ...]
    # None if each has all the rows of the table.
    lengths: tuple[int, ...] | None


@dataclass(frozen=True, eq=False)
class Trace:
    """`inputs` stand for the model's variables. The lists have one entry per part of the state."""

    inputs: list[Variable]
    # None unless the state is a dict.
    part_names: list[str] | None
    # As `transition` takes it, after any reset, and as `observation` does.
    state: list[Variable]
    observed_state: list[Variable]
    resets: list[bool]
    init: list[Variable]
    transition: list[Variable]
    measurements: list[Measurement]
    # Of one row of the data. The kernels see it flattened, as columns.
    row_shape: tuple[int, ...]
    row: Variable
    substep: Variable
    covariates: dict[str, Covariate]
    timing: Timing
    curves: dict[str, TracedCurve]
    # Those of `init`, `transition` and `observation`.
    starting: Moment
    stepping: Moment
    observing: Moment
    # None if no function reads it.
    previous_y: Variable | None
    init_y: Variable | None
    # None unless it is a panel.
    units: TracedUnits | None

    def series_names(self, name: str) -> list[str]:
        return [f"{name}[{label}]" for label in self.units.labels] if self.units else [name]

    def series_lengths(self, n_rows: int) -> list[int]:
        if self.units is None:
            return [n_rows]
        return list(self.units.lengths or [n_rows] * len(self.units.labels))


@dataclass(frozen=True, eq=False)
class AuxiliaryTrace:
    """A user's proposal and look-ahead weight. The densities are at `new_state`."""

    aliases: dict[Variable, Variable]
    observed: Variable
    moment: Moment
    new_state: list[Variable]
    proposal: list[Variable] | None
    log_proposal: Variable | None
    log_transition: Variable | None
    log_look_ahead: Variable | None
