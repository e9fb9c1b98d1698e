"""Every filter against the Kalman filter."""

import numpy as np
import pytest

from tests.compiler.linear_cases import LINEAR

# The quick run takes these through the derived filters' derivatives too.
QUICK = ("stationary_start", "rank_one_covariance", "scale_sometimes_zero")


def cases(leave_out=()):
    return [
        pytest.param(case, id=name, marks=() if name in QUICK else pytest.mark.slow)
        for name, case in LINEAR.items()
        if name not in leave_out
    ]


@pytest.mark.parametrize("name", LINEAR)
def test_bootstrap_gives_likelihood_score_and_information(name):
    assert not LINEAR[name].check().attrs["slow_paths"]


@pytest.mark.parametrize("name", LINEAR)
def test_twisted_likelihood_is_exact(name):
    result = LINEAR[name].estimate(filter="twisted", n_particles=3, order=0, n_runs=5)
    np.testing.assert_allclose(result.log_likelihood, LINEAR[name].log_likelihood, atol=1e-9)


@pytest.mark.parametrize("case", cases())
def test_twisted_derivatives(case):
    case.check(filter="twisted", n_particles=300)


@pytest.mark.parametrize("case", cases(leave_out=["substeps"]))
def test_fully_adapted(case):
    case.check(filter="fully_adapted", n_particles=300)


def test_fully_adapted_is_exact_when_the_state_forgets():
    case = LINEAR["multivariate_normal"]
    noisy = case.estimate(n_particles=50, order=0, n_runs=200)
    adapted = case.estimate(filter="fully_adapted", n_particles=50, order=0, n_runs=200)
    assert adapted.log_likelihood.std() < 0.6 * noisy.log_likelihood.std()
    case, forgetful = LINEAR["two_draws"], {"a": 0.0}
    result = case.estimate(forgetful, filter="fully_adapted", n_particles=2, order=0)
    np.testing.assert_allclose(result.log_likelihood, case.exact(**case.params | forgetful))
