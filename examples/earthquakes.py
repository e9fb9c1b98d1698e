"""Yearly counts of major earthquakes, with a hidden AR(1) log-intensity."""

import arviz as az
import matplotlib.pyplot as plt
import pymc as pm
from command_line import parse_options, save
from earthquake_counts import COUNTS, YEARS

import pymc_pmh as pmh


def main():
    options = parse_options(__doc__)
    with pm.Model(coords={"year": YEARS}) as model:
        phi = pm.Uniform("phi", -1, 1)
        sigma = pm.HalfNormal("sigma", 1)
        beta = pm.HalfNormal("beta", 50)
        pmh.StateSpace(
            "quakes",
            init=0.0,
            transition=lambda x: pm.Normal.dist(phi * x, sigma),
            observation=lambda x: pm.Poisson.dist(beta * pm.math.exp(x)),
            observed=COUNTS,
            dims="year",
        )
        idata = pm.sample(step=pmh.PMH2(), **options.sampling)

    print(az.summary(idata))
    print("IACT:", ", ".join(f"{name} {time:.1f}" for name, time in pmh.iact(idata).items()))

    az.plot_trace(idata)
    plt.gcf().set_layout_engine("constrained")
    save(plt.gcf(), options.output / "earthquakes_trace.png")
    save(pmh.plot_states(idata, model=model)[0].figure, options.output / "earthquakes.png")


if __name__ == "__main__":
    main()
