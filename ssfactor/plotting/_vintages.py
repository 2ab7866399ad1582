"""Plots with a place for each vintage."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ssfactor.plotting._canvas import canvas, label, legend

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def intervals(table: pd.DataFrame, title: str, ax: Axes | None) -> Figure:
    """Each row's mean, on a bar from its lower to its upper bound."""
    figure, ax = canvas(ax, title)
    places = _places(table, ax)
    bars = ax.vlines(places, table["lower"], table["upper"], color="#b0d2e8", linewidth=9)
    (line,) = ax.plot(places, table["mean"].to_numpy(), color="#08519c", marker="o")
    legend(ax, [line, bars], ["nowcast", "interval"])
    return figure


def stacked(table: pd.DataFrame, title: str, ax: Axes | None) -> Figure:
    """Each row's positive parts upwards and its negative ones downwards, and a dot at their sum."""
    figure, ax = canvas(ax, title)
    places = _places(table, ax)
    handles = []
    up, down = np.zeros((2, len(table)))
    for part in table.to_numpy(float).T:
        handles.append(ax.bar(places, part, 0.6, np.where(part < 0, down, up)))
        up = up + np.maximum(part, 0)
        down = down + np.minimum(part, 0)
    ax.axhline(0, color="0.5", linewidth=0.8)
    dots = ax.plot(places, up + down, "o", color="black", markeredgecolor="white")
    ax.use_sticky_edges = False
    legend(ax, [*handles, *dots], [*table.columns, "change"])
    return figure


def _places(table: pd.DataFrame, ax: Axes) -> np.ndarray:
    places = np.arange(len(table))
    ax.set_xticks(places, map(label, table.index), rotation=45 if len(table) > 7 else 0)
    ax.set_xlim(-1, len(table))
    return places
