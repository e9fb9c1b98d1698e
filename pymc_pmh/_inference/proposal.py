"""The distribution that the sampler fits, here to the draws of a result."""

import numpy as np

from .._learning.fitting import fit_transport
from .._learning.samples import count_moves
from .._learning.transport import Mixture, triangular


class TooFewDraws(ValueError):
    pass


def fewest_draws(d: int) -> int:
    return 4 * d + 8


def proposal_from(draws: np.ndarray, n_given: int = 0) -> Mixture:
    """Of the other coordinates, given the first `n_given`. `draws` are in the chains' order."""
    (n, d), centre = draws.shape, draws.mean(axis=0)
    root, widths = (draws - centre).T / np.sqrt(n), draws.std(axis=0)
    is_flat = not (widths > 0).all() or np.linalg.matrix_rank(root / widths[:, None]) < d
    if is_flat or count_moves(draws) < fewest_draws(d):
        raise TooFewDraws(
            f"The draws are too few, or move too little, to show the shape of the posterior "
            f"of {d} parameters. Make the chains longer, as by `pymc_pmh.resume`."
        )
    return Mixture.of([fit_transport(centre, triangular(root), [], draws, range(n_given))])
