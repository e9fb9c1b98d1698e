"""The exact filter for counts without a bound, against matrices with a far higher cut-off."""

import numpy as np
import pymc as pm
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

from pymc_pmh._compiler.filters import open_counts
from tests.checks import assert_mean, assert_unbiased
from tests.compiler.cases import Case
from tests.compiler.filters.test_marginalised import recorder
from tests.compiler.filters.test_tilted import point_of
from tests.oracles import populations

COUNTS = np.array([[1, 0], [3, np.nan], [np.nan, np.nan], [7, 4], [0, 2]])
Poisson, Binomial = pm.Poisson.dist, pm.Binomial.dist


def in_logs(observed, start, arrive, survive, seen, most=400):
    sizes = np.arange(most)
    staying = stats.binom.logpmf(sizes, sizes[:, None], survive)
    arriving = stats.poisson.logpmf(sizes - sizes[:, None], arrive)
    masses = stats.poisson.logpmf(sizes, start)
    for row in observed:
        for matrix in (staying, arriving):
            masses = special.logsumexp(masses[:, None] + matrix, axis=0)
        masses += stats.binom.logpmf(row[~np.isnan(row), None], sizes, seen).sum(axis=0)
    return special.logsumexp(masses)


def visited(start, arrive, survive, seen):
    return dict(
        init=Poisson(start),
        transition=lambda x: Binomial(x, survive) + Poisson(arrive),
        observation=lambda x: Binomial(x, seen, shape=2),
    )


VISITED = Case(visited, in_logs, COUNTS, start=2.0, arrive=3.0, survive=0.6, seen=0.4)
SIZES = np.arange(120)


def chain(observed, initial, moves):
    def report(count):
        return populations.poisson(count, 0.5 * SIZES + 0.1)

    return populations.Chain(initial, populations.with_reports(moves, report, observed))


def counted(declare, describe, **params):
    def exact(observed, **own):
        return chain(observed, *describe(**own)).log_likelihood

    def whole(**own):
        return declare(**own) | {"observation": lambda x: Poisson(0.5 * x + 0.1)}

    case = Case(whole, exact, COUNTS[:, 0], **params)
    case.chain = lambda: chain(case.observed, *describe(**params))
    return case


def matrix(survive, means):
    arriving = populations.poisson(SIZES, np.broadcast_to(means, SIZES.shape)[:, None])
    return populations.sum_of_counts(populations.binomial(SIZES, SIZES[:, None], survive), arriving)


SEASON = np.array([0.5, 2.0, 1.0, 3.0, 0.0])
CASES = {
    "visited": VISITED,
    "births": counted(
        lambda p, b: dict(init=3, transition=lambda x: Binomial(x, p) + Poisson(b * x + 0.5)),
        lambda p, b: (SIZES == 3, [matrix(p, b * SIZES + 0.5)] * 5),
        p=0.6,
        b=0.5,
    ),
    "ricker": counted(
        lambda r: dict(init=Poisson(4) + 1, transition=lambda x: Poisson(r * x * np.exp(-x / 9))),
        lambda r: (
            stats.poisson.pmf(SIZES - 1, 4),
            [matrix(0, r * SIZES * np.exp(-SIZES / 9))] * 5,
        ),
        r=2.5,
    ),
    "deaths at uneven times": counted(
        lambda p, b: dict(
            init=pm.NegativeBinomial.dist(mu=3, alpha=2),
            transition=lambda x, season: x + Poisson(b * season + 0.1) - Binomial(x, p),
            covariates={"season": SEASON},
            times=[1, 1, 3, 4, 5],
            t0=0,
            dt=1,
        ),
        lambda p, b: (
            stats.nbinom.pmf(SIZES, 2, 0.4),
            [
                np.linalg.matrix_power(matrix(1 - p, b * season + 0.1), count)
                for season, count in zip(SEASON, (1, 0, 2, 1, 1), strict=True)
            ],
        ),
        p=0.3,
        b=2.0,
    ),
}


