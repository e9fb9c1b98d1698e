"""Finds the mode of the latent path by damped Newton steps, and the Gaussian that fits it.

A backward pass turns the observation densities, expanded around a path, into the twisting
functions. A forward pass follows those to a better path. Each lane searches for itself, or all
follow lane 0. Either way a twist that a filter uses depends on nothing but its own parameters and
the data.
"""

import math

import numpy as np

from .._native.loader import Entry
from .._native.memory import Floats, Integers, Link, call, clear, inlined, native, offset
from .frame import POINT_LANES, Frame

# Rows of `totals`: the log-density of a path, the maximum its expansion predicts, and the log of
# the Gaussian's volume. The last two add up to the Laplace approximation of the log-likelihood.
# Then the error that rounding may bring to that, and to a filter with this twist.
OBJECTIVE, PREDICTED, LOG_VOLUME, ROUNDING_ERROR = range(4)
N_TOTALS = 4
# A larger error could pass for a high likelihood, and trap a chain.
MOST_ROUNDING_ERROR = 0.1
EPSILON = 2.0**-52
# The log-density that a search may leave ungained. A twist is as good a pass or two before the
# approximate likelihood is precise, so it may leave this much at each step, up to a limit.
TOLERANCE, MOST_LEFT_BY_TWIST = 1e-3, 1.0
# An adjoint score magnifies the path's error where the path can make up for a parameter.
ADJOINT_TOLERANCE = 0.1
# Enough to move a fit to nearby parameters.
REFIT_PASSES = 2
# Finite differences need lanes that take the same steps. REFINE goes on with such a search until
# its likelihood is precise, and REFIT moves it to new parameters in the lanes other than 0.
FOLLOW_FIRST, EACH_ALONE, REFINE, REFIT = range(4)
SEARCHING, FOUND, FAILED = range(3)


class Laplace(Frame):
    forward_initial: int
    forward: int
    backward_initial: int
    backward: int
    # At the end of each row of data, these add its density to the objective and to `carried`. They
    # are 0 if the other kernels do that.
    weigh: int
    absorb: int
    # A Kalman filter along the path, which sets the height of the twist's floor, or 0.
    filter_initial: int
    filter: int
    # Puts the first path in `trial`, or is 0 for the path with no noise.
    first_path: int
    # Has the twist that every search starts from, or is 0.
    anchor: Link
    # A row of the path is its state, its noise, the observation's log-density, then that
    # density's slope and curvature, which are laid out as a row of `twist` is.
    n_components: int
    n_noises: int
    twist_width: int
    path_width: int
    carried_width: int
    # [1 + row]: the last step of each row, after step 0.
    row_ends: Integers
    n_rows: int
    tolerance: float
    # A twist that is only for particles may leave this much ungained, if that is more.
    slack: float
    most_passes: int
    # The search in each lane.
    objective: Floats
    predicted: Floats
    status: Integers
    n_passes: Integers
    follows_data: Integers
    # Where this is 0 the path is as it was at the last backward pass, which need not be repeated.
    is_moving: Integers

    def found_path(self) -> np.ndarray:
        """The two buffers swap at each step that is accepted."""
        return self.path if self._memory.path == self.path.ctypes.data else self.trial


as_laplace = Laplace.viewer()


@native
def forward_pass(fit: Laplace, address: int, first: int, end: int) -> None:
    """Over a range of entries: 0 is the initial state, and 1 + t is row t."""
    clear(fit.totals, N_TOTALS * POINT_LANES)
    if first == 0:
        call(fit.forward_initial, address, 0, 0, 0)
    for entry in range(max(first, 1), end):
        for step in range(fit.row_ends[entry - 1] + 1, fit.row_ends[entry] + 1):
            call(fit.forward, address, step, 0, 0)
        if fit.weigh:
            call(fit.weigh, address, fit.row_ends[entry], 0, 0)


@native
def backward_pass(fit: Laplace, address: int, first: int, end: int) -> None:
    clear(fit.carried, fit.carried_width * POINT_LANES)
    for entry in range(end - 1, max(first, 1) - 1, -1):
        if fit.absorb:
            call(fit.absorb, address, fit.row_ends[entry], 0, 0)
        for step in range(fit.row_ends[entry], fit.row_ends[entry - 1], -1):
            call(fit.backward, address, step, 0, 0)
    if first == 0:
        call(fit.backward_initial, address, 0, 0, 0)


@native
def accept_and_expand(fit: Laplace, address: int) -> None:
    fit.path, fit.trial = fit.trial, fit.path
    backward_pass(fit, address, 0, fit.n_rows + 1)


@native
def size_of(fit: Laplace, width: int) -> int:
    """The doubles in a table by step."""
    return (fit.n_steps + 2) * width * POINT_LANES


@native
def log_likelihood(fit: Laplace, lane: int) -> float:
    return fit.totals[PREDICTED * POINT_LANES + lane] + fit.totals[LOG_VOLUME * POINT_LANES + lane]


