"""The zoo's woodpeckers for NUTS: a forward sum in PyTensor, over all the sites at once."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy import special

from benchmarks.zoo.populations import woodpecker_visits

# The sum stops this far above the largest count.
MARGIN = 20


def add_woodpeckers() -> list[str]:
    visits = woodpecker_visits()
    sizes = np.arange(visits.max() + MARGIN + 1)
    start, arrive = pm.Exponential("start", 0.2), pm.Exponential("arrive", 1)
    survive, seen = pm.Beta("survive", 2, 2), pm.Beta("seen", 2, 2)

    def poisson(mean: pt.TensorVariable) -> pt.TensorVariable:
        return pt.exp(sizes * pt.log(mean) - mean - special.gammaln(sizes + 1))

    gaps = sizes[:, None] - sizes
    staying = special.comb(sizes[:, None], sizes) * survive**sizes
    staying = staying * ((1 - survive) ** sizes)[np.maximum(gaps, 0)]
    step = staying @ ((gaps <= 0) * poisson(arrive)[np.maximum(-gaps, 0)])
    # All of the counts' density that depends on both the data and the size is a constant.
    ways = special.comb(sizes, visits[..., None]).prod(axis=2)
    step, chances = step * (1 - seen) ** (visits.shape[2] * sizes), poisson(start)[None]
    for own in ways:
        chances = (chances @ step) * own
    odds = visits.sum() * (pt.log(seen) - pt.log1p(-seen))
    pm.Potential("counts", pt.log(chances.sum(axis=1)).sum() + odds)
    return ["start", "arrive", "survive", "seen"]
