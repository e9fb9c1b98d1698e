import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import arviz as az
import numpy as np
import pymc as pm
import pytensor
import pytest

import pymc_pmh as pmh
from pymc_pmh._internals.versions import from_groups, group, groups
from pymc_pmh._sampling.stored import fingerprint
from tests.checks import assert_posterior
from tests.inference.cases import AXES, HERE, SERIES, assert_same_run, fit, log_joint
from tests.models import linear_gaussian, simulate_linear
from tests.oracles.posterior import grid_posterior
from tests.sampling.panel.cases import hierarchy, simulate

ROOT = Path(__file__).parents[2]


@pytest.fixture(scope="module")
def model():
    return linear_gaussian(SERIES)


@pytest.fixture(scope="module")
def short(model):
    return fit(model)


@pytest.fixture(scope="module")
def long(model):
    return fit(model, 400)


@pytest.mark.lengthy
def test_200_draws_and_200_more_in_a_new_process_equal_400(short, long, tmp_path):
    short.to_netcdf(source := tmp_path / "short.nc")
    task = ["-m", "tests.inference.elsewhere", "resume", source, tmp_path / "long.nc"]
    subprocess.run([sys.executable, *task], check=True, cwd=ROOT)
    assert_same_run(az.from_netcdf(tmp_path / "long.nc"), long)


def test_it_resumes_again_in_workers_and_leaves_the_first_result_alone(model, short, long):
    middle = pmh.resume(short, 50, model=model, cores=2, progressbar=False)
    assert_same_run(pmh.resume(middle, 150, model=model, **HERE), long)
    assert short.posterior.sizes["draw"] == 200 and "observed_data" in groups(middle)


def with_other_steps():
    with linear_gaussian(SERIES) as model:
        rate = pm.Gamma("rate", 2, 1)
        pm.Poisson("seen", rate + pm.Poisson("extra", 2) + pm.Bernoulli("on", 0.5), observed=[4, 6])
    return model


def own_filter():
    return pmh.PMH1(filter=pmh.AuxiliaryFilter(log_look_ahead=lambda x, y: -(y**2) / 8))


def with_slice():
    return [pmh.PMH0(n_particles=50), pm.Slice([pm.modelcontext(None)["rate"]], w=0.5)]


CASES = {
    "bootstrap": (lambda: linear_gaussian(SERIES), lambda: pmh.PMH2(filter="bootstrap")),
    "paper": (lambda: linear_gaussian(SERIES), lambda: pmh.PMH2(hessian="hybrid", window=30)),
    "stretches": (lambda: linear_gaussian(simulate_linear(2100)), None),
    "panel": (lambda: hierarchy(simulate(6)), None),
    "assigned steps": (with_other_steps, lambda: None),
    "given steps": (with_other_steps, with_slice),
}


@pytest.mark.parametrize("name", CASES)
@pytest.mark.lengthy
def test_every_kind_of_chain_goes_on_exactly(name):
    build, step = CASES[name]
    # With fast math, how PyMC's own steps round depends on what PyTensor's cache holds.
    with pytensor.config.change_flags(numba__fastmath=False):
        first, whole = (fit(build(), draws, 60, step=step) for draws in (15, 40))
        assert_same_run(pmh.resume(first, 25, model=build(), **HERE), whole)


def test_a_step_that_is_not_plain_data_is_asked_for(model):
    first, whole = (fit(model, draws, 30, step=own_filter) for draws in (10, 20))
    with model:
        with pytest.raises(ValueError, match=r"PMH1 for .* pass it as `step`"):
            pmh.resume(first, 10, **HERE)
        with pytest.raises(ValueError, match=r"`step` has PMH2 .* the fit had PMH1"):
            pmh.resume(first, 10, step=pmh.PMH2(), **HERE)
        assert_same_run(pmh.resume(first, 10, step=own_filter(), **HERE), whole)


def test_chosen_chains_and_later_draws_go_on_exactly(model, short, long):
    part = {"chain": [1], "draw": slice(50, None)}
    assert_same_run(pmh.resume(short.sel(**part), 200, model=model, **HERE), long.sel(**part))


def test_the_chains_of_sample_many_go_on_exactly(model, long):
    with ThreadPoolExecutor(1) as pool:
        options = {"chains": 2, "tune": 100, "random_seed": 1, "progressbar": False}
        first = pmh.sample_many(pool, model=model, step=pmh.PMH2, draws=200, **options)
    assert_same_run(pmh.resume(first, 200, model=model, **HERE), long)


def test_a_zarr_trace_goes_on_exactly(model, long, tmp_path, trust_own_zarr_store):
    trace = pytest.importorskip("pymc.backends.zarr").ZarrTrace(store=str(tmp_path / "trace"))
    first = fit(model, options={"trace": trace})
    found = pmh.resume(first, 200, model=model, **HERE)
    for name, key in (("posterior", "phi"), ("sample_stats", "filter_seed")):
        np.testing.assert_array_equal(group(found, name)[key], group(long, name)[key])


@pytest.mark.many_cases
@pytest.mark.parametrize("filter", ["twisted", "bootstrap"])
def test_an_interrupted_chain_keeps_its_tuning_and_its_posterior(model, filter):
    def interrupt(trace, draw):
        if draw.draw_idx == 320:
            raise KeyboardInterrupt

    first = fit(model, 1000, 300, chains=1, filter=filter, options={"callback": interrupt})
    found = pmh.resume(first, 6000, model=model, random_seed=1, **HERE)
    assert len(np.unique(found.sample_stats["step_size"])) == 1
    seeds = found.sample_stats["filter_seed"].values[0]
    assert not set(seeds[:21]) & set(seeds[21:]), "the random numbers were used twice"
    for name, marginal in grid_posterior(log_joint(SERIES), AXES, vectorised=True).items():
        assert_posterior(found.posterior[name], marginal)