@inlined
def _must_retry(fit: Laplace, lane: int) -> bool:
    """Shorten a step that made things worse."""
    if (
        fit.status[lane] != SEARCHING
        or fit.totals[OBJECTIVE * POINT_LANES + lane] > fit.objective[lane]
    ):
        return False
    if fit.n_passes[lane] == 0:
        fit.status[lane] = FAILED
        return False
    fit.damping[lane] /= 4
    _count_pass(fit, lane, fit.damping[lane])
    return True


@inlined
def _is_finished(fit: Laplace, lane: int) -> bool:
    if fit.status[lane] == SEARCHING:
        fit.objective[lane] = fit.totals[OBJECTIVE * POINT_LANES + lane]
        fit.predicted[lane] = fit.totals[PREDICTED * POINT_LANES + lane]
        fit.damping[lane] = min(1.0, 4 * fit.damping[lane])
        _count_pass(fit, lane, 1.0)
    if not math.isfinite(log_likelihood(fit, lane)):
        fit.status[lane] = FAILED
    return fit.status[lane] != SEARCHING


@native
def _count_pass(fit: Laplace, lane: int, reach: float) -> None:
    """Stop once little is left to gain. From then on a pass leaves this lane's path as it is."""
    fit.n_passes[lane] += 1
    gain = reach * (fit.predicted[lane] - fit.objective[lane])
    if gain < fit.tolerance or fit.n_passes[lane] >= fit.most_passes:
        fit.status[lane], fit.damping[lane] = FOUND, 0.0


@Entry
def laplace_approximation(address: int, mode: int, may_slacken: int, n_refits: int) -> None:
    fit = as_laplace(address)
    for lane in range(POINT_LANES):
        fit.damping[lane] = 1.0
    if mode == REFINE:
        fit.tolerance = ADJOINT_TOLERANCE if may_slacken else TOLERANCE
        if fit.status[0] == FOUND and fit.predicted[0] - fit.objective[0] >= fit.tolerance:
            fit.status[0] = SEARCHING
            search(fit, address, 1, 0)
        return
    call(fit.setup, address, 0, 0, 0)
    if mode == REFIT:
        for lane in range(POINT_LANES):
            fit.is_moving[lane] = True
        for _ in range(n_refits):
            forward_pass(fit, address, 0, fit.n_rows + 1)
            accept_and_expand(fit, address)
        return
    begin_search(fit)
    fit.tolerance = max(min(TOLERANCE * fit.n_steps, MOST_LEFT_BY_TWIST), may_slacken * fit.slack)
    search(fit, address, POINT_LANES if mode == EACH_ALONE else 1, fit.first_path)
    forecast_floor(fit, address)


@native
def forecast_floor(fit: Laplace, address: int) -> None:
    for step in range(fit.n_steps + 1 if fit.filter else 0):
        call(fit.filter if step else fit.filter_initial, address, step, 0, 0)


@native
def begin_search(fit: Laplace) -> None:
    if not fit.anchor:
        clear(fit.path, size_of(fit, fit.path_width))
        clear(fit.twist, size_of(fit, fit.twist_width))
    for lane in range(POINT_LANES):
        fit.status[lane], fit.n_passes[lane], fit.objective[lane] = SEARCHING, 0, -math.inf
        fit.damping[lane] = 1.0


@native
def search(fit: Laplace, address: int, n_searching: int, first_path: int) -> None:
    n_finished = 0
    while n_finished < n_searching:
        for lane in range(n_searching, POINT_LANES):
            fit.damping[lane] = fit.damping[0]
        if first_path:
            call(first_path, address, n_searching, 0, 0)
        else:
            forward_pass(fit, address, 0, fit.n_rows + 1)
        first_path = n_retries = n_finished = 0
        for lane in range(n_searching):
            n_retries += _must_retry(fit, lane)
        if n_retries == 0:
            for lane in range(POINT_LANES):
                fit.is_moving[lane] = fit.status[lane if lane < n_searching else 0] == SEARCHING
            accept_and_expand(fit, address)
            for lane in range(n_searching):
                n_finished += _is_finished(fit, lane)
    drop_failures(fit, n_searching)


@native
def drop_failures(fit: Laplace, n_searching: int) -> None:
    for lane in range(n_searching):
        # The gain that is left enters the filter's weights twice, with opposite signs.
        error = EPSILON * abs(fit.predicted[lane] - fit.objective[lane])
        if not error + fit.totals[ROUNDING_ERROR * POINT_LANES + lane] < MOST_ROUNDING_ERROR:
            fit.status[lane] = FAILED
        if fit.status[lane] == FAILED:
            # With no twist at all, the twisted filter is the bootstrap filter.
            for k in range(lane, size_of(fit, fit.path_width), POINT_LANES):
                fit.path[k] = 0.0
            for k in range(lane, size_of(fit, fit.twist_width), POINT_LANES):
                fit.twist[k] = 0.0
            clear(offset(fit.matrices, lane * fit.matrices_size), fit.matrices_size)
