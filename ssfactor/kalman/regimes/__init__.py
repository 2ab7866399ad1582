"""Systems that switch between regimes by a Markov chain, as pure functions for JAX to transform.

`transition[i, j]` is the probability of regime j next period, in regime i now. With a leading axis
of periods it varies over time, and its row t leads from period t to the next.
"""

from ssfactor.kalman.regimes._chain import stationary_probabilities, transition_matrix
from ssfactor.kalman.regimes._hamilton import Probabilities, hamilton_filter
from ssfactor.kalman.regimes._kim import ByRegime, Switched, kim_filter

__all__ = [
    "ByRegime",
    "Probabilities",
    "Switched",
    "hamilton_filter",
    "kim_filter",
    "stationary_probabilities",
    "transition_matrix",
]
