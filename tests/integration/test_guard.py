"""Other methods are kept off the particle estimate, and PyMC's checks still work."""

import numpy as np
import pymc as pm
import pytest
from pymc.model.transform import optimization
from scipy import stats

import pymc_pmh as pmh
from tests.model.building import DATA, NO_WARNINGS, PHI, add_series, build, exact, sample

REMEDY = r"particle estimate of the likelihood of 'y'.*Use `pm\.sample\(step=pymc_pmh\.PMH2\(\)\)`"


@pytest.fixture(scope="module")
def model():
    with build() as model:
        pm.Normal("z", pm.Normal("mean"), observed=[1.0, 2.0])
    return model


def with_nutpie(model):
    pytest.importorskip("nutpie").compile_pymc_model(model)


OTHERS = {
    "NUTS": lambda model: pm.NUTS(),
    "NUTS on one": lambda model: pm.NUTS([model["phi"]]),
    "init_nuts": lambda model: pm.init_nuts(),
    "HMC": lambda model: pm.HamiltonianMC(),
    "nutpie": with_nutpie,
    "nutpie in sample": lambda model: sample(nuts_sampler="nutpie"),
    "Metropolis": lambda model: pm.Metropolis(),
    "Metropolis on one": lambda model: pm.Metropolis(model["phi"]),
    "DEMetropolisZ": lambda model: pm.DEMetropolisZ(),
    "Slice": lambda model: pm.Slice([model["phi"]]),
    "SMC": lambda model: pm.sample_smc(20, chains=1, cores=1, progressbar=False),
    "find_MAP": lambda model: pm.find_MAP(progressbar=False),
    "Powell": lambda model: pm.find_MAP(method="Powell", progressbar=False),
    "ADVI": lambda model: pm.fit(5, progressbar=False),
}


@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.parametrize("method", OTHERS.values(), ids=OTHERS)
def test_other_methods_are_stopped(model, method):
    with model, pytest.raises(ValueError, match=REMEDY):
        method(model)


def test_gibbs_steps_are_stopped():
    with pm.Model():
        flag, kind = pm.Bernoulli("flag", 0.5), pm.Categorical("kind", [0.2, 0.3, 0.5])
        add_series(phi=flag * kind / 3)
        with pytest.raises(ValueError, match=rf"on \['flag'\].*{REMEDY}"):
            pm.BinaryGibbsMetropolis([flag])
        with pytest.raises(ValueError, match=rf"on \['kind'\].*{REMEDY}"):
            pm.CategoricalGibbsMetropolis([kind])


def test_a_variable_that_reaches_the_filter_through_a_transform():
    with pm.Model():
        bound = pm.HalfNormal("bound")
        add_series(phi=pm.Uniform("phi", -bound, bound))
        with pytest.raises(ValueError, match=REMEDY):
            pm.Slice([bound])


def test_a_variable_that_reaches_the_filter_through_do(model):
    with pm.do(model, {"phi": model["mean"] / 2}), pytest.raises(ValueError, match=REMEDY):
        pm.Metropolis()


@pytest.mark.skipif(not hasattr(optimization, "freeze_model"), reason="new in PyMC 6")
def test_a_frozen_model_does_not_pass_one_steps_logp_to_the_next(model):
    with optimization.freeze_model(model) as frozen:
        pm.Metropolis([frozen["mean"]])
        with pytest.raises(ValueError, match=REMEDY):
            pm.Metropolis([frozen["phi"]])


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_a_series_without_parameters_stops_nothing(model):
    found = pm.find_MAP(model=pm.do(model, {"phi": PHI}), progressbar=False)
    assert found["mean"] == pytest.approx(1.0, abs=1e-4)


def test_an_unknown_method_is_warned_off(model):
    logp, point = model.compile_logp(), model.initial_point()
    with pytest.warns(UserWarning, match=REMEDY) as caught:
        for _ in range(200):
            logp(point)
    assert len(caught) == 1
    with pytest.raises(TypeError, match=REMEDY):
        model.dlogp()


def test_two_steps_may_not_share_a_filters_variables():
    with pm.Model():
        a, b = pm.Normal("a"), pm.Normal("b")
        add_series(phi=a * b)
        with pytest.raises(ValueError, match=r"uses \['b'\], so no other step may move them"):
            pmh.PMH1([a])
        with pytest.raises(ValueError, match=r"Another step also moves"):
            sample(step=[pmh.PMH0(), pmh.PMH0()])


@NO_WARNINGS
def test_pymcs_checks_work(model, capsys):
    assert model.point_logps()["y"] == pytest.approx(exact(DATA, 0.0), abs=0.5)
    model.debug()
    assert "No problems found" in capsys.readouterr().out


@pytest.fixture(scope="module")
def idata(model):
    return sample(model=model, step=pm.Metropolis([model["mean"]], model=model))


def test_there_is_no_pointwise_log_likelihood(model, idata):
    with pytest.raises(
        ValueError, match=r"'y' depend on each other.*leave it out with `var_names`"
    ):
        pm.compute_log_likelihood(idata, model=model, progressbar=False)


@pytest.mark.parametrize("wanted", [True, ["y"]])
@pytest.mark.parametrize("processes", [{}, {"chains": 2, "cores": 2, "mp_ctx": "spawn"}])
def test_asking_sample_for_it_fails_before_the_first_draw(wanted, processes):
    draws = []
    with build(), pytest.raises(ValueError, match="take it out of `idata_kwargs`"):
        options = {"log_likelihood": wanted}
        sample(idata_kwargs=options, callback=lambda trace, draw: draws.append(draw), **processes)
    assert not draws


def test_other_densities_work(model, idata):
    options = {"model": model, "progressbar": False, "extend_inferencedata": False}
    likelihood = pm.compute_log_likelihood(idata, var_names=["z"], **options)
    prior = pm.stats.compute_log_prior(idata, **options)
    mean = idata.posterior["mean"].values
    np.testing.assert_allclose(likelihood["z"], stats.norm.logpdf([1, 2], mean[..., None]))
    np.testing.assert_allclose(prior["mean"], stats.norm.logpdf(mean))
    np.testing.assert_allclose(prior["phi"], np.log(0.5))
