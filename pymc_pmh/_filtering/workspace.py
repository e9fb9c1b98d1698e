"""Sizes and allocates the memory of the filters."""

import math
from typing import Any, NamedTuple

import numpy as np

from .._native.memory import Struct, zeros
from .frame import BATCH_PARTICLES, PARTICLE_LANES, POINT_LANES, padded
from .laplace import N_TOTALS
from .machine import machine_memory
from .sorting import BUCKETS_PER_PARTICLE
from .state import RECORD_PARTICLES

Layout = dict[str, tuple[tuple[int, ...], Any]]
"""The shape and type of each buffer of a record."""

# Requests up to so many bytes are not worth reading the limits.
UNCHECKED_SIZE = 10_000_000


class FilterShape(NamedTuple):
    n_components: int
    n_carried: int
    n_terms: int
    has_filter_weight: bool
    resamples_within: bool = False
    n_successors: int = 1
    lists_initial: bool = False
    records_steps: bool = False
    least_weight: float = 0.0


def filter_layout(shape: FilterShape, n_particles: int, lag: int) -> Layout:
    """None of it depends on the length of the series."""
    stride = padded(n_particles)
    boundaries = stride + PARTICLE_LANES
    return {
        **dict.fromkeys(("state", "spare_state"), ((shape.n_carried, stride), np.float64)),
        **dict.fromkeys(("log_weight", "log_filter_weight"), ((stride,), np.float64)),
        **dict.fromkeys(
            ("smoothed_cumulative", "cumulative", "filter_cumulative"), ((boundaries,), np.float64)
        ),
        **dict.fromkeys(("ancestors", "since_pivot"), ((boundaries,), np.uint32)),
        "within": ((2 * shape.resamples_within, boundaries), np.uint32),
        "child_ring": ((lag + 1, boundaries), np.uint32),
        "term_ring": ((lag + 1, shape.n_terms, stride), np.float64),
        "smoothed": ((shape.n_terms,), np.float64),
    }


def sorting_layout(n_particles: int) -> Layout:
    return {
        "order": ((n_particles,), np.uint32),
        "bucket_starts": ((BUCKETS_PER_PARTICLE * n_particles + 2,), np.uint32),
    }


def batch_layout(shape: FilterShape, n_particles: int) -> Layout:
    particles = (padded(n_particles, BATCH_PARTICLES), POINT_LANES)
    return {
        **dict.fromkeys(("state", "spare_state"), ((shape.n_carried, *particles), np.float64)),
        "log_weight": (particles, np.float64),
        **dict.fromkeys(("seeds", "run_seeds"), ((POINT_LANES,), np.int64)),
        "log_likelihoods": ((POINT_LANES,), np.float64),
    }


def history_layout(
    recording: int, shape: FilterShape, n_particles: int, n_rows: int, n_generations: int
) -> Layout:
    stride, count = padded(n_particles), n_generations + 1
    layout: Layout = {"likelihood_history": ((count,), np.float64)} if recording else {}
    if recording == RECORD_PARTICLES:
        layout |= {
            "state_history": ((n_rows + 1, shape.n_components, stride), np.float64),
            "cumulative_history": ((count, stride), np.float64),
            "ancestor_history": ((count, stride), np.uint32),
            "drawn_path": ((n_rows, shape.n_components), np.float64),
        }
    return layout


def laplace_layout(
    n_steps: int, path_width: int, twist_width: int, filtered_width: int = 0, carried_width: int = 0
) -> Layout:
    """With one row to spare, which the last step's look-ahead reads and ignores."""
    return {
        **dict.fromkeys(("path", "trial"), ((n_steps + 2, path_width, POINT_LANES), np.float64)),
        "filtered": ((n_steps + 2, filtered_width, POINT_LANES), np.float64),
        "carried": ((carried_width, POINT_LANES), np.float64),
        "twist": ((n_steps + 2, twist_width, POINT_LANES), np.float64),
        **dict.fromkeys(("damping", "objective", "predicted"), ((POINT_LANES,), np.float64)),
        **dict.fromkeys(
            ("status", "n_passes", "follows_data", "is_moving"), ((POINT_LANES,), np.int64)
        ),
        "totals": ((N_TOTALS, POINT_LANES), np.float64),
    }


def size_in_bytes(layout: Layout) -> int:
    return sum(math.prod(shape) * np.dtype(dtype).itemsize for shape, dtype in layout.values())


def allocate(record: Struct, layout: Layout) -> None:
    for name, (shape, dtype) in layout.items():
        setattr(record, name, zeros(*shape, dtype=dtype))


def require_memory(size: int, request: str, remedy: str) -> None:
    if size > UNCHECKED_SIZE and size > 0.8 * (available := machine_memory()):
        raise MemoryError(
            f"{request} needs {_gigabytes(size)} of memory, and this process may use "
            f"{_gigabytes(int(available))}. {remedy}"
        )


def _gigabytes(size: int) -> str:
    return f"{size // 10**9:,} GB" if size >= 10**10 else f"{size / 1e9:.2f} GB"
