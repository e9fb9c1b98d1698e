"""The score of a large twist's approximate likelihood, in one pass for all the parameters.

That likelihood is the best path's log-density and a log-volume. The path is stationary, so the
first changes with the parameters as the steps' Hamiltonians do with the path held still (Bryson and
Ho 1975). Their costates are the slopes of log ψ, which the search has left. The log-volume changes
slowly, and its slope is carried on from the anchor.
"""

from .._native.loader import Entry
from .._native.memory import Floats, Link, call, clear, inlined, native_sum, offset
from .frame import POINT_LANES, Frame
from .laplace import FOUND, as_laplace, forward_pass
from .riccati import Riccati, as_riccati, matrices_at


class Adjoint(Frame):
    """Kernels read the costate in `carried`, and add to the slopes in `totals`."""

    at_start: int
    at_step: int
    at_row_end: int
    search: Link
    n_free: int
    # [component]
    departures: Floats
    costate: Floats
    # The anchor, and there the log-volume's gradient and Hessian.
    origin: Floats
    volume_slopes: Floats
    volume_bends: Floats
    information: Floats
    score: Floats


as_adjoint = Adjoint.viewer()


@Entry
def adjoint_score(address: int, argument: int, start: int, stop: int) -> None:
    """After a search in lane 0. It takes the Newton step that is left, which saves a pass."""
    own = as_adjoint(address)
    fit = as_riccati(own.search)
    clear(own.score, own.n_free)
    if fit.status[0] != FOUND:
        return
    fit.damping[0] = 1.0
    forward_pass(as_laplace(own.search), own.search, 0, fit.n_rows + 1)
    own.trial = fit.trial
    clear(own.totals, own.n_free * POINT_LANES)
    call(own.setup, address, 0, 0, 0)
    row = 1
    for step in range(fit.n_steps + 1):
        _set_costate(own, fit, step)
        while row <= fit.n_rows and fit.row_ends[row] == step:
            _add_observation(own, fit, step)
            call(own.at_row_end, address, step, 0, 0)
            row += 1
        for i in range(fit.n_components):
            own.carried[i * POINT_LANES] = own.costate[i]
        call(own.at_step if step else own.at_start, address, step, 0, 0)
    for j in range(own.n_free):
        own.score[j] = own.totals[j * POINT_LANES] + own.volume_slopes[j]
        for k in range(own.n_free):
            moved = own.parameters[k * POINT_LANES] - own.origin[k]
            own.score[j] += own.volume_bends[j * own.n_free + k] * moved


@native_sum
def _set_costate(own: Adjoint, fit: Riccati, step: int) -> None:
    """The slope of log ψ on the new path."""
    n, kept = fit.n_components, offset(matrices_at(fit, step, 0), fit.psi_item)
    departures, costate = own.departures, own.costate
    for i in range(n):
        place = (step * fit.path_width + i) * POINT_LANES
        departures[i], costate[i] = fit.trial[place] - fit.path[place], kept[i]
    for i in range(n):
        halves, departure, total = offset(kept, 2 * n + i * (i + 1) // 2), departures[i], 0.0
        for j in range(i + 1):
            total += halves[j] * departures[j]
        for j in range(i + 1):
            costate[j] -= halves[j] * departure
        costate[i] -= total


@inlined
def _add_observation(own: Adjoint, fit: Riccati, step: int) -> None:
    """As the search expanded it. Its true slope would magnify the new path's small errors."""
    call(fit.expand, own.search, step, 0, 0)
    for i in range(fit.n_components):
        own.costate[i] += fit.carried[(fit.first_item + i) * POINT_LANES]
    for k in range(fit.n_curvatures):
        i, j = divmod(fit.curvature_places[k], fit.row_stride)
        own.costate[i] -= fit.carried[fit.curvature_items[k] * POINT_LANES] * own.departures[j]
