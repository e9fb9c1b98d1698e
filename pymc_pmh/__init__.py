"""Particle Metropolis-Hastings for state space models in PyMC."""

from ._analysis.autocorrelation import iact
from ._estimate import estimate
from ._model.auxiliary import AuxiliaryFilter
from ._model.state_space import StateSpace
from ._sampling.methods import PMH0, PMH1, PMH2

__all__ = ["PMH0", "PMH1", "PMH2", "AuxiliaryFilter", "StateSpace", "estimate", "iact"]
