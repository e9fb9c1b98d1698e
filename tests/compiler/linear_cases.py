"""Linear Gaussian models in the many ways that people write them."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import scipy.linalg

from tests.compiler.cases import Case
from tests.oracles import kalman

SERIES = [0.4, -0.3, np.nan, 1.1, 0.7, -0.2]
PAIRS = [[0.4, 0.1], [np.nan, -0.6], [np.nan, np.nan], [1.1, np.nan], [0.7, 0.9], [-0.2, 0.3]]
GAPS = np.array([0.5, 2.0, 0.1, 1.0, 3.0, 0.7])
SWITCH = np.array([1.0, 0.0, 1.0, 0.0, 0.0, 1.0])
DESIGN = np.array([[1.0, 0.3], [1, -1.2], [1, 0.5], [1, 2.0], [1, 0.0], [1, -0.4]])
MIXING = np.array([[1.0, 0.4], [0.4, 0.8]])
LOADING = np.array([1.0, -0.6])

LINEAR = {}


def linear(system, observed=SERIES, **params):
    """`system` gives the fields of the Kalman filter's model."""

    def exact(y, **values):
        return kalman.log_likelihood(kalman.LinearGaussian(*system(**values)), y)

    def register(declare):
        LINEAR[declare.__name__] = Case(declare, exact, observed, **params)

    return register


def noise(**options):
    return pm.Normal.dist(**options)


def seen(x):
    return pm.Normal.dist(x, 0.7)


def first_seen(x):
    return seen(x[0])


def matrix(*rows):
    return pt.stack([pt.stack(row) for row in rows])


@linear(lambda a, s, m: (a, s**2, 1, 0.49, m, s**2 / (1 - a**2), m * (1 - a)), a=0.6, s=0.8, m=0.3)
def stationary_start(a, s, m):
    return dict(
        init=pm.Normal.dist(m, s / pt.sqrt(1 - a**2)),
        transition=lambda x: pm.Normal.dist(m + a * (x - m), s),
        observation=seen,
    )


@linear(lambda a, s, m: (a, s**2, 1, 0.49, m**2), a=0.6, s=0.8, m=0.9)
def scaled_noise_from_a_parameter(a, s, m):
    return dict(init=m**2, transition=lambda x: a * x + s * noise(), observation=seen)


@linear(lambda a, s, r: (a, s**2 + r**2, 1, 0.49), a=0.6, s=0.8, r=0.5)
def two_draws(a, s, r):
    return dict(
        init=0, transition=lambda x: pm.Normal.dist(a * x, s) - r * noise(), observation=seen
    )


@linear(lambda a, s: (a, s**2 + 0.25, 1, 0.49), a=0.6, s=0.8)
def nested_draws(a, s):
    return dict(
        init=0, transition=lambda x: pm.Normal.dist(a * x + s * noise(), 0.5), observation=seen
    )


@linear(lambda a, s: (a, (s * SWITCH) ** 2, 1, 0.49), a=0.6, s=0.8)
def scale_sometimes_zero(a, s):
    return dict(
        init=0.0,
        transition=lambda x, on: pm.Normal.dist(a * x, s * on),
        observation=seen,
        covariates={"on": SWITCH},
    )


@linear(lambda a, s: (a, (s * SWITCH) ** 2, 1, 0.49), a=0.6, s=0.8)
def noise_sometimes_off(a, s):
    return dict(
        init=0.0,
        transition=lambda x, on: a * x + s * on * noise(),
        observation=seen,
        covariates={"on": SWITCH},
    )


@linear(lambda k, s: (np.exp(-k * GAPS), s**2 * -np.expm1(-2 * k * GAPS), 1, 0.49), k=0.5, s=0.8)
def irregular_spacing(k, s):
    def transition(x, gap):
        return pm.Normal.dist(x * pt.exp(-k * gap), s * pt.sqrt(1 - pt.exp(-2 * k * gap)))

    return dict(init=0.0, transition=transition, observation=seen, covariates={"gap": GAPS})


def _flows(k):
    return np.array([scipy.linalg.expm(np.array([[0, 1], [-k, -0.3]]) * gap) for gap in GAPS])


@linear(lambda k: (_flows(k), 0.25, 1, 0.49, 1), PAIRS, k=0.7)
def matrix_exponential(k):
    def transition(x, gap):
        return pm.Normal.dist(pt.linalg.expm(matrix([0, 1], [-k, -0.3]) * gap) @ x, 0.5)

    return dict(init=np.ones(2), transition=transition, observation=seen, covariates={"gap": GAPS})


def _three_euler_steps(k, s):
    a = 1 - k / 3
    return a**3, s**2 / 3 * (1 + a**2 + a**4), 1, 0.49, 1.0, 0, 0.1 * (a + 2)


@linear(_three_euler_steps, k=0.9, s=0.8)
def substeps(k, s):
    def transition(x, substep):
        return x - k * x / 3 + 0.1 * substep + s / np.sqrt(3) * noise()

    return dict(init=1.0, transition=transition, observation=seen, substeps=3)


