"""Draws a path of the whole state from a run whose particles had part of it integrated out.

That is backward sampling (Carter and Kohn 1994; Frühwirth-Schnatter 1994) along one particle's
ancestors. Such a run records every step.
"""

from .._native.draws import stream_output
from .._native.loader import Entry
from .._native.memory import Floats, Link, call, native, offset
from .frame import PARTICLE_LANES, Frame
from .history import last_particle, parent_before
from .state import Filter, as_filter


class Tracer(Frame):
    """`state` has a step's particle, the one before it, and what `backward` carries.

    `backward` puts the step's whole state in `terms`.
    """

    backward: int
    filter: Link
    n_components: int
    # [row, component]
    path: Floats


as_tracer = Tracer.viewer()


@Entry
def trace_back(address: int, seed: int, start: int, stop: int) -> None:
    tracer = as_tracer(address)
    f, n = as_filter(tracer.filter), tracer.n_components
    tracer.seed, particle = seed, last_particle(f, stream_output(seed, -1))
    call(tracer.setup, address, 0, 0, 0)
    for row in range(f.n_rows - 1, -1, -1):
        for step in range(f.row_ends[row + 1], f.row_ends[row], -1):
            _load(f, step, particle, tracer.state)
            if step == f.row_ends[row] + 1:
                particle = parent_before(f, row, particle)
            _load(f, step - 1, particle, offset(tracer.state, f.n_components * PARTICLE_LANES))
            call(tracer.backward, address, step, 0, PARTICLE_LANES)
            for k in range(n if step == f.row_ends[row + 1] else 0):
                tracer.path[row * n + k] = tracer.terms[k * PARTICLE_LANES]


@native
def _load(f: Filter, step: int, particle: int, target: Floats) -> None:
    recorded = offset(f.state_history, step * f.n_components * f.stride + particle)
    for k in range(f.n_components):
        for lane in range(PARTICLE_LANES):
            target[k * PARTICLE_LANES + lane] = recorded[k * f.stride]
