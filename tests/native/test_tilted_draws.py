"""Tilted and narrowed draws: their weights give back the plain distribution."""

import numpy as np
import pytest
from scipy import stats

from tests.checks import assert_mean
from tests.native.vectors import draw, on_grid

LEVELS = on_grid(np.random.default_rng(1).random(200_000))


def assert_weighted(values, log_ratios, plain, edges):
    """Between each two edges. They lie where the draws go often."""
    inside = (values[:, None] > edges[:-1]) & (values[:, None] <= edges[1:])
    assert_mean(np.exp(log_ratios)[:, None] * inside / np.diff(plain.cdf(edges)), 1.0)


@pytest.mark.parametrize("stiffness", [0.0, 0.03, 0.5])
@pytest.mark.parametrize("control", [0.0, 0.015, -0.09, 0.3])
@pytest.mark.parametrize(
    ("name", "plain"),
    [("tilted_binomial", stats.binom(100, 0.3)), ("tilted_poisson", stats.poisson(20))],
)
def test_counts(name, plain, control, stiffness):
    counts, log_ratios = draw(name, LEVELS, *plain.args, control, stiffness)
    assert_weighted(counts, log_ratios, plain, np.median(counts) + np.arange(-3, 3))
    assert counts.mean() == pytest.approx(plain.mean() + control * plain.var(), abs=1.2)
    assert counts.std() == pytest.approx((1 / plain.var() + stiffness) ** -0.5, rel=0.2)


@pytest.mark.parametrize("control", [0.0999, -0.0999, 0.1001, 0.02, -3.0])
def test_the_weight_of_a_tilt_is_exact_to_rounding(control):
    for p in (0.19, 1e-6, 0.9):
        counts, log_ratios = draw("tilted_binomial", LEVELS[:20], 1e6, p, control, 0)
        exact = 1e6 * np.log1p(p * np.expm1(control)) - control * counts
        assert log_ratios == pytest.approx(exact, rel=1e-12, abs=1e-8)


@pytest.mark.parametrize(
    ("shape", "scale", "excess"),
    [(0.2, 1.0, 0.0), (0.2, 3.0, 20.0), (0.6, 0.5, 2.0), (5.0, 1.2, 50.0), (1e9, 1.00002, 3.0)],
)
def test_gammas(shape, scale, excess):
    values, logs, log_ratios = draw("tilted_gamma", LEVELS, shape, scale, excess)
    assert np.log(values) == pytest.approx(logs)
    assert_mean(values / (shape * scale), 1.0)
    edges = np.quantile(values, [0.005, 0.05, 0.3, 0.6, 0.9])
    assert_weighted(values, log_ratios, stats.gamma(shape), edges)
    assert (values.var() < 0.9 * shape * scale**2) == (excess > 0)


def test_a_gamma_of_no_shape_is_zero_and_a_negative_one_invalid():
    values, _, log_ratios = draw("tilted_gamma", 0.3, [0.0, -1.0], 2.0, 5.0)
    assert (values[0], log_ratios[0]) == (0, 0)
    assert np.isnan(values[1])


def test_a_lane_depends_on_no_other():
    rng, count = np.random.default_rng(2), 37
    inputs = LEVELS[:count], 50, rng.random(count), *rng.lognormal(-3, 2, (2, count))
    alone = [
        draw("tilted_binomial", *own) for own in zip(*np.broadcast_arrays(*inputs), strict=True)
    ]
    assert (draw("tilted_binomial", *inputs) == np.hstack(alone)).all()
