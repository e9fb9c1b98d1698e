"""The climb, the search for modes and the importance sampler, on known densities."""

from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.optimize import approx_fprime

from pymc_pmh._learning import fitting
from pymc_pmh._learning.climb import climb, climb_together
from pymc_pmh._learning.importance import adapted, importance_sample
from pymc_pmh._learning.long_tails import long_tails, with_long_tails
from pymc_pmh._learning.modes import find_modes, prior_widths
from pymc_pmh._learning.transport import Mixture, Transport, conditional_scales
from tests.checks import assert_mean

MEAN = np.array([3.0, -2.0, 0.5])
ROOT = np.array([[0.5, 0, 0], [0.09, 0.03, 0], [-0.01, 0.005, 0.01]])


def gaussian(points):
    """The standard normal draws behind the points, and the log of that map's slope."""
    return np.linalg.solve(ROOT, (points - MEAN).T).T, 0


def banana(points):
    z, _ = gaussian(points)
    z[:, 1] -= 0.3 * (z[:, 0] ** 2 - 1)
    return z, 0


def funnel(points):
    z, _ = gaussian(points)
    z[:, 1:] *= np.exp(-0.5 * z[:, :1].clip(-20, 20))
    return z, -z[:, 0].clip(-20, 20)


def log_density(shape, noise=0.0, rng=None):
    def at(points):
        z, log_slope = shape(points)
        return log_slope - (z * z).sum(axis=1) / 2 + (noise and rng.normal(0, noise, len(z)))

    return at


def climbed(at, starts):
    climbs = [climb(start, 0.3 * np.eye(len(start))) for start in starts]
    return climb_together(climbs, lambda asked: {k: at(own) for k, own in asked.items()})


@pytest.mark.parametrize("noise", [0, 2])
@pytest.mark.parametrize("shape", [gaussian, banana])
def test_a_climb_reaches_the_bulk_and_learns_its_size(shape, noise):
    """It starts hundreds of standard deviations away, beside a region with no density."""
    rng = np.random.default_rng(1)
    noisy = log_density(shape, noise, rng)
    starts = rng.uniform(0, 0.3, (20, 3))
    summits = climbed(lambda x: np.where(x[:, 0] < -0.1, -np.inf, noisy(x)), starts)
    heights = log_density(shape)(np.array([one.centre for one in summits]))
    # Nineteen in twenty of the density's own draws lie above this.
    assert np.median(heights) > -3.9
    widths = [np.linalg.svd(np.linalg.solve(ROOT, one.root), compute_uv=False) for one in summits]
    np.testing.assert_allclose(np.log(np.median(widths, axis=0)), 0, atol=np.log(4))


@pytest.mark.parametrize("scale", [1e-3, 1e3, 1e6])
def test_a_climb_from_a_steep_start_goes_on_until_it_has_cooled(scale):
    """Two scales, whose first slopes are so steep that the density is tempered a millionfold."""
    sizes = scale * np.array([1, 0.4])

    def at(points):
        return -50 * (2 * points + (sizes / np.exp(points.clip(-99, 99))) ** 2).sum(axis=1)

    starts = np.log(min(scale, 1)) + np.random.default_rng(1).uniform(-6, 0, (20, 2))
    centres = np.array([one.centre for one in climbed(at, starts)])
    # The posterior's standard deviations are 0.07.
    assert abs(centres - np.log(sizes)).max() < 0.2


def test_a_climb_does_not_go_down_the_neck_of_a_hierarchy():
    """The density has no upper bound, and the log of the scale has a mean near -0.5."""
    seen = np.random.default_rng(0).normal(0, 1.2, 8)

    def at(points):
        log_scale, effects = points[:, :1].clip(-200, 20), points[:, 1:]
        terms = -((effects / np.exp(log_scale)) ** 2) / 2 - log_scale - (effects - seen) ** 2 / 2
        return terms.sum(axis=1) + log_scale[:, 0] - np.exp(2 * log_scale[:, 0]) / 2

    summits = climbed(at, np.random.default_rng(1).normal(0, 0.5, (20, 9)))
    assert np.median([one.centre[0] for one in summits]) > -3


@pytest.mark.parametrize(("log_share", "n_modes"), [(0, 2), (-3, 2), (-30, 1)])
def test_every_mode_that_matters_is_found_once(log_share, n_modes):
    def at(points):
        left, right = (-((points - x) ** 2).sum(axis=1) / 0.02 for x in (-1, 1))
        return np.logaddexp(left, right + log_share)

    for rng in np.random.default_rng(1).spawn(5):
        modes = find_modes(at, np.full(2, 3.0), np.full(2, 0.5), np.full(2, 2.0), 1e4, rng)
        places = sorted(one.centre.mean() for one in modes)
        np.testing.assert_allclose(places, [-1, 1][:n_modes], atol=0.1)


