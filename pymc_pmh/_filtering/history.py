"""Records a filter's particles, and draws one of the paths that they hold."""

from .._native.draws import uniform
from .._native.loader import Entry
from .._native.memory import copy, inlined, offset
from .state import RECORD_PARTICLES, Filter, as_filter


@Entry
def record_row(address: int, entry: int, start: int, stop: int) -> None:
    f = as_filter(address)
    for k in range(f.n_components):
        row = offset(f.state_history, (entry * f.n_components + k) * f.stride)
        copy(offset(f.state, k * f.stride), row, f.n_particles)


@Entry
def record_generation(address: int, generation: int, start: int, stop: int) -> None:
    f = as_filter(address)
    f.likelihood_history[generation] = f.log_likelihood
    if f.recording == RECORD_PARTICLES:
        row = generation * f.stride
        copy(offset(f.cumulative, 1), offset(f.cumulative_history, row), f.n_particles)
        copy(f.ancestors, offset(f.ancestor_history, row), f.n_particles)


@Entry
def draw_path(address: int, seed: int, start: int, stop: int) -> None:
    """Pick a final particle of a recorded run by its weight, and follow its ancestors back."""
    f = as_filter(address)
    particle = last_particle(f, seed)
    for row in range(f.n_rows - 1, -1, -1):
        states = offset(f.state_history, (1 + row) * f.n_components * f.stride)
        for k in range(f.n_components):
            f.drawn_path[row * f.n_components + k] = states[k * f.stride + particle]
        particle = parent_before(f, row, particle)


@inlined
def last_particle(f: Filter, seed: int) -> int:
    total = f.cumulative[f.n_particles]
    point, particle = uniform(seed, 0) * total, 0
    while f.cumulative[particle + 1] <= point and f.cumulative[particle + 1] < total:
        particle += 1
    return particle


@inlined
def parent_before(f: Filter, row: int, particle: int) -> int:
    if row % f.rows_per_generation:
        return particle
    return int(f.ancestor_history[(1 + row // f.rows_per_generation) * f.stride + particle])