def as_in_the_release(idata):
    datasets = {name: group(idata, name).copy() for name in groups(idata)}
    datasets["sample_stats"].attrs = {}
    return from_groups(datasets)


def test_a_result_without_state_is_tuned_again(model, short):
    with pytest.warns(UserWarning, match="no tuned state, so the chains are tuned again"):
        found = pmh.resume(as_in_the_release(short), 50, model=model, **HERE)
    np.testing.assert_array_equal(found.posterior["phi"][:, :200], short.posterior["phi"])
    assert pmh.resume(found, 10, model=model, **HERE).posterior.sizes["draw"] == 260
    with pytest.raises(ValueError, match=r"the data \['y'\]"):
        pmh.resume(as_in_the_release(short), 50, model=linear_gaussian(SERIES + 1), **HERE)


@pytest.mark.lengthy
def test_a_loop_that_the_release_moved_jointly_still_gives_its_states(recwarn):
    model = hierarchy(simulate(5), as_loop=True)
    first = as_in_the_release(fit(model, 10, 30, step=lambda: pmh.PMH1()))
    found = pmh.resume(first, 10, model=model, **HERE)
    recwarn.clear()
    pmh.sample_states(found, model=model, progressbar=False)
    assert not recwarn.list


def regression(data=SERIES, slope_sd=1, x=1.0, noise=pm.Normal, seen=0.5, pull=1.0, dt=None):
    with pm.Model() as model:
        slope, phi = pm.Normal("slope", 0, slope_sd), pm.Uniform("phi", -1, 1)
        covariate = pm.Data("x", x * np.linspace(0, 1, len(data)))
        pm.Normal("seen", slope, 1, observed=seen)
        pm.Potential("pull", -pull * phi**2)
        pmh.StateSpace(
            "y",
            init=0.0,
            transition=lambda x: pm.Normal.dist(phi * x, 1),
            observation=lambda x, t: noise.dist(x + slope * covariate[t], 1),
            observed=data,
            dt=dt,
        )
    return model


@pytest.fixture(scope="module")
def regression_fit():
    return fit(regression(), 5, 5, chains=1)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"data": np.append(SERIES[:-1], 0)}, r"the data \['y'\] have"),
        ({"data": SERIES[:-1]}, r"the data \['x', 'y'\] have"),
        ({"x": 2.0}, r"the data \['x'\] have"),
        ({"seen": 0.6}, r"the data \['seen'\] have"),
        ({"slope_sd": 2}, r"fit, the definitions of \['slope'\] have"),
        ({"pull": 2.0}, r"fit, the definitions of \['pull'\] have"),
        ({"noise": pm.Laplace}, r"fit, the definitions of \['y'\] have"),
        ({"dt": 0.5}, r"fit, the definitions of \['y'\] have"),
    ],
)
def test_a_change_is_refused_by_name(regression_fit, change, message):
    with pytest.raises(ValueError, match=message):
        pmh.resume(regression_fit, 5, model=regression(**change), **HERE)


@pytest.mark.parametrize("changed", ["slope", "y"])
def test_a_changed_density_of_the_users_own_is_refused(changed):
    def build(sds):
        def logp(name):
            return lambda value, mean: -(((value - mean) / sds[name]) ** 2) / 2

        with pm.Model() as model:
            slope = pm.CustomDist("slope", 0.0, logp=logp("slope"))
            pmh.StateSpace(
                "y",
                init=0.0,
                transition=lambda x: pm.Normal.dist(0.5 * x, 1),
                observation=lambda x: pm.CustomDist.dist(x + slope, logp=logp("y")),
                observed=SERIES,
            )
        return model

    first = fit(build(sds := {"slope": 1.0, "y": 1.0}), 5, 5, chains=1)
    assert pmh.resume(first, 5, model=build(sds), **HERE).posterior.sizes["draw"] == 10
    with pytest.raises(ValueError, match=rf"the definitions of \['{changed}'\] have"):
        pmh.resume(first, 5, model=build(sds | {changed: 2.0}), **HERE)


def test_across_versions_the_last_log_posterior_is_compared(regression_fit, monkeypatch, recwarn):
    monkeypatch.setattr(fingerprint, "GRAPH_FORMAT", 0)
    pmh.resume(regression_fit, 5, model=regression(), **HERE)
    assert not [own for own in recwarn if "found again" in str(own.message)]
    with pytest.warns(UserWarning, match="not found again"):
        pmh.resume(regression_fit, 5, model=regression(noise=pm.Laplace), **HERE)


def test_what_only_the_earlier_draws_have_is_named(model, short):
    with_states = pmh.sample_states(short.copy(), model=model, progressbar=False)
    with pytest.warns(UserWarning, match="lack the group 'states'"):
        assert "states" not in groups(pmh.resume(with_states, 5, model=model, **HERE))


@pytest.mark.parametrize(
    ("text", "message"), [("{", "is damaged"), ('{"format_version": 2}', "newer pymc_pmh")]
)
def test_a_state_that_cannot_be_read(model, short, text, message):
    spoilt = as_in_the_release(short)
    spoilt.sample_stats.attrs["pmh_chain_0"] = text
    with pytest.raises(ValueError, match=f"pmh_chain_0.* {message}"):
        pmh.resume(spoilt, 5, model=model)


@pytest.mark.parametrize("draws", [None, 0, 2.5])
def test_the_draws_must_be_a_count(model, short, draws):
    with pytest.raises(ValueError, match="`draws` is"):
        pmh.resume(short, draws, model=model)
