"""Filling in the page."""

import os
import platform
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from importlib import resources
from importlib.metadata import version
from typing import Any

import jinja2
import pandas as pd

from ssfactor.files import replacing
from ssfactor.progress import Shown
from ssfactor.report._pictures import pictures
from ssfactor.summary import holds_figures
from ssfactor.text import number, printable

_PACKAGES = ("ssfactor", "jax", "optax", "evosax", "numpy", "scipy", "pandas")


@dataclass(frozen=True)
class Contents:
    """What a report says. Tables and plots are by title; a plot is drawn when its turn comes."""

    title: str
    answer: list[str]
    tables: dict[str, pd.DataFrame]
    plots: dict[str, Callable[[], Any]]
    diagnostics: dict[str, pd.DataFrame]
    caution: str = ""  # shown above the answer
    is_wide: bool = False  # for tables with many columns, and small plots side by side


def write_page(
    path: str | os.PathLike[str],
    contents: Contents,
    warnings: Iterable[str],
    settings: Mapping[str, Any],
    progress: Shown = True,
) -> None:
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, finalize=_shown
    )
    environment.filters["numeric"] = holds_figures
    template = environment.from_string(
        resources.files(__package__).joinpath("page.html").read_text("utf-8")
    )
    page = template.render(
        contents=contents,
        pictures=pictures(contents.plots, progress),
        warnings=list(warnings),
        settings=settings,
        versions={"python": platform.python_version()}
        | {name: version(name) for name in _PACKAGES},
    )
    with replacing(path) as file:
        file.write(page.encode("utf-8", "backslashreplace"))


def _shown(value: Any) -> Any:
    if hasattr(value, "__html__"):
        return value
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return "" if pd.isna(value) else number(value, 7 if abs(value) >= 1e3 else 5)
    return printable(", ".join(map(str, value)) if isinstance(value, list) else value)
