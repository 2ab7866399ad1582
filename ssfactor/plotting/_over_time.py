"""Plots against time."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd

from ssfactor.plotting._canvas import WIDTH, canvas, dates, label, legend
from ssfactor.text import number

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

FAN = (0.5, 0.8, 0.95)  # the coverages that a forecast is drawn with
_SCENARIOS = ("#d95f02", "#1b9e77", "#7b3294", "#e7298a", "#a6761d")


def lines(table: pd.DataFrame, title: str, ax: Axes | None) -> Figure:
    """A line for each column."""
    figure, ax = canvas(ax, title)
    ax.axhline(0, color="0.7", linewidth=0.8)
    legend(ax, ax.plot(dates(table.index, ax), table.to_numpy(float), linewidth=1), table.columns)
    return figure


def fan(
    history: pd.Series, forecasts: Mapping[float, pd.DataFrame], title: str, ax: Axes | None
) -> Figure:
    """Past values, then the mean and an interval for each coverage."""
    figure, ax = canvas(ax, title)
    handles, names = _fan(history, forecasts, ax)
    legend(ax, handles, [*names, "forecast"])
    return figure


def scenario_fan(
    history: pd.Series,
    baseline: Mapping[float, pd.DataFrame],
    scenarios: Mapping[str, pd.Series],
    title: str,
) -> Figure:
    """A fan with a dashed line for each scenario. It is narrow, so that a phone can show it."""
    figure, ax = canvas(None, title, 3.2, WIDTH * 0.65)
    handles, names = _fan(history, baseline, ax)
    for colour, own in zip(itertools.cycle(_SCENARIOS), scenarios.values()):
        line = dates(own.index, ax), own.to_numpy()
        handles += ax.plot(*line, "--", color=colour, marker="o" * (len(own) == 1))
    labels = [label(name) for name in [*names, "baseline", *scenarios]]
    columns = 4 if max(map(len, labels)) < 18 else 2
    style = {"frameon": False, "fontsize": "small", "ncols": columns}
    figure.legend(handles, labels, loc="outside lower left", **style)
    return figure


def _fan(
    history: pd.Series, forecasts: Mapping[float, pd.DataFrame], ax: Axes
) -> tuple[list[Any], list[str]]:
    """What was drawn, and the names of all but the last."""
    handles = [*ax.plot(dates(history.index, ax), history.to_numpy(), color="0.2", linewidth=1.2)]
    names = ["actual"]
    for depth, (coverage, table) in enumerate(sorted(forecasts.items(), reverse=True)):
        band = dates(table.index, ax), table["lower"], table["upper"]
        colour = ("#dbe9f6", "#b0d2e8", "#6aaed6")[min(depth, 2)]
        if len(table) > 1:
            handles.append(ax.fill_between(*band, color=colour, linewidth=0))  # type: ignore[arg-type]
        else:
            handles.append(ax.vlines(*band, color=colour, linewidth=9))  # type: ignore[arg-type]
        names.append(f"{coverage:.0%}")
    handles += ax.plot(
        dates(table.index, ax), table["mean"].to_numpy(), color="#08519c", marker="o", markersize=3
    )
    return handles, names


def paths(tables: Mapping[str, pd.DataFrame], title: str, ax: Axes | None) -> Figure:
    """Each table's mean, inside its band."""
    figure, ax = canvas(ax, title)
    ax.axhline(0, color="0.7", linewidth=0.8)
    handles = []
    for table in tables.values():
        (line,) = ax.plot(dates(table.index, ax), table["mean"].to_numpy(), linewidth=1.4)
        ax.fill_between(
            dates(table.index, ax),
            table["lower"],
            table["upper"],
            color=line.get_color(),
            alpha=0.15,
            linewidth=0,
        )
        handles.append(line)
    legend(ax, handles, tables)
    return figure


def trend(values: pd.Series, band: pd.DataFrame, title: str, ax: Axes | None) -> Figure:
    """A series and its trend. The axis leaves out the few values that would flatten the rest."""
    figure, ax = canvas(ax, title)
    when = dates(values.index, ax)
    handles = [
        *ax.plot(when, values.to_numpy(), color="0.6", linewidth=0.6),
        *ax.plot(when, band["mean"].to_numpy(), color="#08519c", linewidth=1.6),
    ]
    ax.fill_between(
        when, band["lower"], band["upper"], color="#6aaed6", alpha=0.45, linewidth=0, zorder=2
    )
    low = min(values.quantile(0.01), band["lower"].min())
    high = max(values.quantile(0.99), band["upper"].max())
    ax.set_ylim(low - (high - low) / 10, high + (high - low) / 10)
    legend(ax, handles, ["actual", "trend"])
    return figure


def outliers(sizes: pd.Series, limit: float, title: str, ax: Axes | None) -> Figure:
    """Errors in standard deviations, on an axis that is logarithmic beyond the limit."""
    figure, ax = canvas(ax, title)
    beyond = sizes[sizes.abs() > limit]
    handles = [
        *ax.plot(dates(sizes.index, ax), sizes.to_numpy(), color="0.5", linewidth=0.6),
        *ax.plot(dates(beyond.index, ax), beyond.to_numpy(), "o", color="#c0392b", markersize=4),
    ]
    if len(beyond):
        ax.axhspan(-limit, limit, color="0.93", zorder=0)
        ax.set_yscale("symlog", linthresh=limit)
        ticks = [sign * limit * 10**power for power in range(12) for sign in (1, -1)]
        shown = [
            0,
            *(
                tick
                for tick in ticks
                if min(sizes.min(), -limit) <= tick <= max(sizes.max(), limit)
            ),
        ]
        ax.set_yticks(shown, map(number, shown))
    legend(ax, handles, ["error", "outlier"])
    return figure


def loading_paths(
    table: pd.DataFrame, names: list[str] | None, factor: str, coverage: float, ax: "Axes | None"
) -> "Figure":
    """Some series' loadings from a table by series and date: by default, four that move most."""
    means = table["mean"].groupby("series", sort=False)
    ranking = pd.DataFrame({"moves": means.std().round(10), "size": means.mean().abs()})
    chosen = ranking.nlargest(4, ["moves", "size"]).index if names is None else names
    title = f"Loadings on {factor}, with {100 * coverage:g}% bands"
    return paths({name: table.loc[name] for name in chosen}, title, ax)
