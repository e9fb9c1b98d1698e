"""A stochastic SIR epidemic in whole people, seen through simulated daily counts of the sick."""

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
from command_line import parse_options, save

import pymc_pmh as pmh

POPULATION, FIRST_CASES, STEPS_PER_DAY, N_DAYS = 1000, 8, 4, 30
REPORTED_SHARE = 0.6
TRUTH = {"contact_rate": 0.7, "recovery_rate": 0.25}


def simulate(contact_rate, recovery_rate):
    rng = np.random.default_rng(0)
    susceptible, infected, counts = POPULATION - FIRST_CASES, FIRST_CASES, []
    for _ in range(N_DAYS):
        for _ in range(STEPS_PER_DAY):
            rates = np.array([contact_rate * infected / POPULATION, recovery_rate])
            new, recovered = rng.binomial(
                [susceptible, infected], -np.expm1(-rates / STEPS_PER_DAY)
            )
            susceptible, infected = susceptible - new, infected + new - recovered
        counts.append(rng.poisson(REPORTED_SHARE * infected))
    reports = pd.Series(counts, pd.RangeIndex(1, N_DAYS + 1), dtype=float)
    # Nobody counts on Sundays.
    return reports.mask(reports.index % 7 == 0)


def leaving(people, rate):
    return pm.Binomial.dist(people, 1 - pm.math.exp(-rate / STEPS_PER_DAY))


def main():
    options = parse_options(__doc__)
    with pm.Model():
        contact_rate = pm.LogNormal("contact_rate", np.log(0.6), 0.5)
        recovery_rate = pm.LogNormal("recovery_rate", np.log(0.3), 0.5)
        pm.Deterministic("R0", contact_rate / recovery_rate)

        def transition(x):
            new = leaving(x["S"], contact_rate * x["I"] / POPULATION)
            return {"S": x["S"] - new, "I": x["I"] + new - leaving(x["I"], recovery_rate)}

        pmh.StateSpace(
            "sick",
            init={"S": POPULATION - FIRST_CASES, "I": FIRST_CASES},
            transition=transition,
            observation=lambda x: pm.Poisson.dist(REPORTED_SHARE * x["I"] + 1e-6),
            observed=simulate(**TRUTH),
            substeps=STEPS_PER_DAY,
            dims="day",
        )
        idata = pm.sample(step=pmh.PMH2(), **options.sampling)
        truth = TRUTH | {"R0": TRUTH["contact_rate"] / TRUTH["recovery_rate"]}
        print(az.summary(idata).assign(truth=pd.Series(truth)))
        print(pmh.diagnose(idata, random_seed=1))

        pmh.forecast(idata, 30, random_seed=1)
        save(pmh.plot_states(idata)[0].figure, options.output / "epidemic.png")

    spared = idata.predictions["sick_state_S"].isel(day=-1)
    low, high = spared.quantile([0.05, 0.95]).values
    print(f"With probability 90%, {low:.0f} to {high:.0f} people are uninfected after 60 days.")


if __name__ == "__main__":
    main()
