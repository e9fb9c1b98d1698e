"""The record of one particle filter: its kernels, settings, workspace and results."""

import numpy as np

from .._native.memory import Floats, Indices, Integers, Link
from .frame import Frame

# How much of a run is kept. The particles come with the running log-likelihood.
RECORD_NOTHING, RECORD_PARTICLES, RECORD_LIKELIHOOD = range(3)


class Filter(Frame):
    """A generation is the particles between two resamplings; generation 0 is the initial state."""

    initial: int
    # For the last step of a row, and for the others.
    advance: int
    advance_within: int
    accumulate_weights: int
    fill_forward: int
    # Called by address, so that only those in use are ever compiled.
    count_children: int
    resample_sorted: int
    select_parents: int
    smooth: int
    record_row: int
    record_generation: int
    team: Link
    # Seeds that a chain holds, or 0, and which of the run's series this is.
    stretches: Link
    series_number: int

    # [1 + row]: the last step of each row, after step 0.
    row_ends: Integers
    n_rows: int
    rows_per_generation: int
    n_generations: int
    # Rows of `state` that are the model's and that children inherit, and rows of `terms`.
    n_components: int
    n_carried: int
    n_terms: int
    lag: int
    # Whether the smoother weighs by `log_filter_weight`, which leaves out the look-ahead.
    has_filter_weight: int
    resamples_within: int
    # As a share of the mean, the least weight by which a particle is resampled, or 0.
    least_weight: float
    # If above 1, each parent has so many successors, and `n_particles` counts them all.
    n_successors: int
    # Whether the initial weights are chances, which add up to 1.
    lists_initial: int
    # Whether `state_history` has every step, and not only the last of each row.
    records_steps: int

    spare_state: Floats
    smoothed_cumulative: Floats
    cumulative: Floats
    filter_cumulative: Floats
    ancestors: Indices
    # [2, particle]: the first children and the parents of a resampling within a row.
    within: Indices
    order: Indices
    bucket_starts: Indices
    # The last lag + 1 generations, as rings.
    term_ring: Floats
    child_ring: Indices
    # Maps the generation `pivot` to the first descendants in the current one.
    since_pivot: Indices
    pivot: int

    recording: int
    # [1 + row, item, stride], starting with the initial state.
    state_history: Floats
    # [generation, stride]: the running total of the weights, and each particle's parent.
    cumulative_history: Floats
    ancestor_history: Indices
    # [generation]
    likelihood_history: Floats
    # [row, item]
    drawn_path: Floats

    log_likelihood: float
    smoothed: Floats
    # The generation in which every particle died, or -1.
    died_at: int

    def parents(self) -> np.ndarray:
        """[item, stride]: the generation before the last. The two buffers swap at each."""
        is_swapped = self._memory.spare_state == self.state.ctypes.data
        return self.state if is_swapped else self.spare_state


as_filter = Filter.viewer()
