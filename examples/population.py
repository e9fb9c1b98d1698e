"""A Ricker population that grows with the rain, in simulated surveys, and what a drought does."""

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
from command_line import parse_options, save

import pymc_pmh as pmh

YEARS = np.arange(1965, 2025)
FOUNDERS, DETECTED_SHARE = 40, 0.3
TRUTH = {"growth": 0.4, "capacity": 300.0, "rain_effect": 0.12, "sigma": 0.1}


def simulate(growth, capacity, rain_effect, sigma):
    rng = np.random.default_rng(0)
    rain, size, counts = rng.normal(size=len(YEARS)), FOUNDERS, []
    for anomaly in rain:
        size *= np.exp(rng.normal(growth * (1 - size / capacity) + rain_effect * anomaly, sigma))
        counts.append(rng.poisson(DETECTED_SHARE * size))
    surveys = pd.Series(counts, YEARS, dtype=float)
    surveys.loc[1991:1995] = np.nan
    return surveys, rain


def main():
    options = parse_options(__doc__)
    surveys, rainfall = simulate(**TRUTH)
    with pm.Model():
        growth = pm.HalfNormal("growth", 0.5)
        capacity = pm.LogNormal("capacity", np.log(250), 1)
        rain_effect = pm.Normal("rain_effect", 0, 0.3)
        sigma = pm.HalfNormal("sigma", 0.3)

        def transition(log_size, rain):
            rate = growth * (1 - pm.math.exp(log_size) / capacity) + rain_effect * rain
            return pm.Normal.dist(log_size + rate, sigma)

        pmh.StateSpace(
            "survey",
            init=pm.Normal.dist(np.log(FOUNDERS), 0.3),
            transition=transition,
            observation=lambda log_size: pm.Poisson.dist(DETECTED_SHARE * pm.math.exp(log_size)),
            observed=surveys,
            covariates={"rain": rainfall},
            dims="year",
        )
        idata = pm.sample(step=pmh.PMH2(), **options.sampling)
        print(az.summary(idata).assign(truth=pd.Series(TRUTH)))
        print(pmh.diagnose(idata, random_seed=1))

        drought = np.r_[np.full(5, -2.0), np.zeros(10)]
        pmh.forecast(idata, len(drought), covariates={"rain": drought}, random_seed=1)
        save(pmh.plot_forecast(idata)[0].figure, options.output / "population.png")

    lowest = np.exp(idata.predictions["survey_state"]).min("year")
    print(f"A five-year drought leaves under 120 with probability {(lowest < 120).mean():.0%}.")


if __name__ == "__main__":
    main()
