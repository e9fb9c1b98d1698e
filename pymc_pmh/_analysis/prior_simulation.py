"""Simulates a model that has not been fitted, at given parameters or from its prior."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr
from pytensor.graph.basic import Variable

from .._arguments import whole_number
from .._compiler.fallback.through_pytensor import shape_of
from .._filtering.workspace import require_memory
from .._model import binding
from .fit import Fit
from .labels import LABELLING_COPIES, Arrays
from .prior_draws import parameter_draws
from .seeding import generator
from .simulation import simulate_draws


def simulate(
    point: Mapping[str, Any] | None = None,
    draws: int = 500,
    *,
    var_names: str | Sequence[str] | None = None,
    random_seed: Any = None,
    progressbar: bool = True,
    model: pm.Model | None = None,
) -> xr.Dataset:
    """Simulate every series and its hidden state from ``init`` on, with no fit.

    The simulations have the rows, times and covariates of the model, and do not see its data.

    Parameters
    ----------
    point : dict, optional
        Values of free variables, by name, on their natural scale. A variable that is left out is
        drawn from its prior for each simulation, given the values of those it depends on. By
        default all are, which is a prior predictive simulation.
    draws : int
        The number of simulations.
    var_names : str or list of str, optional
        The variables of the result to keep. By default all.
    random_seed : int or numpy.random.Generator, optional
    progressbar : bool
    model : pymc.Model, optional

    Returns
    -------
    xarray.Dataset
        ``<name>`` and ``<name>_state`` (draw, time, ...), or ``<name>_state_<part>`` for each part
        of a dict, and the parameters (draw, ...) that each simulation had.
    """
    context, draws = pm.modelcontext(model), whole_number("draws", draws, 1)
    model = context.root
    size = sum(_size(rv, data) for rv, data in binding.state_spaces(model).items())
    request = f"Making a result of {draws:,} simulations"
    require_memory(8 * LABELLING_COPIES * draws * size, request, "Ask for fewer.")
    rng = generator(random_seed, "simulate")
    values = parameter_draws(context, point, draws, rng)
    leading = {"draw": np.arange(draws)}
    parameters = xr.Dataset(
        {v.name: _labelled(model, v, own) for v, own in values.items()}, leading
    )
    # An InferenceData would drop this group for a model without parameters.
    fit = Fit(xr.DataTree.from_dict({"posterior": parameters.expand_dims(chain=[0])}), model)
    names = [part.name for own in fit.labels for part in (own.observation, *own.parts)]
    kept = _kept([*names, *map(str, parameters)], var_names)

    arrays: Arrays = {str(name): array for name, array in parameters.items()}
    for labels, units in zip(fit.labels, fit.units, strict=True):
        paths, rows = simulate_draws(fit, units, rng, progressbar)
        arrays |= labels.label([labels.observation], rows, leading)
        arrays |= labels.label(labels.parts, paths, leading)
    return xr.Dataset({name: arrays[name] for name in kept})


def _size(rv: Variable, data: Variable) -> int:
    """How many numbers one simulation of a series holds."""
    n_rows, *row = shape_of(data)
    state = sum(math.prod(part.type.shape) for part in rv.owner.op.trace.state)
    return n_rows * (math.prod(row) + state * len(rv.owner.op.trace.series_lengths(n_rows)))


def _labelled(model: pm.Model, variable: Variable, values: np.ndarray) -> xr.DataArray:
    given = model.named_vars_to_dims.get(variable.name) or [None] * variable.ndim
    dims = [dim or f"{variable.name}_dim_{axis}" for axis, dim in enumerate(given)]
    coords = {
        dim: np.arange(length) if model.coords.get(dim) is None else list(model.coords[dim])
        for dim, length in zip(dims, values.shape[1:], strict=True)
    }
    return xr.DataArray(np.array(values), coords, ("draw", *dims))


def _kept(names: list[str], var_names: str | Sequence[str] | None) -> list[str]:
    if var_names is None:
        return names
    asked = [var_names] if isinstance(var_names, str) else list(var_names)
    if not asked or not set(asked) <= set(names):
        raise ValueError(f"`var_names` is {var_names!r}. Choose among {names}.")
    return asked
