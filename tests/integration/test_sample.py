"""`pm.sample` and the tools around it."""

import io
import os
import re
import signal

import arviz as az
import cloudpickle
import numpy as np
import pymc as pm
import pytest
import xarray as xr
import zarr
from pymc.backends.zarr import ZarrTrace
from pymc.sampling.mcmc import assign_step_methods
from pymc.step_methods import CompoundStep
from rich.console import Console

import pymc_pmh as pmh
from tests.model.building import DATA, NO_WARNINGS, add_series, build, exact, sample

pytestmark = NO_WARNINGS

# The twisted filter has no noise in this model, so each estimate can be checked.
EXACT = {"pmh2": {"filter": "twisted"}}
AS_ASKED = {"adapt": False, "n_particles": 20, "step_size": 1e-9}


def assignment(model):
    _, selected = assign_step_methods(model)
    return {
        model.values_to_rvs[value].name: step.__name__
        for step, values in selected.items()
        for value in values
    }


def assert_estimates_belong_to_draws(idata, name="phi"):
    expected = [exact(DATA, phi) for phi in idata.posterior[name].values.ravel()]
    np.testing.assert_allclose(idata.sample_stats.log_likelihood_estimate.values.ravel(), expected)


@pytest.fixture(scope="module")
def mixed():
    with pm.Model() as model:
        centre = pm.Normal("centre", 0, 0.2)
        add_series(phi=pm.Normal("phi", centre, 0.3))
        pm.Poisson("count", 3)
        pm.Bernoulli("flag", 0.3)
        pm.Categorical("kind", [0.2, 0.3, 0.5])
    return model


def test_the_filters_variables_go_to_pmh_and_the_others_to_pymc(mixed):
    assert assignment(mixed) == {
        "phi": "PMH2",
        "centre": "NUTS",
        "count": "Metropolis",
        "flag": "BinaryGibbsMetropolis",
        "kind": "CategoricalGibbsMetropolis",
    }


def test_discrete_variables_and_bounds_that_the_filter_uses_go_to_pmh():
    with pm.Model() as model:
        bound = pm.HalfNormal("bound", pm.HalfNormal("scale"))
        phi = pm.Uniform("phi", -bound, bound)
        add_series(phi=phi * pm.Bernoulli("flag", 0.5), init=pm.Categorical("kind", [0.2] * 5))
    expected = dict.fromkeys(("bound", "phi", "flag", "kind"), "PMH2")
    assert assignment(model) == expected | {"scale": "NUTS"}
    assert len(pmh.PMH0(model=model).vars) == 4


def test_a_model_without_a_series_is_left_to_pymc():
    with pm.Model() as model:
        pm.Normal("mean")
    assert assignment(model) == {"mean": "NUTS"}


@pytest.mark.parametrize(
    ("cores", "bar"), [pytest.param(1, "combined+stats", marks=pytest.mark.slow), (2, True)]
)
@pytest.mark.lengthy
def test_a_compound_step_with_the_progress_bar(mixed, cores, bar, monkeypatch, tmp_path):
    monkeypatch.setenv("COLUMNS", "300")
    monkeypatch.setattr(Console, "file", screen := io.StringIO())
    idata = sample(40, model=mixed, chains=2, cores=cores, progressbar=bar, quiet=False, **EXACT)
    assert "PMH Accept" in screen.getvalue()
    assert all(values.std("draw").min() > 0 for values in idata.posterior.values())
    assert_estimates_belong_to_draws(idata)
    idata.to_netcdf(tmp_path / "fit.nc")
    assert az.from_netcdf(tmp_path / "fit.nc").sample_stats.equals(idata.sample_stats)


@pytest.mark.many_cases
@pytest.mark.parametrize("method", [pm.DEMetropolisZ, pm.HamiltonianMC, pm.Slice])
def test_beside_other_steps(method):
    # PyMC 5 sizes this step's default proposal for the whole model.
    options = {"S": np.ones(1)} if "DE" in method.__name__ else {}
    with build():
        other = pm.Normal("other")
        idata = sample(step=[pmh.PMH1(filter="twisted"), method([other], **options)], chains=4)
    assert_estimates_belong_to_draws(idata)
    assert len(np.unique(idata.posterior.phi[:, -1])) == 4


