"""Several modes, variables that other terms share, and noise that no particles cure."""

import numpy as np
import pymc as pm
import pytest
from scipy import stats

import pymc_pmh as pmh
from pymc_pmh._learning import filter_choice
from pymc_pmh._running.runner import Runner
from pymc_pmh._sampling import adaptation, sampler
from pymc_pmh._sampling.joint import schedule
from tests.checks import assert_mean
from tests.model.building import NO_WARNINGS, add_series
from tests.models import QUIET, earthquakes
from tests.sampling.chains import run_chain

LEVELS = np.array([2.9, 3.2, 3.0, 2.8, 3.1, 3.0])


def two_signs(has_flag=False):
    """The data know only the level's size, and the prior prefers one sign."""
    with pm.Model() as model:
        level = pm.Normal("level", 0.6, 2)
        shift = 1e-3 * pm.Bernoulli("flag", 0.5) if has_flag else 0
        pmh.StateSpace(
            "y",
            init=0.0,
            transition=lambda x: pm.Normal.dist(shift, 0.12),
            observation=lambda x: pm.Normal.dist(x + abs(level), 0.16),
            observed=LEVELS,
        )
    return model


@NO_WARNINGS
@pytest.mark.parametrize("options", [{}, {"filter": "bootstrap"}], ids=str)
def test_a_chain_visits_two_modes_in_their_shares(options):
    step = pmh.PMH2(model=two_signs(), rng=1, **options)
    draws = run_chain(step, {"level": 0.6}, 4000, tune=200)["level"]
    width = np.sqrt(2**2 + 0.2**2 / len(LEVELS))
    above, below = stats.norm.pdf([LEVELS.mean(), -LEVELS.mean()], 0.6, width)
    assert_mean((draws > 0).reshape(40, -1).mean(axis=1), above / (above + below))


@pytest.mark.parametrize("has_flag", [False, True])
def test_a_chain_that_cannot_pass_between_the_modes_names_them(has_flag):
    step, near = pmh.PMH1(model=two_signs(has_flag), rng=1), r"level = (3|2\.9)[.\d]*"
    with pytest.warns(UserWarning, match=rf"2 modes, near \(.*{near}\) and \(.*level = -"):
        run_chain(step, step.model.initial_point(), 1, tune=200)


@NO_WARNINGS
@pytest.mark.parametrize("weight", [0.01, 0.9])
def test_the_turns_of_an_angle_are_one_mode(weight):
    with pm.Model() as model:
        add_series(phi=weight * pm.math.cos(pm.VonMises("angle", 0, 0.1) + 1) / 2 + 0.1)
        pm.Potential("pull", 30 * weight * pm.math.cos(model["angle"]))
    step = pmh.PMH1(model=model, rng=1)
    run_chain(step, model.initial_point(), 1, tune=1)
    assert len(step._sampler.tuned.proposal.modes) == 1 and step._sampler.tuned.spread[0, 0] < 4


def test_a_narrow_prior_with_no_transform_is_climbed():
    with pm.Model() as model:
        small = pm.Uniform("small", 0, 1e-3, default_transform=None)
        pm.Normal("seen", small, 1e-5, observed=7e-4)
        add_series(phi=0.5 + small)
    found = pmh.find_mode(model=model, random_seed=1, progressbar=False)
    assert found.point["small"] == pytest.approx(7e-4, abs=2e-6)


def test_a_discrete_parameter_that_mixes_freely_gets_short_draws():
    with pm.Model() as model:
        add_series(phi=0.5 + 0.01 * pm.DiscreteUniform("k", -3, 3))
    assert run_chain(pmh.PMH2(model=model, rng=1), {"k": 0}, 1, tune=100)["n_transitions"] < 20


def test_an_approximation_that_misleads_is_not_followed(monkeypatch):
    """Its summit lies many standard deviations from the posterior's, and is no higher."""
    approximate = Runner.approximate
    monkeypatch.setattr(Runner, "approximate", lambda own, points: approximate(own, points - 1.0))
    step = pmh.PMH2(model=earthquakes(), rng=1, filter="twisted")
    first = run_chain(step, step.model.initial_point(), 1, tune=1)
    # The posterior of log(sigma) has a mean of -1.9 and an sd of 0.2.
    assert first["sigma_log__"][0] == pytest.approx(-1.9, abs=0.6)
    assert step._sampler.tuned.proposal.modes[0].moments()[0][1] == pytest.approx(-1.9, abs=0.1)


