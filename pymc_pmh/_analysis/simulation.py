"""Simulates at many draws of the parameters: whole series, and the rows of a forecast."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from .._compiler.compiled_series import CompiledSeries
from .._running.simulator import Simulator
from .fit import Fit, require_draws
from .labels import LABELLING_COPIES, Arrays
from .progress import tracked
from .seeding import generator, seeds
from .stored_states import require_states


def sample_replicates(
    idata: Any,
    *,
    conditional: bool = True,
    random_seed: Any = None,
    progressbar: bool = True,
    model: pm.Model | None = None,
) -> Any:
    """Simulate the data of every series anew, once for each posterior draw.

    Parameters
    ----------
    idata : InferenceData or DataTree
    conditional : bool
        If True, each replicate measures that draw's fitted path in the group ``states``, which is
        drawn first if need be. That checks the observation's distribution, and imputes missing
        values. If False, the path is simulated too, from ``init`` on, which checks the dynamics.
    random_seed : int or numpy.random.Generator, optional
    progressbar : bool
    model : pymc.Model, optional

    Returns
    -------
    InferenceData or DataTree
        ``idata`` itself, with ``<name>`` in the group ``posterior_predictive``.
    """
    if not isinstance(conditional, bool | np.bool_):
        raise ValueError(f"`conditional` is {conditional!r}. It must be True or False.")
    fit = Fit(idata, model)
    states = require_states(fit, random_seed, progressbar) if conditional else None
    return fit.store("posterior_predictive", draw_replicates(fit, states, random_seed, progressbar))


def draw_replicates(
    fit: Fit, states: xr.Dataset | None, random_seed: Any, progressbar: bool
) -> xr.Dataset:
    rng = generator(random_seed, "replicates")
    arrays: Arrays = {}
    require_draws(
        fit, sum(s.model.data.size + len(s.model.data) for s in fit.series), LABELLING_COPIES
    )
    for labels, units in zip(fit.labels, fit.units, strict=True):
        fitted, previous = None, None
        if states is not None:
            fitted = labels.columns(states)
            previous = [np.roll(one.model.data, 1, axis=0) for one in units]
        values = simulate_draws(
            fit, units, rng, progressbar, fitted=fitted, previous=previous, keeps_paths=False
        )[1]
        arrays |= labels.label([labels.observation], values, fit.draws)
        arrays[labels.name].attrs["conditional_on_states"] = int(states is not None)
    return xr.Dataset(arrays)


def simulate_draws(
    fit: Fit,
    units: Sequence[CompiledSeries],
    rng: np.random.Generator,
    progressbar: bool,
    *,
    starts: Sequence[np.ndarray] | None = None,
    fitted: Sequence[Sequence[np.ndarray]] | None = None,
    previous: Sequence[np.ndarray] | None = None,
    keeps_paths: bool = True,
) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """States and observations, each by unit [draw, row, column].

    `starts` has each draw's initial state, `fitted` the parts of its whole path, and `previous` the
    `previous_y` of the first rows.
    """
    simulators, models = list(map(Simulator, units)), [one.model for one in units]
    for simulator, rows in zip(simulators, previous or (), strict=False):
        simulator.feed(rows)
    n_kept = fit.n_draws if keeps_paths else 0
    paths = [np.empty((n_kept, len(model.data), len(model.state))) for model in models]
    # [draw, row]: where the state holds NaN.
    lost = [np.empty((fit.n_draws, len(model.data)), bool) for model in models]
    values = [np.empty((fit.n_draws, *model.data.shape)) for model in models]
    for draw in tracked(range(fit.n_draws), fit.n_draws, "Simulating", progressbar):
        for unit, seed in enumerate(seeds(rng, len(units))):
            given = None if starts is None else starts[unit][draw, None]
            if fitted is not None:
                rows = np.concatenate([part[draw] for part in fitted[unit]], axis=1)
                # No row measures the initial state, so any value will do for it.
                given = np.concatenate([rows[:1], rows])
            path, values[unit][draw] = simulators[unit].draw(fit.points[draw], seed, given)
            lost[unit][draw] = np.isnan(path[1:]).any(axis=1)
            if keeps_paths:
                paths[unit][draw] = path[1:]
    for model, own_lost, own_values in zip(models, lost, values, strict=True):
        unexpected = np.isnan(own_values) & ~model.unknowable
        invalid = np.asarray(unexpected.any(axis=2) | own_lost)
        if invalid.any():
            warnings.warn(
                f"{invalid.any(axis=1).sum():,} of {fit.n_draws:,} simulations of {model.name!r} "
                f"hold NaN, from simulated row {invalid.any(axis=0).argmax()} on. Either a "
                "distribution got an invalid parameter, or an array indexed by `t` is too short: "
                "make it a covariate.",
                stacklevel=3,
            )
            break
    return paths, values
