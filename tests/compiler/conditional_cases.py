"""Models that are linear and Gaussian given their other draws, beside sums over those draws.

A state's components come in the order of its keys.
"""

import functools
import itertools

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from tests.compiler.cases import Case
from tests.oracles import histories

N = pm.Normal.dist
NAN = np.nan


class Conditional(Case):
    """`describe` takes the parameters, and gives the arguments of `histories.mixture`."""

    def __init__(self, declare, describe, observed, **params):
        self.describe = describe
        super().__init__(
            declare, lambda y, **own: self.sum(y, own).log_likelihood, observed, **params
        )

    def sum(self, observed, params):
        return histories.mixture(observed, *self.describe(**params))

    @functools.cached_property
    def smoothed(self):
        return self.sum(self.observed, self.params)

    def filtered(self, row):
        known = self.observed.copy()
        known[row + 1 :] = NAN
        return self.sum(known, self.params)


def log_flag(flag, chance):
    return np.log(chance if flag else 1 - chance)


def cycle(stay, gain):
    """Lam's model, whose noise is singular."""

    def step(x):
        return {
            "boom": pm.Bernoulli.dist(pt.switch(x["boom"], stay, 0.4)),
            "cycle": N(1.2 * x["cycle"] - 0.4 * x["before"], 0.8),
            "before": x["cycle"],
        }

    return dict(
        init={"boom": pm.Bernoulli.dist(0.7), "cycle": N(0, 3), "before": N(0, 3)},
        transition=step,
        observation=lambda x: N(gain * x["boom"] + x["cycle"] - x["before"], 0.05),
    )


def cycle_sum(stay, gain):
    def run(booms, one, noise):
        log_chance, now, states, rows = log_flag(booms[0], 0.7), 3 * noise(), [], []
        before = 3 * noise()
        for last, boom in itertools.pairwise(booms):
            log_chance += log_flag(boom, stay if last else 0.4)
            now, before = 1.2 * now - 0.4 * before + 0.8 * noise(), now
            states.append([boom * one, now, before])
            rows.append(gain * boom * one + now - before + 0.05 * noise())
        return log_chance, states, rows

    return histories.flags(), 7, run


TIMES, DRIVE = np.array([0.5, 0.5, 2.0, 2.5]), np.array([1.0, -1.0, 0.5, 2.0])
# Of each row, with `dt=1`.
STEPS = [0.5], [], [0.75, 0.75], [0.5]
ERRORS = np.array([[0.3, 0.1], [0.1, 0.2]])


def uneven(flip, speed):
    """With substeps, two rows at one time, a covariate, and correlated errors with gaps."""

    def step(x, dt):
        mode = pt.switch(pm.Bernoulli.dist(flip * dt), 1 - x["mode"], x["mode"])
        velocity = N(0.5 * x["velocity"], (0.3 + speed * mode) * pt.sqrt(dt))
        return {"mode": mode, "velocity": velocity, "place": x["place"] + velocity * dt}

    return dict(
        init={"mode": 1, "velocity": N(0, 1), "place": 0.0},
        transition=step,
        observation=lambda x, drive: pm.MvNormal.dist(
            pt.stack([x["place"], x["velocity"] + drive * x["mode"]]), ERRORS
        ),
        covariates={"drive": DRIVE},
        times=TIMES,
        t0=0,
        dt=1,
    )


def uneven_sum(flip, speed):
    def run(flips, one, noise):
        log_chance, mode, velocity, place, flips = 0, 1, noise(), 0 * one, iter(flips)
        states, rows = [], []
        for lengths, drive in zip(STEPS, DRIVE, strict=True):
            for dt, flips_now in zip(lengths, flips, strict=False):
                log_chance, mode = log_chance + log_flag(flips_now, flip * dt), mode ^ flips_now
                velocity = 0.5 * velocity + (0.3 + speed * mode) * np.sqrt(dt) * noise()
                place = place + velocity * dt
            states.append([mode * one, velocity, place])
            errors = np.linalg.cholesky(ERRORS) @ [noise(), noise()]
            rows.append(np.array([place, velocity + drive * mode * one]) + errors)
        return log_chance, states, rows

    return histories.flags(), 4, run


def volatile(drift, tau):
    """A trend whose steps have a stochastic volatility."""

    def step(x):
        h = N(0.8 * x["h"], drift)
        return {"h": h, "trend": N(x["trend"], pt.exp(h / 2))}

    init = {"h": 0.0, "trend": N(0, 1)}
    return dict(init=init, transition=step, observation=lambda x: N(x["trend"], tau))


