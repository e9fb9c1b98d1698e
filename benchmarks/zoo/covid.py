"""Two real epidemics with structure, from tables with dates and labels."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

import pymc_pmh as pmh
from benchmarks.zoo.epidemics import N, leave
from benchmarks.zoo.tables import read

# Rough populations in 2020, in millions.
REGIONS = {"Lombardia": 10.0, "Lazio": 5.7, "Campania": 5.6, "Veneto": 4.9, "Sicilia": 4.8}
REGIONS |= {"Emilia-Romagna": 4.4, "Piemonte": 4.3, "Puglia": 3.9, "Toscana": 3.7, "Calabria": 1.9}


def by_date(name):
    return read(name, index_col="date", parse_dates=True)


def greece():
    """Cases and deaths in three age groups, each with contacts that drift. It has 24 components."""
    cases, deaths = by_date("greece_cases_by_age"), by_date("greece_deaths_by_age")
    sizes = read("greece_population")["population"].to_numpy()
    contacts = read("greece_contacts", index_col="age").to_numpy()
    contacts = contacts / np.linalg.eigvals(contacts).real.max()
    pm.modelcontext(None).add_coords(
        {"date": cases.index, "kind": ["cases", "deaths"], "age": cases.columns}
    )
    drift = pm.HalfNormal("drift", 0.1, dims="age")
    seed = pm.LogNormal("seed", np.log([1500, 800, 200]), 1, dims="age")
    reported = pm.Beta("reported", 6, 14, dims="age")
    fatal = pm.LogNormal("fatal", np.log([1e-4, 3e-3, 5e-2]), 0.3, dims="age")
    alpha = pm.LogNormal("alpha", 3, 1, dims="kind")
    weekday = pm.ZeroSumNormal("weekday", 0.3, shape=7)

    def step(x):
        log_R = N(x["log_R"], drift)
        infected = leave(x["S"], pt.exp(log_R) / 4 * (contacts @ (x["I"] / sizes)), 1)
        ill, removed = leave(x["E"], 1 / 3, 1), leave(x["I"], 1 / 4, 1)
        doomed = pm.Binomial.dist(removed, fatal)
        worse, died = leave(x["H"], 1 / 7, 1), leave(x["U"], 1 / 7, 1)
        return {
            "S": x["S"] - infected,
            "E": x["E"] + infected - ill,
            "I": x["I"] + ill - removed,
            "H": x["H"] + doomed - worse,
            "U": x["U"] + worse - died,
            "ill": ill,
            "died": died,
            "log_R": log_R,
        }

    def report(x, t):
        means = pt.stack([reported * pt.exp(weekday[t % 7]) * x["ill"], x["died"]])
        return pm.NegativeBinomial.dist(mu=means + 0.01, alpha=alpha[:, None])

    init = {"S": sizes, "ill": 0 * sizes, "died": 0 * sizes, "log_R": N(0.2, 0.3, shape=3)}
    init |= {part: pm.Poisson.dist(seed) for part in "EI"}
    init |= {part: pm.Poisson.dist(2 * seed * fatal) for part in "HU"}
    pmh.StateSpace(
        "reports",
        init=init,
        transition=step,
        observation=report,
        observed=np.stack([cases, deaths], axis=1),
        dims=("date", "kind", "age"),
        state_dims="age",
    )


def italy():
    """Ten regions' second wave, with national and local trends. It has 51 components."""
    cases, sizes = by_date("italy_regions")[list(REGIONS)], 1e6 * np.array([*REGIONS.values()])
    pm.modelcontext(None).add_coords({"date": cases.index, "region": cases.columns})
    national, local = pm.HalfNormal("national", 0.1), pm.HalfNormal("local", 0.05)
    travel, reported = pm.Beta("travel", 1, 30), pm.Beta("reported", 9, 21)
    seed = pm.LogNormal("seed", np.log(sizes / 5000), 1, dims="region")
    typical, variety = pm.Normal("typical", 3.5, 1), pm.HalfNormal("variety", 1)
    alpha = pm.LogNormal("alpha", typical, variety, dims="region")
    weekday = pm.ZeroSumNormal("weekday", 0.3, shape=7)

    def step(x):
        trend, own = N(x["trend"], national), N(x["own"], local)
        prevalence = (1 - travel) * x["I"] / sizes + travel * x["I"].sum() / sizes.sum()
        infected = leave(x["S"], pt.exp(trend + own) / 4 * prevalence, 1)
        ill, removed = leave(x["E"], 1 / 3, 1), leave(x["I"], 1 / 4, 1)
        return {
            "S": x["S"] - infected,
            "E": x["E"] + infected - ill,
            "I": x["I"] + ill - removed,
            "ill": ill,
            "own": own,
            "trend": trend,
        }

    init = {"S": sizes.astype(int), "E": pm.Poisson.dist(seed), "I": pm.Poisson.dist(seed)}
    init |= {"ill": np.zeros(10, int), "own": N(0, 0.1, shape=10), "trend": N(0.2, 0.2)}
    pmh.StateSpace(
        "cases",
        init=init,
        transition=step,
        observation=lambda x, t: pm.NegativeBinomial.dist(
            mu=reported * pt.exp(weekday[t % 7]) * x["ill"] + 0.1, alpha=alpha
        ),
        observed=cases,
        dims=("date", "region"),
        state_dims="region",
    )