@pytest.mark.many_cases
@pytest.mark.parametrize("case", CASES.values(), ids=CASES)
def test_the_likelihood_and_its_derivatives_are_exact(case):
    found = case.estimate(filter="exact", n_particles=1)
    np.testing.assert_allclose(found.log_likelihood, case.log_likelihood, atol=1e-10)
    for name, expected in zip(("score", "information"), case.derivatives, strict=True):
        np.testing.assert_allclose(found[name][0], expected, rtol=1e-3, atol=1e-3)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.floats(-200, 2), st.floats(-200, 1.5), st.floats(-30, 30), st.floats(-5, 25))
def test_the_cut_off_loses_nothing_at_extreme_rates(log_start, log_arrive, survive, seen):
    params = {"start": 10**log_start, "arrive": 10**log_arrive}
    params |= {"survive": special.expit(survive), "seen": special.expit(seen)}
    found = VISITED.estimate(params, filter="exact", order=0).log_likelihood
    np.testing.assert_allclose(found, VISITED.exact(**params), rtol=1e-13, atol=1e-9)


@pytest.mark.parametrize(
    ("last_row", "params"),
    [
        # It needs counts that the rows before had all but ruled out.
        ([150, 140], {"start": 20.0, "arrive": 1e-3, "survive": 0.99, "seen": 0.2}),
        ([5, 3], {"start": 900.0, "arrive": 150.0, "survive": 0.8, "seen": 0.004}),
    ],
)
def test_the_cut_off_follows_the_data_and_the_rates(last_row, params):
    case = Case(visited, in_logs, [*COUNTS, last_row], **params)
    found = case.estimate(filter="exact", order=0).log_likelihood
    np.testing.assert_allclose(found, case.exact(**params, most=1400), rtol=0, atol=1e-9)


@pytest.mark.parametrize("params", [{"survive": 1.2}, {"arrive": -1.0}, {"seen": 0.0}])
def test_an_invalid_or_impossible_point_has_no_likelihood(params):
    assert VISITED.estimate(params, filter="exact", order=0).log_likelihood == -np.inf


def test_particles_take_over_beyond_the_highest_cut_off(monkeypatch):
    monkeypatch.setattr(open_counts, "MOST_VALUES", 256)
    case = Case(visited, in_logs, COUNTS, start=200.0, arrive=90.0, survive=0.6, seen=0.01)
    found = case.estimate(filter="exact", order=0, n_runs=200).log_likelihood
    assert found.std() > 1e-3
    assert_unbiased(found, case.exact(**case.params, most=500))
    assert np.isnan(case.estimate(filter="exact", order=1).score).all()


@pytest.mark.parametrize(("scale", "is_summed"), [(1, True), (300, False)])
def test_the_default_sums_only_small_counts(scale, is_summed):
    params = VISITED.params | {"start": 2.0 * scale, "arrive": 3.0 * scale}
    found = Case(visited, None, scale * COUNTS, **params).estimate(filter="auto", order=0)
    assert (found.attrs["filter"] == "exact") == is_summed


@pytest.mark.many_cases
@pytest.mark.parametrize("name", ["deaths at uneven times", "births"])
def test_paths_follow_the_smoothed_distribution(name):
    runner, paths = recorder(case := CASES[name], "exact", 1), []
    for seed in range(1500):
        runner.run(point_of(case), seed)
        paths.append(runner.recorded[0].path(seed + 1)[:, 0].copy())
    powers = np.array([1, 2])
    assert_mean(
        np.array(paths)[..., None] ** powers, case.chain().smoothed @ SIZES[:, None] ** powers
    )


@pytest.mark.parametrize(
    "transition",
    [
        lambda x: Binomial(x + Poisson(2), 0.5),
        lambda x: 2 * Poisson(x),
        lambda x: x - Poisson(2),
        lambda x: Poisson(pm.Gamma.dist(1 + x, 1)),
        lambda x: (born := Poisson(2)) + born,
    ],
)
def test_what_is_not_a_sum_of_independent_counts_is_refused(transition):
    def declare(start):
        return dict(init=Poisson(start), transition=transition, observation=pm.Normal.dist)

    with pytest.raises(ValueError, match='filter="exact" cannot be derived'):
        Case(declare, None, [1.0, 2.0], start=1.0).estimate(filter="exact")
