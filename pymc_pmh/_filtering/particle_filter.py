"""The auxiliary particle filter with its fixed-lag smoother: the paper's Algorithm 2.

The kernels decide which filter it is. `log_weight` holds the resampling weight, ν in the paper.
"""

import math

from .._native.draws import stream_output
from .._native.loader import Entry
from .._native.memory import Floats, Indices, call, clear, copy, inlined, native, offset
from .frame import PARTICLE_LANES
from .resampling import mark_families
from .smoother import children_map, compose, terms_of
from .state import RECORD_PARTICLES, Filter, as_filter
from .stretches import seed_at
from .team import share

# Within a row, particles are resampled once their effective number falls below this share.
LEAST_EFFECTIVE = 0.5


@Entry
def particle_filter(address: int, seed: int, start: int, stop: int) -> None:
    f = as_filter(address)
    f.log_likelihood = math.log(f.n_particles) if f.lists_initial else 0.0
    f.died_at, f.pivot = -1, 0
    clear(f.smoothed, f.n_terms)
    call(f.setup, address, 0, 0, 0)
    for generation in range(f.n_generations + 1):
        f.seed = seed_at(f, generation, seed)
        if generation > 0:
            _resample(f, generation)
        _propagate(f, address, generation)
        f.log_likelihood += log_mean_weight(f, f.log_weight, f.cumulative)
        if not f.log_likelihood > -math.inf:
            f.log_likelihood, f.died_at = -math.inf, generation
            return
        if f.recording:
            call(f.record_generation, f, generation, 0, 0)
        if f.n_terms > 0:
            cumulative = f.cumulative
            if f.has_filter_weight:
                cumulative = f.filter_cumulative
                log_mean_weight(f, f.log_filter_weight, cumulative)
            call(f.smooth, f, generation, cumulative, 0)


@native
def raise_low_weights(f: Filter, state: Floats, stride: int, spacing: int) -> float:
    """Through the look-aheads, which the next step takes back. Returns the gain in the log-mean.

    A look-ahead may be far too low. The rare child of such a particle would get a vast weight.
    """
    if not f.least_weight:
        return 0.0
    look_aheads = offset(state, (f.n_carried - 1) * stride * spacing)
    n, log_weight, n_raised = f.n_particles, f.log_weight, 0
    log_mean = f.cumulative[f.stride + 1] + math.log(f.cumulative[n] / n)
    least = log_mean + math.log(f.least_weight)
    for i in range(n):
        if -math.inf < log_weight[i] < least:
            look_aheads[i * spacing] += least - log_weight[i]
            log_weight[i], n_raised = least, n_raised + 1
    return log_mean_weight(f, log_weight, f.cumulative) - log_mean if n_raised else 0.0


@native
def choose_ancestors(f: Filter, generation: int, keys: Floats, key_stride: int) -> None:
    n, first_child = f.n_particles, children_map(f, generation - 1)
    # The kernels use the outputs of the run's stream from 0 up, so resampling counts down.
    seed = stream_output(f.seed, -1 - generation)
    if f.resample_sorted:
        call(f.resample_sorted, f, keys, key_stride, seed)
        return
    if f.select_parents:
        call(f.select_parents, f, first_child, 0, seed)
    else:
        call(f.count_children, f.cumulative, first_child, n, seed)
    mark_families(first_child, f.ancestors, n)
    call(f.fill_forward, f.ancestors, 0, 0, f.stride)


@inlined
def _resample(f: Filter, generation: int) -> None:
    f.log_likelihood += raise_low_weights(f, f.state, f.stride, 1)
    choose_ancestors(f, generation, f.state, 1)
    _inherit(f, f.ancestors)


@native
def _inherit(f: Filter, ancestors: Indices) -> None:
    n = f.n_particles
    for k in range(f.n_carried):
        _gather(offset(f.state, k * f.stride), ancestors, offset(f.spare_state, k * f.stride), n)
    f.state, f.spare_state = f.spare_state, f.state


@inlined
def _resample_within(f: Filter, generation: int, step: int) -> None:
    """If the weights are uneven. The generation's record then shows both resamplings as one."""
    n, log_mean, squares = f.n_particles, log_mean_weight(f, f.log_weight, f.cumulative), 0.0
    for i in range(n):
        squares += (f.cumulative[i + 1] - f.cumulative[i]) ** 2
    if not f.cumulative[n] ** 2 < LEAST_EFFECTIVE * n * squares:
        return
    f.log_likelihood += log_mean + raise_low_weights(f, f.state, f.stride, 1)
    clear(f.log_weight, n)
    first_child, parents = f.within, offset(f.within, f.stride + PARTICLE_LANES)
    seed = stream_output(f.seed, -1 - f.n_generations - step)
    call(f.count_children, f.cumulative, first_child, n, seed)
    mark_families(first_child, parents, n)
    call(f.fill_forward, parents, 0, 0, f.stride)
    _inherit(f, parents)
    for k in range(f.n_terms):
        _gather(offset(f.terms, k * f.stride), parents, f.smoothed_cumulative, n)
        copy(f.smoothed_cumulative, offset(f.terms, k * f.stride), n)
    compose(children_map(f, generation - 1), first_child, n + 1)
    compose(parents, f.ancestors, n)
    copy(parents, f.ancestors, n)


@inlined
def _gather(source: Floats, ancestors: Indices, target: Floats, n: int) -> None:
    for i in range(n):
        target[i] = source[ancestors[i]]


@native
def entries_of(f: Filter, generation: int) -> tuple[int, int]:
    """Entry 0 is the initial state, and entry 1 + t is row t."""
    last = generation * f.rows_per_generation
    return max(0, last - f.rows_per_generation + 1), min(last, f.n_rows) + 1


@native
def first_step(f: Filter, entry: int) -> int:
    return f.row_ends[entry - 1] + 1 if entry > 0 else 0


@inlined
def _propagate(f: Filter, address: int, generation: int) -> None:
    last_kernel = f.advance if generation > 0 else f.initial
    f.terms, f.fresh = terms_of(f, generation), 1.0
    for entry in range(*entries_of(f, generation)):
        for step in range(first_step(f, entry), f.row_ends[entry] + 1):
            kernel = last_kernel if step == f.row_ends[entry] else f.advance_within
            share(f.team, kernel, address, step, f.stride, PARTICLE_LANES)
            f.fresh = 0.0
            if f.resamples_within and step < f.row_ends[entry]:
                _resample_within(f, generation, step)
            if f.recording == RECORD_PARTICLES and (f.records_steps or step == f.row_ends[entry]):
                call(f.record_row, f, step if f.records_steps else entry, 0, 0)


@native
def log_mean_weight(f: Filter, log_weight: Floats, cumulative: Floats) -> float:
    call(f.accumulate_weights, log_weight, cumulative, 0, f.stride)
    return cumulative[f.stride + 1] + math.log(cumulative[f.n_particles] / f.n_particles)
