"""Least-squares, quantile and biweight regressions, in NumPy."""

from ssfactor.regression._linear import Regression, quantile_regression, regress
from ssfactor.regression._losses import Loss, biweight, biweight_slope, residual_scale

__all__ = [
    "Loss",
    "Regression",
    "biweight",
    "biweight_slope",
    "quantile_regression",
    "regress",
    "residual_scale",
]