def volatile_sum(drift, tau):
    def run(shocks, one, noise):
        h, trend, states, rows = 0.0, noise(), [], []
        for shock in shocks:
            h = 0.8 * h + drift * shock
            trend = trend + np.exp(h / 2) * noise()
            states.append([h * one, trend])
            rows.append(trend + tau * noise())
        return 0, states, rows

    return histories.normal_nodes(9), 3, run


def jumpy(often, drift):
    """No later step reads the jump, or the factor. The volatility is the one before the step."""

    def step(x):
        return {
            "h": N(0.8 * x["h"], drift),
            "jumped": (jumped := pm.Bernoulli.dist(often)),
            "factor": N(0, pt.exp(x["h"] / 2)) + jumped * N(0, 3),
        }

    return dict(
        init={"h": 0.3, "jumped": 0, "factor": 0.0},
        transition=step,
        observation=lambda x: N(x["factor"] * np.array([1, -0.5]), pt.exp(x["h"] / 4)),
    )


def jumpy_sum(often, drift):
    def run(draws, one, noise):
        log_chance, h, states, rows = 0, 0.3, [], []
        for shock, jumped in draws:
            log_chance += log_flag(jumped, often)
            factor, h = np.exp(h / 2) * noise() + jumped * 3 * noise(), 0.8 * h + drift * shock
            states.append([h * one, jumped * one, factor])
            rows.append([own * factor + np.exp(h / 4) * noise() for own in (1, -0.5)])
        return log_chance, states, rows

    return [((x, flag), w) for x, w in histories.normal_nodes(10) for flag in (0, 1)], 2, run


def outlying(nu, sigma):
    return dict(
        init=N(0, 1),
        transition=lambda x: N(x, sigma),
        observation=lambda x: pm.StudentT.dist(nu, mu=x, sigma=0.3),
    )


def outlying_sum(nu, sigma):
    def run(scales, one, noise):
        states = np.cumsum([noise(), *(sigma * noise() for _ in scales)], axis=0)[1:]
        return 0, states[:, None], states + [0.3 * scale * noise() for scale in scales]

    return histories.student_scales(nu), 2, run


def shifting(nu, tau):
    return dict(
        init=0.0,
        transition=lambda x: pm.StudentT.dist(nu, mu=x, sigma=0.3),
        observation=lambda x: N(x, tau),
    )


def shifting_sum(nu, tau):
    def run(scales, one, noise):
        states = np.cumsum([0.3 * scale * noise() for scale in scales], axis=0)
        return 0, states[:, None], states + [tau * noise() for _ in scales]

    return histories.student_scales(nu), 2, run


def seasons(sigma, tau):
    """Wholly linear."""

    def step(x):
        season = pt.concatenate([[N(-x["season"].sum(), 0.2)], x["season"][:-1]])
        return {"level": N(x["level"] + x["slope"], sigma), "slope": x["slope"], "season": season}

    return dict(
        init={"level": N(1, 2), "slope": N(0, 1), "season": N(0, 1, shape=2)},
        transition=step,
        observation=lambda x: [N(x["level"] + x["season"][0], tau), N(x["slope"], 1)],
    )


def seasons_sum(sigma, tau):
    def run(history, one, noise):
        level, slope, season, states, rows = one + 2 * noise(), noise(), [noise(), noise()], [], []
        for _ in range(6):
            level, season = (
                level + slope + sigma * noise(),
                [0.2 * noise() - sum(season), season[0]],
            )
            states.append([level, slope, *season])
            rows.append([level + season[0] + tau * noise(), slope + noise()])
        return 0, states, rows

    return [], 0, run


CASES = {
    "cycle": Conditional(cycle, cycle_sum, [2.1, 1.7, -0.9, NAN, 0.3, 2.4], stay=0.9, gain=2.0),
    "uneven": Conditional(
        uneven, uneven_sum, [[0.4, 1.5], [NAN, 0.1], [1.9, NAN], [1.5, 1.0]], flip=0.4, speed=1.5
    ),
    "volatile": Conditional(volatile, volatile_sum, [0.3, 2.5, 2.2], drift=0.6, tau=0.4),
    "jumpy": Conditional(jumpy, jumpy_sum, [[3.9, -1.2], [NAN, 0.4]], often=0.2, drift=0.6),
    "outlying": Conditional(outlying, outlying_sum, [0.2, 6.0], nu=3.0, sigma=0.8),
    "shifting": Conditional(shifting, shifting_sum, [5.0, 5.3], nu=4.0, tau=0.4),
    "seasons": Conditional(
        seasons,
        seasons_sum,
        [[1.2, 0.4], [NAN, NAN], [2.9, NAN], [2.1, 1.3], [NAN, -0.2]],
        sigma=0.5,
        tau=0.3,
    ),
}
