"""What the data up to each row say: filtered states and one-step predictive densities."""

import numbers
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from .._arguments import MOST_PARTICLES, whole_number, whole_number_or_auto
from .._filtering.state import RECORD_LIKELIHOOD, RECORD_PARTICLES
from .._filtering.workspace import require_memory
from .fit import Fit, require_draws
from .forward import ForwardFilter, RowByRowFilter, filtering_kind, filtering_settings
from .labels import Arrays
from .progress import tracked
from .seeding import generator, seeds
from .states import with_fitted_parameters

SUMMARIES = ["mean", "sd", "lower", "upper"]
# Intervals come from a pool of this many states per row, or from fewer if the whole pool would
# hold more numbers than the second limit.
POOL_SIZE, POOL_NUMBERS = 20_000, 25_000_000


def filter_states(
    idata: Any,
    *,
    prob: float = 0.9,
    n_draws: int = 200,
    n_particles: int | str = "auto",
    filter: Any = "auto",
    random_seed: Any = None,
    progressbar: bool = True,
    model: pm.Model | None = None,
) -> xr.Dataset:
    """Summarise each row's state given the data up to that row, averaged over the posterior.

    The parameters have seen all the data. For the state given all the data use `sample_states`.
    As there, a parameter that ``pm.do`` has replaced keeps its posterior draws.

    Parameters
    ----------
    idata : InferenceData or DataTree
    prob : float
        The probability of the equal-tailed interval.
    n_draws : int
        About how many posterior draws to use, evenly spaced.
    n_particles : int or "auto"
        "auto" takes enough for a log-likelihood with a standard deviation of 0.5, up to 20,000.
    filter : str or AuxiliaryFilter
        "auto" is the first of "kalman", "exact", "marginalised", "fully_adapted" and "bootstrap"
        that suits the model. An ``AuxiliaryFilter`` lends its proposal only. For a large state
        that the bootstrap filter cannot follow, "auto" runs the twisted filter once for each row.
    random_seed : int or numpy.random.Generator, optional
    progressbar : bool
    model : pymc.Model, optional

    Returns
    -------
    xarray.Dataset
        The variables of `sample_states`, with a dimension ``summary`` ("mean", "sd", "lower",
        "upper") in place of chain and draw.
    """
    tails = interval_tails(prob)
    fit = Fit(idata, model, filter, most_draws=whole_number("n_draws", n_draws, 1))
    fit = with_fitted_parameters(fit, filter)
    rng = generator(random_seed, "filtered")
    arrays: Arrays = {}
    fewest = -(-POOL_SIZE // fit.n_draws)
    filters = _filters(fit, n_particles, fewest, RECORD_PARTICLES, rng)
    summaries = (_summarise(fit, forward, tails, rng, progressbar) for forward in filters)
    for labels, values in zip(fit.labels, fit.by_variable(summaries), strict=True):
        parts = [part._replace(is_discrete=False) for part in labels.parts]
        arrays |= labels.label(parts, values, {"summary": SUMMARIES})
    return xr.Dataset(arrays, attrs={"prob": prob})


def predictive_log_density(
    idata: Any,
    *,
    n_particles: int | str = "auto",
    filter: Any = "auto",
    random_seed: Any = None,
    progressbar: bool = True,
    model: pm.Model | None = None,
) -> Any:
    """Estimate log p(row t | earlier rows, parameters) for every row and posterior draw.

    The rows of a draw add up to its log-likelihood. They are not leave-one-out terms, so they
    must not go to ``az.loo`` or ``az.waic``. To compare models, sample on the first rows, pass a
    ``model`` that has all of them, and score the rows that were held out.

    Parameters
    ----------
    idata : InferenceData or DataTree
    n_particles : int or "auto"
    filter : str or AuxiliaryFilter
        Both as in `filter_states`.
    random_seed : int or numpy.random.Generator, optional
    progressbar : bool
    model : pymc.Model, optional

    Returns
    -------
    InferenceData or DataTree
        ``idata`` itself, with ``<name>`` (chain, draw, time) in the group
        ``predictive_log_density``. A row that is wholly missing has NaN.
    """
    fit = Fit(idata, model, filter)
    require_draws(fit, sum(len(series.model.data) for series in fit.series))
    rng, arrays = generator(random_seed, "predictive"), {}
    filters = _filters(fit, n_particles, 1, RECORD_LIKELIHOOD, rng)
    for labels, units in zip(fit.labels, fit.units, strict=True):
        densities: list[np.ndarray] = []
        most = 0
        for series, forward in zip(units, filters, strict=False):
            runs = _runs(fit, forward, rng, progressbar, "Their later rows are NaN")
            values = np.array([forward.log_densities() for _ in runs])
            values[np.isnan(series.model.data).all(axis=1) & (values > -np.inf)] = np.nan
            densities, most = [*densities, values], max(most, forward.n_particles)
        arrays[labels.name] = labels.label_rows(densities, fit.draws)
        arrays[labels.name].attrs["n_particles"] = most
    return fit.store("predictive_log_density", xr.Dataset(arrays))


def interval_tails(prob: Any) -> list[float]:
    if not isinstance(prob, numbers.Real) or not 0 < float(prob) < 1:
        raise ValueError(f"`prob` is {prob!r}. It must be a number between 0 and 1, such as 0.9.")
    return [(1 - float(prob)) / 2, (1 + float(prob)) / 2]


def _filters(
    fit: Fit, n_particles: Any, fewest: int, recording: int, rng: np.random.Generator
) -> Iterator[ForwardFilter]:
    count = whole_number_or_auto("n_particles", n_particles, MOST_PARTICLES)
    for series, kind in [filtering_kind(series, fit.filter_kind) for series in fit.series]:
        settings = filtering_settings(fit, series, kind, count, fewest, rng)
        method = RowByRowFilter if settings.filter.is_twisted else ForwardFilter
        yield method(series, settings, recording)


def _runs(
    fit: Fit, forward: ForwardFilter, rng: np.random.Generator, progressbar: bool, outcome: str
) -> Iterator[bool]:
    """Runs the filter at each draw, and yields whether it survived."""
    n_failed, failure = 0, None
    work = zip(fit.points, seeds(rng, fit.n_draws), strict=True)
    for point, seed in tracked(work, fit.n_draws, "Filtering", progressbar):
        if not (is_alive := forward.run(point, seed)):
            n_failed, failure = n_failed + 1, forward.failure()
        yield is_alive
    remedy = "Raise `n_particles`, or check that the model allows that value."
    if n_failed == fit.n_draws:
        raise ValueError(f"The filter failed at every draw: {failure}. {remedy}")
    if n_failed:
        warnings.warn(
            f"The filter failed at {n_failed:,} of {fit.n_draws:,} draws: {failure}. {outcome}. "
            f"{remedy}",
            stacklevel=4,
        )


def _summarise(
    fit: Fit,
    forward: ForwardFilter,
    tails: list[float],
    rng: np.random.Generator,
    progressbar: bool,
) -> np.ndarray:
    """[summary, row, component]"""
    n_rows, n_components, _ = (particles := forward.particles()[0]).shape
    require_memory(
        2 * particles.nbytes,
        f"Summarising {forward.n_particles:,} particles at every row",
        "Lower `n_particles`.",
    )
    pool_size = min(POOL_SIZE, POOL_NUMBERS // (n_rows * n_components))
    share = max(1, pool_size // fit.n_draws)
    means, variances, pool = [], [], []
    for is_alive in _runs(fit, forward, rng, progressbar, "They are left out"):
        if not is_alive:
            continue
        weights = forward.weights()
        # A particle of no weight may be NaN.
        particles, own = forward.particles()
        particles = np.where(weights[:, None] > 0, particles, 0.0)
        means.append(np.einsum("tkn,tn->tk", particles, weights))
        chosen = _resample(weights, share, rng)[:, None]
        pool.append(np.take_along_axis(particles, chosen, 2))
        # In place, since a large state's particles may take gigabytes.
        particles -= means[-1][..., None]
        variances.append(np.einsum("tkn,tn->tk", np.square(particles, out=particles), weights))
        del particles
        if own is not None:
            variances[-1] += np.einsum("tkn,tn->tk", np.nan_to_num(own), weights)
            pool[-1] += np.sqrt(np.take_along_axis(own, chosen, 2)) * rng.normal(
                size=pool[-1].shape
            )
    sd = np.sqrt(np.mean(variances, axis=0) + np.var(means, axis=0))
    pooled = np.concatenate(pool, axis=2)
    bounds = np.quantile(pooled, tails, axis=2, method="inverted_cdf", overwrite_input=True)
    return np.array([np.mean(means, axis=0), sd, *bounds])


def _resample(weights: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Systematic resampling of every row at once: [row, count]."""
    running = np.cumsum(weights, axis=1)
    reach = np.floor(running / running[:, -1:] * count + rng.random((len(weights), 1)))
    children = np.diff(np.minimum(reach, count), axis=1, prepend=0).astype(np.int64)
    parents = np.tile(np.arange(weights.shape[1]), len(weights))
    return np.repeat(parents, children.ravel()).reshape(-1, count)
