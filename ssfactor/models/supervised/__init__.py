"""The supervised factor model, and its unsupervised counterparts."""

from ssfactor.models.supervised._cosine import CosineFactor, CosineFit
from ssfactor.models.supervised._fit import SupervisedFit
from ssfactor.models.supervised._model import SupervisedFactor
from ssfactor.models.supervised._structure import SupervisedStructure

__all__ = ["CosineFactor", "CosineFit", "SupervisedFactor", "SupervisedFit", "SupervisedStructure"]
