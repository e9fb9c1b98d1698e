"""A step of the backward pass for a large state, in loops: a Riccati recursion.

A step's inputs are the state before it and each draw's innovation. The later ψ is a quadratic in
those. Integrating out the draws, from the last, is a Cholesky factorisation that stops at the
state: its rows are the draws' laws, and what it leaves is the earlier ψ.

Kernels do the model's arithmetic in all lanes at once. The matrices go one lane at a time.
"""

import math

from .._native.blocks import (
    BLOCK_ROWS,
    TILE,
    scale_row,
    subtract_row,
    subtract_rows,
    transpose_tile,
)
from .._native.loader import Entry
from .._native.memory import Floats, Integers, Link, Struct, call, clear, inlined, native, offset
from .frame import POINT_LANES
from .laplace import LOG_VOLUME, OBJECTIVE, PREDICTED, Laplace

# A product of precisions goes into its logarithm before it can overflow.
LARGEST_PRODUCT = 1e100


class Sparse(Struct):
    """A matrix in blocks of `BLOCK_ROWS` rows, each with the columns that any of them has."""

    # [block + 1], among the entries.
    starts: Integers
    columns: Integers
    # [entry, row]. The constants are always there, and the others come from items of `carried`.
    factors: Floats
    n_varying: int
    places: Integers
    items: Integers


class Step(Struct):
    n_draws: int
    # [input, component]: the slopes of the new state.
    effects: Link
    # [departure, input]: the inputs, from the departures of the state and of the draws.
    innovations: Link


class Riccati(Laplace):
    # These fill `carried`: the first with the observation's slope and curvature, and the others
    # with the slope of the step's cost, and each draw's variance and gearing.
    expand: int
    linearise: int
    linearise_initial: int
    first_item: int
    # The item of `carried` that is 0 until this pass has begun ψ.
    begun_item: int
    # The last step at which ψ was kept.
    kept_at: int
    # The observation's curvature: where each entry goes in `psi`, and its item.
    n_curvatures: int
    curvature_places: Integers
    curvature_items: Integers
    initial: Link
    transition: Link

    # Each draw's shift and stiffness are in `twist`, from this item on.
    first_law: int
    # A step's `matrices` are the laws' slopes, and from `psi_item` on ψ's slope, the negative
    # part of that, and its triangle.
    law_stride: int
    psi_item: int
    matrices_width: int

    # All these have rows of one length. `psi` is [lane, input, input], with the slope in the
    # column after the state's.
    row_stride: int
    n_work_rows: int
    psi: Floats
    first: Floats
    turned: Floats
    zeros: Floats
    slope: Floats
    counting: Integers
    # For the lanes that no longer move.
    last_totals: Floats


as_sparse, as_step, as_riccati = Sparse.viewer(), Step.viewer(), Riccati.viewer()


@Entry
def absorb(address: int, step: int, start: int, stop: int) -> None:
    """Keeps the ψ of the later rows, and multiplies it by this one's density."""
    fit = as_riccati(address)
    call(fit.expand, address, step, 0, 0)
    n, stride, fit.kept_at = fit.n_components, fit.row_stride, step
    for lane in range(fit.n_lanes):
        if not fit.is_moving[lane]:
            continue
        psi, carried = _psi(fit, lane), offset(fit.carried, lane)
        if carried[fit.begun_item * POINT_LANES] == 0:
            carried[fit.begun_item * POINT_LANES] = 1
            clear(psi, n * stride)
        _keep_psi(fit, step, lane)
        for i in range(n):
            psi[i * stride + n] += carried[(fit.first_item + i) * POINT_LANES]
        for k in range(fit.n_curvatures):
            psi[fit.curvature_places[k]] += carried[fit.curvature_items[k] * POINT_LANES]


@Entry
def backward(address: int, step: int, start: int, stop: int) -> None:
    fit = as_riccati(address)
    call(fit.linearise if step else fit.linearise_initial, address, step, 0, 0)
    form = as_step(fit.transition if step else fit.initial)
    for lane in range(fit.n_lanes):
        if fit.is_moving[lane]:
            if step == 0 or step != fit.kept_at:
                _keep_psi(fit, step, lane)
            _pull_back(fit, form, lane)
            _integrate_out(fit, form, step, lane)
            _keep_laws(fit, form, step, lane)
            _complete_psi(fit, lane)
        if step == 0:
            _finish(fit, lane)


@inlined
def _finish(fit: Riccati, lane: int) -> None:
    totals = offset(fit.totals, lane)
    totals[PREDICTED * POINT_LANES] += totals[OBJECTIVE * POINT_LANES]
    for k in range(PREDICTED * POINT_LANES, (LOG_VOLUME + 1) * POINT_LANES, POINT_LANES):
        if fit.is_moving[lane]:
            fit.last_totals[k + lane] = totals[k]
        totals[k] = fit.last_totals[k + lane]


@native
def _psi(fit: Riccati, lane: int) -> Floats:
    return offset(fit.psi, lane * fit.n_work_rows * fit.row_stride)


@native
def matrices_at(fit: Riccati, step: int, lane: int) -> Floats:
    return offset(fit.matrices, lane * fit.matrices_size + step * fit.matrices_width)


