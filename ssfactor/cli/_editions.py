"""From several files, or archives of them, to one panel or a panel for each vintage."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from ssfactor.cli._reading import DOWNLOADS, NO_VINTAGES, Reading
from ssfactor.cli._terminal import tell
from ssfactor.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from ssfactor.data import Panel, Vintages

    Prepare = Callable[[Panel], Panel]

_MOST_VINTAGES = 6  # that are taken from an archive
_MOST_SLOW = 8  # series; each adds five states or more


def joined(files: Sequence[str], reading: Reading, targets: list[str]) -> Panel:
    """One file as it is, or several `combined`. Of archives, the latest vintage."""
    found = _panel_or_vintages(files, reading, targets)
    return found[found.index[-1]] if isinstance(found, Mapping) else found


def history(
    files: Sequence[str],
    reading: Reading,
    targets: list[str],
    start: str | None,
    end: str | None,
    drop: Sequence[str],
) -> Panel | Vintages:
    """What a backtest runs over."""
    reading = reading.dropping(drop)
    found = _panel_or_vintages(files, reading, targets)
    if not isinstance(found, Mapping):
        return reading.cut(found, start, end, drop)
    return found.map(partial(reading.cut, start=start, end=end, drop=())).drop(drop)


def editions(
    files: Sequence[str],
    previous: Sequence[str],
    reading: Reading,
    targets: list[str],
    prepare: Prepare,
    most: int = _MOST_VINTAGES,
) -> dict[str, Panel]:
    """By label, the oldest first. Earlier files form a new vintage whenever their series recur.

    `prepare` is applied to each file of the newest.
    """
    panels, archives = _opened(files, reading, targets)
    if archives:
        if previous:
            raise InputError("Folders or archives of vintages cannot go with --previous.")
        found = vintages(archives, files[0], reading, targets, prepare)
        return {str(key): found[key] for key in found.index[-most:]}
    groups: dict[str, list[Panel]] = {}
    for file in previous:
        panel = reading.panel(file)
        last = next(reversed(groups), "")
        if not groups or any(_is_reissue(panel, other) for other in groups[last]):
            groups[last := _label(file, groups)] = []
        groups[last].append(panel)
    groups[last := _label(files[0], groups)] = list(map(prepare, panels))
    for newer, older in itertools.pairwise(reversed(groups)):
        for part in groups[newer]:
            if not any(set(part.names) & set(other.names) for other in groups[older]):
                tell(f"Vintage {older} has no file with {part.names[0]!r}; it takes {newer}'s.")
                groups[older].append(part)
    return {key: combined(parts, reading, targets, key == last) for key, parts in groups.items()}


def coded(panel: Panel, reading: Reading, end: str | None) -> Panel:
    """With suggested codes if the file has none, and some series plainly need them."""
    from ssfactor.data import listing, nonstationary_series, suggest_codes

    if reading.codes or (panel.codes != 1).any() or not nonstationary_series(panel.levels):
        return panel
    names = listing(map(repr, panel.names), 3)
    tell(f"The file with the series {names} has no stationarity codes, so it gets suggested ones.")
    return panel.with_codes(suggest_codes(panel.between(None, end)))


def vintages(
    archives: list[Vintages],
    name: str,
    reading: Reading,
    targets: list[str],
    prepare: Prepare | None = None,
) -> Vintages:
    """Those of the first archive, `name`, up to --vintage, each with the latest of the others."""
    from ssfactor.data import Vintages

    first = archives[0]
    end = reading.vintage
    if end is not None and end not in first:
        raise InputError(
            f"{name} has no vintage {end}: it has {first.index[0]} to {first.index[-1]}."
        )
    keys = [
        key
        for key in first.index[: None if end is None else first.index.slice_locs(end, end)[1]]
        if all(archive.latest(key) for archive in archives)
    ]
    if not keys:
        raise InputError("The archives have no vintage in common.")
    read = partial(_as_of, archives, reading, targets, prepare, keys[-1])
    return Vintages({key: partial(read, key) for key in keys})


def _as_of(
    archives: list[Vintages],
    reading: Reading,
    targets: list[str],
    prepare: Prepare | None,
    last: pd.Period,
    key: pd.Period,
) -> Panel:
    panels = [archive[archive.latest(key)] for archive in archives]
    if prepare and key == last:
        panels = list(map(prepare, panels))
    return combined(panels, reading, targets, key == last)


def combined(panels: list[Panel], reading: Reading, targets: list[str], told: bool = True) -> Panel:
    """Joined, with each series from its most frequent file, and few slow ones."""
    from ssfactor.data import join

    if len(panels) == 1:
        panel = panels[0]
    else:
        parts: list[Panel] = []
        for part in sorted(panels, key=lambda one: -one.periods_per_year):
            faster = [one for one in parts if one.periods_per_year > part.periods_per_year]
            taken = {name for one in faster for name in one.names}
            if names := [name for name in part.names if name not in taken]:
                parts.append(part.select(names))
        panel = join(*parts)
    if len(slow := panel.aggregation.index.difference(list(reading.unused))) > _MOST_SLOW:
        if told:
            tell(f"Of {len(slow)} quarterly or annual series, only the targets are used.")
        panel = panel.drop(slow.difference(targets))
    return panel


def _panel_or_vintages(
    files: Sequence[str], reading: Reading, targets: list[str]
) -> Panel | Vintages:
    panels, archives = _opened(files, reading, targets)
    if archives:
        return vintages(archives, files[0], reading, targets)
    return panels[0] if len(panels) == 1 else combined(panels, reading, targets)


def _opened(
    files: Sequence[str], reading: Reading, targets: list[str]
) -> tuple[list[Panel], list[Vintages]]:
    """One of the two lists is empty."""
    if not files:
        raise InputError("Give one or more files to read.")
    found = [_open(file, reading, targets) for file in files]
    panels = [one for one in found if not isinstance(one, Mapping)]
    archives = [one for one in found if isinstance(one, Mapping)]
    if panels and archives:
        raise InputError("Folders, archives or tables of vintages cannot go with single files.")
    if reading.vintage is not None and not archives and not set(files) <= set(DOWNLOADS):
        raise InputError(NO_VINTAGES)
    return panels, archives


def _open(file: str, reading: Reading, targets: list[str]) -> Panel | Vintages:
    """A table's columns are vintages if they are headed so, unless one of them is a target."""
    from ssfactor.data import are_vintages, holds_vintages, read_vintages, vintages_in

    if holds_vintages(file):
        return read_vintages(file, codes=reading.overrides(), **reading.dialect())
    if file in DOWNLOADS:
        return reading.panel(file)
    panel = replace(reading, vintage=None).panel(file)
    if are_vintages(panel.names) and set(targets).isdisjoint(panel.names):
        return vintages_in(panel, file, reading.overrides())
    return panel


def _is_reissue(panel: Panel, other: Panel) -> bool:
    return panel.index.dtype == other.index.dtype and bool(set(panel.names) & set(other.names))


def _label(file: str, taken: dict[str, list[Panel]]) -> str:
    return next(x for x in (Path(file).stem, file, f"{file} ({len(taken) + 1})") if x not in taken)
