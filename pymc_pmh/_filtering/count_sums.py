"""The forward algorithm's sums for a count without a bound, over the values below a cut-off.

Beside each value's probability goes the part of it that is in doubt: that of the paths which have
touched the cut-off. Data that call for larger counts make that part grow.
"""

import math

from .._native.blocks import add_products
from .._native.draws import stream_output, uniform
from .._native.loader import Entry
from .._native.memory import (
    Floats,
    Indices,
    Integers,
    Link,
    call,
    inlined,
    native,
    native_sum,
    offset,
)
from .frame import Frame
from .state import RECORD_PARTICLES, Filter

# Stands for all that underflows in plain numbers, and is wholly in doubt.
FLOOR, LEAST_CHANCE = 1e-290, 1e-300
# The chances of one step that are held at once.
MATRIX_SIZE = 2**14
# A step may carry this share of the mass past the cut-off, for each value below it.
LOST_BY_VALUE = 1e-13
# On the log scale, a term this far below a sum leaves it as it is.
NEGLIGIBLE = -40.0
# What `doubt` is if a pass gave up.
TOO_FEW, IMPOSSIBLE = 2.0, 3.0


class Chances(Frame):
    """Each kernel takes a particle's number for a count, and puts log-chances in `terms`.

    A new count is a sum of draws. Those of `leave` depend on the old one, which is in `carried`.
    After the logs `arrive` and `observe` give the chances, and `arrive` then that of surviving.
    """

    initial: int
    leave: int
    arrive: int
    observe: int
    n_initial: int
    n_leaving: int
    n_arriving: int
    # Whether all that `leave` does is to keep each individual with one chance.
    only_thins: int
    # Whether every step has the same chances.
    is_steady: int
    # [step]
    idles: Integers


class CountFilter(Filter):
    """`n_particles` is the cut-off, a multiple of `FIRST_CUT_OFF`."""

    chances: Link
    n_free: int
    highest: int
    highest_in_logs: int
    sum_in_logs: int
    run_particles: int
    # The share of the likelihood.
    doubt: float
    survival: float
    # [old value, new value]
    matrix: Floats
    # [value]. Each `doubts` is a stride after its `masses`, and in logs it holds shares.
    masses: Floats
    doubts: Floats
    spare_masses: Floats
    spare_doubts: Floats
    spare_ancestors: Indices
    row: Floats
    spare_row: Floats


as_chances = Chances.viewer()
as_count_filter = CountFilter.viewer()


@native
def sum_plainly(f: CountFilter) -> None:
    """For a count that is thinned and added to."""
    chances, n = as_chances(f.chances), f.n_particles
    f.log_likelihood, f.doubt, is_known = 0.0, TOO_FEW, False
    call(chances.initial, chances, 0, 0, n)
    _add_up(chances, chances.n_initial, f.masses, n)
    for value in range(n):
        f.doubts[value] = FLOOR
    if not _mark_cut_off(f):
        return
    for row in range(f.n_rows):
        for step in range(f.row_ends[row] + 1, f.row_ends[row + 1] + 1):
            if not chances.idles[step]:
                _move_plainly(f, chances, step, is_known)
                is_known = chances.is_steady > 0 and n * n <= MATRIX_SIZE
                if not _mark_cut_off(f):
                    return
        call(chances.observe, chances, f.row_ends[row + 1], 0, n)
        f.log_likelihood += math.log(_weigh(f, offset(chances.terms, f.stride)))
    f.doubt = _total(f.doubts, n)


@native
def _mark_cut_off(f: CountFilter) -> bool:
    """Returns whether the mass has stayed below it."""
    n = f.n_particles
    f.doubts[n - 1] = f.masses[n - 1]
    return _total(f.masses, n) > 1 - LOST_BY_VALUE * n


@inlined
def _move_plainly(f: CountFilter, chances: Chances, step: int, is_known: bool) -> None:
    """The chances from each count follow from those of the count below, which has one less to keep.

    `matrix` holds them for as many counts at a time as fit.
    """
    n, n_held = f.n_particles, MATRIX_SIZE // f.n_particles
    if not is_known:
        call(chances.arrive, chances, step, 0, n)
        _add_up(chances, chances.n_arriving, f.matrix, n)
        f.survival = chances.terms[2 * chances.n_arriving * f.stride]
    masses, doubts = f.spare_masses, f.spare_doubts
    for value in range(n):
        masses[value] = doubts[value] = FLOOR
    for first in range(0, n, n_held):
        count = min(n_held, n - first)
        for k in range(first == 0, 0 if is_known else count):
            below = offset(f.matrix, (k - 1) % n_held * n)
            _add_one(below, f.survival, offset(f.matrix, k * n), n)
        add_products(masses, offset(f.masses, first), f.stride, f.matrix, count, n)
    f.masses, f.doubts, f.spare_masses, f.spare_doubts = masses, doubts, f.masses, f.doubts


@native_sum
def _add_one(old: Floats, survival: float, new: Floats, n: int) -> None:
    death = 1 - survival
    new[0] = death * old[0] + LEAST_CHANCE
    for k in range(n - 1):
        new[k + 1] = death * old[k + 1] + (survival * old[k] + LEAST_CHANCE)


@native_sum
def _add_up(chances: Chances, count: int, found: Floats, n: int) -> None:
    """The chances of the sum of the draws that the last kernel described."""
    own = offset(chances.terms, count * chances.stride)
    for value in range(n):
        found[value] = (own[value] if count else value == 0) + LEAST_CHANCE
    for _ in range(1, count):
        own = offset(own, chances.stride)
        for value in range(n - 1, -1, -1):
            total = LEAST_CHANCE
            for k in range(value + 1):
                total += found[k] * own[value - k]
            found[value] = total