@native
def _keep_psi(fit: Riccati, step: int, lane: int) -> None:
    """With half of the diagonal, the triangle gives half of the quadratic form."""
    n, psi, kept = (
        fit.n_components,
        _psi(fit, lane),
        offset(matrices_at(fit, step, lane), fit.psi_item),
    )
    for i in range(n):
        kept[i] = psi[i * fit.row_stride + n]
        kept[n + i] = min(kept[i], 0.0)
    for i in range(n):
        row = offset(kept, 2 * n + i * (i + 1) // 2)
        scale_row(offset(psi, i * fit.row_stride), 1.0, row, i + 1)
        row[i] *= 0.5


@inlined
def _pull_back(fit: Riccati, form: Step, lane: int) -> None:
    """The slope in the inputs, and minus ψ's curvature times the effects, in `turned`."""
    n, stride, effects = fit.n_components, fit.row_stride, as_sparse(form.effects)
    size, carried = n + form.n_draws, offset(fit.carried, lane)
    _fill(effects, carried)
    for top in range(0, size, BLOCK_ROWS):
        _minus_product(fit, effects, top, _psi(fit, lane), fit.first, n + 1)
    _transpose(fit.first, stride, size, n + 1, fit.turned, stride)
    for i in range(size):
        fit.slope[i] = -fit.turned[n * stride + i] - carried[(fit.first_item + i) * POINT_LANES]


@inlined
def _integrate_out(fit: Riccati, form: Step, step: int, lane: int) -> None:
    """Leaves minus each law's slopes on the inputs in `first`."""
    n, stride, psi = fit.n_components, fit.row_stride, _psi(fit, lane)
    size = n + form.n_draws
    draws = offset(fit.carried, (fit.first_item + size) * POINT_LANES + lane)
    laws = offset(fit.twist, (step * fit.twist_width + fit.first_law) * POINT_LANES + lane)
    gain, log_volume, precisions = 0.0, 0.0, 1.0
    clear(fit.first, form.n_draws * stride)
    for top in range((size - 1) // BLOCK_ROWS * BLOCK_ROWS, -1, -BLOCK_ROWS):
        end, block = top + BLOCK_ROWS, offset(psi, top * stride)
        _minus_product(fit, as_sparse(form.effects), top, fit.turned, psi, end)
        done = max(end, n)
        later, factors = offset(fit.counting, done), offset(psi, done * stride + top)
        subtract_rows(block, block, psi, later, factors, stride, size - done, stride, end)
        for i in range(min(end, size) - 1, max(top, n) - 1, -1):
            row, pull, own = offset(psi, i * stride), fit.slope[i], 2 * (i - n) * POINT_LANES
            variance, gearing = draws[own], draws[own + POINT_LANES]
            stiffness = 0.0 if row[i] < 0 else row[i]
            precision = 1 + variance * stiffness
            share = 1 / precision
            laws[own], laws[own + POINT_LANES] = pull * share * gearing, stiffness
            scale_row(row, share * gearing, offset(fit.first, (i - n) * stride), i)
            subtract_row(row, variance * share * pull, fit.slope, i)
            scale_row(row, math.sqrt(variance * share), row, i)
            for above in range(top, i):
                subtract_row(row, row[above], offset(psi, above * stride), above + 1)
            gain += 0.5 * variance * share * pull * pull
            precisions *= precision
            if precisions > LARGEST_PRODUCT:
                log_volume, precisions = log_volume - 0.5 * math.log(precisions), 1.0
    fit.totals[PREDICTED * POINT_LANES + lane] += gain
    fit.totals[LOG_VOLUME * POINT_LANES + lane] += log_volume - 0.5 * math.log(precisions)


@inlined
def _keep_laws(fit: Riccati, form: Step, step: int, lane: int) -> None:
    """As slopes on the departures."""
    m, stride, innovations = form.n_draws, fit.row_stride, as_sparse(form.innovations)
    size = fit.n_components + m
    _fill(innovations, offset(fit.carried, lane))
    _transpose(fit.first, stride, m, size, fit.turned, stride)
    for top in range(0, size, BLOCK_ROWS):
        _minus_product(fit, innovations, top, fit.turned, fit.first, m)
    _transpose(fit.first, stride, size, m, matrices_at(fit, step, lane), fit.law_stride)


@inlined
def _complete_psi(fit: Riccati, lane: int) -> None:
    """From its lower triangle."""
    n, stride, psi = fit.n_components, fit.row_stride, _psi(fit, lane)
    for top in range(0, n, TILE):
        _transpose(offset(psi, top * stride), stride, TILE, top, offset(psi, top), stride)
        for i in range(top + 1, min(top + TILE, n)):
            for j in range(top, i):
                psi[j * stride + i] = psi[i * stride + j]
    for i in range(n):
        psi[i * stride + n] = fit.slope[i]


@native
def _fill(matrix: Sparse, carried: Floats) -> None:
    for k in range(matrix.n_varying):
        matrix.factors[matrix.places[k]] = carried[matrix.items[k] * POINT_LANES]


@native
def _minus_product(
    fit: Riccati, left: Sparse, top: int, right: Floats, result: Floats, n_columns: int
) -> None:
    """The block of rows from `top` on."""
    start, stride = left.starts[top // BLOCK_ROWS], fit.row_stride
    subtract_rows(
        offset(result, top * stride),
        fit.zeros,
        right,
        offset(left.columns, start),
        offset(left.factors, start * BLOCK_ROWS),
        BLOCK_ROWS,
        left.starts[top // BLOCK_ROWS + 1] - start,
        stride,
        n_columns,
    )


@native
def _transpose(
    source: Floats, stride: int, n_rows: int, n_columns: int, target: Floats, target_stride: int
) -> None:
    for j in range(0, n_columns, TILE):
        for i in range(0, n_rows, TILE):
            tile = offset(source, i * stride + j)
            transpose_tile(tile, stride, offset(target, j * target_stride + i), target_stride)
