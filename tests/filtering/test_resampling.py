import numba
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pymc_pmh._filtering.frame import padded
from pymc_pmh._filtering.resampling import COUNT_CHILDREN, SCHEMES, mark_families
from pymc_pmh._filtering.scans import scan_addresses
from pymc_pmh._native.loader import PROTOTYPE
from tests.checks import assert_mean


@numba.njit
def _mark(first_child, ancestors, n):
    mark_families(first_child, ancestors, n)


def children(log_weights, scheme, seed):
    n, stride = len(log_weights), padded(len(log_weights))
    scans = {name: PROTOTYPE(address) for name, address in scan_addresses().items()}
    logs, cumulative = np.append(log_weights, [-np.inf] * (stride - n)), np.zeros(stride + 2)
    first_child, ancestors = np.zeros((2, stride + 1), np.uint32)
    scans["accumulate_weights"](logs.ctypes.data, cumulative.ctypes.data, 0, stride)
    COUNT_CHILDREN[scheme].call(cumulative.ctypes.data, first_child.ctypes.data, n, seed)
    _mark(first_child, ancestors, n)
    scans["fill_forward"](ancestors.ctypes.data, 0, 0, stride)
    counts = np.bincount(ancestors[:n], minlength=n)
    np.testing.assert_array_equal(counts, np.diff(first_child[: n + 1]))
    return counts


def shares(log_weights):
    weights = np.exp(np.subtract(log_weights, max(log_weights)))
    return len(weights) * weights / weights.sum()


LOG_WEIGHTS = st.lists(
    st.one_of(st.floats(-5, 5), st.floats(-1e4, 1e4), st.just(-np.inf)), min_size=1, max_size=70
).filter(lambda values: max(values) > -np.inf)


@settings(derandomize=True, deadline=None, max_examples=200)
@given(LOG_WEIGHTS, st.sampled_from(SCHEMES), st.integers(0, 2**60))
def test_every_child_has_a_living_parent(log_weights, scheme, seed):
    counts = children(log_weights, scheme, seed)
    assert counts.sum() == len(log_weights)
    assert not counts[np.isinf(log_weights)].any()
    most_error = {"systematic": 1, "stratified": 2, "multinomial": np.inf}[scheme]
    assert (np.abs(counts - shares(log_weights)) < most_error + 1e-9).all()


@pytest.mark.parametrize("scheme", SCHEMES)
def test_children_come_in_proportion_to_the_weights(scheme):
    log_weights = np.append(np.random.default_rng(0).normal(size=18), -np.inf)
    counts = np.array([children(log_weights, scheme, seed) for seed in range(4000)])
    expected = shares(log_weights)
    assert_mean(counts, expected)
    if scheme == "multinomial":
        assert_mean((counts - expected) ** 2, expected * (1 - expected / 19))
