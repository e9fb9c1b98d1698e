"""When every particle ends, the message names the part of the model that is at fault."""

import numpy as np
import pymc as pm
import pytest

import pymc_pmh as pmh
from tests.sampling.chains import run_chain

N = pm.Normal.dist
GAPS = np.where(np.arange(12) == 7, -0.25, 1.0)
SOUND = {
    "init": lambda sigma: 0.0,
    "transition": lambda sigma: lambda x: N(x, sigma),
    "observation": lambda sigma: lambda x: N(x, 1),
}
FAULTS = {
    "scale is NaN": (
        {"transition": lambda sigma: lambda x, gap: N(x, sigma * pm.math.sqrt(gap))},
        r"`transition` of 'y' gives no valid state in row 7: .*normal\(.*sigma=nan\).*gap=-0.25",
    ),
    "second draw": (
        {"transition": lambda s: lambda x, gap: N(x, s) + pm.Binomial.dist(3, gap / 2)},
        r"`transition` .* row 7: it draws from binomial\(n=3, p=-0.125\), where gap=-0.25",
    ),
    "no draw": (
        {"transition": lambda sigma: lambda x, gap: N(x, sigma) + pm.math.log(gap)},
        r"`transition` .* row 7: its result is NaN",
    ),
    "observation": (
        {"observation": lambda sigma: lambda x, gap: N(x, gap)},
        r"`observation` of 'y' is invalid in row 7: .*sigma=-0.25\), where gap=-0.25",
    ),
    "init": (
        {"init": lambda sigma: N(0, -sigma)},
        r"`init` of 'y' gives no valid state: it draws from normal\(mu=0, sigma=-1\)",
    ),
    "data": (
        {"observation": lambda sigma: lambda x, gap: pm.Uniform.dist(x - 99 * gap - 75, x + 99)},
        r"no particle of 'y' can give the value -90 in row 7",
    ),
}


def build(parts, substeps=1):
    with pm.Model() as model:
        sigma = pm.HalfNormal("sigma")
        pmh.StateSpace(
            "y",
            **{role: make(sigma) for role, make in (SOUND | parts).items()},
            observed=np.where(GAPS < 0, -90.0, 0.0),
            covariates={"gap": GAPS},
            substeps=substeps,
        )
    return model


@pytest.mark.parametrize("fault", FAULTS)
def test_pymcs_check_of_the_start_names_the_fault(fault):
    parts, message = FAULTS[fault]
    with pytest.warns(UserWarning, match=message):
        assert build(parts, substeps=3).compile_logp()({"sigma_log__": 0.0}) == -np.inf


@pytest.mark.parametrize("kind", ["bootstrap", "twisted", "fully_adapted"])
def test_every_filter_names_the_transition(kind):
    parts, message = FAULTS["scale is NaN"]
    step = pmh.PMH0(filter=kind, adapt=False, n_particles=50, model=build(parts), rng=1)
    with pytest.raises(ValueError, match=message):
        run_chain(step, {"sigma_log__": 0.0}, 1)


def test_a_row_that_is_an_array_is_not_listed():
    with pm.Model() as model:
        sigma = pm.HalfNormal("sigma")
        pmh.StateSpace(
            "y",
            init=0.0,
            transition=lambda x: N(x, sigma),
            observation=lambda x: pm.Uniform.dist(x - 20, x + 20, shape=(2, 3)),
            observed=np.full((2, 2, 3), 99.0),
        )
    with pytest.warns(UserWarning, match="can give the 6 values in row 0"):
        model.compile_logp()({"sigma_log__": 0.0})
