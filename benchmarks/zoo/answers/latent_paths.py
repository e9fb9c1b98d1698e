"""Answers by NUTS on the hidden path, with what is discrete or linear summed out by hand."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from scipy import stats

from benchmarks.zoo import economics, epidemics
from benchmarks.zoo.answers.samplers import nuts
from benchmarks.zoo.summaries import Summary, summarise
from benchmarks.zoo.tables import read


def _log_normal(value: pt.TensorLike, sd: pt.TensorLike) -> pt.TensorVariable:
    return -0.5 * (value / sd) ** 2 - pt.log(sd) - 0.5 * np.log(2 * np.pi)


def _autoregression(phi: pt.TensorLike, shocks: pt.TensorLike, n: int) -> pt.TensorVariable:
    """x[t] = phi x[t - 1] + shocks[t], by doubling the reach of each entry."""
    path = pt.as_tensor(shocks)
    for reach in 2 ** np.arange(int(np.ceil(np.log2(n)))):
        path = pt.concatenate([path[:reach], path[reach:] + phi**reach * path[:-reach]])
    return path


def flip_flop() -> Summary:
    """One mode is sampled, and the other is its mirror image."""
    hours, level = epidemics.FLIP_FLOP_HOURS, epidemics.FLIP_FLOP_LEVELS
    rates = pm.Normal(
        "rates",
        -1,
        1.5,
        transform=pm.distributions.transforms.ordered,
        shape=2,
        initval=[-2.0, 0.0],
    )
    clear, absorb = (
        pm.Deterministic("clear", pt.exp(rates[0])),
        pm.Deterministic("absorb", pt.exp(rates[1])),
    )
    area, noise = pm.LogNormal("area", 5, 1), pm.HalfNormal("noise", 0.1)
    path = pt.cumsum(noise * np.diff(hours, prepend=0) ** 0.5 * pm.Normal("z", shape=len(hours)))
    curve = area * absorb * clear * (pt.exp(-clear * hours) - pt.exp(-absorb * hours))
    pm.Normal("level", curve / (absorb - clear) * pt.exp(path), 0.2, observed=level)
    draws = nuts(["absorb", "clear", "area", "noise"], 10_000, target_accept=0.99)
    is_swapped = np.random.default_rng(1).random(draws["area"].shape) < 0.5
    pair = draws["absorb"], draws["clear"]
    swapped = {"absorb": np.where(is_swapped, *pair[::-1]), "clear": np.where(is_swapped, *pair)}
    return summarise(draws | swapped)


def add_van(is_centred: bool = False) -> list[str]:
    table = read("van_killed")
    n = len(table)
    level_sd, slope_sd = pm.HalfNormal("level_sd", 0.1), pm.HalfNormal("slope_sd", 0.005)
    season_sd, effect = pm.HalfNormal("season_sd", 0.05), pm.Normal("effect")
    slope_shocks = slope_sd * pm.Normal("slope_shocks", shape=n - 1)
    slope = pt.cumsum(pt.concatenate([[pm.Normal("slope", 0, 0.01)], slope_shocks]))
    start = pm.Normal("start", 2.4, 0.5)
    if is_centred:
        level = pm.Flat("level", shape=n, initval=np.full(n, 2.4))
        steps = level - pt.concatenate([[start], level[:-1]])
        pm.Potential("steps", _log_normal(steps - slope, level_sd).sum())
    else:
        level = start + pt.cumsum(slope + level_sd * pm.Normal("level_shocks", shape=n))
    # Twelve seasons in a row add up to a shock, so each is that of a year before plus a change.
    first, shocks = pm.Normal("first", 0, 0.3, shape=11), season_sd * pm.Normal("shocks", shape=n)
    year = pt.concatenate([first[::-1], shocks[:1] - first.sum()])
    changes = pt.concatenate([year, shocks[1:] - shocks[:-1], pt.zeros(1)]).reshape((-1, 12))
    season = pt.cumsum(changes, axis=0).ravel()[11 : 11 + n]
    mean = pt.exp(level + season + effect * table["law"].to_numpy())
    pm.Poisson("killed", mean, observed=table["van_killed"].to_numpy())
    return ["level_sd", "slope_sd", "season_sd", "effect"]


def add_inflation(keeps_trend: bool = False) -> list[str]:
    """The trend is integrated out by a Kalman filter, unless it is kept."""
    y = read("us_inflation")["inflation"].to_numpy()
    drift = pm.HalfNormal("drift", 0.5, shape=2)
    shocks = pm.Normal("shocks", shape=(len(y), 2))
    variances = pt.exp(pm.Normal("first", shape=2) + pt.cumsum(drift * shocks, axis=0))
    if keeps_trend:
        trend, sds = pm.Flat("trend", shape=len(y), initval=y), pt.sqrt(variances)
        steps = trend - pt.concatenate([[pm.Normal("start", 2, 2)], trend[:-1]])
        pm.Potential("y", _log_normal(pt.stack([steps, y - trend], axis=1), sds).sum())
        return ["drift"]

    def row(y: Any, moving: Any, noise: Any, mean: Any, variance: Any) -> tuple[Any, ...]:
        ahead = variance + moving
        gain = ahead / (ahead + noise)
        return mean + gain * (y - mean), gain * noise, _log_normal(y - mean, pt.sqrt(ahead + noise))

    starts = [np.float64(2), np.float64(4), None]
    sequences = [pt.as_tensor(y), variances[:, 0], variances[:, 1]]
    *_, terms = pytensor.scan(row, sequences, starts, return_updates=False)
    pm.Potential("y", terms.sum())
    return ["drift"]


def add_jumps() -> list[str]:
    """The jumps are summed out."""
    y = read("pound_dollar")["return_pct_demeaned"].to_numpy()
    mu, phi, sigma = pm.Normal("mu", -1, 2), pm.Beta("phi", 20, 1.5), pm.HalfNormal("sigma", 0.5)
    leverage, often = pm.Uniform("leverage", -1, 1), pm.Beta("often", 2, 100)
    large, shocks = pm.LogNormal("large", 1, 0.5), pm.Normal("shocks", shape=len(y))
    first = pm.Normal("first", shape=1) / pt.sqrt(1 - phi**2)
    sd = pt.exp(
        (mu + sigma * _autoregression(phi, pt.concatenate([first, shocks[:-1]]), len(y))) / 2
    )
    error, variance = y - leverage * sd * shocks, sd**2 * (1 - leverage**2)
    calm = pt.log1p(-often) + _log_normal(error, pt.sqrt(variance))
    jumped = pt.log(often) + _log_normal(error, pt.sqrt(variance + large**2))
    pm.Potential("y", pt.logaddexp(calm, jumped).sum())
    return ["mu", "phi", "sigma", "leverage", "often", "large"]


def add_factor(is_centred: bool = False) -> list[str]:
    """The factor is integrated out."""
    y = economics.exchange_returns()
    loadings = pt.concatenate([[1.0], pm.Normal("loadings", 0.5, 1, shape=4)])
    mu, phi = pm.Normal("mu", -1.5, 1, shape=6), pm.Beta("phi", 20, 1.5)
    sigma = pm.HalfNormal("sigma", 0.3)
    if is_centred:
        h = pm.Flat("h", shape=(len(y), 6))
        first = _log_normal(h[0] - mu, sigma / pt.sqrt(1 - phi**2)).sum()
        pm.Potential("steps", first + _log_normal(h[1:] - mu - phi * (h[:-1] - mu), sigma).sum())
    else:
        shocks = pm.Normal("shocks", shape=(len(y), 6))
        shocks = pt.concatenate([shocks[:1] / pt.sqrt(1 - phi**2), shocks[1:]])
        h = mu + sigma * _autoregression(phi, shocks, len(y))
    weights = pt.exp(-h[:, 1:])
    precision = pt.exp(-h[:, 0]) + weights @ loadings**2
    square = (weights * y**2).sum(axis=1) - ((weights * y) @ loadings) ** 2 / precision
    pm.Potential("y", -0.5 * (square + pt.log(precision) + h.sum(axis=1)).sum())
    return ["loadings", "mu", "phi", "sigma"]


def add_renewal(memory: int = 30) -> list[str]:
    """New infections are in the hundreds or more, so their Poisson noise is taken as normal."""
    table, days = read("nyc_covid")[10:150], np.arange(memory + 1)
    n, observed = len(table), table[["admissions", "deaths"]].to_numpy()
    serial, to_hospital, to_death = (
        np.diff(stats.gamma.cdf(days, mean**2 / sd**2, scale=sd**2 / mean))
        for mean, sd in ((5, 2.5), (9, 4), (17, 6))
    )
    drift, alpha = pm.HalfNormal("drift", 0.1), pm.LogNormal("alpha", 4, 1, shape=2)
    seed, fatal = pm.LogNormal("seed", 9, 1.5), pm.LogNormal("fatal", np.log(0.01), 0.5)
    # The log of each day's expected infections stands in for log R, with a Jacobian of 1.
    guess = np.log(
        np.convolve(np.pad(observed[:, 0], (0, 14), "edge"), np.ones(7) / 7, "valid") / 0.03
    )
    log_mean = guess[-n:] + 0.1 * pm.Flat("log_mean", shape=n)
    new = pt.exp(log_mean) + pt.exp(log_mean / 2) * pm.Normal("noise", shape=n)
    history = pt.concatenate([seed * np.exp(-0.25 * days[-2::-1]), new])
    past = history[memory - 1 + np.arange(n + 1)[:, None] - np.arange(memory)]
    log_r = log_mean - pt.log(past[:-1] @ serial)
    first = _log_normal(log_r[0] - 1, pt.sqrt(0.3**2 + drift**2))
    pm.Potential("walk", first + _log_normal(log_r[1:] - log_r[:-1], drift).sum())
    means = pt.stack([0.03 * (past[1:] @ to_hospital), fatal * (past[1:] @ to_death)], axis=1)
    pm.NegativeBinomial("hospital", mu=means + 0.1, alpha=alpha, observed=observed)
    return ["drift", "alpha", "seed", "fatal"]


def by_nuts(
    add_variables: Callable[[], list[str]], draws: int = 2000, **options: Any
) -> Callable[[], Summary]:
    return lambda: summarise(nuts(add_variables(), draws, **options))
