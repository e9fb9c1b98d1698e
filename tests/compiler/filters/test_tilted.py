"""The twisted filter for counts, against forward recursions."""

import functools

import numpy as np
import pymc as pm
import pytest
from scipy import stats

from pymc_pmh._compiler.filters import tilted
from pymc_pmh._compiler.filters.registry import BY_NAME
from pymc_pmh._compiler.filters.saddlepoint import Saddlepoint
from pymc_pmh._filtering.laplace import FAILED, FOUND
from pymc_pmh._model import binding
from pymc_pmh._running.runner import Runner
from pymc_pmh._running.settings import Settings
from pymc_pmh._symbolic.expression import AS_WRITTEN
from tests.checks import assert_mean, assert_unbiased
from tests.compiler.cases import Case, slow_except
from tests.compiler.count_cases import COUNTED, sir
from tests.oracles.populations import poisson

QUICK = ("uneven_sir", "gamma_noise", "dying_out", "herd", "certainties", "volatile_size")


@functools.cache
def compiled(case):
    model = case.model
    return binding.bind_natural(model, binding.state_spaces(model), model.free_RVs, 0)


def make_runner(case, n_particles, filter="twisted"):
    return Runner(compiled(case), Settings(BY_NAME[filter], n_particles), 0)


def point_of(case):
    return np.array(list(case.params.values()))


def runs(runner, point, count):
    return np.array([runner.run(point, seed) for seed in range(count)])


def hold_twist(runner, point):
    """Later runs keep the twist of this point, whose search is returned."""
    runner.run(point, 0)
    [record] = runner.records
    fit, record.laplace = record.laplace, 0
    assert fit.status[0] == FOUND
    return fit


@pytest.mark.lengthy
@pytest.mark.parametrize("name", slow_except(COUNTED, *QUICK))
def test_few_particles_are_unbiased(name):
    case = COUNTED[name]
    runner = make_runner(case, 4)
    assert isinstance(runner.plans[0].twist, Saddlepoint) or name == "volatile"
    hold_twist(runner, point_of(case))
    count = 40_000 if name in QUICK else 160_000
    assert_unbiased(runs(runner, point_of(case), count), case.log_likelihood)


@pytest.mark.many_cases
@pytest.mark.parametrize("name", slow_except(COUNTED, *QUICK))
def test_a_poor_twist_is_unbiased(name):
    """It was found for other parameters, and then each of its numbers was changed."""
    case, rng = COUNTED[name], np.random.default_rng(1)
    runner = make_runner(case, 256 if name == "late_outbreak" else 32)
    fit = hold_twist(runner, 0.9 * point_of(case))
    for table in (fit.path, fit.trial):
        table *= rng.uniform(0.95, 1.05, table.shape)
    fit.twist[:] *= rng.uniform(0.3, 1.0, fit.twist.shape)
    assert_unbiased(runs(runner, point_of(case), 20_000), case.log_likelihood)


@pytest.mark.parametrize("shape", [0.3, 4.0])
def test_a_gamma_draw_hits_a_precise_observation(shape):
    """The first is not seen, so the second must make up for it."""

    def declare(scale):
        return dict(
            init=0.0,
            transition=lambda x: x + scale * pm.Gamma.dist(shape, 1),
            observation=lambda x: pm.Normal.dist(x, 0.01),
            substeps=2,
        )

    case, totals = Case(declare, None, [5.0], scale=1.0), np.linspace(4.9, 5.1, 2001)
    joint = stats.gamma.pdf(totals, 2 * shape) * stats.norm.pdf(totals, 5, 0.01)
    twisted, plain = (
        runs(make_runner(case, 64, name), point_of(case), 2000) for name in ("twisted", "bootstrap")
    )
    assert_unbiased(twisted, np.log(np.trapezoid(joint, totals)))
    assert twisted.std() < plain.std() / 20


@pytest.mark.lengthy
def test_a_gamma_makes_up_for_the_rate_that_it_multiplies(monkeypatch):
    def declare(size):
        return dict(
            init=pm.Normal.dist(0, 0.4),
            transition=lambda x: pm.Poisson.dist(size * pm.math.exp(x) * pm.Gamma.dist(2, 2)),
            observation=lambda x: pm.Normal.dist(x, 20),
        )

    def found():
        case = Case(declare, None, [3000.0], size=1000.0)
        return runs(make_runner(case, 16), point_of(case), 4000)

    levels, counts = np.linspace(-2.5, 2.5, 501)[:, None], np.arange(2850, 3151)
    joint = stats.nbinom.pmf(counts, 2, 2 / (2 + 1000 * np.exp(levels)))
    joint *= stats.norm.pdf(levels, 0, 0.4) * 0.01 * stats.norm.pdf(counts, 3000, 20)
    levered = found()
    assert_unbiased(levered, np.log(joint.sum()))
    monkeypatch.setattr(tilted, "first_counts", lambda twist: {})
    assert levered.var() < found().var() / 4


# Runs that are too rare to meet hold a hundredth of that one's likelihood and more of its Hessian.
WITH_LIGHT_TAILS = [name for name in COUNTED if name != "late_outbreak"]


@pytest.mark.lengthy
@pytest.mark.parametrize("name", slow_except(WITH_LIGHT_TAILS, "herd"))
def test_the_score_and_information_are_unbiased(name):
    # That one's estimates of the information are so skewed that a thousand understate their error.
    n_runs = 30_000 if name == "volatile_size" else 1000
    COUNTED[name].check(filter="twisted", n_particles=256, n_runs=n_runs)


