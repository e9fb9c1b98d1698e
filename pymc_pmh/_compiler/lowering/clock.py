"""Cuts the time between rows into steps, and gives what depends on the step alone."""

import functools
from collections.abc import Sequence

import numpy as np

from ..._filtering.workspace import require_memory
from ..._symbolic.expression import ONE, ZERO, Expr, Table, as_expr, lookup
from ..codegen.leaves import STEP_NUMBER

# For a whole series or panel that `dt` or `substeps` cuts up.
MOST_STEPS = 10_000_000
# A gap that is this share longer than a whole number of steps was only rounded.
ROUNDED_SHARE = 1e-8
# A time is taken to be off by up to so many of its last digits.
LAST_DIGITS = 4
# In single precision those digits can hold whole steps, of which only this share is rounding.
LARGEST_ROUNDING = 0.05
# A rough size of the tables that a filter keeps for each step.
BYTES_PER_STEP = 128


def by_step(values: np.ndarray) -> Expr:
    """`values` has an entry for each step. The look-ahead from the last step reads its own."""
    if (values == values[0]).all():
        return as_expr(values[0])
    return lookup(Table(values), STEP_NUMBER)


class Clock:
    """`times` is the start and then each row's. The arrays by step begin with step 0, the start.

    A row at the time of the one before has one idle step, which leaves the state as it is.
    """

    def __init__(
        self, name: str, times: np.ndarray, longest_step: float | None, substeps: int, digit: float
    ) -> None:
        self.name, self.times, self.longest_step = name, times, longest_step
        gaps = np.diff(times)
        shortest = np.abs(gaps[gaps != 0]).min(initial=longest_step or np.inf)
        size = LAST_DIGITS * np.abs(times).max()
        coarse = min(size * digit, LARGEST_ROUNDING * shortest)
        self.rounding = max(size * np.finfo(float).eps, coarse)
        _check_order(name, times, gaps < -self.rounding)
        self.gaps = np.where(gaps <= self.rounding, 0.0, gaps)
        counts = np.where(self.gaps > 0, self._cut(longest_step, substeps), 1.0)
        self.parts: Sequence[Clock] = [self]
        self._check_size(float(counts.sum()))
        # [1 + row]: the last step of each row, after step 0.
        self.ends = np.concatenate([[0], np.cumsum(counts)]).astype(np.int64)
        self.n_steps, self.has_substeps = int(self.ends[-1]), bool(counts.max() > 1)
        self.row_times = times[1:]

    def _check_size(self, n_steps: float) -> None:
        n_rows, is_panel = sum(len(part.gaps) for part in self.parts), len(self.parts) > 1
        whose = f"the {len(self.parts):,} units of {self.name!r}" if is_panel else repr(self.name)
        fewer = "fewer units, rows" if is_panel else "fewer rows"
        if self.longest_step is None:
            cause = f"`substeps` cuts the {n_rows:,} rows"
            remedy = f"Use {fewer} or `substeps`."
        else:
            span = sum(part.gaps.sum() for part in self.parts)
            cause = f"`dt` is {self.longest_step:g}, which cuts the {span:g} units of time"
            remedy = (
                f"Use {fewer} or a longer `dt`, and check that it, `times` and `t0` have the same "
                "unit."
            )
        if not n_steps <= max(MOST_STEPS, n_rows):
            raise ValueError(
                f"{cause} of {whose} into {n_steps:.3g} steps. The limit is {MOST_STEPS:,}. "
                f"{remedy}"
            )
        request = f"{self.name!r}, with {n_rows:,} rows and {n_steps:,.0f} steps,"
        require_memory(BYTES_PER_STEP * int(n_steps), request, remedy)

    # The arrays by step wait until they are used, so that a panel can first add up its units.
    @functools.cached_property
    def rows(self) -> np.ndarray:
        return np.concatenate([[0], np.repeat(np.arange(len(self.gaps)), np.diff(self.ends))])

    @functools.cached_property
    def substeps(self) -> np.ndarray:
        return np.maximum(np.arange(self.n_steps + 1) - 1 - self.ends[self.rows], 0)

    @functools.cached_property
    def _counts(self) -> np.ndarray:
        return np.diff(self.ends)[self.rows]

    @functools.cached_property
    def starts(self) -> np.ndarray:
        return self.times[self.rows] + self.gaps[self.rows] * self.substeps / self._counts

    @functools.cached_property
    def idles(self) -> np.ndarray:
        return self.gaps[self.rows] == 0

    @functools.cached_property
    def lengths(self) -> np.ndarray:
        # An idle step is computed and thrown away, so any length that gives no NaN will do.
        lengths = self.gaps[self.rows] / self._counts
        return np.where(self.idles, lengths.max() or 1.0, lengths)

    @functools.cached_property
    def units(self) -> np.ndarray:
        return np.repeat(np.arange(len(self.parts)), [part.n_steps + 1 for part in self.parts])

    # These two go by unit.
    @functools.cached_property
    def first_steps(self) -> np.ndarray:
        return np.cumsum([0, *(part.n_steps + 1 for part in self.parts[:-1])])

    @functools.cached_property
    def first_rows(self) -> np.ndarray:
        return self.rows[self.first_steps]

    @functools.cached_property
    def row(self) -> Expr:
        return lookup(Table(self.rows), STEP_NUMBER)

    @functools.cached_property
    def own_row(self) -> Expr:
        """Counted from the first of its unit."""
        return self.row

    @functools.cached_property
    def is_last_step(self) -> Expr:
        return self.n_steps <= STEP_NUMBER

    def place(self, row: int) -> tuple[int, str]:
        """A row's number in its own unit, and that unit's name."""
        unit = int(np.searchsorted(self.first_rows, row, "right")) - 1
        return int(row - self.first_rows[unit]), self.parts[unit].name

    def describe(self, row: int) -> str:
        own, name = self.place(row)
        return f"{own} of {name!r}" if len(self.parts) > 1 else str(own)

    def _cut(self, longest_step: float | None, substeps: int) -> np.ndarray | int:
        if longest_step is None:
            return substeps
        shortened = self.gaps * (1 - ROUNDED_SHARE) - self.rounding
        with np.errstate(over="ignore"):
            return np.maximum(np.ceil(shortened / longest_step), 1)

    @functools.cached_property
    def is_first(self) -> Expr:
        return by_step(self.substeps == 0)

    @functools.cached_property
    def is_last(self) -> Expr:
        return by_step(self.substeps == self._counts - 1)

    @property
    def moving_steps(self) -> np.ndarray:
        """Those that are neither a start nor idle."""
        return np.setdiff1d(np.flatnonzero(~self.idles), self.first_steps)

    @property
    def at_row_end(self) -> dict[Expr, Expr]:
        """Replacements that suit an expression to the last step of a row."""
        return {self.is_last: ONE}

    @property
    def within_row(self) -> dict[Expr, Expr]:
        """The same for its other steps, if it has any."""
        return {self.is_last: ZERO}

    def steps_of(self, rows: np.ndarray) -> np.ndarray:
        return 1 + np.flatnonzero(np.isin(self.rows[1:], rows))


