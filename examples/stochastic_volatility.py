"""Stochastic volatility of simulated daily returns, with a forecast for the next 40 days."""

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
from command_line import parse_options, save

import pymc_pmh as pmh

TRUTH = {"phi": 0.96, "sigma": 0.25, "beta": 0.7}


def simulate(n_days, phi, sigma, beta):
    rng = np.random.default_rng(0)
    x, returns = rng.normal(0, sigma / np.sqrt(1 - phi**2)), []
    for _ in range(n_days):
        x = rng.normal(phi * x, sigma)
        returns.append(rng.normal(0, beta * np.exp(x / 2)))
    return pd.Series(returns, pd.bdate_range("2022-01-03", periods=n_days))


def main():
    options = parse_options(__doc__)
    with pm.Model():
        phi = pm.Beta("phi", 20, 1.5)
        sigma = pm.HalfNormal("sigma", 0.5)
        beta = pm.LogNormal("beta", 0, 1)
        pmh.StateSpace(
            "returns",
            init=pm.Normal.dist(0, sigma / pm.math.sqrt(1 - phi**2)),
            transition=lambda x: pm.Normal.dist(phi * x, sigma),
            observation=lambda x: pm.Normal.dist(0, beta * pm.math.exp(x / 2)),
            observed=simulate(150 if options.quick else 600, **TRUTH),
            dims="day",
        )
        idata = pm.sample(step=pmh.PMH2(), **options.sampling)
        print(az.summary(idata).assign(truth=pd.Series(TRUTH)))
        print(pmh.diagnose(idata, random_seed=1))

        pmh.forecast(idata, 40, random_seed=1)
        save(pmh.plot_forecast(idata)[0].figure, options.output / "stochastic_volatility.png")

    loss = -idata.predictions["returns"].sum("day").quantile(0.01)
    print(f"The loss over the next 40 days exceeds {loss:.1f} with probability 1%.")


if __name__ == "__main__":
    main()
