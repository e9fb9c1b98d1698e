"""Spreads the particles' uniform draws evenly, so that copies of a parent differ.

They make a randomly shifted lattice (Cranley and Patterson 1976). Each particle alone still has
independent draws, which is all that unbiasedness needs.
"""

import numpy as np

from ..._symbolic.expression import Expr, apply
from ..._symbolic.traversal import substitute
from ..codegen.leaves import PARTICLE_NUMBER, noise
from ..lowering.clock import Clock, by_step
from ..lowering.propagation import noises
from .kind import Weighted

# The multiples of a number spread evenly if its continued fraction has only small terms.
N_STRIDES, N_TERMS, LARGEST_TERM = 1009, 14, 4


def on_lattice(advance: Weighted, clock: Clock) -> Weighted:
    """Each step has its own strides, or a particle's draws would be alike from one to the next."""
    leaves = noises([*advance.move.expressions(), advance.log_weight])
    leaves = [leaf for leaf in leaves if leaf.payload.kind == "uniform"]
    steps = np.arange(len(clock.units)) - clock.first_steps[clock.units]
    strides, lattice = _strides(), {}
    for k, leaf in enumerate(leaves):
        place = _fraction(PARTICLE_NUMBER * by_step(strides[(steps * len(leaves) + k) % N_STRIDES]))
        lattice[leaf] = _fraction(place + noise("shared", leaf.payload.stream))
    log_weight, *others = (
        None if own is None else substitute([own], lattice)[0] for own in advance[1:]
    )
    assert log_weight is not None
    return Weighted(advance.move.substitute(lattice), log_weight, *others)


def _strides() -> np.ndarray:
    # NumPy keeps only its raw streams the same for ever, and a stored `filter_seed` must repeat.
    words = np.random.PCG64(0).random_raw(N_TERMS * N_STRIDES // 2).astype("<u8").view("<u4")
    strides = np.zeros(N_STRIDES)
    for terms in words.reshape(N_TERMS, N_STRIDES) // (2**32 // LARGEST_TERM) + 1:
        strides = 1 / (terms + strides)
    return strides


def _fraction(x: Expr) -> Expr:
    return x - apply("floor", x)
