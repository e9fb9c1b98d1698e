"""Assertions whose tolerance is the Monte Carlo error."""

import numpy as np

# A correct result is this many standard errors off about once in 16,000 comparisons.
LIMIT = 4.0


def assert_mean(runs, expected, limit=LIMIT):
    """The mean over the first axis, of independent runs, is the expected value."""
    runs = np.asarray(runs)
    error = runs.std(axis=0, ddof=1) / np.sqrt(len(runs))
    gap = np.abs(runs.mean(axis=0) - expected)
    rounding = 1e-9 * (1 + np.abs(expected))
    assert (gap <= limit * error + rounding).all(), (
        f"mean {runs.mean(axis=0)}, expected {expected}, standard error {error}"
    )


def assert_unbiased(log_likelihoods, exact):
    assert_mean(np.exp(np.asarray(log_likelihoods) - exact), 1.0)


def assert_posterior(draws, marginal, n_batches=40):
    """The mean, variance and tail masses of [chain, draw] match a grid's, by batch means."""
    draws = np.ravel(draws)
    batches = draws[: draws.size // n_batches * n_batches].reshape(n_batches, -1)
    standard = (batches - marginal.mean) / marginal.sd
    low, high = marginal.quantile([0.1, 0.9])
    features = np.stack([standard, standard**2, batches < low, batches > high], axis=-1)
    means = features.mean(axis=1)
    # A chain that hardly moves must not pass through its own large error.
    assert means[:, 0].std() / np.sqrt(n_batches) < 0.08, "the chain mixes too slowly to tell"
    assert_mean(means, np.array([0, 1, 0.1, 0.1]), LIMIT + 0.5)  # the error is itself estimated
