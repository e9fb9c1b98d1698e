"""The filters that integrate part of the state out, against sums over all histories."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import pymc_pmh as pmh
from pymc_pmh._compiler.filters.linear_part import find_linear_part
from pymc_pmh._compiler.filters.registry import BY_NAME
from pymc_pmh._filtering.state import RECORD_PARTICLES
from pymc_pmh._model.binding import candidate_filters
from pymc_pmh._running.runner import Runner
from pymc_pmh._running.settings import Settings
from tests.checks import assert_mean, assert_unbiased
from tests.compiler.cases import Case
from tests.compiler.conditional_cases import CASES, N
from tests.compiler.filters.test_large_states import lowered
from tests.compiler.filters.test_tilted import point_of
from tests.oracles import kalman

PAIRS = [
    *((name, "marginalised") for name in CASES),
    ("volatile", "twisted_marginalised"),
    ("jumpy", "twisted_marginalised"),
    ("seasons", "kalman"),
]


def recorder(case, kind, n_particles, filters=False):
    series = [one.for_filtering(BY_NAME[kind]) if filters else one for one in lowered(case)]
    return Runner(series, Settings(BY_NAME[kind], n_particles), 0, recording=RECORD_PARTICLES)


@pytest.mark.many_cases
@pytest.mark.parametrize(("name", "kind"), PAIRS)
def test_few_particles_give_an_unbiased_likelihood_and_path(name, kind):
    case = CASES[name]
    runner, point, found = recorder(case, kind, 2), point_of(case), []
    for seed in range(20_000):
        ratio = np.exp(runner.run(point, seed) - case.log_likelihood)
        path = runner.recorded[0].path(seed + 1)
        found.append(ratio * np.concatenate([1, path, path**2, path[1:] * path[:-1]], None))
    _, means, variances, lagged = case.smoothed
    expected = np.concatenate([1, means, variances + means**2, lagged], None)
    # The jitter stands for the error of the oracle's quadrature.
    found = np.array(found) + 0.01 * (-1) ** np.arange(len(found))[:, None]
    assert_mean(found, expected, largest_error=0.03 * np.maximum(1, np.abs(expected)))


@pytest.mark.many_cases
@pytest.mark.parametrize("name", CASES)
def test_filtered_moments_are_unbiased(name):
    case, row = CASES[name], len(CASES[name].observed) // 2
    runner, exact, found = recorder(case, "marginalised", 4, True), case.filtered(row), []
    [record], point = runner.filters, point_of(case)
    for seed in range(4000):
        runner.run(point, seed)
        weights = np.diff(record.cumulative_history[1 + row, : record.n_particles], prepend=0)
        weights *= np.exp(record.likelihood_history[1 + row] - exact.log_likelihood) / weights.sum()
        means, variances = (np.nan_to_num(own[row]) for own in runner.recorded[0].moments())
        found.append(np.array([means, variances + means**2]) @ weights + 0.005 * (-1) ** seed)
    assert_mean(found, [exact.means[row], exact.variances[row] + exact.means[row] ** 2])


@pytest.mark.slow
@pytest.mark.parametrize(("name", "kind"), PAIRS)
def test_the_score_and_information_are_unbiased(name, kind):
    CASES[name].check(filter=kind, n_particles=8, n_runs=4000)


def test_enough_parents_hold_every_history():
    case = CASES["cycle"]
    found = case.estimate(filter="marginalised", n_particles=64, order=0, n_runs=3)
    np.testing.assert_allclose(found.log_likelihood, case.log_likelihood, rtol=1e-11)


def test_regimes_alone_have_successors():
    def declare(stay):
        return dict(
            init=pm.DiscreteUniform.dist(0, 2),
            transition=lambda x: pm.Categorical.dist(pt.eye(3)[x] * stay + (1 - stay) / 3),
            observation=lambda x: pm.Poisson.dist(1 + 3 * x),
        )

    case = Case(declare, None, [0, 8, 6, np.nan, 3, 1], stay=0.7)
    [exact] = case.estimate(filter="exact", order=0).log_likelihood.values
    found = case.estimate(filter="marginalised", n_particles=2, order=0, n_runs=4000)
    assert found.log_likelihood.std() > 0.1
    assert_unbiased(found.log_likelihood, exact)


def test_a_linear_model_has_exact_derivatives_and_no_particles():
    case = CASES["seasons"]
    found = case.estimate(filter="auto", n_particles=1000, n_runs=2)
    assert found.attrs["filter"] == "kalman"
    np.testing.assert_allclose(found.log_likelihood, case.log_likelihood, rtol=1e-12)
    for name, expected in zip(("score", "information"), case.derivatives, strict=True):
        np.testing.assert_allclose(found[name][1], expected, rtol=1e-5, atol=1e-5)


def trend(vague, tau):
    return dict(
        init=N(0, vague, shape=2),
        transition=lambda x: N(pt.stack([x[0] + x[1], x[1]]), np.array([0.1, 0.001])),
        observation=lambda x: N(x[0], tau),
    )


TREND = Case(trend, None, [3.0, 3.4, 3.9, np.nan, 4.6, 5.1], vague=1.0, tau=1.0)


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.floats(5, 11), st.floats(-12, 1))
def test_a_vague_start_and_a_sharp_observation_lose_no_precision(log_vague, log_tau):
    """Two rows settle a vague start, and the later rows have a likelihood given those."""
    vague, tau = 10**log_vague, 10**log_tau
    found = TREND.estimate({"vague": vague, "tau": tau}, filter="kalman", order=0).log_likelihood
    known = kalman.LinearGaussian(
        np.array([[1, 1], [0, 1]]), np.diag([0.01, 1e-6]), np.array([[1, 0]]), tau**2,
        initial_mean=np.array([3.4, 0.4]),
        initial_covariance=np.array([[tau**2, tau**2], [tau**2, 2 * tau**2 + 0.01 + 1e-6]]),
    )  # fmt: skip
    expected = kalman.log_likelihood(known, TREND.observed[2:]) - np.log(2 * np.pi * vague**2)
    np.testing.assert_allclose(found, expected, atol=1e-6 + 1e-14 * vague)


def test_log_normal_data_are_seen_on_the_log_scale():
    def declare(phi):
        return dict(
            init=0.0,
            transition=lambda x: N(phi * x, 0.5),
            observation=lambda x: pm.LogNormal.dist(x, 0.3),
        )

    counts = np.array([1.4, 0.6, np.nan, 2.2])
    found = Case(declare, None, counts, phi=0.7).estimate(filter="kalman", order=0).log_likelihood
    expected = kalman.log_likelihood(kalman.LinearGaussian(0.7, 0.25, 1.0, 0.09), np.log(counts))
    np.testing.assert_allclose(found, expected - np.nansum(np.log(counts)))


def with_regime(chance, level=lambda x, regime: N(0.5 * x["level"] + regime, 1)):
    def step(x):
        regime = pm.Bernoulli.dist(chance(x))
        return {"regime": regime, "level": level(x, regime)}

    return step


def plain(x):
    return N(x["level"], 1)


def steady(x):
    return 0.2 + 0.5 * x["regime"]


LOOK_ALIKES = {
    "the regime follows the level": (with_regime(lambda x: pt.sigmoid(x["level"])), plain),
    "a threshold": (with_regime(steady, lambda x, r: N(pt.switch(x["level"] > 0, r, 0), 1)), plain),
    "noise grows with the level": (
        with_regime(steady, lambda x, r: N(r, pt.abs(x["level"]))),
        plain,
    ),
    "a floor": (with_regime(steady, lambda x, r: pt.maximum(N(x["level"] + r, 1), 0)), plain),
    "a ratio": (with_regime(steady, lambda x, r: N((1 + r) / x["level"], 1)), plain),
    "a square": (with_regime(steady, lambda x, r: x["level"] * N(x["level"], 1)), plain),
    "truncated noise": (
        with_regime(steady, lambda x, r: pm.TruncatedNormal.dist(x["level"], 1, lower=0)),
        plain,
    ),
    "errors grow with the level": (with_regime(steady), lambda x: N(0, pt.exp(x["level"]))),
    "censored errors": (with_regime(steady), lambda x: pm.Censored.dist(plain(x), 0, None)),
    "Laplace errors": (with_regime(steady), lambda x: pm.Laplace.dist(x["level"], 1)),
}


def linear_components(transition, observation, observed=(1.0, 2.0)):
    def declare(start):
        init = {"regime": 0, "level": N(start, 1)}
        return dict(init=init, transition=transition, observation=observation)

    [series] = lowered(Case(declare, None, observed, start=0.0))
    return find_linear_part(series.model).components


@pytest.mark.parametrize("name", LOOK_ALIKES)
def test_a_model_that_only_looks_conditionally_linear_is_not_taken_for_one(name):
    assert linear_components(*LOOK_ALIKES[name]) == []


def test_every_distribution_that_reads_a_component_must_allow_it():
    def observation(read):
        return lambda x: [plain(x), pm.Poisson.dist(pt.exp(x[read]))]

    observed = [[1.0, 2.0], [0.5, 1.0]]
    assert linear_components(with_regime(steady), observation("regime"), observed) == [1]
    assert linear_components(with_regime(steady), observation("level"), observed) == []


def volatile_with_outliers(a):
    def step(x):
        h = N(0.8 * x["h"], a / 4)
        return {"h": h, "level": N(x["level"], pt.exp(h / 2)), "odd": pm.Bernoulli.dist(0.1)}

    init = {"h": 0.0, "level": N(0, 1), "odd": 0}
    return dict(init=init, transition=step, observation=lambda x: N(x["level"], 0.6 + 3 * x["odd"]))


def switching_tails(a):
    return dict(
        init={"regime": 0, "level": N(0, 1)},
        transition=with_regime(steady),
        observation=lambda x: pm.StudentT.dist(a + 10 * x["regime"], mu=x["level"], sigma=0.5),
    )


def repeated_times(a):
    return dict(
        init=N(0, 1),
        transition=lambda x: N(x, 0.5),
        observation=lambda x: pm.StudentT.dist(a, mu=x, sigma=0.5),
        times=[1, 1, 1, 2],
        t0=0,
    )


def with_feedback(a):
    def step(x, previous_y):
        regime = pm.Bernoulli.dist(pt.sigmoid(previous_y))
        level = N(0.5 * x["level"] + regime, a / 4)
        return {"level": level, "total": x["total"] + level}

    return dict(
        init={"level": N(0, 1), "total": 0.0},
        transition=step,
        observation=lambda x: N(x["total"], 1),
        substeps=2,
        reset="total",
        init_y=0.0,
    )


@pytest.mark.many_cases
@pytest.mark.parametrize(
    "declare", [volatile_with_outliers, switching_tails, repeated_times, with_feedback]
)
def test_the_likelihood_and_score_are_those_of_a_bootstrap_filter(declare):
    case, found = Case(declare, None, [0.3, 4, -3, 0.4], a=3.0), []
    assert np.isfinite(case.estimate(filter="auto", order=0).log_likelihood)
    for name, n_particles in (("bootstrap", 8000), ("marginalised", 400)):
        found.append(case.estimate(filter=name, n_particles=n_particles, order=1, n_runs=600))
    ratios = [np.exp(own.log_likelihood - found[0].log_likelihood.mean()).values for own in found]
    pairs = zip(ratios, found, strict=True)
    plain, own = (
        np.column_stack([ratio, ratio * runs.score.values[:, 0]]) for ratio, runs in pairs
    )
    assert_mean(own - plain, 0)


def test_the_units_of_a_panel_may_start_from_different_outcomes():
    sizes, observed = np.array([1, 3]), np.array([[1.0, 6.0]])
    with pm.Model():
        p = pm.Flat("p")
        pmh.Panel(
            "y",
            init=lambda unit: {"k": pm.Binomial.dist(pt.constant(sizes)[unit], p), "b": 0},
            transition=lambda x: {"k": x["k"], "b": pm.Bernoulli.dist(0.5, shape=2).sum()},
            observation=lambda x: N(2 * x["k"] + x["b"], 1),
            observed=observed,
        )
        found = pmh.estimate(
            {"p": 0.4}, filter="marginalised", n_particles=8, order=0, n_runs=2000, random_seed=1
        )
    k, b = np.arange(4)[:, None, None], np.arange(3)[:, None]
    chances = stats.binom.pmf(k, sizes, 0.4) * stats.binom.pmf(b, 2, 0.5)
    exact = np.log((chances * stats.norm.pdf(observed, 2 * k + b)).sum(axis=(0, 1))).sum()
    assert_unbiased(found.log_likelihood, exact)


def test_the_default_tries_no_twist_on_regimes():
    """One that misses a regime is far too low, and steady."""
    kinds = candidate_filters(lowered(CASES["cycle"]), None)
    assert BY_NAME["marginalised"] in kinds
    assert not any(kind.is_twisted for kind in kinds)
