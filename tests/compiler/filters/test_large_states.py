"""The twist of a large state, against Kalman filters, forward sums and the unrolled twist."""

from contextlib import nullcontext

import numpy as np
import pymc as pm
import pytest

import pymc_pmh as pmh
from pymc_pmh._compiler.codegen import program
from pymc_pmh._compiler.filters import saddlepoint
from pymc_pmh._compiler.filters.looped_pass import LoopedPass
from pymc_pmh._compiler.filters.twisted import TWISTED
from pymc_pmh._filtering.frame import POINT_LANES
from pymc_pmh._filtering.laplace import OBJECTIVE, REFIT
from pymc_pmh._filtering.state import RECORD_PARTICLES
from pymc_pmh._model import binding
from pymc_pmh._native.loader import machine_function
from pymc_pmh._running.runner import Runner
from pymc_pmh._running.settings import Settings
from tests.checks import assert_mean, assert_unbiased
from tests.compiler.cases import slow_except
from tests.compiler.count_cases import COUNTED
from tests.compiler.filters.test_tilted import hold_twist, point_of, runs
from tests.compiler.large_cases import brownian, copies, delay_line
from tests.oracles import derivatives

# That one's transition is Gaussian, and small.
TILTED = [name for name in COUNTED if name != "volatile"]


def lowered(case, n_free=0):
    model = case.model
    return binding.bind_natural(model, binding.state_spaces(model), model.free_RVs, n_free)


def twisted(series, n_particles, **settings):
    return Runner(series, Settings(TWISTED, n_particles, **settings), series[0].n_free)


def is_looped(runner):
    return isinstance(runner.plans[0].twist.algebra, LoopedPass)


@pytest.fixture
def looped(monkeypatch):
    """Lowers a case as a large one would be, whatever its size."""

    def lower(case, n_free=0):
        monkeypatch.setattr(saddlepoint, "LARGEST_UNROLLED", 0)
        monkeypatch.setattr(program, "SHORTEST_THREADED", 0)
        return lowered(case, n_free)

    return lower


@pytest.mark.many_cases
@pytest.mark.parametrize(
    ("make", "size", "has_loops"),
    [
        *((brownian, size, True) for size in (13, 23, 60)),
        (delay_line, 14, False),
        (delay_line, 105, True),
    ],
)
def test_a_linear_gaussian_model_has_no_noise(make, size, has_loops):
    case = make(size)
    runner = twisted(lowered(case), 2)
    assert is_looped(runner) == has_loops
    assert runs(runner, point_of(case), 3) == pytest.approx(case.log_likelihood, abs=1e-7)
    assert runner.approximate(point_of(case)[None]) == pytest.approx(case.log_likelihood, abs=1e-7)


def spoil(fit, least, rng):
    for table in (fit.path, fit.trial):
        table *= rng.uniform(0.97, 1.03, table.shape)
    for table in (fit.twist, fit.matrices):
        table *= rng.uniform(least, 1.0, table.shape)


@pytest.mark.lengthy
def test_a_poor_gaussian_twist_is_unbiased():
    case = brownian(23)
    runner = twisted(lowered(case), 16)
    spoil(hold_twist(runner, 0.95 * point_of(case)), 0.9, np.random.default_rng(1))
    found = runs(runner, point_of(case), 4000)
    assert found.std() > 0.2
    assert_unbiased(found, case.log_likelihood)


@pytest.mark.lengthy
@pytest.mark.parametrize(("n_particles", "is_spoilt"), [(8, False), (32, True)])
def test_copies_of_a_small_outbreak_are_unbiased(looped, n_particles, is_spoilt):
    case = copies(5)
    runner = twisted(looped(case), n_particles)
    fit = hold_twist(runner, point_of(case) * (0.9 if is_spoilt else 1))
    if is_spoilt:
        spoil(fit, 0.5, np.random.default_rng(1))
    assert_unbiased(runs(runner, point_of(case), 40_000), case.log_likelihood)


@pytest.mark.lengthy
def test_resampling_within_rows_keeps_the_score_and_the_paths_unbiased(looped):
    # A quarter of its runs resample within a row, and its estimates have no long tail.
    case = COUNTED["dying_out"]
    settings = Settings(TWISTED, 16, order=1, lag=len(case.observed))
    runner = Runner(looped(case, 2), settings, 2, recording=RECORD_PARTICLES)
    [record], point, found = runner.filters, point_of(case), []
    for seed in range(20_000):
        ratio = np.exp(runner.run(point, seed) - case.log_likelihood)
        if ratio > 0:
            susceptible, _, new = runner.recorded[0].path(seed).T
            assert (-np.diff(susceptible) == new[1:]).all()
        found.append(ratio * np.append(1, runner.request.score) if ratio > 0 else np.zeros(3))
    assert record.within.any()
    assert_mean(found, [1, *case.derivatives[0]])


