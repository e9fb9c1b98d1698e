"""The posterior after the series have gained rows."""

import copy
import logging
import time
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr
from pymc.backends.base import MultiTrace
from pymc.backends.ndarray import NDArray
from pymc.step_methods.compound import flatten_steps

from .._analysis.accepted_runs import statistic_columns
from .._analysis.draws import DRAW_DIMS, at_draws, draw_labels, posterior_for
from .._analysis.seeding import generator
from .._analysis.stored_labels import relabelled
from .._compiler.fallback.through_pytensor import shape_of
from .._internals.draw_hook import NOTE_PREFIX
from .._internals.versions import group, set_group
from .._model import binding
from .._sampling.panel.structure import FEWEST_SERIES
from .._sampling.step import ParticleStep
from .._sampling.stored.fingerprint import fingerprint
from .._sampling.stored.record import Record
from .population import Degenerate, Population
from .remaking import remake
from .revisions import only_gained_rows, other_changes, warn_of_revisions
from .scales import starts_at
from .stored_data import stored_records

# A panel's chains settle within so many draws once they start in the posterior's bulk.
PANEL_TUNING, USUAL_TUNING = 400, 1000


def update(
    idata: Any,
    *,
    step: Any = None,
    cores: int | None = None,
    random_seed: Any = None,
    progressbar: bool = True,
    model: pm.Model | None = None,
) -> Any:
    """Bring a fit up to date with a model whose series have gained rows.

    The draws are weighted by the new rows, resampled, and moved if many are copies. Where that
    would not be reliable, as after a great surprise, new chains are run from the old ones' ends.

    Parameters
    ----------
    idata : InferenceData or DataTree
        The result of ``pm.sample`` or of an earlier update, which is left as it is.
    step : step method or list of them, optional
        For new chains, if they are needed. By default, steps like the fit's.
    cores : int, optional
        For new chains, as for ``pm.sample``.
    random_seed : int or numpy.random.Generator, optional
    progressbar : bool
    model : pymc.Model, optional
        With all the rows, old and new.

    Returns
    -------
    InferenceData or DataTree
        As many chains and draws as before. ``posterior.attrs`` has the ``update_method``, which is
        "reweighted" or "sampled again", the share of the draws that the weights were worth as
        ``update_weight_share``, and the shape of their tail as ``update_pareto_k``.
    """
    model, rng = pm.modelcontext(model).root, generator(random_seed, "update")
    binding.state_spaces(model)
    began, posterior = time.perf_counter(), posterior_for(idata, model)
    record = next(iter(stored_records(idata).values()), None)
    warn_of_revisions(idata, model)
    report = {"update_weight_share": np.nan, "update_pareto_k": np.nan}
    try:
        _require_same_variables(posterior, model)
        _require_same_labels(idata, posterior, model)
        population = Population(idata, posterior, model, rng, progressbar)
        _require_same_prior(idata, posterior, record, population)
        only_gained = only_gained_rows(idata, record, model)
        population.require_support(only_gained)
        population.reweigh()
        report = {"update_weight_share": population.share, "update_pareto_k": population.tail}
        population.renew(only_gained)
    except Degenerate as cause:
        _tell(f"Sampling again from the old draws, because {cause}.")
        options = {"cores": cores, "random_seed": rng, "progressbar": progressbar}
        step = _step_like(record, model) if step is None else _with_new_data(step)
        result, method = _sampled_again(posterior, step, model, options), "sampled again"
    else:
        _tell(
            f"The new rows left the draws {population.share:.0%} of their worth. They were "
            f"resampled. Moves for each: {population.n_moves}."
        )
        result, method = _as_result(population, posterior, record), "reweighted"
        report["sampling_time"] = time.perf_counter() - began
    result.posterior.attrs |= report | {"update_method": method}
    return result


def _tell(message: str) -> None:
    logging.getLogger("pymc").info(message)


def _has(posterior: xr.Dataset, rv: Any) -> bool:
    return rv.name in posterior and posterior[rv.name].isel(chain=0, draw=0).shape == shape_of(rv)