@pytest.mark.lengthy
def test_a_step_for_each_of_two_series():
    with build():
        add_series(name="z", phi=pm.Uniform("rho", -1, 1))
        count = pm.Poisson("count", 3)
        first = pmh.PMH0([pm.modelcontext(None)["phi"]], filter="twisted")
        idata = sample(step=CompoundStep([first, pm.Metropolis([count])]), **EXACT)
    expected = [[exact(DATA, phi) for phi in idata.posterior[k][0].values] for k in ("phi", "rho")]
    np.testing.assert_allclose(idata.sample_stats.log_likelihood_estimate[0].T, expected)


def test_options_reach_the_step_that_pymc_picks():
    idata = sample(model=build(), pmh2={"n_particles": 37, "filter": "twisted"})
    assert (idata.sample_stats.n_particles == 37).all()


@pytest.fixture(scope="module")
def fit():
    with build() as model:
        return model, sample(chains=2)


@pytest.mark.parametrize("context", ["fork", pytest.param("spawn", marks=pytest.mark.slow)])
def test_processes_give_the_same_draws(fit, context):
    model, idata = fit
    parallel = sample(model=model, chains=2, cores=2, mp_ctx=context)
    np.testing.assert_array_equal(parallel.posterior.phi, idata.posterior.phi)
    assert not np.array_equal(*idata.posterior.phi)


def test_a_pickled_model_gives_the_same_draws(fit):
    model, idata = fit
    again = sample(model=cloudpickle.loads(cloudpickle.dumps(model)), chains=2)
    np.testing.assert_array_equal(again.posterior.phi, idata.posterior.phi)


def test_netcdf(fit, tmp_path):
    idata = fit[1]
    idata.to_netcdf(tmp_path / "fit.nc")
    loaded = az.from_netcdf(tmp_path / "fit.nc")
    for group in ("posterior", "sample_stats", "observed_data"):
        xr.testing.assert_equal(loaded[group], idata[group])


@pytest.mark.usefixtures("trust_own_zarr_store")
@pytest.mark.filterwarnings("ignore:.*Zarr", "ignore:.*zarr")
@pytest.mark.parametrize("cores", [pytest.param(1, marks=pytest.mark.slow), 2])
def test_zarr(fit, cores, tmp_path):
    model, idata = fit
    store_type = getattr(zarr.storage, "LocalStore", None) or zarr.storage.DirectoryStore
    trace = ZarrTrace(store_type(str(tmp_path)), draws_per_chunk=25)
    stored = sample(model=model, chains=2, cores=cores, trace=trace)
    np.testing.assert_array_equal(stored.posterior.phi, idata.posterior.phi)
    for name in ("filter_seed", "log_likelihood_estimate", "accepted"):
        np.testing.assert_array_equal(
            stored.sample_stats[f"sampler_0__{name}"], idata.sample_stats[name]
        )


def test_initvals():
    with build():
        starts = [{"phi": 0.25}, {"phi": -0.5}]
        idata = sample(step=pmh.PMH0(**AS_ASKED), tune=0, chains=2, initvals=starts)
    np.testing.assert_allclose(idata.posterior.phi[:, -1], [0.25, -0.5], atol=1e-6)


@pytest.mark.lengthy
def test_var_names_deterministics_and_dims():
    with pm.Model(coords={"part": ["a", "b"], "year": range(2000, 2012)}):
        parts = pm.Uniform("parts", 0, 0.5, dims="part")
        add_series(phi=pm.Deterministic("phi", parts.sum()), dims="year")
        whole, chosen = sample(**EXACT), sample(var_names=["phi"], **EXACT)
    assert_estimates_belong_to_draws(whole)
    np.testing.assert_allclose(whole.posterior.parts.sum("part"), whole.posterior.phi)
    assert whole.observed_data.y.sel(year=2003) == DATA[3]
    assert list(chosen.posterior.data_vars) == ["phi"]
    np.testing.assert_array_equal(chosen.posterior.phi, whole.posterior.phi)


