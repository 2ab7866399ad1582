"""Quantile regression for many units, each observed a few times."""

from ssfactor.quantile._fit import PanelQuantileFit
from ssfactor.quantile._model import PanelQuantile

__all__ = ["PanelQuantile", "PanelQuantileFit"]