class JoinedClock(Clock):
    """The clocks of a panel's units, one after another, each with its own step for the start."""

    def __init__(self, name: str, parts: Sequence[Clock]) -> None:
        def joined(attribute: str) -> np.ndarray:
            return np.concatenate([getattr(part, attribute) for part in parts])

        self.name, self.longest_step, self.parts = name, parts[0].longest_step, parts
        self._check_size(sum(part.n_steps for part in parts))
        self.rounding = max(part.rounding for part in parts)
        self.has_substeps = any(part.has_substeps for part in parts)
        self.n_steps = sum(part.n_steps + 1 for part in parts) - 1
        self.gaps, self.row_times = joined("gaps"), joined("row_times")
        self.substeps, self._counts = joined("substeps"), joined("_counts")
        self.starts, self.lengths, self.idles = joined("starts"), joined("lengths"), joined("idles")
        first_rows = np.cumsum([0, *(len(part.gaps) for part in parts)])
        self.rows = np.concatenate([p.rows + k for p, k in zip(parts, first_rows, strict=False)])
        ends = [part.ends[1:] + k for part, k in zip(parts, self.first_steps, strict=True)]
        self.ends = np.concatenate([[0], *ends]).astype(np.int64)

    @functools.cached_property
    def own_row(self) -> Expr:
        return lookup(Table(self.rows - self.first_rows[self.units]), STEP_NUMBER)

    @functools.cached_property
    def is_last_step(self) -> Expr:
        return by_step(np.append(np.diff(self.units) > 0, True))


def _check_order(name: str, times: np.ndarray, goes_back: np.ndarray) -> None:
    if goes_back[0]:
        raise ValueError(
            f"`t0` of {name!r} is {times[0] - times[1]:g} after the first of its `times`. `init` "
            "must hold no later than the first row."
        )
    if goes_back.any():
        row = int(goes_back.argmax())
        raise ValueError(
            f"The `times` of {name!r} are out of order: row {row} is "
            f"{times[row] - times[row + 1]:g} before row {row - 1}. Sort the data by time."
        )
