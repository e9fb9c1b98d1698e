"""Proposals and starting points at which the prior or the filter fails."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from pymc.sampling.parallel import ParallelSamplingError
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from scipy import stats

import pymc_pmh as pmh
from tests.checks import assert_mean, assert_unbiased
from tests.model.building import add_series, advance, sample

WIDE = {"adapt": False, "n_particles": 10, "step_size": 1.0, "rng": 1}


@pytest.fixture(scope="module")
def impossible():
    with pm.Model() as model:
        p = pm.Beta("p", 2, 2)
        add_series([1, 2, 11, 3], phi=0.5, observation=lambda x: pm.Binomial.dist(10, p))
    return model


@pytest.mark.parametrize(
    ("options", "cores"),
    [({}, 1), ({}, 2), ({"adapt": False, "n_particles": 10}, 1), ({"n_particles": 10}, 1)],
)
def test_a_dead_start_names_the_row_and_the_value(impossible, options, cores):
    draws = []
    with pytest.raises((ValueError, ParallelSamplingError), match=r"'y' .* value 11 in row 2"):
        sample(
            model=impossible,
            chains=2,
            cores=cores,
            pmh2=options,
            callback=lambda trace, draw: draws.append(draw),
        )
    assert not draws


def test_debug_names_them_too(impossible, capsys):
    with pytest.warns(UserWarning, match="value 11 in row 2"):
        impossible.debug()
    assert "variable y are associated with a non-finite logp" in capsys.readouterr().out


@pytest.mark.parametrize("context", ["fork", "spawn"])
def test_bad_data_that_were_set_after_the_step_was_made(context):
    with pm.Model():
        add_series(pm.Data("data", [1.0, 2.0]))
        step = pmh.PMH2()
        pm.set_data({"data": [1.0, np.inf]})
        with pytest.raises((ValueError, ParallelSamplingError), match="row 1 of 'y' is infinite"):
            sample(step=step, chains=2, cores=2, mp_ctx=context)


def test_a_start_outside_the_priors_support():
    with pm.Model():
        add_series(phi=pm.Uniform("phi", -1, 1, default_transform=None))
        with pytest.raises(ValueError, match=r"outside the prior's support\. Change `initvals`"):
            sample(initvals={"phi": 2.0})


class Recorder(Op):
    """The identity. It has no compiled form, so the filter must show it each value."""

    def __init__(self):
        self.seen = []

    def make_node(self, value):
        return Apply(self, [value], [value.type()])

    def perform(self, node, inputs, outputs):
        self.seen.append(float(inputs[0]))
        outputs[0][0] = np.array(inputs[0])


@pytest.mark.filterwarnings("ignore:Part of the model")
def test_no_filter_runs_outside_the_priors_support():
    recorder = Recorder()
    with pm.Model():
        add_series(phi=recorder(pm.Uniform("phi", 0.2, 0.8, default_transform=None)))
        step = pmh.PMH0(**WIDE)
    recorder.seen.clear()
    _, statistics = advance(step, {"phi": np.array(0.5)}, 200)
    assert 20 < len(set(recorder.seen)) < 100
    assert 0.2 <= min(recorder.seen) <= max(recorder.seen) <= 0.8
    assert not any(found["n_filter_failures"] for found in statistics)


@pytest.mark.parametrize("method", [pmh.PMH0, pmh.PMH1, pmh.PMH2])
def test_dead_filters_are_rejected_and_counted(method):
    with pm.Model():
        scale = pm.Normal("scale", 0, 1)
        add_series([0.3, -0.2], phi=0.0, observation=lambda x: pm.Normal.dist(x, scale))
        step = method(**WIDE)
    step.stop_tuning()
    points, statistics = advance(step, {"scale": np.array(1.0)}, 2000)
    scales = np.array([point["scale"] for point in points])
    failed = np.array([found["n_filter_failures"] for found in statistics], bool)
    assert scales.min() > 0
    assert failed.sum() > 50
    assert not any(
        found["accepted"] for found, dead in zip(statistics, failed, strict=True) if dead
    )
    assert all(np.isfinite(found["lp"]) for found in statistics)
    if method is pmh.PMH0:
        assert_mean(failed[1:] - stats.norm.cdf(-scales[:-1]), 0.0, largest_error=0.01)


def test_dead_particles_leave_the_others_estimate():
    observed, rate = np.array([4, 6, 3]), 4.0
    with pm.Model():
        mean = pm.HalfNormal("rate", 10)
        add_series(
            observed,
            phi=0.0,
            init=0,
            transition=lambda x: pm.Poisson.dist(mean),
            observation=lambda x: pm.Binomial.dist(x, 0.8),
        )
        found = pmh.estimate(
            {"rate": rate}, n_particles=4000, n_runs=50, filter="bootstrap", random_seed=1
        )
    # Thinning leaves a Poisson count.
    assert_unbiased(found.log_likelihood, stats.poisson.logpmf(observed, 0.8 * rate).sum())
    assert_mean(found.score, observed.sum() / rate - 0.8 * 3)
    assert_mean(found.information, observed.sum() / rate**2)


@pytest.mark.parametrize(
    "spread",
    [pt.sqrt, lambda x: x, lambda x: pt.exp(-2000 * pt.minimum(x, 0))],
    ids=["nan", "negative", "overflow"],
)
def test_invalid_particles_leave_finite_derivatives(spread):
    with pm.Model():
        gain = pm.HalfNormal("gain")
        add_series(observation=lambda x: pm.Normal.dist(0, gain * spread(x)))
        found = pmh.estimate({"gain": 1.0, "phi": 0.5}, n_particles=200, n_runs=5, random_seed=1)
    assert all(np.isfinite(values).all() for values in found.values())


def test_estimate_reports_a_dead_filter(impossible):
    found = pmh.estimate({"p": 0.5}, n_particles=10, model=impossible)
    assert found.log_likelihood == -np.inf
    assert np.isnan(found.score).all()
