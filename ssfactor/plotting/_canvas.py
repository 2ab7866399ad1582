"""What every plot shares: its axes, its dates, and names that stay text."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import pandas as pd

from ssfactor.text import number, printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

WIDTH = 8.0  # inches
_LONGEST_NAME = 60


def canvas(
    ax: Axes | None, title: str, height: float = 3.4, width: float = WIDTH
) -> tuple[Figure, Axes]:
    """The caller's axes or new ones, and the figure to return."""
    if ax is None:
        import matplotlib.pyplot as plt

        _, ax = plt.subplots(figsize=(width, height), layout="constrained")
    ax.set_title(_literal(title), loc="left", fontsize="medium")
    ax.spines[["top", "right"]].set_visible(False)
    if ax.get_yscale() == "linear":
        ax.yaxis.set_major_formatter(lambda value, _: number(round(value, 12), 8))
    return ax.figure.figure, ax  # type: ignore[return-value]


def label(name: object) -> str:
    text = str(name)
    return _literal(text if len(text) <= _LONGEST_NAME else text[: _LONGEST_NAME - 1] + "…")


def legend(ax: Axes, handles: Iterable[Any], names: Iterable[object]) -> None:
    """Beside the axes, where it hides nothing."""
    ax.legend(
        list(handles),
        [label(name) for name in names],
        frameon=False,
        fontsize="small",
        loc="upper left",
        bbox_to_anchor=(1, 1),
    )


def dates(index: pd.Index, ax: Axes) -> Any:
    """The positions of these periods, on axes that label them briefly."""
    from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

    if not isinstance(index, pd.PeriodIndex):
        return index.to_numpy()
    locator = AutoDateLocator(minticks=3, maxticks=9)
    ax.xaxis.set(major_locator=locator, major_formatter=ConciseDateFormatter(locator))
    return index.to_timestamp().to_numpy()


def _literal(text: str) -> str:
    """Dollar signs would start a formula."""
    return printable(text).replace("$", r"\$")
