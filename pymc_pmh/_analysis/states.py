"""Draws of the hidden path from the joint posterior."""

import warnings
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from .._compiler.filters.auxiliary import CUSTOM
from .accepted_runs import Replayer, Step, find_steps
from .fit import Fit, require_draws
from .fresh_paths import FreshPaths
from .labels import LABELLING_COPIES, Arrays
from .progress import tracked
from .scenario import Scenario, find_scenario
from .seeding import generator, seeds


def sample_states(
    idata: Any,
    *,
    filter: Any = "auto",
    random_seed: Any = None,
    progressbar: bool = True,
    model: pm.Model | None = None,
) -> Any:
    """Draw the hidden path of every series, once for each posterior draw.

    Each path comes from the filter run that the sampler accepted, so paths and parameters follow
    their joint posterior exactly, whatever the number of particles. Where that run cannot be
    repeated, a warning says why and the path comes from particle independent Metropolis-Hastings.
    A parameter that ``pm.do`` has replaced keeps its posterior draws here.

    Parameters
    ----------
    idata : InferenceData or DataTree
        The result of ``pm.sample``, or a slice of its chains and draws.
    filter : str or AuxiliaryFilter
        If you sampled with an ``AuxiliaryFilter``, pass it again. Otherwise it only matters for
        the runs that cannot be repeated.
    random_seed : int or numpy.random.Generator, optional
    progressbar : bool
        Whether work that lasts over a second shows its progress.
    model : pymc.Model, optional

    Returns
    -------
    InferenceData or DataTree
        ``idata`` itself, with the group ``states``. It holds ``<name>_state`` (chain, draw, time,
        ...), or ``<name>_state_<part>`` for each part of a dict. Row t is the state that row t of
        the data measures.
    """
    fit = with_fitted_parameters(Fit(idata, model, filter), filter)
    return fit.store("states", draw_states(fit, random_seed, progressbar))


def with_fitted_parameters(fit: Fit, filter: Any) -> Fit:
    """The present data, with the posterior's draws for whatever `pm.do` has replaced."""
    return fit.without(scenario_of(fit).changes.of_parameters(), filter)


def draw_states(fit: Fit, random_seed: Any, progressbar: bool) -> xr.Dataset:
    rng = generator(random_seed, "states")
    shapes = [(len(series.model.data), len(series.model.state)) for series in fit.series]
    require_draws(fit, sum(rows * components for rows, components in shapes), LABELLING_COPIES)
    paths = [np.empty((fit.n_draws, *shape)) for shape in shapes]
    lacking = np.ones((len(paths), fit.n_draws), bool)
    steps = find_steps(fit)
    for step in (step for step in steps if step.members):
        replayer = Replayer(fit, step.statistics, step.members)
        for draw in tracked(range(fit.n_draws), fit.n_draws, "Drawing states", progressbar):
            if runner := replayer.replay(draw):
                own_seeds = seeds(rng, len(step.members))
                for k, run, seed in zip(step.members, runner.recorded, own_seeds, strict=True):
                    paths[k][draw], lacking[k, draw] = run.path(seed), False

    # A series without parameters is in no step, so it never had a run to repeat.
    if n_lost := lacking[[bool(needs) for needs in fit.needs]].any(axis=0).sum():
        warnings.warn(
            f"The sampler's filter run could not be repeated for {n_lost:,} of {fit.n_draws:,} "
            f"draws: {_cause(fit, steps)}. Their paths come from particle independent "
            "Metropolis-Hastings, which is slower, and exact only in the limit.",
            stacklevel=3,
        )
    for k in np.flatnonzero(lacking.any(axis=1)).tolist():
        fresh, draws = FreshPaths(fit, k, rng), np.flatnonzero(lacking[k]).tolist()
        for draw in tracked(draws, len(draws), "Drawing states afresh", progressbar):
            paths[k][draw] = fresh.draw(draw)
        fresh.warn_if_noisy()

    arrays: Arrays = {}
    for labels, values in zip(fit.labels, fit.by_variable(paths), strict=True):
        arrays |= labels.label(labels.parts, values, fit.draws)
    digests = {"data_digest": fit.data_digest(), "observed_digest": fit.observed_digest()}
    return xr.Dataset(arrays, attrs={**digests, "replayed_share": float(1 - lacking.mean())})


def was_custom(steps: list[Step]) -> bool:
    return any((step.statistics["filter"] == CUSTOM.code).any() for step in steps)


def _cause(fit: Fit, steps: list[Step]) -> str:
    if not steps:
        return "`idata.sample_stats` lacks the statistics of a PMH step for these draws"
    if was_custom(steps) and fit.filter_kind is not CUSTOM:
        return "it used an AuxiliaryFilter, which you can pass again to `sample_states(filter=)`"
    return (
        "it now gives another log-likelihood, as it does when the data, the model or the release "
        "of pymc_pmh has changed, or when a chaotic model amplifies rounding"
    )


def scenario_of(fit: Fit) -> Scenario:
    data = {labels.name: labels.data for labels in fit.labels}
    return find_scenario(fit.idata, fit.posterior, fit.model, data)
