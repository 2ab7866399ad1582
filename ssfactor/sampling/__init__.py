"""Markov chains, the blocks of their sweeps, and their results. Knows no model."""

from ssfactor.sampling import gibbs
from ssfactor.sampling._blocks import as_floats
from ssfactor.sampling._chains import Record, Sampler
from ssfactor.sampling._nuts import Nuts, NutsState
from ssfactor.sampling._posterior import Posterior, Run

__all__ = ["Nuts", "NutsState", "Posterior", "Record", "Run", "Sampler", "as_floats", "gibbs"]
