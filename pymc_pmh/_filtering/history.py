"""Records a filter's particles, and draws one of the paths that they hold."""

from .._native.draws import uniform
from .._native.loader import Entry
from .._native.memory import copy, offset
from .state import RECORD_PARTICLES, as_filter


@Entry
def record_row(address: int, entry: int, start: int, stop: int) -> None:
    f = as_filter(address)
    size = f.n_components * f.stride
    copy(f.state, offset(f.state_history, entry * size), size)


@Entry
def record_generation(address: int, generation: int, start: int, stop: int) -> None:
    f = as_filter(address)
    f.likelihood_history[generation] = f.log_likelihood
    if f.recording == RECORD_PARTICLES:
        row = generation * f.stride
        copy(offset(f.cumulative, 1), offset(f.cumulative_history, row), f.stride)
        copy(f.ancestors, offset(f.ancestor_history, row), f.stride)


@Entry
def draw_path(address: int, seed: int, start: int, stop: int) -> None:
    """Pick a final particle of a recorded run by its weight, and follow its ancestors back."""
    f = as_filter(address)
    total = f.cumulative[f.n_particles]
    point, particle = uniform(seed, 0) * total, 0
    while f.cumulative[particle + 1] <= point and f.cumulative[particle + 1] < total:
        particle += 1
    for row in range(f.n_rows - 1, -1, -1):
        states = offset(f.state_history, (1 + row) * f.n_components * f.stride)
        for k in range(f.n_components):
            f.drawn_path[row * f.n_components + k] = states[k * f.stride + particle]
        if row % f.rows_per_generation == 0:
            generation = 1 + row // f.rows_per_generation
            particle = f.ancestor_history[generation * f.stride + particle]
