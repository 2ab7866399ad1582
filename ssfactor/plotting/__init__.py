"""Drawings of tables, behind the results' `plot_` methods. matplotlib is imported on first use."""

from ssfactor.plotting._canvas import canvas, label
from ssfactor.plotting._over_time import (
    FAN,
    fan,
    lines,
    loading_paths,
    outliers,
    paths,
    scenario_fan,
    trend,
)
from ssfactor.plotting._panels import criteria, heat_map, loadings, strips
from ssfactor.plotting._residuals import residuals
from ssfactor.plotting._vintages import intervals, stacked

__all__ = [
    "FAN",
    "canvas",
    "criteria",
    "fan",
    "heat_map",
    "intervals",
    "label",
    "lines",
    "loading_paths",
    "loadings",
    "outliers",
    "paths",
    "residuals",
    "scenario_fan",
    "stacked",
    "strips",
    "trend",
]
