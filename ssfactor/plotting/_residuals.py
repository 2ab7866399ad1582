"""Diagnostics of one series' standardised residuals."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import scipy

from ssfactor.plotting._canvas import canvas, dates

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def residuals(series: pd.Series, autocorrelations: np.ndarray, ax: Axes | None) -> Figure:
    """Three panels inside one axes: over time, against normal quantiles, and by lag."""
    figure, ax = canvas(ax, f"Standardised residuals of {series.name}", height=5.2)
    ax.set_axis_off()
    boxes = (0.05, 0.58, 0.94, 0.4), (0.05, 0.07, 0.42, 0.38), (0.57, 0.07, 0.42, 0.38)
    over_time, quantiles, by_lag = panels = [ax.inset_axes(box) for box in boxes]
    for panel in panels:
        panel.spines[["top", "right"]].set_visible(False)
    over_time.plot(dates(series.index, over_time), series.to_numpy(), linewidth=0.8)
    over_time.axhspan(-1.96, 1.96, color="0.92", zorder=0)

    ordered = np.sort(series.dropna().to_numpy())
    quantiles.plot(
        scipy.special.ndtri((np.arange(len(ordered)) + 0.5) / len(ordered)),
        ordered,
        ".",
        markersize=3,
    )
    quantiles.axline((0, 0), slope=1, color="0.5", linewidth=0.8)
    quantiles.set(xlabel="normal quantile", ylabel="residual")

    lags = np.arange(1, len(autocorrelations) + 1)
    margin = 1.96 / np.sqrt(len(ordered))
    by_lag.bar(lags, autocorrelations, width=0.5)
    by_lag.axhspan(-margin, margin, color="0.92", zorder=0)
    by_lag.set(xlabel="lag", ylabel="autocorrelation", xticks=lags[1::2])
    return figure
