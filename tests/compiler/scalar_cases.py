"""Models with a scalar state that is not linear and Gaussian, each beside its grid filter."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy import special, stats

from tests.compiler.cases import Case, normal_density
from tests.oracles import grid

LINE, COUNTS = np.linspace(-9, 9, 121), np.arange(45)
SERIES, POSITIVE, SMALL_COUNTS = (
    [0.4, np.nan, 1.1, -0.2],
    [0.8, np.nan, 1.9, 1.2],
    [3, np.nan, 5, 2],
)

SCALAR = {}


def on_grid(points, start, observed, densities, **params):
    """`densities` gives those of the transition `(new, old)` and the observation `(y, x)`."""

    def exact(y, **values):
        transition, observation = densities(**values)
        model = grid.GridModel(
            points, start, lambda x, old, t: transition(x, old), lambda y, x, t: observation(y, x)
        )
        return grid.log_likelihood(model, y)

    def register(declare):
        SCALAR[declare.__name__] = Case(declare, exact, observed, **params)

    return register


def noisy(transition, init=0.0):
    return dict(init=init, transition=transition, observation=lambda x: pm.Normal.dist(x, 0.7))


def noisy_density(y, x):
    return normal_density(y, x, 0.7)


def noisy_exponential(y, z):
    return noisy_density(y, np.exp(z))


def _student(a, s, nu):
    return lambda x, old: stats.t.logpdf(x, nu, a * old, s), noisy_density


@on_grid(np.linspace(-20, 20, 161), 0.0, SERIES, _student, a=0.6, s=0.8, nu=5.0)
def student(a, s, nu):
    return noisy(lambda x: pm.StudentT.dist(nu, mu=a * x, sigma=s))


@on_grid(np.linspace(-20, 20, 161), 0.0, SERIES, _student, a=0.6, s=0.8, nu=5.0)
def scaled_student_noise(a, s, nu):
    return noisy(lambda x: a * x + s * pm.StudentT.dist(nu))


# The grids of positive states hold their logs, and those of proportions their logits.
def _lognormal(a, s):
    return lambda z, old: normal_density(z, a * old, s), noisy_exponential


@on_grid(LINE / 2, 0.0, POSITIVE, _lognormal, a=0.6, s=0.5)
def lognormal(a, s):
    return noisy(lambda x: pm.LogNormal.dist(a * pt.log(x), s), 1.0)


@on_grid(LINE / 2, 0.0, POSITIVE, _lognormal, a=0.6, s=0.5)
def multiplicative_noise(a, s):
    return noisy(lambda x: x**a * pt.exp(s * pm.Normal.dist()), 1.0)


def _gamma(a, k):
    def transition(z, old):
        return stats.loggamma.logpdf(z - np.log((a * np.exp(old) + 0.5) / k), k)

    return transition, noisy_exponential


@on_grid(LINE / 2 - 2, 0.0, POSITIVE, _gamma, a=0.6, k=4.0)
def gamma(a, k):
    return noisy(lambda x: pm.Gamma.dist(k, k / (a * x + 0.5)), 1.0)


@on_grid(LINE / 2 - 2, 0.0, POSITIVE, _gamma, a=0.6, k=4.0)
def scaled_gamma_noise(a, k):
    return noisy(lambda x: (a * x + 0.5) * pm.Gamma.dist(k, k), 1.0)


def _weibull(a, k):
    def transition(z, old):
        return stats.gumbel_l.logpdf(z, np.log(a * np.exp(old) + 0.5), 1 / k)

    return transition, noisy_exponential


@on_grid(LINE / 2 - 2, 0.0, POSITIVE, _weibull, a=0.6, k=3.0)
def weibull(a, k):
    return noisy(lambda x: pm.Weibull.dist(k, a * x + 0.5), 1.0)


def _beta(a, k):
    def transition(z, old):
        mean = 0.5 + a * (special.expit(old) - 0.5)
        weights = k * mean, k * (1 - mean)
        ends = weights[0] * special.log_expit(z) + weights[1] * special.log_expit(-z)
        return ends - special.betaln(*weights)

    return transition, lambda y, z: stats.binom.logpmf(y, 6, special.expit(z))


@on_grid(LINE * 1.5, 0.0, SMALL_COUNTS, _beta, a=0.6, k=8.0)
def beta(a, k):
    return dict(
        init=0.5,
        transition=lambda x: pm.Beta.dist(mu=0.5 + a * (x - 0.5), nu=k),
        observation=lambda x: pm.Binomial.dist(6, x),
    )


def thinned(transition, p=0.8):
    """Particles with fewer than were seen die."""
    return dict(init=4, transition=transition, observation=lambda x: pm.Binomial.dist(x, p))


def thinned_density(y, x, p=0.8):
    return stats.binom.logpmf(y, x, p)


def _poisson(a, p):
    return (
        lambda x, old: stats.poisson.logpmf(x, a * old),
        lambda y, x: thinned_density(y, x, p),
    )


@on_grid(COUNTS, 4, SMALL_COUNTS, _poisson, a=1.1, p=0.8)
def poisson(a, p):
    return thinned(lambda x: pm.Poisson.dist(a * x), p)


def _negative_binomial(a, k):
    return lambda x, old: stats.nbinom.logpmf(x, k, k / (k + a * old + 1)), thinned_density


@on_grid(np.arange(70), 4, SMALL_COUNTS, _negative_binomial, a=0.7, k=6.0)
def negative_binomial(a, k):
    return thinned(lambda x: pm.NegativeBinomial.dist(mu=a * x + 1, alpha=k))


def _survivors_and_arrivals(a, rate):
    def transition(x, old):
        arrivals = stats.poisson.pmf(x - COUNTS[:, None], rate)
        return np.log(stats.binom.pmf(COUNTS, old, a) @ arrivals)

    return transition, thinned_density


@on_grid(COUNTS, 4, SMALL_COUNTS, _survivors_and_arrivals, a=0.6, rate=2.0)
def survivors_and_arrivals(a, rate):
    return thinned(lambda x: pm.Binomial.dist(x, a) + pm.Poisson.dist(rate))


@on_grid(COUNTS, 4, SMALL_COUNTS, _survivors_and_arrivals, a=0.6, rate=2.0)
def one_entry_of_several_draws(a, rate):
    def transition(x):
        fates = pm.Multinomial.dist(x, pt.stack([a, (1 - a) / 3, 2 * (1 - a) / 3]))
        return pm.Poisson.dist(rate, shape=3)[1] + fates[0]

    return thinned(transition)


def _discrete_weibull(q):
    def transition(x, old):
        power = 2 + 1 / (1 + old)
        with np.errstate(divide="ignore"):
            return np.log(q ** (x**power) - q ** ((x + 1) ** power))

    return transition, thinned_density


@on_grid(COUNTS, 4, SMALL_COUNTS, _discrete_weibull, q=0.96)
def discrete_weibull(q):
    """PyMC draws it by rounding an expression in the parameters."""
    return thinned(lambda x: pm.DiscreteWeibull.dist(q, 2 + 1 / (1 + x)))


def _bernoulli(p):
    return lambda x, old: stats.bernoulli.logpmf(x, p[old]), noisy_density


@on_grid(np.arange(2), 0, SERIES, _bernoulli, p=np.array([0.3, 0.8]))
def bernoulli(p):
    return noisy(lambda x: pm.Bernoulli.dist(p[x]), 0)


def _jumps(a, w):
    def transition(x, old):
        calm, wild = normal_density(x, a * old, 0.5), normal_density(x, 0, 1.5)
        return np.logaddexp(np.log1p(-w) + calm, np.log(w) + wild)

    return transition, noisy_density


@on_grid(LINE, 0.0, SERIES, _jumps, a=0.6, w=0.3)
def mixture(a, w):
    def transition(x):
        return pm.NormalMixture.dist([1 - w, w], pt.stack([a * x, 0]), [0.5, 1.5])

    return noisy(transition)


def _nonlinear_mean(a, s):
    return lambda x, old: normal_density(x, a * np.sin(old) + 0.3, s), noisy_density


@on_grid(LINE, 0.0, SERIES, _nonlinear_mean, a=1.2, s=0.6)
def nonlinear_mean(a, s):
    return noisy(lambda x: pm.Normal.dist(a * pt.sin(x) + 0.3, s))


def _state_dependent_noise(a, s):
    return lambda x, old: normal_density(x, a * old, np.sqrt(0.3 + s * old**2)), noisy_density


@on_grid(LINE, 0.0, SERIES, _state_dependent_noise, a=0.6, s=0.3)
def state_dependent_noise(a, s):
    return noisy(lambda x: a * x + pt.sqrt(0.3 + s * x**2) * pm.Normal.dist())


def _autoregression(observation):
    return lambda a, b: (
        lambda x, old: normal_density(x, a * old, 0.6),
        lambda y, x: observation(y, x, b),
    )


def autoregression(a, observation):
    return dict(init=0.0, transition=lambda x: pm.Normal.dist(a * x, 0.6), observation=observation)


_counted = _autoregression(lambda y, x, b: stats.poisson.logpmf(y, b * np.exp(x)))
_outliers = _autoregression(lambda y, x, b: stats.t.logpdf(y, 3, x, b))
_squared = _autoregression(lambda y, x, b: normal_density(y, x**2, b))


@on_grid(LINE, 0.0, SMALL_COUNTS, _counted, a=0.6, b=2.5)
def counted(a, b):
    return autoregression(a, lambda x: pm.Poisson.dist(b * pt.exp(x)))


@on_grid(LINE, 0.0, [0.4, np.nan, 9.0, -0.2, 0.5], _outliers, a=0.6, b=0.5)
def outliers(a, b):
    return autoregression(a, lambda x: pm.StudentT.dist(3, mu=x, sigma=b))


@on_grid(LINE / 2, 0.0, POSITIVE, _squared, a=0.6, b=0.7)
def two_modes(a, b):
    """The search for a mode starts, and stays, at the saddle between them."""
    return autoregression(a, lambda x: pm.Normal.dist(x**2, b))
