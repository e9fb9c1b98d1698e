"""Notices a chain that sticks."""

import math
from dataclasses import dataclass

# A run of rejections is too long if it passes both this many draws and this share of the chain.
LONG_RUN, LONG_SHARE = 50, 0.05


@dataclass
class Rejections:
    """Counted after tuning."""

    n_draws: int = 0
    current_run: int = 0
    longest_run: int = 0

    def note(self, accepted: bool) -> None:
        self.n_draws += 1
        self.current_run = 0 if accepted else self.current_run + 1
        self.longest_run = max(self.longest_run, self.current_run)


def is_stuck(longest_run: int, n_draws: int) -> bool:
    return longest_run >= max(LONG_RUN, LONG_SHARE * n_draws)


def sticking_message(rejections: Rejections, noise: float, n_particles: int) -> str:
    cause = "Use more particles or a smaller `step_size`"
    if noise > 1.5:
        cause = (
            f"The log-likelihood estimate from {n_particles} particles has a standard deviation "
            f"of {noise:.1f}, and should have about 1 or less. Use more particles or "
            'filter="auto"'
        )
    elif not math.isnan(noise):
        cause = "Tune for longer or use more particles"
    return (
        f"A PMH chain got stuck: it rejected {rejections.longest_run} draws in a row out of "
        f"{rejections.n_draws}, so the posterior is unreliable. {cause}, and see "
        "`pymc_pmh.diagnose`."
    )
