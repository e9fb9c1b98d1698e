import numpy as np
import pymc as pm
import pytest
from scipy import stats

import pymc_pmh as pmh
from pymc_pmh._inference.mode import Search
from pymc_pmh._sampling.tuning import climb, survey
from tests.compiler.count_cases import CASES, sir, sir_chain


@pytest.mark.lengthy
def test_a_climb_that_stopped_short_starts_again(monkeypatch):
    """The first one stays at its start, and the survey has too few rounds to make up for it."""
    climbs = iter([lambda renew, x, d, is_noisy: climb.Summit(x, renew()(x), 0.1 * np.eye(d))])
    real = climb.climb
    monkeypatch.setattr(climb, "climb", lambda *own, **named: next(climbs, real)(*own, **named))
    monkeypatch.setattr(survey, "MOST_ROUNDS", 2)
    with pm.Model() as model:
        beta = pm.LogNormal("beta", 0, 0.3)
        pmh.StateSpace("y", observed=CASES, **sir(beta, 0.5))
    search = Search(model, True, np.random.default_rng(0), False)
    [found] = next(search.points({"beta_log__": np.array(-3.0)}))

    def log_density(x):
        return sir_chain(CASES, np.exp(x), 0.5).log_likelihood + stats.norm.logpdf(x, 0, 0.3)

    assert log_density(found) > max(map(log_density, np.linspace(-0.5, 1, 7))) - 2


@pytest.mark.parametrize(("error", "is_settled"), [(0, True), (-5, False)])
def test_newton_steps_arrive_even_if_the_curvature_is_too_rough_to_trust(error, is_settled):
    def expand(point, spread):
        return -point, np.diag([1, 1 + error])

    start = climb.Summit(np.array([3.0, 4.0]), -12.5, np.eye(2))
    summit = climb.polish(lambda point: -point @ point / 2, expand, start)
    assert summit.theta == pytest.approx(0)
    assert summit.is_near and summit.is_settled == is_settled