def test_tuning_leaves_out_every_other_draw_of_one_costly_transition(monkeypatch):
    monkeypatch.setattr(sampler, "CHEAP_DRAW", 0)
    monkeypatch.setattr(schedule, "transitions_per_draw", lambda *arguments: 1)
    options = {"discard_tuned_samples": False, "model": earthquakes()} | QUIET
    idata = pm.sample(4, tune=6, chains=1, random_seed=1, **options)
    assert idata.warmup_sample_stats["n_transitions"].values.tolist() == [[1, 0] * 3]
    assert idata.sample_stats["n_transitions"].values.tolist() == [[1] * 4]


def test_draws_are_longer_after_a_warm_up_that_would_dwarf_them(monkeypatch):
    def transitions(n_draws):
        monkeypatch.setattr(adaptation, "USUAL_DRAWS", n_draws)
        step = pmh.PMH2(model=earthquakes(), rng=1, filter="bootstrap")
        return run_chain(step, step.model.initial_point(), 1, tune=1)["n_transitions"][0]

    monkeypatch.setattr(adaptation, "CHEAP_DRAW", 0)
    monkeypatch.setattr(adaptation, "CHEAP_WORTH", 0.95)
    assert transitions(10) >= 2 * transitions(10**9)


def names(step):
    return {variable.name.removesuffix("_log__") for variable in step.vars}


def test_variables_that_other_data_or_a_hierarchy_tie_to_the_filter_are_taken():
    with pm.Model():
        rates = pm.Normal("rates", 0, pm.HalfNormal("spread"), shape=2)
        pm.Normal("survey", rates[0] + pm.Normal("bias"), 0.01, observed=0.3)
        pm.Normal("apart", pm.Normal("other"), observed=0.0)
        add_series(phi=rates.mean())
        assert names(pmh.PMH2()) == {"rates", "spread", "bias"}
        assert names(pmh.PMH1()) == {"rates"}
        pm.Normal("regression", rates[1] + pm.Normal("many", shape=50), observed=np.zeros(50))
        assert names(pmh.PMH2()) == {"rates"}


def test_the_state_of_a_step_that_took_fewer_variables_is_restored():
    with pm.Model() as model:
        rates = pm.Normal("rates", 0, pm.HalfNormal("spread"), shape=2)
        add_series(phi=rates.mean())
        old, new = pmh.PMH2([rates], rng=1), pmh.PMH2(rng=2)
    point = model.initial_point()
    point["rates"] = run_chain(old, point, 1, tune=30)["rates"][-1]
    new.sampling_state = old.sampling_state
    np.testing.assert_array_equal(*(run_chain(own, point, 9)["rates"] for own in (old, new)))


def two_columns(observed, errors):
    with pm.Model() as model:
        sigma = pm.Uniform("sigma", 0.9, 1.1)
        pmh.StateSpace(
            "y",
            init=np.zeros(2),
            transition=lambda x: pm.Normal.dist(0.5 * x, sigma),
            observation=lambda x: pm.Normal.dist(x, errors),
            observed=observed,
        )
    return model


@pytest.mark.parametrize(
    ("outlier", "errors", "expected"),
    [
        (40, [1, 1], r"mostly from row 17, in the observed column 1,.*as missing"),
        (0, [1e-4, 1], r"in the observed column 0,.*far more precise"),
    ],
    ids=["outlier", "precise"],
)
def test_hopeless_noise_is_explained_at_the_first_draw(monkeypatch, outlier, errors, expected):
    monkeypatch.setattr(filter_choice, "MOST_PARTICLES", 512)
    observed = np.random.default_rng(0).normal(size=(60, 2))
    observed[17, 1] += outlier
    step = pmh.PMH0(model=two_columns(observed, np.array(errors)), filter="bootstrap", rng=1)
    with pytest.warns(UserWarning, match=f"No affordable number of particles.*{expected}"):
        step.step(step.model.initial_point())
