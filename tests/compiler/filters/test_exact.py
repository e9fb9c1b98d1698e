"""The forward algorithm, against recursions on matrices that are written out by hand."""

import numpy as np
import pymc as pm
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

import pymc_pmh as pmh
from tests.checks import assert_mean, assert_posterior
from tests.compiler.cases import Case, normal_density
from tests.oracles import hmm, populations
from tests.oracles.posterior import grid_posterior, midpoints

Y = np.array([-1.2, -0.8, np.nan, 0.3, 2.1, 1.7, 0.2, -0.4])
START = np.array([0.5, 0.3, 0.2])
SEASON = np.sin(np.arange(len(Y)))
COUNTS = np.array([1, 0, 3, np.nan, 2, 0])


def switching(logits, means, sigma):
    rows = pm.math.exp(logits) / pm.math.exp(logits).sum(axis=1, keepdims=True)
    return dict(
        init=pm.Categorical.dist(START),
        transition=lambda x: pm.Categorical.dist(rows[x]),
        observation=lambda x: pm.Normal.dist(means[x], sigma),
    )


def switching_arguments(y, logits, means, sigma):
    return START, special.softmax(logits, axis=1), normal_density(y[:, None], means, sigma)


def seasonal(a, b, first):
    return dict(
        init=pm.Bernoulli.dist(first),
        transition=lambda x, season: pm.Bernoulli.dist(logit_p=a * x + b * season),
        observation=lambda x: pm.Normal.dist(2 * x - 1, 1),
        covariates={"season": SEASON},
    )


def seasonal_exact(y, a, b, first):
    def matrix(t):
        on = special.expit(a * np.arange(2) + b * SEASON[t])
        return np.column_stack([1 - on, on])

    emission = normal_density(y[:, None], np.array([-1, 1]), 1)
    return hmm.forward([1 - first, first], matrix, emission).log_likelihood


def epidemic(beta, gamma):
    def step(x, dt):
        (new,) = pmh.euler_multinomial(x["S"], [beta * x["I"] / 9], dt)
        (cured,) = pmh.euler_multinomial(x["I"], [gamma], dt)
        return {"S": x["S"] - new, "I": x["I"] + new - cured, "C": x["C"] + new}

    return dict(
        init={"S": 7, "I": 2, "C": 0},
        transition=step,
        observation=lambda x: pm.Binomial.dist(x["C"], 0.8),
        times=[1, 1, 2.5, 3, 4, 5],
        t0=0,
        dt=0.5,
        reset="C",
    )


def epidemic_exact(y, beta, gamma):
    outbreak = populations.Outbreak(9)
    step = outbreak.step(beta, gamma, 0.5)
    moves = [np.linalg.matrix_power(step, count) for count in (2, 0, 3, 1, 2, 2)]
    new = np.maximum(outbreak.infections, 0)
    kernels = populations.with_reports(moves, lambda y: populations.binomial(y, new, 0.8), y)
    return populations.Chain(outbreak.start(np.eye(8)[7], np.eye(3)[2]), kernels).log_likelihood


def bounded_walk(up, down):
    """Only its chances keep it from 0 to 4."""
    return dict(
        init=pm.DiscreteUniform.dist(1, 3),
        transition=lambda x: (
            x + pm.Bernoulli.dist(up * (1 - x / 4)) - pm.Bernoulli.dist(down * x / 4)
        ),
        observation=lambda x: pm.Poisson.dist(x + 0.5),
    )


def bounded_walk_exact(y, up, down):
    x = np.arange(5)
    rise, fall = up * (1 - x / 4), down * x / 4
    matrix = np.diag((rise * (1 - fall))[:-1], 1) + np.diag((fall * (1 - rise))[1:], -1)
    matrix += np.diag(1 - matrix.sum(axis=1))
    emission = stats.poisson.logpmf(y[:, None], x + 0.5)
    return hmm.forward(np.array([0, 1, 1, 1, 0]) / 3, matrix, emission).log_likelihood


def shared_out(p):
    """Three items are dealt anew, with chances that follow the first pile."""
    return dict(
        init=np.array([1, 1, 1]),
        transition=lambda x: pm.Multinomial.dist(3, pm.math.stack([p, 1 - p, x[0]]) / (1 + x[0])),
        observation=lambda x: pm.Poisson.dist(0.5 + x[0] + 0.25 * x[2]),
    )


