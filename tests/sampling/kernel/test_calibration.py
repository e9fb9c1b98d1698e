"""Simulation-based calibration: over data from the prior, the truth's rank is uniform."""

import numpy as np
import pymc as pm
import pytest
from scipy import special, stats

import pymc_pmh as pmh
from pymc_pmh._compiler.filters import saddlepoint
from tests.compiler.count_cases import REPORTED, SIZE, SUBSTEPS, sir
from tests.compiler.large_cases import outbreaks
from tests.sampling.chains import run_chain

N_ROWS, N_DATA_SETS, N_RANKS = 25, 300, 9


def ranks_of(truth, step):
    start = {key: np.zeros_like(value) for key, value in truth.items()}
    chain = run_chain(step, start, 20 * N_RANKS, tune=220)
    return [(chain[key][19::20] < value).sum(axis=0) for key, value in truth.items()]


def assert_uniform(ranks):
    for own in np.transpose(ranks):
        assert stats.chisquare(np.bincount(own, minlength=N_RANKS + 1)).pvalue > 1e-3


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "name"),
    [(pmh.PMH2, "auto"), (pmh.PMH1, "auto"), (pmh.PMH0, "auto"), (pmh.PMH2, "bootstrap")],
)
def test_ranks_are_uniform(method, name):
    rng = np.random.default_rng(1)
    with pm.Model() as model:
        phi, sigma = pm.Uniform("phi", -1, 1), pm.HalfNormal("sigma", 0.5)
        level = pm.Normal("level", 1, 1)
        pmh.StateSpace(
            "y",
            init=0.0,
            transition=lambda x: pm.Normal.dist(phi * x, sigma),
            observation=lambda x: pm.Poisson.dist(pm.math.exp(level + x)),
            observed=pm.Data("counts", np.zeros(N_ROWS)),
        )
    ranks = []
    for _ in range(N_DATA_SETS):
        phi, sigma, level = rng.uniform(-1, 1), abs(rng.normal(0, 0.5)), rng.normal(1, 1)
        states = [0.0]
        for _ in range(N_ROWS):
            states.append(phi * states[-1] + sigma * rng.normal())
        model.set_data("counts", rng.poisson(np.exp(level + np.array(states[1:]))).astype(float))
        truth = {
            "phi_interval__": 2 * np.arctanh(phi),
            "sigma_log__": np.log(sigma),
            "level": level,
        }
        step = method(model=model, rng=rng.spawn(1)[0], filter=name, threads=1)
        ranks.append(ranks_of(truth, step))
    assert_uniform(ranks)


@pytest.mark.slow
def test_ranks_are_uniform_for_a_small_epidemic():
    rng, size, n_rows, ranks = np.random.default_rng(1), 60, 10, []
    with pm.Model() as model:
        rates = pm.LogNormal("beta", 0.3, 0.4), pm.LogNormal("gamma", -0.7, 0.4)
        pmh.StateSpace("y", observed=pm.Data("cases", np.zeros(n_rows)), **sir(*rates, size=size))
    for _ in range(N_DATA_SETS):
        truth = {"beta_log__": rng.normal(0.3, 0.4), "gamma_log__": rng.normal(-0.7, 0.4)}
        beta, gamma = np.exp(list(truth.values())) / SUBSTEPS
        susceptible, infected = [size - 2], 2
        for _ in range(n_rows * SUBSTEPS):
            caught = rng.binomial(susceptible[-1], -np.expm1(-beta * infected / size))
            infected += caught - rng.binomial(infected, -np.expm1(-gamma))
            susceptible.append(susceptible[-1] - caught)
        cases = rng.binomial(-np.diff(susceptible[::SUBSTEPS]), REPORTED)
        model.set_data("cases", cases.astype(float))
        step = pmh.PMH2(model=model, rng=rng.spawn(1)[0], filter="twisted", threads=1)
        ranks.append(ranks_of(truth, step))
    assert_uniform(ranks)


