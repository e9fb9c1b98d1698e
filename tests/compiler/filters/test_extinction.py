"""The groups of components that a model can never refill."""

from unittest.mock import Mock

import numpy as np
import pymc as pm
import pytest

import pymc_pmh as pmh
from pymc_pmh._compiler.filters import extinction
from pymc_pmh._compiler.filters.extinction import absorbing_groups
from pymc_pmh._compiler.filters.smoothing import smooth_step
from pymc_pmh._model import binding


def seir(x, imported=0.0, born=0.0):
    (exposed,) = pmh.euler_multinomial(x["S"], [0.01 * (x["I"] + imported)], 1.0)
    ill, cured = pm.Binomial.dist(x["E"], 0.4), pm.Binomial.dist(x["I"], 0.3)
    return {
        "S": x["S"] - exposed + pm.Poisson.dist(born),
        "E": x["E"] + exposed - ill,
        "I": x["I"] + ill - cured,
    }


def two_species(x):
    return {name: pm.Poisson.dist(1.1 * x[name] / (1 + 0.01 * (x["A"] + x["B"]))) for name in "AB"}


@pytest.mark.parametrize(
    ("names", "step", "expected"),
    [
        ("SEI", seir, ["S", "EI"]),
        ("SEI", lambda x: seir(x, born=2.0), ["EI"]),
        ("SEI", lambda x: seir(x, imported=0.1), ["S"]),
        ("SEI", lambda x: seir(x, imported=0.1, born=2.0), []),
        ("AB", two_species, ["A", "B"]),
    ],
    ids=["closed", "births", "imports", "both", "two species"],
)
def test_only_the_smallest_groups_that_stay_empty_are_found(names, step, expected):
    with pm.Model() as model:
        pmh.StateSpace(
            "y",
            init=dict.fromkeys(names, 10),
            transition=step,
            observation=lambda x: pm.Poisson.dist(x[names[-1]] + 1),
            observed=np.ones(3),
        )
    [series] = binding.bind_natural(model, binding.state_spaces(model), [], 0)
    groups = absorbing_groups(series.model, smooth_step(series.model.transition))
    assert ["".join(names[k] for k in group) for group in groups] == expected


def test_a_group_is_found_however_many_parts_it_has():
    """Fourteen stages in a ring are one of 65,535 sets of these parts."""

    def step(x):
        ring = pm.Poisson.dist(pm.math.concatenate([x[13:14], x[:13]]))
        return pm.math.concatenate([ring, pm.Poisson.dist(x[14:] + 1)])

    with pm.Model() as model:
        pmh.StateSpace(
            "y",
            init=np.full(16, 10),
            transition=step,
            observation=lambda x: pm.Poisson.dist(x[0] + 1),
            observed=np.ones(3),
        )
    [series] = binding.bind_natural(model, binding.state_spaces(model), [], 0)
    assert absorbing_groups(series.model, smooth_step(series.model.transition)) == [(*range(14),)]


def test_components_that_stay_zero_alone_take_no_round_each(monkeypatch):
    def step(x):
        infected = pm.Binomial.dist(x["S"], 1 - pm.math.exp(-x["I"].sum() / 100))
        return {"S": x["S"] - infected, "I": pm.Binomial.dist(x["I"], 0.5) + infected}

    with pm.Model() as model:
        pmh.StateSpace(
            "y",
            init={"S": np.full(20, 10), "I": np.full(20, 1)},
            transition=step,
            observation=lambda x: pm.Poisson.dist(x["I"][0] + 1),
            observed=np.ones(3),
        )
    [series] = binding.bind_natural(model, binding.state_spaces(model), [], 0)
    monkeypatch.setattr(extinction, "evaluate", counted := Mock(wraps=extinction.evaluate))
    groups = absorbing_groups(series.model, smooth_step(series.model.transition))
    assert groups == [*((k,) for k in range(20)), (*range(20, 40),)]
    assert counted.call_count < 10
