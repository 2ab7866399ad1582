"""Vintages that are the files of a folder or an archive, with their dates in their names."""

import re
import zipfile
from collections import defaultdict
from pathlib import Path, PurePosixPath

import pandas as pd

from ssfactor.data._messages import listing
from ssfactor.data.io._formats import Packed, is_hidden, is_table, member
from ssfactor.data.io._workbook import damage_reported
from ssfactor.errors import DataWarning, InputError, warn

# 2019-01, 2019-01-md, FRED-QD_2019m1, fred-md_2025m04, 201901 and 2016-12-16.
_DATE = re.compile(
    r"(?<!\d)((?:19|20)\d\d)(?:[-_m](0?[1-9]|1[0-2])|(0[1-9]|1[0-2]))(?:[-_]?([0-3]\d))?(?!\d)",
    re.I,
)
_QUARTER = re.compile(r"(?<!\d)((?:19|20)\d\d)[-_]?q([1-4])(?!\d)", re.I)
# 2026-rev-08-md, 2026-08-md_revised and 2026-08 (corrected).
_CORRECTED = re.compile(r"[-_ .(]*(?<![a-z])(rev(ised)?|corr(ected)?)\d?(?![a-z\d])\)?", re.I)


def file_names(path: Path) -> list[str]:
    """Those of a folder or an archive, without the hidden ones that systems leave there."""
    if path.is_dir():
        names = [file.relative_to(path).as_posix() for file in path.rglob("*") if not file.is_dir()]
    else:
        with path.open("rb") as file, damage_reported("archive"):
            names = zipfile.ZipFile(file).namelist()
    return sorted(name for name in names if not (name.endswith("/") or is_hidden(name)))


def dated_tables(path: Path) -> dict[str, pd.Period]:
    """The tables that have a date in their names. A corrected file replaces the first one."""
    by_day = defaultdict(list)
    for name in file_names(path):
        if (day := day_in(name)) is not None:
            by_day[day].append(name)
    days: dict[str, pd.Period] = {}
    for day, names in by_day.items():
        corrected = [name for name in names if _CORRECTED.search(PurePosixPath(name).stem)]
        days |= dict.fromkeys(corrected if corrected and len(names) == 2 else names, day)
    return days


def warn_of_unused(path: Path, used: dict[str, pd.Period]) -> None:
    unused = [name for name in file_names(path) if name not in used]
    reasons = {
        "have no date in their names, such as 2019-01.csv, or are no tables": [
            name for name in unused if day_in(name) is None
        ],
        "have a corrected file of the same date": list(filter(day_in, unused)),
    }
    for reason, names in reasons.items():
        if names:
            listed = listing(map(repr, names), len(names))
            warn(f"{path}: files that {reason} were left out: {listed}.", DataWarning)


def vintage_file(path: Path, name: str, is_packed: bool) -> Path | Packed:
    """It is read long after it was found, perhaps on another machine."""
    needed = path if is_packed else path / name
    if not needed.exists():
        raise InputError(
            f"{needed} does not exist on this machine. Vintages are read when they are used, so "
            "the files must stay in place, and every worker needs them at the same path."
        )
    return unpacked(path, name) if is_packed else needed


def unpacked(path: Path, name: str) -> Packed:
    try:
        with path.open("rb") as file, damage_reported("archive"), zipfile.ZipFile(file) as archive:
            if name not in archive.namelist():
                raise InputError("On this machine the archive has no such file.")
            return Packed(f"{path}, {name}", member(archive, name))
    except (InputError, OSError) as error:
        raise InputError(f"{path}, {name}: {getattr(error, 'strerror', error)}") from None


def mid_quarter(year: int, quarter: int) -> pd.Period:
    """The day of a vintage that is named by its quarter, as the Philadelphia Fed dates it."""
    return pd.Period(year=year, month=3 * quarter - 1, day=15, freq="D")


def day_in(name: str) -> pd.Period | None:
    if not is_table(name.removesuffix(".gz")) and not name.lower().endswith(".zip"):
        return None
    stem = _CORRECTED.sub("", PurePosixPath(name).stem)
    if found := _DATE.search(stem):
        try:
            return pd.Period(f"{found[1]}-{int(found[2] or found[3]):02}-{found[4] or '01'}", "D")
        except ValueError:
            raise InputError(f"The date in the name {name!r} does not exist.") from None
    found = _QUARTER.search(stem)
    return mid_quarter(int(found[1]), int(found[2])) if found else None