@given(st.floats(-6, 8), st.floats(-2, 2))
@settings(derandomize=True, max_examples=30, deadline=None)
def test_a_priors_width_is_found_at_any_scale(exponent, place):
    """A normal, a flat one, a uniform with the start inside, and one with it on the bound."""

    def at(points):
        is_inside = (abs(points[:, 2]) < 0.003) & (points[:, 3] >= 0)
        return np.where(is_inside, -50 - (points[:, 0] / 10**exponent) ** 2 / 2, -np.inf)

    start = np.array([place * min(1, 10**exponent), 7, 0, 0])
    np.testing.assert_allclose(prior_widths(at, start), [10**exponent, 7, 0.01, 1], rtol=1e-4)


def test_a_kink_at_the_start_does_not_pass_for_a_narrow_prior():
    assert prior_widths(lambda points: -abs(points[:, 0]), np.zeros(1)) > 0.2


def test_a_start_with_no_density_near_it_is_left():
    def at(points):
        return np.where(points[:, 0] > 3, -((points - 4) ** 2).sum(axis=1), -np.inf)

    rng = np.random.default_rng(1)
    [mode] = find_modes(at, np.zeros(2), np.zeros(2), np.ones(2), 0, rng)
    np.testing.assert_allclose(mode.centre, 4, atol=0.7)


@pytest.mark.parametrize("noise", [0, 1])
@pytest.mark.parametrize("shape", [gaussian, banana, funnel])
def test_importance_sampling_from_a_poor_start_finds_a_good_proposal(shape, noise):
    first = Mixture.of([Transport.gaussian(MEAN + ROOT @ [2, -2, 2], np.diag(ROOT.diagonal()))])
    rates = []
    for rng in np.random.default_rng(1).spawn(5):
        draw = partial(importance_sample, log_density(shape, noise, rng), False, rng)
        found, _ = adapted(first, [], draw, 1500, 1.0)
        rates.append(
            importance_sample(log_density(shape), False, rng, found, 4000).acceptance_rate()
        )
    assert np.median(rates) > 0.68


def test_values_soon_correct_a_gaussian_that_misses_many_correlations():
    """It starts with the conditional widths, and some directions are eight times as wide."""
    rng, d = np.random.default_rng(1), 12
    root = np.linalg.qr(rng.normal(size=(d, d))).Q * np.where(np.arange(d) < 3, 8, 1)

    def at(points):
        return -(np.linalg.solve(root, points.T) ** 2).sum(axis=0) / 2

    first = Mixture.of([Transport.gaussian(np.zeros(d), np.diag(conditional_scales(root)))])
    found, _ = adapted(first, [], partial(importance_sample, at, False, rng), 1000, 1.0)
    assert importance_sample(at, False, rng, found, 4000).acceptance_rate() > 0.7


def test_dear_points_take_a_narrow_start_far_along_a_bent_ridge():
    rng, d = np.random.default_rng(1), 16

    def at(points):
        """Every coordinate follows the first, closely."""
        first = points[:, :1]
        return (
            -(first[:, 0] ** 2 + ((points[:, 1:] - first - 0.2 * first**2) ** 2).sum(1) / 0.09) / 2
        )

    start = Mixture.of([Transport.gaussian(np.r_[3, np.full(d - 1, 4.8)], 0.1 * np.eye(d))])
    draw = partial(importance_sample, lambda x: at(x) + rng.normal(size=len(x)), False, rng)
    found, _ = adapted(start, [], draw, 2000, 1.0, cost=1e8)
    centre, root = found.modes[0].moments()
    # The first coordinate is a standard normal. Growing rounds stay above 2.5, with an sd of 0.3.
    assert abs(centre[0]) < 2 and root[0, 0] > 0.45


def test_particles_overrule_a_trend_in_the_approximation():
    rng, exact = np.random.default_rng(1), log_density(gaussian)
    proposal = Mixture.of([Transport.gaussian(MEAN, ROOT)])
    leaning = partial(importance_sample, lambda x: exact(x) + 2 * gaussian(x)[0][:, 1], True, rng)
    proposal, samples = adapted(proposal, [], leaning, 1000, 1.0)
    assert gaussian(proposal.modes[0].moments()[0][None])[0][0, 1] > 1.5
    proposal, _ = adapted(
        proposal, samples, partial(importance_sample, exact, False, rng), 200, 1.0
    )
    np.testing.assert_allclose(gaussian(proposal.modes[0].moments()[0][None])[0], 0, atol=0.3)


def test_a_proposal_that_has_collapsed_grows_again():
    rng = np.random.default_rng(1)
    narrow = Mixture.of([Transport.gaussian(MEAN, ROOT * [1, 1e-3, 1])])
    draws = MEAN + rng.standard_normal((200, 3)) @ ROOT.T
    _, root = fitting.fit_mixture(narrow, [], draws).modes[0].moments()
    np.testing.assert_allclose(np.linalg.svd(np.linalg.solve(ROOT, root))[1], 1, atol=0.3)


