"""Least-squares, quantile and biweight regressions, in NumPy."""

from ssfactor.regression._linear import Regression, quantile_regression, regress
from ssfactor.regression._long_run import fixed_b_tail, newey_west, studentized_sums
from ssfactor.regression._losses import Loss, biweight, biweight_slope, residual_scale

__all__ = [
    "Loss",
    "Regression",
    "biweight",
    "biweight_slope",
    "fixed_b_tail",
    "newey_west",
    "quantile_regression",
    "regress",
    "residual_scale",
    "studentized_sums",
]
