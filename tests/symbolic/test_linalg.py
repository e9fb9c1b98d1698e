"""Unrolled linear algebra against NumPy and SciPy."""

import numpy as np
import scipy.linalg
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from pymc_pmh._symbolic import linalg
from pymc_pmh._symbolic.expression import PARTICLE, leaf
from pymc_pmh._symbolic.traversal import evaluate

# Small whole numbers give zero pivots, ties and singular matrices often.
MATRICES = st.integers(1, 4).flatmap(
    lambda size: arrays(float, (size, size), elements=st.integers(-3, 3), fill=st.nothing())
)
quickly = settings(derandomize=True, max_examples=30, deadline=None, database=None)


def unrolled(function, matrix):
    leaves = linalg.vector(leaf(k, PARTICLE) for k in range(matrix.size)).reshape(matrix.shape)
    result = linalg.symbolic(function(leaves))
    values = evaluate(list(result.flat), lambda leaf: matrix.flat[leaf.payload])
    return np.reshape(values, result.shape)


@quickly
@given(MATRICES)
def test_solve(matrix):
    assume(abs(np.linalg.det(matrix)) > 0.5)
    found = unrolled(lambda m: linalg.solve(m, m.T), matrix)
    np.testing.assert_allclose(found, np.linalg.solve(matrix, matrix.T), atol=1e-10)


@quickly
@given(MATRICES)
def test_determinant_of_any_matrix(matrix):
    found = unrolled(lambda m: linalg.eliminate(m, m[0])[2], matrix)
    np.testing.assert_allclose(found, np.linalg.det(matrix), atol=1e-10)


@quickly
@given(MATRICES, st.integers(0, 4))
def test_cholesky_of_any_rank(matrix, rank):
    covariance = matrix[:, :rank] @ matrix[:, :rank].T / 7
    factor = unrolled(lambda m: linalg.cholesky(m, semidefinite=True), covariance)
    np.testing.assert_allclose(factor @ factor.T, covariance, atol=1e-10)
    assert not np.triu(factor, 1).any()


@quickly
@given(MATRICES)
def test_cholesky_of_an_indefinite_matrix_holds_nan(matrix):
    matrix = matrix + matrix.T
    assume(np.linalg.eigvalsh(matrix)[0] < -1e-6)
    assert np.isnan(unrolled(lambda m: linalg.cholesky(m, semidefinite=True), matrix)).any()


@settings(quickly, max_examples=6)
@given(MATRICES, st.sampled_from([1e-6, 1, 30]))
def test_exponential(matrix, scale):
    expected = scipy.linalg.expm(matrix * scale)
    found = unrolled(linalg.expm, matrix * scale)
    np.testing.assert_allclose(found, expected, atol=1e-10 * max(1, np.abs(expected).max()))
