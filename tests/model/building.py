"""A small linear Gaussian series, any part of which a test can replace."""

import numpy as np
import pymc as pm
import pytest

import pymc_pmh as pmh
from tests.models import QUIET, simulate_linear
from tests.oracles import kalman

DATA = simulate_linear(12)
PHI = 0.6
NO_WARNINGS = pytest.mark.filterwarnings(
    "error::UserWarning", "error::RuntimeWarning", "ignore:PyTensor could not link to a BLAS"
)


def add_series(observed=DATA, name="y", phi=None, **replaced):
    phi = pm.Uniform("phi", -1, 1) if phi is None else phi
    parts = {
        "init": 0.0,
        "transition": lambda x: pm.Normal.dist(phi * x, 1),
        "observation": lambda x: pm.Normal.dist(x, 1),
    }
    return pmh.StateSpace(name, observed=observed, **parts | replaced)


def build(*arguments, **replaced):
    with pm.Model() as model:
        add_series(*arguments, **replaced)
    return model


def echo(observed, u, kind=pmh.StateSpace, coords=None, **options):
    """A model whose data are its covariate."""
    with pm.Model(coords=coords) as model:
        s = pm.HalfNormal("s")
        kind(
            "y",
            init=0.0,
            transition=lambda x: pm.Normal.dist(0, s),
            observation=lambda x, u: pm.Normal.dist(x + u, s),
            observed=observed,
            covariates={"u": u},
            **options,
        )
    return model


def log_likelihood(model=None, **values):
    """The twisted filter has no noise in a linear Gaussian model."""
    found = pmh.estimate(
        values or {"phi": PHI}, n_particles=8, filter="twisted", order=0, model=model
    )
    return found.log_likelihood.item()


def exact(observed, phi=PHI, **fields):
    observed = np.asarray(observed, float)
    design = np.ones((observed.shape[1], 1)) if observed.ndim == 2 else 1.0
    return kalman.log_likelihood(kalman.LinearGaussian(phi, 1.0, design, 1.0, **fields), observed)


def sample(draws=20, **options):
    usual = {"tune": 30, "chains": 1, "cores": 1, "random_seed": 1}
    return pm.sample(draws, **QUIET | usual | options)


def advance(step, point, n_draws):
    """The points and statistics of a step that is called by hand."""
    points, statistics = [], []
    for _ in range(n_draws):
        point, [found] = step.step(point)
        points.append(point)
        statistics.append(found)
    return points, statistics
