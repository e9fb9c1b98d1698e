"""The record of one particle filter: its kernels, settings, workspace and results."""

from .._native.memory import Floats, Indices
from .frame import Frame


class Filter(Frame):
    """A generation is the particles between two resamplings; generation 0 is the initial state."""

    initial: int
    advance: int
    accumulate_weights: int
    fill_forward: int
    team: int

    scheme: int
    steps_per_generation: int
    n_generations: int
    # Rows of `state` that children inherit, and rows of `terms` that the smoother averages.
    n_carried: int
    n_terms: int
    lag: int
    # Whether the smoother weighs by `log_filter_weight`, which leaves out the look-ahead.
    has_filter_weight: int

    spare_state: Floats
    smoothed_cumulative: Floats
    cumulative: Floats
    filter_cumulative: Floats
    ancestors: Indices
    # The last lag + 1 generations, as rings.
    term_ring: Floats
    child_ring: Indices
    # Maps the generation `pivot` to the first descendants in the current one.
    since_pivot: Indices
    pivot: int

    # Optional records of every generation: [generation, item, stride], [generation, stride] twice,
    # and [generation].
    recording: int
    state_history: Floats
    cumulative_history: Floats
    ancestor_history: Indices
    likelihood_history: Floats

    log_likelihood: float
    smoothed: Floats
    # The generation in which every particle died, or -1.
    died_at: int


as_filter = Filter.viewer()