@pytest.mark.slow
def test_ranks_are_uniform_for_coupled_towns(monkeypatch):
    """With the loops and the anchor of a large state."""
    monkeypatch.setattr(saddlepoint, "LARGEST_UNROLLED", 0)
    rng, shape, travel, ranks = np.random.default_rng(1), (3, 5), 0.3, []
    with pm.Model() as model:
        rates = pm.LogNormal("beta", 0.3, 0.4), pm.LogNormal("gamma", -0.7, 0.4)
        towns = outbreaks(shape[1], travel)(*rates)
        pmh.StateSpace("y", observed=pm.Data("cases", np.zeros(shape)), **towns)
    for _ in range(N_DATA_SETS // 3):
        truth = {"beta_log__": rng.normal(0.3, 0.4), "gamma_log__": rng.normal(-0.7, 0.4)}
        beta, gamma = np.exp(list(truth.values())) / SUBSTEPS
        susceptible, infected = [np.full(shape[1], SIZE - 2)], np.full(shape[1], 2)
        for _ in range(shape[0] * SUBSTEPS):
            force = beta * ((1 - travel) * infected + travel * np.roll(infected, -1)) / SIZE
            caught = rng.binomial(susceptible[-1], -np.expm1(-force))
            infected = infected + caught - rng.binomial(infected, -np.expm1(-gamma))
            susceptible.append(susceptible[-1] - caught)
        cases = rng.binomial(-np.diff(susceptible[::SUBSTEPS], axis=0), REPORTED)
        model.set_data("cases", cases.astype(float))
        step = pmh.PMH2(model=model, rng=rng.spawn(1)[0], filter="twisted", threads=1)
        ranks.append(ranks_of(truth, step))
    assert_uniform(ranks)


@pytest.mark.slow
def test_ranks_are_uniform_for_a_switching_model():
    rng, ranks = np.random.default_rng(1), []
    with pm.Model() as model:
        stay, gain = pm.Beta("stay", 6, 2), pm.LogNormal("gain", 0.5, 0.3)
        sigma = pm.LogNormal("sigma", -0.7, 0.4)
        pmh.StateSpace(
            "y",
            init={"boom": 1, "cycle": pm.Normal.dist()},
            transition=lambda x: {
                "boom": pm.Bernoulli.dist(pm.math.switch(x["boom"], stay, 0.3)),
                "cycle": pm.Normal.dist(0.7 * x["cycle"], sigma),
            },
            observation=lambda x: pm.Normal.dist(gain * x["boom"] + x["cycle"], 0.1),
            observed=pm.Data("growth", np.zeros(N_ROWS)),
        )
    for _ in range(N_DATA_SETS):
        stay, (gain, sigma) = rng.beta(6, 2), np.exp(rng.normal([0.5, -0.7], [0.3, 0.4]))
        boom, cycle, rows = True, rng.normal(), []
        for _ in range(N_ROWS):
            boom, cycle = rng.random() < (stay if boom else 0.3), rng.normal(0.7 * cycle, sigma)
            rows.append(rng.normal(gain * boom + cycle, 0.1))
        model.set_data("growth", np.array(rows))
        truth = {"stay_logodds__": special.logit(stay)}
        truth |= {"gain_log__": np.log(gain), "sigma_log__": np.log(sigma)}
        ranks.append(ranks_of(truth, pmh.PMH2(model=model, rng=rng.spawn(1)[0], threads=1)))
    assert_uniform(ranks)


@pytest.mark.slow
@pytest.mark.parametrize(("is_centred", "name"), [(True, "bootstrap"), (False, "auto")])
def test_ranks_are_uniform_for_a_panel(is_centred, name):
    rng, shape, ranks = np.random.default_rng(1), (8, 6), []
    with pm.Model() as model:
        mu, tau, sigma = (
            pm.Normal("mu", 1, 0.5),
            pm.HalfNormal("tau", 0.5),
            pm.HalfNormal("sigma", 0.5),
        )
        own = pm.Normal("own", *((mu, tau) if is_centred else ()), shape=shape[1])
        level = own if is_centred else mu + tau * own
        pmh.Panel(
            "y",
            init=0.0,
            transition=lambda x: pm.Normal.dist(0.6 * x, sigma),
            observation=lambda x, unit: pm.Poisson.dist(pm.math.exp(level[unit] + x)),
            observed=pm.Data("counts", np.zeros(shape)),
        )
    for _ in range(N_DATA_SETS):
        mu, (tau, sigma), z = (
            rng.normal(1, 0.5),
            abs(rng.normal(0, 0.5, 2)),
            rng.normal(size=shape[1]),
        )
        states = [np.zeros(shape[1])]
        for _ in range(shape[0]):
            states.append(rng.normal(0.6 * states[-1], sigma))
        model.set_data("counts", rng.poisson(np.exp(mu + tau * z + states[1:])).astype(float))
        truth = {"mu": mu, "tau_log__": np.log(tau), "sigma_log__": np.log(sigma)}
        truth["own"] = mu + tau * z if is_centred else z
        step = pmh.PMH2(model=model, rng=rng.spawn(1)[0], filter=name, threads=1)
        ranks.append(np.concatenate(ranks_of(truth, step), None)[:5])
    assert_uniform(ranks)
