"""`POINT_LANES` particle filters in step, each with its own parameters, twist and seed.

A twisted filter needs so few particles that most of a step goes on what they all share. With a
filter in each lane that is vectorised too. Each gives the estimate that `particle_filter` would.
"""

import math

from .._native.loader import Entry
from .._native.memory import Floats, Integers, Link, call, clear, inlined, offset
from .frame import BATCH_PARTICLES, POINT_LANES, Frame
from .particle_filter import (
    choose_ancestors,
    entries_of,
    first_step,
    log_mean_weight,
    raise_low_weights,
)
from .state import Filter, as_filter
from .stretches import seed_at
from .team import share


class BatchFilter(Frame):
    """`state` and `log_weight` have a last axis for the lanes."""

    initial: int
    advance: int
    advance_within: int
    # Has the settings, and weighs and resamples one lane at a time.
    single: Link
    # [POINT_LANES]: each run's own seed. `seeds` has those of the present generation.
    run_seeds: Integers
    spare_state: Floats
    log_likelihoods: Floats


as_batch_filter = BatchFilter.viewer()


@Entry
def batch_filter(address: int, argument: int, start: int, stop: int) -> None:
    batch = as_batch_filter(address)
    f = as_filter(batch.single)
    clear(batch.log_likelihoods, POINT_LANES)
    for i in range(f.stride):
        f.log_weight[i] = -math.inf
    call(batch.setup, address, 0, 0, 0)
    for generation in range(f.n_generations + 1):
        for lane in range(POINT_LANES):
            batch.seeds[lane] = seed_at(f, generation, batch.run_seeds[lane])
        last_kernel, batch.fresh = batch.advance if generation > 0 else batch.initial, 1.0
        for entry in range(*entries_of(f, generation)):
            for step in range(first_step(f, entry), f.row_ends[entry] + 1):
                kernel = last_kernel if step == f.row_ends[entry] else batch.advance_within
                share(f.team, kernel, address, step, batch.stride, BATCH_PARTICLES)
                batch.fresh = 0.0
        for lane in range(POINT_LANES):
            if batch.log_likelihoods[lane] > -math.inf:
                _weigh_and_resample(batch, f, lane, generation)
        batch.state, batch.spare_state = batch.spare_state, batch.state


@inlined
def _weigh_and_resample(batch: BatchFilter, f: Filter, lane: int, generation: int) -> None:
    log_weight, ancestors = f.log_weight, f.ancestors
    for i in range(f.n_particles):
        log_weight[i] = batch.log_weight[i * POINT_LANES + lane]
    batch.log_likelihoods[lane] += log_mean_weight(f, log_weight, f.cumulative)
    if not batch.log_likelihoods[lane] > -math.inf:
        batch.log_likelihoods[lane] = -math.inf
    elif generation < f.n_generations:
        f.seed = seed_at(f, generation + 1, batch.run_seeds[lane])
        state = offset(batch.state, lane)
        batch.log_likelihoods[lane] += raise_low_weights(f, state, batch.stride, POINT_LANES)
        choose_ancestors(f, generation + 1, state, POINT_LANES)
        for k in range(f.n_carried):
            first = k * batch.stride * POINT_LANES + lane
            source, target = offset(batch.state, first), offset(batch.spare_state, first)
            for i in range(f.n_particles):
                target[i * POINT_LANES] = source[ancestors[i] * POINT_LANES]
