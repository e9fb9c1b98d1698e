"""Runs a step by hand, which spares each test the fixed cost of `pm.sample`."""

import numpy as np


def run_chain(step, start, draws, tune=0):
    """The values of each variable on the sampler's scale, and each statistic, after tuning."""
    point, rows = {name: np.asarray(value) for name, value in start.items()}, []
    for k in range(tune + draws):
        if k == tune:
            step.stop_tuning()
        point, [statistics] = step.step(point)
        rows.append(point | statistics)
    return {name: np.array([row[name] for row in rows[tune:]]) for name in rows[0]}