def shared_out_exact(y, p):
    piles = np.array([(a, b, 3 - a - b) for a in range(4) for b in range(4 - a)])
    chances = [np.array([p, 1 - p, first]) / (1 + first) for first in piles[:, 0]]
    ways = 6 / special.factorial(piles).prod(axis=1)
    matrix = np.array([ways * (own**piles).prod(axis=1) for own in chances])
    emission = stats.poisson.logpmf(y[:, None], 0.5 + piles[:, 0] + 0.25 * piles[:, 2])
    return hmm.forward((piles == 1).all(axis=1), matrix, emission).log_likelihood


def with_logarithm(p):
    """The state also holds the count's logarithm, which is infinite at zero."""

    def step(x):
        n = pm.Binomial.dist(2, p)
        return {"n": n, "log": pm.math.log(n)}

    return dict(
        init={"n": 1, "log": 0.0},
        transition=step,
        observation=lambda x: pm.Poisson.dist(0.5 + pm.math.exp(x["log"])),
    )


def with_logarithm_exact(y, p):
    emission = stats.poisson.logpmf(y[:, None], 0.5 + np.arange(3))
    matrix = np.tile(stats.binom.pmf(np.arange(3), 2, p), (3, 1))
    return hmm.forward(np.eye(3)[1], matrix, emission).log_likelihood


CASES = {
    "switching": Case(
        switching,
        lambda *given, **named: hmm.forward(*switching_arguments(*given, **named)).log_likelihood,
        Y,
        logits=np.array([[1.0, 0, -1], [0.2, 0.9, 0], [-0.5, 0.1, 1.4]]),
        means=np.array([-1.0, 0.1, 1.8]),
        sigma=0.7,
    ),
    "seasonal": Case(seasonal, seasonal_exact, Y, a=1.2, b=-0.7, first=0.3),
    "epidemic": Case(epidemic, epidemic_exact, COUNTS, beta=1.4, gamma=0.5),
    "bounded walk": Case(bounded_walk, bounded_walk_exact, COUNTS, up=0.6, down=0.4),
    "multinomial": Case(shared_out, shared_out_exact, COUNTS, p=0.35),
    "infinite value": Case(with_logarithm, with_logarithm_exact, COUNTS, p=0.4),
}


@pytest.mark.lengthy
@pytest.mark.parametrize("case", CASES.values(), ids=CASES)
def test_likelihood_score_and_information_are_exact(case):
    found = case.estimate(filter="auto", n_particles=1, n_runs=2)
    assert found.attrs["filter"] == "exact"
    np.testing.assert_allclose(found.log_likelihood, case.log_likelihood, rtol=1e-11)
    for name, expected in zip(("score", "information"), case.derivatives, strict=True):
        np.testing.assert_allclose(found[name][1], expected, rtol=1e-5, atol=1e-5)
    first_order = case.estimate(filter="exact", order=1)
    np.testing.assert_allclose(first_order.score[0], found.score[0], rtol=1e-10)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.lists(st.floats(-8, 8), min_size=12, max_size=12), st.floats(0.05, 5))
def test_it_is_exact_at_any_parameters(values, sigma):
    case = CASES["switching"]
    params = {
        "logits": np.reshape(values[:9], (3, 3)),
        "means": np.array(values[9:]),
        "sigma": sigma,
    }
    found = case.estimate(params, filter="exact", order=0).log_likelihood
    np.testing.assert_allclose(found, case.exact(**params), rtol=1e-10)


@pytest.mark.parametrize("gamma", [-0.3, np.nextafter(0, -1)])
def test_invalid_chances_give_no_likelihood(gamma):
    def declare(p):
        return dict(
            init=3,
            transition=lambda x: pm.Binomial.dist(x, 1 - p),
            observation=lambda x: pm.Normal.dist(x),
        )

    case = Case(declare, None, [3.0, 3.0], p=gamma - 1e-9)
    assert case.estimate(filter="exact", order=0).log_likelihood == -np.inf


@pytest.mark.parametrize(
    ("init", "transition", "reason"),
    [
        (0.0, lambda x, p: pm.Normal.dist(x, p), "infinitely many values"),
        (1, lambda x, p: 2 * pm.Poisson.dist(x * p), "infinitely many values"),
        (0.0, lambda x, p: p * pm.Bernoulli.dist(0.5), "depend on the parameters"),
        (5000, lambda x, p: pm.Binomial.dist(x, p), "over 2,000 values"),
        (1999, lambda x, p: pm.Binomial.dist(x, p), "over 1,000,000 ways"),
    ],
)
def test_an_unsuitable_model_is_told_why(init, transition, reason):
    def declare(p):
        return dict(init=init, transition=lambda x: transition(x, p), observation=pm.Normal.dist)

    with pytest.raises(ValueError, match=f'filter="exact" cannot be derived.*{reason}'):
        Case(declare, None, Y, p=0.5).estimate(filter="exact")


