"""Broken fits of the zoo's models. Each follows what `diagnose` says, and must then be sound."""

import ast
import re
import warnings

import arviz as az
import numpy as np
import pymc as pm
import pytest

import pymc_pmh as pmh
from benchmarks.zoo import epidemics
from pymc_pmh._compiler.filters.bootstrap import BOOTSTRAP
from pymc_pmh._internals.versions import from_groups, group
from pymc_pmh._learning import filter_choice
from pymc_pmh._model import binding
from tests.models import QUIET
from tests.sampling.tuning.test_noise import rare_jump

pytestmark = pytest.mark.lengthy
SIZES, FIRST = np.full(1, 50_000), np.full(1, 20)


def reports():
    truth = epidemics.GROUPS_TRUTH | {"R0": 2.0}
    return epidemics._mixing_groups(np.eye(1), SIZES, FIRST, 1, 40, **truth).astype(float)


def one_age(observed=None):
    observed = reports() if observed is None else observed
    with pm.Model() as model:
        R0 = pm.LogNormal("R0", 0.7, 0.3, shape=1)
        epidemics.add_groups(np.eye(1), SIZES, R0, FIRST, observed)
    return model


def in_per_cent():
    """Its posterior is a hundred times as wide as an untuned step."""
    with pm.Model() as model:
        R0 = pm.Normal("R0", 200, 30, shape=1) / 100
        epidemics.add_groups(np.eye(1), SIZES, R0, FIRST, reports())
    return model


def flip_flop():
    with pm.Model() as model:
        epidemics.flip_flop()
    return model


def fitted(model, method="PMH2", tune=400, draws=1000, chains=2, seed=1, **arguments):
    with model, warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        options = {"chains": chains, "cores": 1, "random_seed": seed} | QUIET
        return pm.sample(draws, tune=tune, step=getattr(pmh, method)(**arguments), **options)


def problems(idata, model):
    return pmh.diagnose(idata, model=model, random_seed=1, progressbar=False).problems


def following(advice, settings):
    """Does what the first sentence of advice says, and nothing else."""
    advice = re.search(r"(Use|To let) .*?\.( |$)", advice)[0]
    dropped = re.findall(r"`(\w+)`", advice)
    found = {name: own for name, own in settings.items() if name not in dropped}
    found |= {"method": "PMH2"} if "use PMH2" in advice else {}
    return found | {k: ast.literal_eval(v) for k, v in re.findall(r'(\w+)=("\w+"|\d+)', advice)}


def is_sound(idata, model):
    r_hat = max(float(own.max()) for own in az.rhat(idata).data_vars.values())
    return r_hat < 1.05 and problems(idata, model) == []


@pytest.mark.parametrize(
    ("build", "settings", "finding"),
    [
        (one_age, {"filter": "bootstrap", "n_particles": 4}, "too noisy"),
        (one_age, {"method": "PMH0", "step_size": 2.0, "adapt": False}, "got stuck"),
        (one_age, {"method": "PMH0", "step_size": 0.01, "adapt": False}, "mixes slowly"),
        (in_per_cent, {"tune": 0, "draws": 400}, "mixes slowly"),
        (
            flip_flop,
            {"method": "PMH1", "draws": 4000, "chains": 8},
            "different modes",
        ),
    ],
    ids=["few particles", "long steps", "short steps", "no tuning", "two modes"],
)
def test_the_first_advice_cures_the_fit(build, settings, finding):
    model = build()
    first = problems(fitted(model, **settings), model)[0]
    assert re.search(finding, first)
    # With noise of about 1, a lucky estimate stalls about one fit in eight.
    cured = (fitted(model, seed=seed, **following(first, settings)) for seed in (1, 2, 3))
    assert sum(is_sound(idata, model) for idata in cured) >= 2


def test_a_rare_lucky_estimate_is_not_blamed_on_the_moves():
    model, settings = rare_jump(), {"filter": "bootstrap", "n_particles": 100, "draws": 2000}
    first = problems(fitted(model, **settings, tune=30), model)[0]
    left = problems(fitted(model, **following(first, settings)), model)
    assert all("surprising" in own for own in left)


def test_an_error_in_the_data_is_not_met_with_more_particles(monkeypatch):
    """As if only the bootstrap filter suited the model, whose reports are precise."""
    monkeypatch.setattr(binding, "candidate_filters", lambda series, asked: [BOOTSTRAP])
    monkeypatch.setattr(filter_choice, "MOST_PARTICLES", 512)
    observed = reports()
    observed[25] *= 100
    model = pm.do(one_age(observed), {"alpha": 300.0, "drift": 0.02})
    first = problems(fitted(model, tune=100, draws=100, transitions=1), model)[0]
    assert re.search("No affordable number.*rows? .*25.*as missing", first)
    observed[25] = np.nan
    model = pm.do(one_age(observed), {"alpha": 300.0, "drift": 0.02})
    assert is_sound(fitted(model), model)


def test_chains_in_unequal_modes_are_sent_to_the_better():
    model = one_age()
    idata = fitted(model, draws=300)
    posterior, statistics = (
        group(idata, name).copy(deep=True) for name in ("posterior", "sample_stats")
    )
    posterior["alpha"][0] += 1000
    statistics["log_likelihood_estimate"][0] -= 20
    moved = from_groups({"posterior": posterior, "sample_stats": statistics})
    assert "Start every chain at a draw of chain 1" in problems(moved, model)[0]
