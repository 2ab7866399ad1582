"""From the files of `ssfactor nowcast` to a panel for each vintage."""

from __future__ import annotations

import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from ssfactor.cli._reading import Reading
from ssfactor.cli._terminal import tell
from ssfactor.errors import InputError

if TYPE_CHECKING:
    from ssfactor.data import Panel

_MOST_VINTAGES = 6  # that are taken from an archive
_MOST_SLOW = 8  # series; each adds five states or more


def editions(
    files: Sequence[str], previous: Sequence[str], reading: Reading, targets: list[str]
) -> dict[str, Panel]:
    """By label, the oldest first. Earlier files form a new vintage whenever their series recur."""
    if not files:
        raise InputError("Give one or more files to read.")
    if any(map(_is_archive, files)):
        if previous or not all(map(_is_archive, files)):
            raise InputError("Folders or archives of vintages cannot go with files or --previous.")
        groups = _from_archives(files, reading)
    else:
        groups = {}
        for file in previous:
            panel, last = reading.panel(file), next(reversed(groups), "")
            if not groups or any(_is_reissue(panel, other) for other in groups[last]):
                groups[last := _label(file, groups)] = []
            groups[last].append(panel)
        groups[_label(files[0], groups)] = [reading.panel(file) for file in files]
    last = next(reversed(groups))
    return {key: combined(parts, targets, key == last) for key, parts in groups.items()}


def combined(panels: list[Panel], targets: list[str], told: bool = True) -> Panel:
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
    if len(slow := panel.aggregation.index) > _MOST_SLOW:
        if told:
            tell(f"Of {len(slow)} quarterly or annual series, only the targets are used.")
        panel = panel.drop(slow.difference(targets))
    return panel


def _is_archive(file: str) -> bool:
    path = Path(file).expanduser()
    try:
        return path.is_dir() or (path.suffix.lower() == ".zip" and zipfile.is_zipfile(path))
    except OSError:
        return False


def _from_archives(files: Sequence[str], reading: Reading) -> dict[str, list[Panel]]:
    from ssfactor.data import read_vintages

    archives = [read_vintages(file, **reading.dialect()) for file in files]
    first, end = archives[0], reading.vintage
    if end is not None and end not in first:
        raise InputError(
            f"{files[0]} has no vintage {end}: it has {first.index[0]} to {first.index[-1]}."
        )
    keys = [
        key
        for key in first.index[: None if end is None else first.index.slice_locs(end, end)[1]]
        if all(archive.latest(key) for archive in archives)
    ]
    if not keys:
        raise InputError("The archives have no vintage in common.")
    return {
        str(key): [archive[archive.latest(key)] for archive in archives]
        for key in keys[-_MOST_VINTAGES:]
    }


def _is_reissue(panel: Panel, other: Panel) -> bool:
    return panel.index.dtype == other.index.dtype and bool(set(panel.names) & set(other.names))


def _label(file: str, taken: dict[str, list[Panel]]) -> str:
    return next(x for x in (Path(file).stem, file, f"{file} ({len(taken) + 1})") if x not in taken)