def _require_same_variables(posterior: xr.Dataset, model: pm.Model) -> None:
    names = [rv.name for rv in model.free_RVs if not _has(posterior, rv)]
    if len(names) == len(model.free_RVs):
        raise ValueError(
            f"The posterior has none of {names} in their present shapes, so there is nothing to "
            "update. Use `pm.sample`."
        )
    if names:
        raise Degenerate(f"the fit lacks {names}, or has them in other shapes")


def _require_same_labels(idata: Any, posterior: xr.Dataset, model: pm.Model) -> None:
    """A prior's arrays go by position, so that the same ones now mean something else."""
    own = {dim for rv in model.free_RVs for dim in posterior[rv.name].dims}
    if dims := [dim for dim in relabelled(idata, model) if dim in own]:
        raise Degenerate(f"the labels of {dims} have changed or moved")


def _require_same_prior(
    idata: Any, posterior: xr.Dataset, record: Record | None, population: Population
) -> None:
    if names := other_changes(record, population.whole.coordinates.model):
        raise Degenerate(f"{names} have changed too")
    if names is None:
        stored = at_draws(idata, "sample_stats", draw_labels(posterior))
        log_posteriors = [] if stored is None else statistic_columns(stored, "lp")
        if not any(map(population.has_prior_of, log_posteriors)):
            raise Degenerate("it cannot be told that the priors are still the same")


def _step_like(record: Record | None, model: pm.Model) -> Any:
    """None leaves the choice to PyMC, which suits any model."""
    try:
        return record and remake(record.recipes, None, model)
    except (ValueError, KeyError):
        return None


def _with_new_data(given: Any) -> list[Any]:
    """New rows may change which statistics a step has, and PyMC asks before the step sees them."""
    listed = given if isinstance(given, list | tuple) else [given]
    steps = [step for own in listed for step in flatten_steps(own)]
    for step in steps:
        if isinstance(step, ParticleStep):
            step.chain_state = None
    return steps


def _sampled_again(
    posterior: xr.Dataset, step: Any, model: pm.Model, options: dict[str, Any]
) -> Any:
    kept = [rv for rv in model.free_RVs if _has(posterior, rv)]
    is_panel = binding.count_series(model) >= FEWEST_SERIES
    return pm.sample(
        posterior.sizes["draw"],
        tune=PANEL_TUNING if is_panel else max(PANEL_TUNING, _tuning_steps(posterior)),
        chains=posterior.sizes["chain"],
        step=step,
        initvals=starts_at(posterior.isel(draw=[-1]), kept),
        model=model,
        **options,
    )


def _tuning_steps(posterior: xr.Dataset) -> int:
    return int(posterior.attrs.get("tuning_steps", USUAL_TUNING))


def _as_result(population: Population, old: xr.Dataset, record: Record | None) -> Any:
    coordinates, shape = population.whole.coordinates, [old.sizes[dim] for dim in DRAW_DIMS]
    model, values = coordinates.model, coordinates.values(population.thetas)
    order = {
        value.name: values[value].reshape(*shape, *values[value].shape[1:])
        for value in model.value_vars
    }

    def point(chain: int, draw: int) -> dict[str, np.ndarray]:
        return {name: np.asarray(own[chain, draw]) for name, own in order.items()}

    blank = NDArray(model=model, test_point=point(0, 0))
    traces = []
    for chain in range(shape[0]):
        traces.append(trace := copy.copy(blank))
        trace.samples = {}
        trace.setup(shape[1], chain)
        for draw in range(shape[1]):
            trace.record(point(chain, draw), in_warmup=False)
    result = pm.to_inference_data(MultiTrace(traces), model=model)
    places = {dim: group(result, "posterior")[dim] for dim in DRAW_DIMS}
    statistics = xr.Dataset(coords=places)
    for name, own in population.statistics().items():
        dims = (*DRAW_DIMS, f"{name}_dim_0")[: own.ndim + 1]
        statistics[name] = dims, own.reshape(*shape, *own.shape[1:])
    note = Record(fingerprint(model), record and record.recipes, None, {}).as_text()
    statistics.attrs[f"{NOTE_PREFIX}0"] = note
    set_group(result, "sample_stats", statistics)
    result.posterior.attrs["tuning_steps"] = _tuning_steps(old)
    return result
