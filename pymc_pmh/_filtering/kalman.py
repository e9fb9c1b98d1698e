"""Runs the Kalman filter's kernels over a series, with a parameter value in each lane."""

import math

from .._native.loader import Entry
from .._native.memory import call, clear
from .frame import POINT_LANES
from .laplace import FAILED, FOUND, N_TOTALS, REFINE, Laplace, as_laplace, log_likelihood


class KalmanPass(Laplace):
    # In lane 0, the first entry that is impossible, or -1.
    died_at: int


as_kalman_pass = KalmanPass.viewer()


@Entry
def kalman_filter(address: int, mode: int, start: int, stop: int) -> None:
    """In place of `laplace_approximation`. Its one pass leaves nothing to refine."""
    if mode == REFINE:
        return
    run, fit = as_kalman_pass(address), as_laplace(address)
    call(run.setup, address, 0, 0, 0)
    clear(run.totals, N_TOTALS * POINT_LANES)
    run.died_at = -1
    for entry in range(run.n_rows + 1):
        for step in range(run.row_ends[entry - 1] + 1 if entry else 0, run.row_ends[entry] + 1):
            call(run.forward if step else run.forward_initial, address, step, 0, 0)
        if run.died_at < 0 and not math.isfinite(log_likelihood(fit, 0)):
            run.died_at = entry
    for lane in range(POINT_LANES):
        run.status[lane] = FOUND if math.isfinite(log_likelihood(fit, lane)) else FAILED
