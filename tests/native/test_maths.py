import functools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

from pymc_pmh._native import maths
from tests.native.vectors import vectorised

TINY, HUGE = np.finfo(float).smallest_subnormal, np.finfo(float).max
SPECIAL = [0.0, -0.0, 1.0, -1.0, 2.0, np.inf, -np.inf, np.nan, TINY, -TINY, 2.0**-1022, HUGE, -HUGE]
EXP_ENDS = [709.782712893384, 709.7827128933841, -708.4, -745.13, -745.14]
EVERY_SCALE = np.random.default_rng(0).integers(0, 2**64, 200_000, np.uint64).view(np.float64)
VALUES = np.concatenate(
    [
        SPECIAL,
        EXP_ENDS,
        np.where(np.isnan(EVERY_SCALE), np.nan, EVERY_SCALE),
        np.linspace(-750, 750, 100_001),
        np.linspace(-3, 12, 100_001),
        1 + np.linspace(-1e-9, 1e-9, 1001),
    ]
)
# The reference, and the relative and absolute tolerance. The gamma functions have roots.
CASES = {
    "exp": (np.exp, 1e-15, TINY),
    "log": (np.log, 1e-15, 0),
    "log1p": (np.log1p, 1e-15, 0),
    "expm1": (np.expm1, 3e-15, 0),
    "tanh": (np.tanh, 3e-15, 0),
    "sigmoid": (special.expit, 2e-15, 1e-307),
    "softplus": (lambda x: np.logaddexp(0, x), 2e-15, TINY),
    "gammaln": (special.gammaln, 2e-15, 2e-14),
    "psi": (special.psi, 2e-15, 1e-14),
}


@functools.cache
def compiled(name):
    return vectorised(getattr(maths, name))


@pytest.mark.parametrize("name", CASES)
def test_agrees_with_numpy_over_the_whole_range(name):
    reference, rtol, atol = CASES[name]
    values = VALUES
    if name == "gammaln":
        # SciPy overflows early at both ends, and gives -inf at -inf where C gives inf.
        values = values[~(np.abs(values) < 1e-307) & ~(values > 1e305) & (values != -np.inf)]
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(compiled(name)(values), reference(values), rtol, atol)


def test_gammaln_at_its_poles_and_ends():
    values = compiled("gammaln")([0.0, -1.0, -7.0, np.inf, TINY])
    np.testing.assert_allclose(values, [np.inf] * 4 + [-np.log(TINY)])


def test_trigamma_of_positive_numbers():
    values = np.geomspace(1e-100, 1e100, 20_001)
    np.testing.assert_allclose(compiled("trigamma")(values), special.polygamma(1, values), 1e-14)


@pytest.mark.parametrize("other", [-2.5, 0.0, 3.0, np.inf, -np.inf, np.nan])
def test_functions_of_two_arguments(other):
    values = np.concatenate([SPECIAL, np.linspace(-30, 30, 601)])
    with np.errstate(all="ignore"):
        for ours, reference in ((maths.power, np.power), (maths.logaddexp, np.logaddexp)):
            result = vectorised(lambda x, ours=ours: ours(x, x.like(other)))(values)
            np.testing.assert_allclose(result, reference(values, other), 1e-13, 1e-16)


@settings(derandomize=True, deadline=None)
@given(st.floats(1e-300, 1e300))
def test_exp_undoes_log(value):
    assert compiled("exp")(compiled("log")(value))[0] == pytest.approx(value, rel=3e-13)
