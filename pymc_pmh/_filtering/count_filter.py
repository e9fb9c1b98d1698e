"""The exact filter for a count without a bound: chooses the cut-off, and takes differences."""

import math

from .._native.loader import Entry
from .._native.memory import call, inlined, native
from .count_sums import IMPOSSIBLE, TOO_FEW, CountFilter, as_chances, as_count_filter, sum_plainly
from .frame import POINT_LANES

FIRST_CUT_OFF = 32
# A long tail beyond the cut-off may hold some hundred times the mass that touches it.
MOST_DOUBT = 1e-12
RELATIVE_STEP, SMALLEST_SCALE = 1e-4, 1e-2


@Entry
def count_filter(address: int, seed: int, start: int, stop: int) -> None:
    """Counts beyond the highest cut-off get a bootstrap filter: unbiased, with no derivatives."""
    f = as_count_filter(address)
    chances = as_chances(f.chances)
    for k in range(f.n_terms):
        f.smoothed[k] = math.nan
    call(chances.setup, chances, 0, 0, 0)
    f.n_particles, in_logs, before = FIRST_CUT_OFF, not chances.only_thins, math.inf
    while True:
        _sum(f, in_logs, seed)
        if f.doubt <= MOST_DOUBT:
            break
        highest = f.highest_in_logs if in_logs else f.highest
        if not in_logs and not (f.doubt < before / 2 or f.doubt == TOO_FEW):
            # More values did not help, so the doubt comes from underflow.
            f.n_particles, in_logs = FIRST_CUT_OFF, True
        elif f.n_particles == highest or (f.doubt == IMPOSSIBLE and not _fits_more(f)):
            n_terms, f.n_terms, f.n_particles = f.n_terms, 0, f.stride
            call(f.run_particles, address, seed, 0, 0)
            f.n_terms = n_terms
            return
        else:
            f.n_particles = min(2 * f.n_particles, highest)
            before = math.inf if f.doubt == TOO_FEW else f.doubt
    found = f.log_likelihood
    if f.n_terms:
        _differences(f, in_logs, found)
    if f.n_terms or (f.recording and not in_logs):
        call(chances.setup, chances, 0, 0, 0)
        _sum(f, in_logs or f.recording != 0, seed)
    f.log_likelihood, f.died_at = found, -1


@native
def _sum(f: CountFilter, in_logs: bool, seed: int) -> None:
    if in_logs:
        call(f.sum_in_logs, f, seed, 0, 0)
    else:
        sum_plainly(f)


@inlined
def _fits_more(f: CountFilter) -> bool:
    """Whether a count beyond the cut-off could give the row that none below it can."""
    chances = as_chances(f.chances)
    call(chances.observe, chances, f.row_ends[f.died_at], 0, f.stride)
    n_fitting = 0
    for value in range(f.n_particles, f.stride):
        n_fitting += chances.terms[value] > -math.inf
    return n_fitting > 0


@inlined
def _differences(f: CountFilter, in_logs: bool, centre: float) -> None:
    """Fill `smoothed` as the smoother would: the score, then the Hessian plus its square."""
    d, found = f.n_free, f.smoothed
    for j in range(d):
        above, below = _moved(f, in_logs, j, j, 0.5), _moved(f, in_logs, j, j, -0.5)
        found[j] = (above - below) / (2 * _step(f, j))
        if f.n_terms > d:
            found[d + j * (j + 3) // 2] = above + below - 2 * centre
    for j in range(d - 1 if f.n_terms > d else -1, -1, -1):
        for k in range(j + 1):
            bend = found[d + j * (j + 3) // 2]
            if k < j:
                both = _moved(f, in_logs, j, k, 1.0) + _moved(f, in_logs, j, k, -1.0) - 2 * centre
                bend = (both - bend - found[d + k * (k + 3) // 2]) / 2
            curvature = bend / (_step(f, j) * _step(f, k))
            found[d + j * (j + 1) // 2 + k] = curvature + found[j] * found[k]


@native
def _step(f: CountFilter, j: int) -> float:
    return RELATIVE_STEP * max(abs(f.parameters[j * POINT_LANES]), SMALLEST_SCALE)


@native
def _moved(f: CountFilter, in_logs: bool, j: int, k: int, n_steps: float) -> float:
    """The log-likelihood once each of two parameters, which may be one, has moved."""
    chances, values = as_chances(f.chances), f.parameters
    first, second, steps = (
        values[j * POINT_LANES],
        values[k * POINT_LANES],
        (_step(f, j), _step(f, k)),
    )
    values[j * POINT_LANES] += n_steps * steps[0]
    values[k * POINT_LANES] += n_steps * steps[1]
    call(chances.setup, chances, 0, 0, 0)
    _sum(f, in_logs, 0)
    values[j * POINT_LANES], values[k * POINT_LANES] = first, second
    return f.log_likelihood if f.doubt <= 1 else math.nan
