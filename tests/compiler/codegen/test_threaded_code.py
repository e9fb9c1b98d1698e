"""Long kernels as runs of instructions."""

import numpy as np
import pytest

from pymc_pmh._compiler.codegen import program
from pymc_pmh._compiler.codegen.leaves import slot
from pymc_pmh._compiler.codegen.runs import cut
from pymc_pmh._compiler.codegen.staging import stage
from pymc_pmh._filtering.frame import PARTICLE_LANES, Prior
from pymc_pmh._native.loader import PROTOTYPE
from pymc_pmh._symbolic.expression import exp
from pymc_pmh._symbolic.linalg import dot, symbolic, vector

# But for the first, their rows share products, each in its own pattern.
MATRICES = {
    "random": lambda n: np.random.default_rng(1).uniform(3, 4, (n, n)),
    "rounded": lambda n: np.random.default_rng(1).uniform(3, 4, (n, n)).round(1),
    "by distance": lambda n: 3 + np.exp(-abs(np.subtract.outer(*[np.linspace(0, 1, n)] * 2))),
}


def state_of(n):
    return vector(slot("state", k) for k in range(n))


def mixing(matrix):
    state = state_of(len(matrix))
    return list(zip(state, state * vector(map(exp, -dot(symbolic(matrix), state))), strict=True))


@pytest.fixture
def moved(monkeypatch):
    """Runs a threaded kernel on [component, particle]."""
    monkeypatch.setattr(program, "SHORTEST_THREADED", 0)

    def move(stores, start):
        frame = Prior(state=start.copy(), stride=start.shape[1])
        program.Program({"evaluate": stores}, [], 1, is_threaded=True).install(frame)
        PROTOTYPE(frame.evaluate)(frame.address, 1, 0, start.shape[1])
        return frame.state.copy()

    return move


@pytest.mark.parametrize("name", MATRICES)
def test_a_product_with_a_matrix_is_right(moved, name):
    matrix = MATRICES[name](37)
    start = np.random.default_rng(2).uniform(0, 0.02, (37, 2 * PARTICLE_LANES))
    np.testing.assert_allclose(moved(mixing(matrix), start), start * np.exp(-matrix @ start), 1e-13)


@pytest.mark.parametrize("factor", [1.0, 3.0])
def test_every_component_is_read_before_any_is_replaced(moved, factor):
    state, start = state_of(80), np.arange(80.0 * PARTICLE_LANES).reshape(80, -1)
    stores = list(zip(state, np.roll(state, 1) * factor, strict=True))
    np.testing.assert_array_equal(moved(stores, start), np.roll(start, 1, axis=0) * factor)


@pytest.mark.parametrize("name", MATRICES)
def test_the_code_hardly_grows_with_a_matrix(name):
    def compiled_length(n):
        listing = stage({"advance": mixing(MATRICES[name](n))}, [], 1).listing["advance"]
        return sum(len(run.instructions) for run in {call.run for call in cut(listing)})

    # The listing grows ninefold.
    assert compiled_length(60) < 2 * compiled_length(20)