@linear(
    lambda b, c, r: (0.6, 0.64, 1, r**2, 0, 0, c * np.arange(6), DESIGN @ b),
    b=[0.2, -0.3],
    c=0.1,
    r=0.7,
)
def regression_and_trend(b, c, r):
    return dict(
        init=0.0,
        transition=lambda x, t: pm.Normal.dist(0.6 * x + c * t, 0.8),
        observation=lambda x, fit: pm.Normal.dist(x + fit, r),
        covariates={"fit": DESIGN @ b},
    )


@linear(
    lambda a, s, r: ([[a, 0.2], [-0.3, 0.5]], s**2 * MIXING, 1, r**2 * MIXING, 0, s**2),
    PAIRS,
    a=0.6,
    s=0.8,
    r=0.9,
)
def multivariate_normal(a, s, r):
    return dict(
        init=pm.Normal.dist(0, s, shape=2),
        transition=lambda x: pm.MvNormal.dist(matrix([a, 0.2], [-0.3, 0.5]) @ x, s**2 * MIXING),
        observation=lambda x: pm.MvNormal.dist(x, chol=r * np.linalg.cholesky(MIXING)),
    )


@linear(lambda a, s: (np.diag(a), np.diag(s) ** 2, 1, 0.49), PAIRS, a=[0.6, -0.3], s=[0.8, 0.6])
def independent_components(a, s):
    return dict(init=np.zeros(2), transition=lambda x: pm.Normal.dist(a * x, s), observation=seen)


@linear(lambda a, s: (a * np.eye(2), s**2 * np.linalg.inv(MIXING), 1, 0.49), PAIRS, a=0.6, s=0.8)
def precision_matrix(a, s):
    return dict(
        init=np.zeros(2),
        transition=lambda x: pm.MvNormal.dist(a * x, tau=MIXING / s**2),
        observation=lambda x: [seen(x[0]), seen(x[1])],
    )


def _companion(a, s):
    return np.array([a, [1, 0]]), np.diag([s**2, 0]), [[1, 0]], 0.49


@linear(_companion, a=[0.5, 0.3], s=0.8)
def companion_stacked(a, s):
    return dict(
        init=np.zeros(2),
        transition=lambda x: pt.stack([pm.Normal.dist(a @ x, s), x[0]]),
        observation=first_seen,
    )


def _stationary_companion(a, s):
    fields = _companion(a, s)
    return *fields, 0, scipy.linalg.solve_discrete_lyapunov(*fields[:2])


@linear(_stationary_companion, a=[0.4, 0.2], s=0.8)
def companion_singular_covariance(a, s):
    companion, covariance = pt.stack([a, np.array([1.0, 0])]), s**2 * np.diag([1.0, 0])
    start = pt.linalg.solve_discrete_lyapunov(companion, covariance)
    return dict(
        init=pm.MvNormal.dist(np.zeros(2), start),
        transition=lambda x: pm.MvNormal.dist(companion @ x, covariance),
        observation=first_seen,
    )


def _rank_one(a, c):
    return np.diag([a, a / 2]), np.outer([0.8, c], [0.8, c]), 1, 0.49


@linear(_rank_one, PAIRS, a=0.6, c=0.5)
def rank_one_covariance(a, c):
    loading = pt.stack([0.8, c])
    return dict(
        init=np.zeros(2),
        transition=lambda x: pm.MvNormal.dist(a * x / [1, 2], pt.outer(loading, loading)),
        observation=seen,
    )


@linear(_rank_one, PAIRS, a=0.6, c=0.5)
def shared_shock(a, c):
    return dict(
        init=np.zeros(2),
        transition=lambda x: a * x / [1, 2] + pt.stack([0.8, c]) * noise(),
        observation=seen,
    )


@linear(lambda a, s: ([[1, 1], [0, a]], np.diag([0, s**2]), [[1, 0]], 0.49), a=0.6, s=0.4)
def named_parts(a, s):
    return dict(
        init={"level": 0, "slope": 0},
        transition=lambda x: {
            "slope": pm.Normal.dist(a * x["slope"], s),
            "level": x["level"] + x["slope"],
        },
        observation=lambda x: seen(x["level"]),
    )


@linear(lambda a, m: (a, 0, 1, 0.49, m, 1), a=0.8, m=0.5)
def noise_only_at_the_start(a, m):
    return dict(init=pm.Normal.dist(m, 1), transition=lambda x: a * x, observation=seen)


@linear(lambda a, m: (a, 0, 1, 0.49, m), a=0.8, m=0.5)
def no_noise_at_all(a, m):
    return dict(init=m, transition=lambda x: a * x, observation=seen)


@linear(lambda a, c: (a, 0.64, c * LOADING[:, None], 0.49), PAIRS, a=0.6, c=0.9)
def one_factor(a, c):
    return dict(
        init=0.0,
        transition=lambda x: pm.CustomDist.dist(a * x, dist=lambda m, size: m + 0.8 * noise()),
        observation=lambda x: seen(c * LOADING * x),
    )
