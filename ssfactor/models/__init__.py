"""The models: settings, a map from parameters to a `StateSpace`, and a fitted result."""

from ssfactor.models._fit import StateSpaceFit
from ssfactor.models._likelihood import Likelihood
from ssfactor.models._summary import Summary
from ssfactor.models._supervised import SupervisedFactor, SupervisedFit

__all__ = ["Likelihood", "StateSpaceFit", "Summary", "SupervisedFactor", "SupervisedFit"]