@pytest.mark.lengthy
def test_an_anchor_changes_the_twist_little_and_leaves_it_unbiased():
    case = copies(5)
    series, point = lowered(case), point_of(case)
    plain, anchored = (twisted(series, 32, anchor=own) for own in ((), (2.2, 0.3)))
    assert anchored.records[0].laplace.anchor
    cold, warm = (own.approximate(point[None]).item() for own in (plain, anchored))
    assert cold != warm
    assert warm == pytest.approx(cold, abs=0.3)
    assert_unbiased(runs(anchored, point, 10_000), case.log_likelihood)


@pytest.mark.many_cases
@pytest.mark.parametrize("name", slow_except(TILTED, "uneven_sir", "gamma_noise", "volatile_size"))
def test_loops_give_the_unrolled_twist(looped, monkeypatch, name):
    """And threaded code gives what inline code does."""
    monkeypatch.setattr(LoopedPass, "keeps_every_psi", False)
    case = COUNTED[name]
    point, d = point_of(case), len(case.params)
    small = twisted(lowered(case, d), 48, order=1, guided=True)
    large = twisted(looped(case, d), 48, order=1, guided=True)
    assert is_looped(large) and not is_looped(small)
    assert runs(large, point, 4) == pytest.approx(runs(small, point, 4), abs=1e-7)
    assert large.request.score == pytest.approx(small.request.score, rel=1e-5, abs=1e-5)


@pytest.mark.lengthy
@pytest.mark.parametrize("anchor", [(), (1.8, 0.4)], ids=["cold", "anchored"])
def test_a_run_depends_on_no_other(looped, anchor):
    """Neither on the other lanes of its batch, nor on what the memory held."""
    case, rng = copies(5), np.random.default_rng(1)
    series, seeds = looped(case), np.arange(POINT_LANES)
    points = point_of(case) * rng.lognormal(0, 0.5, (POINT_LANES, 2))
    points[3] = np.nan
    runner = twisted(series, 64, anchor=anchor)
    runner.run_batches(points[::-1], seeds)
    alone = [twisted(series, 64, anchor=anchor).run(p, k) for k, p in enumerate(points)]
    assert np.isfinite(alone).sum() > POINT_LANES / 2
    assert runner.run_batches(points, seeds) == pytest.approx(alone, abs=1e-9)
    assert [runner.run(p, k) for k, p in enumerate(points)] == pytest.approx(alone, abs=1e-9)


@pytest.mark.many_cases
@pytest.mark.parametrize(("make", "size"), [(brownian, 23), (delay_line, 105)])
def test_the_adjoint_score_at_its_anchor_is_the_kalman_filters(make, size):
    case = make(size)
    point, (score, information) = point_of(case), case.derivatives
    runner = twisted(lowered(case, len(point)), 1, order=2, guided=True, anchor=tuple(point))
    assert runner.run(point, 0) == pytest.approx(case.log_likelihood, abs=1e-7)
    assert runner.records[0].adjoint
    assert runner.request.score == pytest.approx(score, rel=1e-4, abs=1e-3)
    assert runner.request.information == pytest.approx(information, rel=0.01, abs=0.1)


@pytest.mark.many_cases
@pytest.mark.parametrize("name", ["uneven_sir", "gamma_noise", "herd", "volatile_size"])
def test_the_adjoint_matches_differences_of_the_best_path(looped, name):
    """Away from the anchor."""
    case = COUNTED[name]
    point, d = 1.02 * point_of(case), len(case.params)
    series = looped(case, d)
    runner = twisted(series, 1, order=1, guided=True, anchor=tuple(point_of(case)))
    [record], cold = runner.records, twisted(series, 1)
    record.adjoint.volume_slopes, record.adjoint.volume_bends = np.zeros(d), np.zeros((d, d))
    runner.run(point, 0)

    def best(at):
        cold.run(at, 0)
        fit = cold.records[0].laplace
        machine_function(cold.records[0].run_laplace)(fit.address, REFIT, 0, 200)
        return fit.totals[OBJECTIVE, 0]

    expected = derivatives.score(best, point)
    assert runner.request.score == pytest.approx(expected, abs=0.02 * abs(expected).max())


@pytest.mark.lengthy
def test_the_particles_score_is_unbiased():
    case = brownian(23)
    case.check(order=1, filter="twisted", n_particles=64, n_runs=400)


def test_tables_that_would_be_too_large_are_refused_by_their_size():
    with pm.Model():
        pmh.StateSpace(
            "y",
            init=np.zeros(200),
            transition=lambda x: pm.Normal.dist(x, 1),
            observation=lambda x: pm.Normal.dist(x[0], 1),
            observed=np.zeros(5000),
        )
        with pytest.raises(ValueError, match=r"200 components and 200 draws.*5,000 steps"):
            pmh.estimate({}, n_particles=2, filter="twisted")


@pytest.mark.parametrize(
    ("make", "size", "is_refused"), [(brownian, 10, True), (delay_line, 14, False)]
)
def test_only_a_twist_in_loops_has_a_limit_on_its_tables(monkeypatch, make, size, is_refused):
    monkeypatch.setattr(saddlepoint, "MOST_BYTES", 1)
    [series] = lowered(make(size))
    with pytest.raises(ValueError, match="need tables of") if is_refused else nullcontext():
        saddlepoint.Saddlepoint(series.model)
