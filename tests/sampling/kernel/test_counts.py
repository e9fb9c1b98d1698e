"""Chains for a small epidemic, with batched and with screened proposals, against a grid."""

import functools
import pickle

import numpy as np
import pymc as pm
import pytest
from scipy import stats

import pymc_pmh as pmh
from pymc_pmh._compiler.filters import saddlepoint
from pymc_pmh._filtering.frame import POINT_LANES
from pymc_pmh._sampling import schedule
from pymc_pmh._sampling.moves.fitted import fitted_move
from pymc_pmh._sampling.moves.glide import glide_move
from pymc_pmh._sampling.moves.screened import ScreenedMove
from pymc_pmh._sampling.tuning import measurement
from tests.analysis.cases import assert_chain_mean, flat
from tests.checks import assert_posterior
from tests.compiler.count_cases import CASES, OUTBREAK, sir, sir_chain
from tests.models import QUIET
from tests.oracles.posterior import grid_posterior
from tests.sampling.chains import run_chain

pytestmark = pytest.mark.filterwarnings("error:The sampler's filter run")

# The mean and standard deviation of each rate's log.
PRIORS = {"beta": (0.4, 0.5), "gamma": (-0.7, 0.5)}
AXES = {"beta": np.linspace(-1.4, 2.0, 24), "gamma": np.linspace(-3.1, 1.3, 24)}


def outbreak():
    with pm.Model() as model:
        rates = {name: pm.LogNormal(name, *prior) for name, prior in PRIORS.items()}
        pmh.StateSpace("y", observed=np.array(CASES), **sir(**rates))
    return model


model = pytest.fixture(outbreak, scope="module", name="model")


@functools.cache
def exact():
    """The marginals of the log rates, and the mean number infected at each row."""
    log_densities, infected = [], []

    def log_density(**logs):
        chain = sir_chain(CASES, **{name: np.exp(value) for name, value in logs.items()})
        log_prior = sum(stats.norm.logpdf(logs[name], *PRIORS[name]) for name in logs)
        log_densities.append(log_prior + chain.log_likelihood)
        infected.append(chain.smoothed @ OUTBREAK.infected)
        return log_densities[-1]

    marginals = grid_posterior(log_density, AXES)
    return marginals, np.average(infected, axis=0, weights=np.exp(log_densities))


def always_screen(monkeypatch):
    """The proposals are made poor too. Good ones would nearly all pass the screen untouched."""

    def off_centre(fitted, deviations, batches):
        return fitted_move(fitted._replace(centre=fitted.centre + deviations), deviations, batches)

    def beside(centre, spread, reach):
        return glide_move(centre - spread.diagonal(), 0.7 * spread, reach)

    monkeypatch.setattr(measurement, "is_worth_screening", lambda *_: True)
    monkeypatch.setattr(schedule, "is_worth_gliding", lambda _: True)
    monkeypatch.setattr(schedule, "fitted_move", off_centre)
    monkeypatch.setattr(schedule, "glide_move", beside)


def fitted_move_of(step):
    return step._sampler.engine.schedule.cycle.get("fitted")


@pytest.mark.lengthy
@pytest.mark.parametrize("way", ["default", "batched", "screened", "screened in loops"])
def test_the_parameters_and_the_path_follow_the_exact_posterior(model, way, monkeypatch):
    if is_looped := way.endswith("loops"):
        monkeypatch.setattr(saddlepoint, "LARGEST_UNROLLED", 0)
        monkeypatch.setattr(schedule, "_leaps", lambda *_: False)
        model, way = outbreak(), "screened"
    if way == "screened":
        always_screen(monkeypatch)
    elif way == "batched":
        monkeypatch.setattr(measurement, "is_worth_screening", lambda *_: False)
    options = {} if way == "default" else {"filter": "twisted", "n_particles": 8, "transitions": 10}
    step = pmh.PMH2(model=model, threads=1, **options)
    idata = pm.sample(4000, tune=400, chains=1, step=step, random_seed=1, model=model, **QUIET)
    if way != "default":
        assert isinstance(fitted_move_of(step), ScreenedMove) == (way == "screened")
        assert (fitted_move_of(step).filtered_seed == -1) == is_looped
        assert ("glide" in step._sampler.engine.schedule.cycle) == (way == "screened")
    marginals, infected = exact()
    for name, marginal in marginals.items():
        assert_posterior(np.log(idata.posterior[name].values), marginal)
    states = pmh.sample_states(idata, random_seed=1, model=model).states
    assert states.attrs["replayed_share"] == 1
    assert_chain_mean(flat(states["y_state_I"]), infected)


def test_a_state_from_the_middle_of_a_screened_batch_repeats_the_draws(model, monkeypatch):
    always_screen(monkeypatch)
    options = {"model": model, "filter": "twisted", "n_particles": 8, "transitions": 1}
    step, fresh = pmh.PMH2(rng=1, **options), pmh.PMH2(rng=2, **options)
    chain = run_chain(step, model.initial_point(), 1, tune=400)
    assert isinstance(fitted_move_of(step), ScreenedMove)
    lanes = set()
    for _ in range(2 * POINT_LANES):
        point = {name: chain[name][-1] for name in model.initial_point()}
        lanes.add(step._sampler.engine.chain.position % POINT_LANES)
        fresh.sampling_state = pickle.loads(pickle.dumps(step.sampling_state))
        chain, repeated = (run_chain(one, point, 20) for one in (step, fresh))
        for name in (*point, "lp", "filter_seed"):
            np.testing.assert_array_equal(repeated[name], chain[name])
    assert len(lanes) > POINT_LANES // 2
