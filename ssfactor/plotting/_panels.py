"""Plots with a row for each series, and the criteria for the number of factors."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ssfactor.plotting._canvas import canvas, label, legend

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_ROW = 0.14  # inches for each series, which keeps its name legible
_MOST_NAMES = 400  # beyond this, only every so many rows are named
_MARKERS = "osD^v<>P"


def loadings(
    table: pd.DataFrame, groups: Any, ax: Axes | None, limits: pd.DataFrame | None = None
) -> Figure:
    """A marker for each series and factor. `groups` maps series to labels, and gathers them.

    `limits` has `lower` and `upper` by factor and series.
    """
    figure, ax = canvas(ax, "Loadings", _height(len(table)))
    if groups is not None:
        members = (
            pd.Series(groups).rename(index=str).reindex(table.index).astype(object).fillna("other")
        )
        codes, names = pd.factorize(members)
        table = table.iloc[np.argsort(codes, kind="stable")]
        ends = np.cumsum(np.bincount(codes))
        for number, (name, first, end) in enumerate(zip(names, [0, *ends], ends, strict=False)):
            ax.axhspan(first - 0.5, end - 0.5, color="0.94" if number % 2 else "white", zorder=0)
            ax.text(
                1.01,
                (first + end - 1) / 2,
                label(name),
                transform=ax.get_yaxis_transform(),
                va="center",
                fontsize=7.5,
            )
    rows = np.arange(len(table))
    handles = [
        ax.plot(table[name].to_numpy(), rows, _MARKERS[i % len(_MARKERS)], markersize=3.5)[0]
        for i, name in enumerate(table)
    ]
    if limits is not None:
        for name, marks in zip(table, handles, strict=True):
            own = limits.loc[name].loc[table.index]
            ax.hlines(rows, own["lower"], own["upper"], color=marks.get_color(), alpha=0.5)
    ax.axvline(0, color="0.4", linewidth=0.8)
    ax.grid(axis="y", color="0.88", linewidth=0.5)
    ax.tick_params(axis="x", top=True, labeltop=True)
    _name_rows(ax, table.index)
    ax.legend(
        handles,
        list(map(label, table.columns)),
        frameon=False,
        fontsize="small",
        ncols=5,
        loc="lower right",
        bbox_to_anchor=(1, 1),
        borderaxespad=2.4,
        handletextpad=0,
        columnspacing=0.8,
    )
    return figure


def heat_map(table: pd.DataFrame, title: str, limit: float, ax: Axes | None) -> Figure:
    """Periods across and series down, coloured from -limit to limit. Missing cells are grey."""
    figure, ax = canvas(ax, title, _height(table.shape[1]))
    ax.set_facecolor("0.8")
    image = ax.imshow(
        table.to_numpy().T,
        cmap="RdBu_r",
        vmin=-limit,
        vmax=limit,
        aspect="auto",
        interpolation="nearest",
    )
    ticks = np.unique(np.linspace(0, len(table) - 1, 6).astype(int))
    ax.set_xticks(ticks, table.index[ticks].astype(str), fontsize="small")
    ax.tick_params(axis="x", top=True, labeltop=True)
    _name_rows(ax, table.columns)
    figure.colorbar(
        image, ax=ax, extend="both", shrink=min(1, 3 / _height(table.shape[1])), anchor=(0, 1)
    )
    return figure


def criteria(table: pd.DataFrame, chosen: int, ax: Axes | None) -> Figure:
    """A line for each criterion, by the number of factors."""
    figure, ax = canvas(ax, "Criteria for the number of factors")
    handles = ax.plot(table.index.to_numpy(), table.to_numpy(float), marker="o", markersize=4)
    legend(
        ax, [*handles, ax.axvline(chosen, color="0.5", linestyle=":")], [*table.columns, "chosen"]
    )
    ax.set_xticks(table.index.to_numpy())
    ax.set_xlabel("factors")
    return figure


def strips(table: pd.DataFrame, title: str, ax: Axes | None) -> Figure:
    """A row of dots for each column, over its quartiles. Far ones are marked at the edge."""
    figure, ax = canvas(ax, title, 1.4 + 0.45 * table.shape[1])
    low, high = np.nanquantile(table.to_numpy(float), [0.025, 0.975])
    margin = 0.1 * (high - low) or 1.0
    limits = min(low, 0) - margin, max(high, 0) + margin
    for row, (_, column) in enumerate(table.items()):
        values = column.dropna().to_numpy(float)
        heights = row + np.linspace(-0.3, 0.3, len(values))
        sides = {"<": values < limits[0], ">": values > limits[1]}
        for marker, chosen in ({".": ~sides["<"] & ~sides[">"]} | sides).items():
            shown = values[chosen].clip(*limits)
            ax.plot(shown, heights[chosen], marker, color="C0", alpha=0.5, markersize=4)
        lower, median, upper = np.quantile(values, [0.25, 0.5, 0.75])
        ax.plot([lower, upper], [row, row], color="C1", linewidth=2)
        ax.plot([median], [row], "|", color="C1", markersize=16, markeredgewidth=2)
    ax.set_xlabel("Bars mark the median and quartiles. Triangles stand for values off the scale.")
    ax.axvline(0, color="0.5", linewidth=0.8)
    ax.set_yticks(range(table.shape[1]), [label(name) for name in table.columns])
    ax.set_ylim(table.shape[1] - 0.5, -0.5)
    return figure


def _height(rows: int) -> float:
    return 1.6 + _ROW * min(rows, _MOST_NAMES)


def _name_rows(ax: Axes, names: pd.Index) -> None:
    shown = np.arange(0, len(names), -(-len(names) // _MOST_NAMES))
    ax.set_yticks(shown, [label(name) for name in names[shown]], fontsize=7.5)
    ax.set_ylim(len(names) - 0.5, -0.5)
