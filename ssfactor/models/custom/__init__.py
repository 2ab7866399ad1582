"""A user's own model, from one function."""

from ssfactor.models.custom._fit import CustomFit
from ssfactor.models.custom._model import StateSpaceModel
from ssfactor.models.custom._structure import CustomStructure

__all__ = ["CustomFit", "CustomStructure", "StateSpaceModel"]
