"""Chooses which of the particles get successors, with no copies (Fearnhead and Clifford 2003).

Those above a threshold keep their weight. Systematic resampling picks among the rest, and gives
each one that it picks the threshold for a weight. So every weight is right on average.
"""

import math

from .._native.draws import uniform
from .._native.loader import Entry
from .._native.memory import Floats, indices_at, native_sum
from .state import as_filter


@Entry
def select_parents(address: int, children: int, start: int, seed: int) -> None:
    """Leaves in `log_weight` what each successor inherits, which is 1 on average."""
    f, first_child = as_filter(address), indices_at(children)
    n, count, cumulative = f.n_particles, f.n_successors, f.cumulative
    weights, inherited = f.smoothed_cumulative, f.filter_cumulative
    for j in range(n):
        weights[j] = cumulative[j + 1] - cumulative[j]
    n_most = n // count
    threshold = _threshold(weights, n, n_most, cumulative[n])
    log_mean = math.log(cumulative[n] / n)
    log_threshold, log_unit = math.log(threshold) - log_mean, cumulative[f.stride + 1] + log_mean
    log_weight, reach, n_passed = f.log_weight, uniform(seed, 0), 0
    # One outcome after another, so that each gets its share. No branch waits on a weight.
    for outcome in range(count):
        for j in range(outcome, n, count):
            is_kept = weights[j] >= threshold
            reach += (not is_kept) * weights[j] * (1 / threshold)
            picked = log_threshold if int(reach) > n_passed else -math.inf
            inherited[j], n_passed = log_weight[j] - log_unit if is_kept else picked, int(reach)
    n_parents = 0
    for j in range(n):
        first_child[j], weights[n_parents] = count * n_parents, inherited[j]
        n_parents = min(n_parents + (inherited[j] > -math.inf), n_most)
    first_child[n] = count * n_parents
    for outcome in range(count):
        for k in range(n_most):
            log_weight[k * count + outcome] = weights[k] if k < n_parents else -math.inf


@native_sum
def _threshold(weights: Floats, n: int, n_parents: int, total: float) -> float:
    """At which the chances of a pick, weight over threshold up to 1, add up to the parents."""
    threshold, n_kept = total / n_parents, 0
    while True:
        n_above, rest = 0, 0.0
        for j in range(n):
            n_above += weights[j] >= threshold
            rest += 0.0 if weights[j] >= threshold else weights[j]
        if n_above == n_kept or n_above >= n_parents or rest == 0:
            return threshold
        threshold, n_kept = rest / (n_parents - n_above), n_above
