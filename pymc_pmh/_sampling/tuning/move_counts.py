"""How many moves of each kind a cycle has, and how many make a draw."""

import math

import numpy as np

from ..._filtering.frame import POINT_LANES
from .adaptation import LEAST_ACCEPTANCE, highest_acceptance

# In nanoseconds, as estimated from the kernels.
SHORTEST_DRAW, LONGEST_DRAW = 4e4, 1e7
# Under a rough twist a draw takes up to the first to be independent, and the second to be usable.
CHEAP_ROUGH_DRAW, LONGEST_ROUGH_DRAW = 3e6, 4e8
MOST_TRANSITIONS = 12
# In a row. The local moves between them free a chain from a tail that the fit misses.
FEWEST_FITTED_MOVES, MOST_FITTED_MOVES = 2 * POINT_LANES, 16 * POINT_LANES
# Once the fitted moves reach this share of a perfect acceptance rate, local moves get this much
# time for each unit of theirs.
LOCAL_ODDS = ((0.75, 0.1), (0.65, 0.2), (0.45, 0.8), (0.1, 3))
MOSTLY_LOCAL = 20
# Three times what equal distances would give, because fitted moves leave their tails slowly.
LOCAL_FAVOUR, RAREST_FITTED = 0.6, 1e-3
# One stall can spoil a measured acceptance rate, so the fitted moves keep half of the time.
ROUGH_ODDS_RANGE = (0.2, 1.0)
# A draw that accepts so many fitted proposals on average is nearly independent of the last.
FITTED_ACCEPTANCES = 1.2
# Under a rough twist acceptances come in clusters.
ROUGH_ACCEPTANCES = 2.4
# Costly draws make do with so many, which gives about one effective draw in four.
USABLE_ACCEPTANCES = 0.5


def transitions_per_draw(
    order: int, d: int, cost: float, fitted_acceptance: float, is_rough: bool, is_surveyed: bool
) -> int:
    """Enough that PyMC's work per draw is small beside ours, and 1,000 draws are enough."""
    for_mixing = (2 * math.sqrt(d) + 0.5) * (2 if order == 0 else 1)
    acceptances = ROUGH_ACCEPTANCES if is_rough else FITTED_ACCEPTANCES
    for_mixing = min(for_mixing, acceptances / max(fitted_acceptance, RAREST_FITTED))
    longest = CHEAP_ROUGH_DRAW if is_rough else LONGEST_DRAW
    # By twice that number, a draw is as good as independent of the last.
    wanted = min(max(for_mixing, SHORTEST_DRAW / cost), 2 * for_mixing, longest / cost)
    if is_surveyed:
        usable = math.ceil(USABLE_ACCEPTANCES / max(fitted_acceptance, RAREST_FITTED))
        wanted = max(wanted, min(usable, for_mixing, LONGEST_ROUGH_DRAW / cost))
    return int(min(max(round(wanted), 1), MOST_TRANSITIONS))


def local_odds(fitted_acceptance: float, noise: float) -> float:
    """Local moves get less of the time as the fitted ones fare better."""
    quality = fitted_acceptance / max(highest_acceptance(noise), LEAST_ACCEPTANCE)
    return next((odds for least, odds in LOCAL_ODDS if quality > least), MOSTLY_LOCAL)


def odds_by_distance(fitted_acceptance: float, step_size: float, relative_cost: float) -> float:
    """The same where a rough score keeps local moves short: by squared distance for the time."""
    odds = LOCAL_FAVOUR * step_size**2 / relative_cost / max(fitted_acceptance, RAREST_FITTED)
    return float(np.clip(odds, *ROUGH_ODDS_RANGE))


def moves_per_cycle(odds: float, relative_cost: float) -> tuple[int, int]:
    """Fitted and local, with these odds on the time."""
    for_each_local = POINT_LANES * round(relative_cost / odds / POINT_LANES)
    n_fitted = min(max(for_each_local, FEWEST_FITTED_MOVES), MOST_FITTED_MOVES)
    return n_fitted, max(1, round(n_fitted * odds / relative_cost))