def test_nested_models():
    with pm.Model() as model:
        outer = pm.Uniform("phi", 0, 1)
        with pm.Model("north"):
            add_series(phi=outer * pm.Uniform("share", 0, 1), dims="time")
            found = pmh.estimate({"phi": 0.8, "share": 0.5}, n_particles=8, filter="twisted")
        pm.Deterministic("product", outer * model["north::share"])
        idata = sample(initvals={"north::share": 0.3}, **EXACT)
    assert found.log_likelihood.item() == pytest.approx(exact(DATA, 0.4))
    assert found.parameter.values.tolist() == ["phi", "north::share"]
    assert list(idata.observed_data.data_vars) == ["north::y"]
    assert_estimates_belong_to_draws(idata, "product")


def test_odd_names():
    odd = "a \"b\" 'c'\n{0} %s \\ 地震 زلزال"
    with pm.Model() as model:
        phi = pm.Uniform(f"phi {odd}", -1, 1)
        add_series(
            DATA + 1,
            odd,
            phi,
            init={odd: 0.0},
            transition=lambda x: {odd: pm.Normal.dist(phi * x[odd])},
            observation=lambda x, **named: pm.Normal.dist(x[odd] + named[odd]),
            covariates={odd: np.ones(12)},
            dims=f"time {odd}",
        )
        idata = sample(**EXACT)
        found = pmh.estimate({phi.name: 0.5}, n_particles=8, filter="twisted")
    assert_estimates_belong_to_draws(idata, phi.name)
    assert idata.observed_data[odd].dims == (f"time {odd}",)
    assert found.log_likelihood.item() == pytest.approx(exact(DATA, 0.5))
    assert odd in model.str_repr()


def test_printing_and_graphviz():
    with pm.Model() as model:
        pm.Normal("unrelated")
        add_series(pm.Data("data", DATA), covariates={"a": pm.Data("a", DATA)})
    assert re.search(r"y ~ StateSpace\(.*phi", model.str_repr())
    assert r"\operatorname{StateSpace}" in model.str_repr(formatting="latex")
    edges = {
        line.strip() for line in pm.model_to_graphviz(model).source.split("\n") if "->" in line
    }
    assert edges == {"phi -> y", "a -> y", "y -> data"}


@pytest.fixture(scope="module")
def scaled():
    with pm.Model() as model:
        pm.Uniform("other", -1, 1)
        gain = pm.Normal("gain")
        add_series(phi=pm.Deterministic("product", gain * pm.Uniform("phi", -1, 1)))
    return model


@pytest.mark.many_cases
@pytest.mark.parametrize(
    ("change", "by_pmh"),
    [
        (lambda model: model.copy(), {"gain", "phi"}),
        (lambda model: pm.do(model, {"gain": 0.5}), {"phi"}),
        (lambda model: pm.observe(model, {"gain": 0.5}), {"phi"}),
        (lambda model: pm.do(model, {"product": model["other"] / 2}), {"other"}),
    ],
    ids=["copy", "do", "observe", "do with a variable"],
)
def test_transformed_models(scaled, change, by_pmh):
    model = change(scaled)
    assert {name for name, step in assignment(model).items() if step == "PMH2"} == by_pmh
    others = [variable for variable in model.free_RVs if variable.name not in by_pmh]
    idata = sample(model=model, step=pm.Metropolis(others, blocked=True, model=model), **EXACT)
    assert_estimates_belong_to_draws(idata, "product")


def test_observing_a_series_that_had_no_data():
    model = pm.observe(build(np.full(12, np.nan)), {"y": DATA})
    assert_estimates_belong_to_draws(sample(model=model, **EXACT))


def test_a_series_that_was_intervened_on_needs_no_pmh():
    assert assignment(pm.do(build(), {"y": DATA})) == {"phi": "NUTS"}


@pytest.mark.parametrize("cores", [1, 2])
def test_ctrl_c_keeps_the_draws_so_far(fit, cores):
    def interrupt(trace, draw):
        if draw.draw_idx == 49:
            os.kill(os.getpid(), signal.SIGINT)

    model, idata = fit
    # A shell starts its background jobs with the signal ignored.
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        stopped = sample(100_000, model=model, chains=2, cores=cores, callback=interrupt)
    finally:
        signal.signal(signal.SIGINT, handler)
    kept = stopped.posterior.phi.values
    assert 0 < kept.shape[1] <= 20
    assert all((idata.posterior.phi.values[:, : len(row)] == row).all(1).any() for row in kept)
