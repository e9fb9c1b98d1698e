"""A default fit of a large state, and what follows it."""

import numpy as np
import pymc as pm
import pytest

import pymc_pmh as pmh
from pymc_pmh._compiler.filters import saddlepoint
from pymc_pmh._compiler.filters.twisted import TWISTED
from pymc_pmh._sampling import choice
from tests.checks import assert_posterior
from tests.compiler.count_cases import sir_chain
from tests.compiler.large_cases import copies, outbreaks
from tests.model.building import NO_WARNINGS
from tests.models import QUIET
from tests.oracles.posterior import grid_posterior, midpoints

pytestmark = [pytest.mark.lengthy, NO_WARNINGS]
OBSERVED = copies(5).observed


def towns(observed=OBSERVED):
    with pm.Model() as model:
        # Its bound is a variable that the series does not read.
        beta = pm.Uniform("beta", 0, pm.Uniform("most", 5.999, 6))
        pmh.StateSpace("y", observed=observed, **outbreaks(5)(beta, 0.5))
    return model


def fit(draws, **options):
    step = pmh.PMH2(filter="twisted", **options)
    return pm.sample(draws, tune=300, step=step, chains=1, random_seed=1, **QUIET)


@pytest.mark.parametrize("largest_unrolled", [0, saddlepoint.LARGEST_UNROLLED])
def test_the_posterior_is_exact_and_its_runs_can_be_repeated(monkeypatch, largest_unrolled):
    monkeypatch.setattr(saddlepoint, "LARGEST_UNROLLED", largest_unrolled)
    with towns():
        idata = fit(6000)
        few = pmh.sample_states(idata.isel(draw=slice(0, None, 200)), random_seed=1)
        pmh.forecast(few, 2, random_seed=1)
        noise = pmh.diagnose(idata, random_seed=1).chains["log_likelihood_sd"].item()

    def log_likelihood(beta):
        return sum(sir_chain(own, beta, 0.5).log_likelihood for own in OBSERVED.T)

    exact = grid_posterior(log_likelihood, {"beta": midpoints(0, 4, 60)})
    assert_posterior(idata.posterior["beta"], exact["beta"])
    assert 0 < noise < 1.5
    assert (idata.sample_stats["filter"] == TWISTED.code).all()
    assert abs(idata.sample_stats["y_anchor"] - exact["beta"].mean).max() < 2 * exact["beta"].sd
    assert (few.states["y_state_new"].values >= np.nan_to_num(OBSERVED)).all()


def test_a_chain_goes_on_with_its_anchor():
    with towns():
        whole, resumed = fit(40), pmh.resume(fit(20), 20, progressbar=False)
    np.testing.assert_array_equal(resumed.posterior["beta"], whole.posterior["beta"])


def test_a_checkpoint_with_no_anchor_goes_on(monkeypatch, tmp_path):
    with towns():
        with monkeypatch.context() as patch:
            patch.setattr(choice, "may_anchor", lambda posterior: False)
            first = fit(20, checkpoint=tmp_path / "run")
        longer = pmh.resume(tmp_path / "run", 10, progressbar=False)
        pmh.sample_states(longer, random_seed=1)
    assert "y_anchor" not in first.sample_stats
    np.testing.assert_array_equal(longer.posterior["beta"][:, :20], first.posterior["beta"])


def test_an_update_is_exact():
    longer = np.vstack([OBSERVED, [2, np.nan, np.nan, 1, np.nan]])
    with towns():
        # With few particles the long tail of the weights often makes it sample again.
        old = fit(6000, n_particles=256, transitions=3)
    with towns(longer):
        new = pmh.update(old, random_seed=1, progressbar=False)
        pmh.sample_states(new.isel(draw=slice(0, None, 600)), random_seed=1)

    def log_likelihood(beta):
        return sum(sir_chain(own, beta, 0.5).log_likelihood for own in longer.T)

    exact = grid_posterior(log_likelihood, {"beta": midpoints(0, 4, 60)})
    assert new.posterior.attrs["update_method"] == "reweighted"
    assert_posterior(new.posterior["beta"], exact["beta"])