@pytest.mark.lengthy
def test_it_is_far_quieter_than_the_bootstrap_filter_on_a_large_outbreak():
    rng, size, cases = np.random.default_rng(1), 2000, []
    susceptible, infected = size - 5, 5
    for _ in range(14):
        before = susceptible
        for _ in range(3):
            caught = rng.binomial(susceptible, -np.expm1(-1.5 * infected / size / 3))
            infected += caught - rng.binomial(infected, -np.expm1(-0.5 / 3))
            susceptible -= caught
        cases.append(rng.binomial(before - susceptible, 0.8))
    case = Case(functools.partial(sir, size=size, infected=5), None, cases, beta=1.5, gamma=0.5)
    twisted, plain = (
        runs(make_runner(case, count, name), point_of(case), 300)
        for name, count in (("twisted", 64), ("bootstrap", 2048))
    )
    assert 64 * twisted.var() < 2048 * plain.var() / 10
    assert_mean(np.exp(twisted - plain.mean()) - np.exp(plain - plain.mean()), 0)


@pytest.mark.lengthy
def test_narrowing_makes_a_well_counted_herd_quiet():
    case = COUNTED["herd"]
    twisted, plain = (
        runs(make_runner(case, 256, name), point_of(case), 300) for name in ("twisted", "bootstrap")
    )
    assert twisted.var() < plain.var() / 5


def test_the_twists_own_roundings_ask_for_no_function_of_the_c_library():
    """Those take one lane at a time."""
    [plan] = make_runner(COUNTED["herd"], 16).plans
    for program in (plan.compiled.program, plan.series.twist_search(plan.kind)):
        listings = program._staged.listing.values()
        exact = {one.op for listing in listings for one in listing if one.payload == AS_WRITTEN}
        assert exact <= {"add", "sub", "mul", "div"}


def test_a_failed_search_leaves_the_bootstrap_filter():
    """The path takes the Bernoulli draw at its median, where these data are impossible."""

    def declare(rate):
        return dict(
            init=pm.Bernoulli.dist(0.3),
            transition=lambda x: pm.Poisson.dist(rate * x),
            observation=lambda x: pm.Poisson.dist(x),
        )

    case, counts = Case(declare, None, [2], rate=3.0), np.arange(60)
    runner = make_runner(case, 16)
    found = runs(runner, point_of(case), 2000)
    assert runner.records[0].laplace.status[0] == FAILED
    assert_unbiased(found, np.log(0.3 * poisson(counts, 3.0) @ poisson(2, counts)))


@pytest.mark.parametrize("point", [(-0.1, 0.7), (0.7, 1.01), (0.7, -0.01), (np.nan, 0.7)])
def test_invalid_arguments_stay_invalid(point):
    assert (runs(make_runner(COUNTED["herd"], 64), np.array(point), 5) == -np.inf).all()


@pytest.mark.lengthy
def test_an_infinite_component_ends_no_particle():
    def declare(beta, gamma):
        plain = sir(beta, gamma, infected=1)

        def step(x, dt):
            new = plain["transition"](x, dt)
            return new | {"log_I": pm.math.log(new["I"])}

        return plain | {"init": plain["init"] | {"log_I": 0.0}, "transition": step}

    same = COUNTED["dying_out"]
    case = Case(declare, None, same.observed, **same.params)
    assert_unbiased(runs(make_runner(case, 64), point_of(case), 2000), same.log_likelihood)


def test_a_vast_look_ahead_does_not_round_the_likelihood_away():
    """It enters two generations with opposite signs, and could leave a sum that is far too high."""
    case = COUNTED["herd"]
    runner = make_runner(case, 16)
    fit = hold_twist(runner, point_of(case))
    # The last entry of a row is the curvature of log ψ.
    fit.twist[..., -1, :] *= 1e20
    # By Markov's inequality, each run has a chance of under exp(-15) to fail.
    assert runs(runner, point_of(case), 200).max() < case.log_likelihood + 15


def test_particles_that_a_look_ahead_wrongs_are_still_resampled():
    case = COUNTED["herd"]
    runner = make_runner(case, 256)
    fit = hold_twist(runner, point_of(case))
    fit.twist[..., -1, :] *= 10
    defended = runs(runner, point_of(case), 2000)
    assert_unbiased(defended, case.log_likelihood)
    runner.filters[0].least_weight = 0
    assert defended.var() < runs(runner, point_of(case), 2000).var() / 2


def test_draws_on_a_lattice_are_quieter_than_independent_ones(monkeypatch):
    def declare(rate):
        return dict(
            init=0,
            transition=lambda x: pm.Poisson.dist(rate),
            observation=lambda x: pm.Laplace.dist(x, 1),
        )

    def found():
        case = Case(declare, None, [1.0, 4.0, 2.0, 6.0], rate=3.0)
        return runs(make_runner(case, 64), point_of(case), 2000)

    counts = np.arange(40)[:, None]
    rows = poisson(counts, 3.0) * stats.laplace.pdf([1.0, 4.0, 2.0, 6.0], counts)
    spread = found()
    assert_unbiased(spread, np.log(rows.sum(axis=0)).sum())
    monkeypatch.setattr(tilted, "on_lattice", lambda advance, clock: advance)
    assert spread.var() < found().var() / 2
