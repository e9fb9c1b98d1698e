"""Simplification keeps values, and keeps densities finite."""

import numpy as np
import pytest
from hypothesis import given

from pymc_pmh._symbolic.expression import STEP, apply, exp, leaf, log, select, sqrt
from pymc_pmh._symbolic.traversal import degree, substitute
from pymc_pmh._symbolic.zeros import factors, may_vanish
from tests.symbolic.strategies import LEAVES, POINTS, build, formulas, literally, quickly, value_of

FORMULAS = formulas(
    ["neg", "exp", "log", "log1p", "sigmoid", "sqrt"], ["add", "sub", "mul", "div", "power"]
)
A, B, X = LEAVES
T = leaf("t", STEP)


def assert_keeps_value(formula):
    expected = literally(formula, POINTS)
    defined = ~np.isnan(expected)
    np.testing.assert_allclose(
        value_of(build(formula), POINTS)[defined], expected[defined], 1e-6, 1e-7
    )


@quickly
@given(FORMULAS)
def test_simplification_keeps_values(formula):
    assert_keeps_value(formula)


@pytest.mark.parametrize(
    "formula",
    [
        ("sub", ("sigmoid", X), 1.0),
        ("sub", 1.0, ("exp", X)),
        ("log", ("sub", 1.0, ("sigmoid", X))),
        ("log", ("mul", A, ("exp", X))),
        ("log", ("add", ("add", ("exp", A), 2.5), ("exp", X))),
        ("log", ("add", X, 1.0)),
        ("log1p", ("neg", ("sigmoid", X))),
        ("log1p", ("exp", X)),
        ("div", X, A),
        *(("power", X, k / 2) for k in range(-7, 12)),
    ],
)
def test_each_rewrite_keeps_values(formula):
    assert_keeps_value(formula)


@quickly
@given(FORMULAS)
def test_substitution_is_simultaneous(formula):
    [swapped] = substitute([build(formula)], {A: X, X: A})
    expected = literally(formula, POINTS[::-1])
    defined = ~np.isnan(expected)
    np.testing.assert_allclose(value_of(swapped, POINTS)[defined], expected[defined], 1e-6, 1e-7)


@quickly
@given(FORMULAS)
def test_a_polynomial_is_determined_by_one_more_point_than_its_degree(formula):
    expr = build(formula)
    if (order := degree([expr], [X])) < np.inf:
        line = np.stack(np.broadcast_arrays(0.7, 1.3, np.arange(order + 2) / 4))
        with np.errstate(invalid="ignore"):
            values = value_of(expr, line)
            assert not np.abs(np.diff(values, int(order) + 1)) > 1e-9 * (1 + np.abs(values).max())


def test_logs_stay_finite_where_their_arguments_overflow():
    far = np.array([[2.0], [1.0], [800.0]])
    assert value_of(log(A * exp(X)), far) == pytest.approx(800 + np.log(2))
    assert value_of(log(exp(X) + exp(A)), far) == 800
    assert value_of(log(1 - apply("sigmoid", X)), far) == -800


@pytest.mark.parametrize(
    ("scale", "expected"),
    [
        (A, False),
        (A * exp(X / 2), False),
        (sqrt(A + B * X * X), False),
        (A * sqrt(T + 1), False),
        (apply("maximum", X, 0.1), False),
        (select(X > 0, A, B), False),
        (A * (T - 3), True),
        (A * X, True),
        (A * sqrt(1 - X), True),
        (sqrt(apply("maximum", A * X, 0)), True),
        (select(X > 0, A, 0), True),
    ],
)
def test_which_scales_may_vanish(scale, expected):
    assert may_vanish(scale, n_steps=5) == expected


def test_factors_leave_out_what_is_positive():
    assert set(factors([-(A * exp(X)) * (X - B) / B])) == {A, X - B, B}