def test_an_impossible_row_is_named():
    with pm.Model():
        p = pm.Beta("p", 2, 2)
        pmh.StateSpace(
            "y",
            init=3,
            transition=lambda x: pm.Binomial.dist(x, p),
            observation=lambda x: pm.Binomial.dist(x, 0.5),
            observed=[1, 0, 4],
        )
        with pytest.raises(ValueError, match="can give the value 4 in row 2"):
            pmh.PMH2(filter="exact").step({"p_logodds__": np.array(0.0)})


def regimes(stay, gap):
    matrix = np.array([[stay, 1 - stay], [1 - stay, stay]])
    return [0.5, 0.5], matrix, normal_density(Y[:, None], np.array([-gap, gap]), 1)


@pytest.fixture(scope="module")
def fitted():
    with pm.Model() as model:
        stay, gap = pm.Uniform("stay"), pm.Uniform("gap", 0, 3)
        pmh.StateSpace(
            "y",
            init=pm.Bernoulli.dist(0.5),
            transition=lambda x: pm.Bernoulli.dist(pm.math.switch(x, stay, 1 - stay)),
            observation=lambda x: pm.Normal.dist(gap * (2 * x - 1), 1),
            observed=Y,
        )
        return model, pm.sample(6000, tune=400, chains=1, random_seed=1, progressbar=False)


def test_a_default_chain_takes_it_and_is_exact(fitted):
    _, idata = fitted
    assert (idata.sample_stats["filter"] == 4).all()
    assert (idata.sample_stats["log_likelihood_sd"] < 1e-6).all()
    axes = {"stay": midpoints(0, 1, 40), "gap": midpoints(0, 3, 60)}
    exact = grid_posterior(lambda **own: hmm.forward(*regimes(**own)).log_likelihood, axes)
    for name, marginal in exact.items():
        assert_posterior(idata.posterior[name].values, marginal)


def test_paths_and_filtered_states_follow_the_recursions(fitted):
    model, idata = fitted
    idata = pmh.sample_states(idata.sel(draw=slice(None, None, 2)), model=model, random_seed=1)
    assert idata.states.attrs["replayed_share"] == 1
    draws = list(zip(*(idata.posterior[name].values[0] for name in ("stay", "gap")), strict=True))
    paths = idata.states["y_state"].values[0]
    smoothed = np.array([hmm.smooth(*regimes(*draw))[:, 1] for draw in draws])
    assert_mean((paths - smoothed).reshape(60, -1, len(Y)).mean(axis=1), 0, largest_error=0.015)

    few = idata.sel(draw=slice(0, 9))
    filtered = np.mean([hmm.forward(*regimes(*draw)).filtered[:, 1] for draw in draws[:5]], axis=0)
    found = pmh.filter_states(few, model=model, random_seed=1)["y_state"].sel(summary="mean")
    np.testing.assert_allclose(found, filtered, rtol=1e-9)
    rows = pmh.predictive_log_density(few, model=model).predictive_log_density["y"]
    np.testing.assert_allclose(rows.sum(rows.dims[-1]), few.sample_stats["log_likelihood_estimate"])


def test_paths_with_substeps_follow_the_smoother():
    """A path's rows also depend on each other as they should."""
    with pm.Model() as model:
        stay = pm.Uniform("stay", 0.8, 0.8001)
        pmh.StateSpace(
            "y",
            init=pm.Bernoulli.dist(0.5),
            transition=lambda x: pm.Bernoulli.dist(pm.math.switch(x, stay, 1 - stay)),
            observation=lambda x: pm.Normal.dist(x - 0.5, 1),
            observed=Y[:2],
            substeps=2,
        )
        idata = pm.sample(4000, tune=100, chains=1, random_seed=1, progressbar=False)
    paths = pmh.sample_states(idata, model=model, random_seed=1).states["y_state"].values[0]
    _, matrix, emission = regimes(0.8, 0.5)
    joint = np.exp(emission[0])[:, None] * (matrix @ matrix) * np.exp(emission[1])
    found = np.eye(4)[2 * paths[:, 0] + paths[:, 1]].reshape(40, -1, 4).mean(axis=1)
    assert_mean(found, joint.ravel() / joint.sum(), largest_error=0.015)