@native_sum
def _total(values: Floats, n: int) -> float:
    total = 0.0
    for k in range(n):
        total += values[k]
    return total


@native_sum
def _weigh(f: CountFilter, weights: Floats) -> float:
    masses, doubts, n, total = f.masses, f.doubts, f.n_particles, 0.0
    for k in range(n):
        total += masses[k] * weights[k] + FLOOR
    scale = 1 / total
    for k in range(n):
        masses[k] = (masses[k] * weights[k] + FLOOR) * scale
        doubts[k] = (doubts[k] * weights[k] + FLOOR) * scale
    return total


@Entry
def sum_in_logs(address: int, seed: int, start: int, stop: int) -> None:
    """For any sum of draws, at any rates. As in `forward`, a recorded value draws its parent."""
    f = as_count_filter(address)
    chances, n = as_chances(f.chances), f.n_particles
    for value in range(n):
        f.masses[value], f.doubts[value] = -math.inf if value else 0.0, 0.0
    f.log_likelihood, f.doubt = 0.0, TOO_FEW
    for entry in range(f.n_rows + 1):
        for value in range(n):
            f.ancestors[value], f.state[value] = value, value
        for step in range(f.row_ends[entry - 1] + 1 if entry else 0, f.row_ends[entry] + 1):
            if not (step and chances.idles[step]):
                valid = _move_in_logs(f, chances, step, stream_output(seed, step))
                if math.exp(_log_total(f.masses, n) - valid) < 1 - LOST_BY_VALUE * n:
                    return
                f.doubts[n - 1] = 1.0
        if entry > 0:
            call(chances.observe, chances, f.row_ends[entry], 0, n)
            for value in range(n):
                own = f.masses[value] + chances.terms[value]
                f.masses[value] = own if own < math.inf else -math.inf
        log_total = _log_total(f.masses, n)
        if log_total == -math.inf:
            f.doubt, f.died_at = IMPOSSIBLE, entry
            return
        f.log_likelihood += log_total
        for value in range(n):
            f.masses[value] -= log_total
            f.cumulative[value + 1] = f.cumulative[value] + math.exp(f.masses[value])
        if f.recording == RECORD_PARTICLES:
            call(f.record_row, f, entry, 0, 0)
        if f.recording:
            call(f.record_generation, f, entry, 0, 0)
    f.doubt = 0.0
    for value in range(n):
        f.doubt += math.exp(f.masses[value]) * f.doubts[value]


@inlined
def _move_in_logs(f: CountFilter, chances: Chances, step: int, seed: int) -> float:
    """Returns the log of the mass whose draws are valid."""
    n = f.n_particles
    if step:
        _begin_stage(f)
        for source in range(n):
            if f.masses[source] > -math.inf:
                chances.carried[0] = source
                call(chances.leave, chances, step, 0, n)
                if not _leave(f, chances, source, stream_output(seed, 0)):
                    f.masses[source] = -math.inf
    valid = _log_total(f.masses, n)
    if step:
        _end_stage(f)
    call(chances.arrive if step else chances.initial, chances, step, 0, n)
    for k in range(chances.n_arriving if step else chances.n_initial):
        logs = offset(chances.terms, k * f.stride)
        _begin_stage(f)
        if math.isnan(_log_total(logs, n)):
            valid = -math.inf
        for source in range(n if valid > -math.inf else 0):
            _spread(f, source, logs, source, stream_output(seed, 1 + k))
        _end_stage(f)
    return valid


@inlined
def _leave(f: CountFilter, chances: Chances, source: int, seed: int) -> bool:
    n, logs, new, terms = f.n_particles, chances.terms, f.row, f.spare_row
    for k in range(1, chances.n_leaving):
        added = offset(chances.terms, k * f.stride)
        for value in range(n - 1, -1, -1):
            for j in range(value + 1):
                terms[j] = logs[j] + added[value - j]
            new[value] = _log_total(terms, value + 1)
        logs = new
    for value in range(n):
        if math.isnan(logs[value]):
            return False
    _spread(f, source, logs, 0, seed)
    return True


@native
def _begin_stage(f: CountFilter) -> None:
    for value in range(f.n_particles):
        f.spare_masses[value], f.spare_doubts[value], f.spare_ancestors[value] = -math.inf, 0.0, 0


@native
def _end_stage(f: CountFilter) -> None:
    for value in range(f.n_particles):
        f.masses[value], f.doubts[value] = f.spare_masses[value], f.spare_doubts[value]
        f.ancestors[value] = f.spare_ancestors[value]


@native
def _spread(f: CountFilter, source: int, logs: Floats, first: int, seed: int) -> None:
    """Add one value's mass to those from `first` on, with these log-chances."""
    mass, new, doubts = f.masses[source], f.spare_masses, f.spare_doubts
    for value in range(first, f.n_particles if mass > -math.inf else 0):
        term = mass + logs[value - first]
        if term > new[value] + NEGLIGIBLE:
            ratio = math.exp(-abs(term - new[value]))
            share = (1.0 if term > new[value] else ratio) / (1 + ratio)
            new[value] = max(term, new[value]) + math.log1p(ratio)
            doubts[value] += share * (f.doubts[source] - doubts[value])
            if f.recording and uniform(seed, source * f.stride + value) <= share:
                f.spare_ancestors[value] = f.ancestors[source]


@native
def _log_total(logs: Floats, n: int) -> float:
    """NaN if any of them is."""
    peak, total = -math.inf, 0.0
    for k in range(n):
        peak = logs[k] if logs[k] > peak else peak
    for k in range(n):
        total += 0.0 if logs[k] <= peak + NEGLIGIBLE else math.exp(logs[k] - peak)
    return peak + math.log(total)