def test_a_proposal_covers_the_neck_where_a_scale_no_longer_matters():
    """The second coordinate follows the scale, and so stops following its log."""

    def at(points):
        scale = np.exp(points[:, 0].clip(max=20))
        return points[:, 0] - scale**2 / 2 - ((points[:, 1] - scale) / 0.1) ** 2 / 2

    rng = np.random.default_rng(1)
    scales = abs(rng.standard_normal(20_000))
    draws = np.column_stack([np.log(scales), rng.normal(scales, 0.1)])
    # The fit sees none of the neck, where a twentieth of the posterior lies.
    seen = draws[scales > 0.06][:500]
    proposal = fitting.fit_mixture(Mixture.of([Transport.gaussian(seen[0], np.eye(2))]), [], seen)
    # The mean weight of the posterior's draws is about the time that a chain stays at one.
    weights = np.exp(at(draws) - proposal.log_densities(draws)) / (0.1 * np.pi)
    assert weights.clip(max=1000).mean() < 3


def test_a_gaussian_has_no_long_tail():
    assert long_tails(Transport.gaussian(MEAN, ROOT), log_density(gaussian)).size == 0


def test_a_proposal_follows_a_long_tail_that_its_samples_barely_show():
    """Of twenty coordinates, the eighth has 2% of its mass in an exponential tail."""
    rng, d, tail = np.random.default_rng(1), 20, stats.expon(scale=3)

    def at(points):
        own, normals = points[:, 7], stats.norm.logpdf(points)
        mixed = np.logaddexp(np.log(0.98) + normals[:, 7], np.log(0.02) + tail.logpdf(-own))
        return normals.sum(axis=1) - normals[:, 7] + mixed

    def stay_in_tail(proposal):
        """A point's weight is about the time that a chain stays there."""
        points = np.random.default_rng(2).standard_normal((2000, d))
        points[:, 7] = -8
        return np.median(np.exp(at(points) - proposal.log_densities(points)))

    first = Mixture.of([Transport.gaussian(np.zeros(d), np.eye(d))])
    plain, samples = adapted(first, [], partial(importance_sample, at, False, rng), 1000, 1.0)
    found = with_long_tails(plain, samples, at, 0.0)
    [later] = fitting.fit_mixture(found, samples, found.draw(100, rng)).modes
    assert later.order[: later.n_long].tolist() == [7]
    assert stay_in_tail(found) < 10 < stay_in_tail(plain)


def random_transport(d, rng):
    earlier, one = np.tri(d, k=-1), np.ones((d, 1))
    plain = Transport.gaussian(rng.normal(size=d), rng.normal(size=(d, 3 * d)), rng.permutation(d))
    masks = np.hstack([earlier, earlier, one]), np.hstack([earlier, one]), np.ones((d, 2))
    return Transport(*plain[:3], *(mask * rng.normal(0, 0.15, mask.shape) for mask in masks))


@settings(derandomize=True, max_examples=25, deadline=None)
@given(st.integers(0, 2**32), st.integers(1, 5), st.sampled_from([0.5, np.inf]))
def test_a_transport_has_the_density_of_its_draws(seed, d, limit):
    rng = np.random.default_rng(seed)
    transport, normals = random_transport(d, rng)._replace(limit=limit), rng.normal(size=d)
    slopes = approx_fprime(normals, lambda z: transport.points(z[None])[0], 1e-7).reshape(d, d)
    expected = stats.norm.logpdf(normals).sum() - np.linalg.slogdet(slopes)[1]
    assert transport.log_densities(transport.points(normals[None])) == pytest.approx(expected, 1e-4)


@settings(derandomize=True, max_examples=10, deadline=None)
@given(st.integers(0, 2**32), st.integers(1, 3))
def test_the_gradient_of_the_fit_matches_differences(seed, d):
    rng = np.random.default_rng(seed)
    transport, weights = random_transport(d, rng), rng.normal(size=20)
    points = transport.points(rng.normal(size=(20, d)))

    def total(table):
        parts = np.split(table.reshape(d, -1), [2 * d + 1, 3 * d + 2], axis=1)
        return weights @ Transport(*transport[:3], *parts).log_densities(points)

    found = fitting._log_densities(transport, transport.features(points))[1](weights)
    expected = approx_fprime(np.hstack(transport[3:6]).ravel(), total, 1e-7)
    np.testing.assert_allclose(found.ravel(), expected, 1e-3, 1e-3)


@pytest.mark.parametrize("n_given", [0, 1])
def test_a_mixture_integrates_any_density_to_one(n_given):
    rng = np.random.default_rng(0)
    modes = [random_transport(3, rng)._replace(order=np.array([0, 2, 1])) for _ in range(2)]
    mixture = Mixture.of(modes, np.array([0.3, 0.7]))
    points = mixture.draw(200_000, rng, np.full((200_000, n_given), 0.4))
    target = stats.norm.logpdf(points)[:, n_given:].sum(axis=1)
    assert_mean(np.exp(target - mixture.log_densities(points, n_given)), 1.0, largest_error=0.02)
