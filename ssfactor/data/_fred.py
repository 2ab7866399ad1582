"""FRED-MD and FRED-QD (McCracken and Ng), downloaded once and then read from the cache."""

import hashlib
import io
import math
import os
import re
import tempfile
import time
import warnings
import zipfile
from contextlib import suppress
from numbers import Real
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from ssfactor.data._panel import Panel
from ssfactor.data._read import read_panel
from ssfactor.data._settings import whole_number
from ssfactor.data._vintage_files import dated_tables, unpacked
from ssfactor.data.io._download import NotFound, Unreachable, download
from ssfactor.data.io._formats import Packed
from ssfactor.data.io._limits import LIMITS
from ssfactor.errors import DataWarning, InputError
from ssfactor.files import cache_folder, replacing

_BASE_URL = "https://www.stlouisfed.org/-/media/project/frbstl/stlouisfed/research/fred-md/"
_FRESH_SECONDS = 24 * 3600
_ARCHIVED_TO = 2025  # the last year in the archives' names, when they were last seen
_USUAL_DELAY = 3  # periods, at most, from a file's last row to its publication
_MONTHS_BACK = 12  # that are searched for a file that is newer than current.csv


class _Database(NamedTuple):
    name: str
    folder: str
    suffix: str
    periods_per_year: int
    first_archived: str  # in the archive that is still growing


def fred_md(
    vintage: str = "current",
    *,
    refresh: bool = False,
    base_url: str | None = None,
    timeout: float = 30,
    retries: int = 2,
) -> Panel:
    """The monthly FRED-MD panel with its own codes, from the cache or the St. Louis Fed.

    A vintage is sought under each name that the publisher has used, a corrected file first, and
    then in its zip archives. If a new "current" file cannot be had, the cached one is used with a
    warning.

    A download is refused, and never cached, if it is not a panel of the right frequency with codes,
    is cut short, ends over three periods before its vintage, or exceeds 32 MiB (500 MB for an
    archive).

    Args:
        vintage: The month of publication, such as "2019-10". "current" is downloaded again once
            the cached copy is a day old, and is the latest dated file if current.csv is stale.
        refresh: Download the file even if it is in the cache.
        base_url: A mirror. The default is SSFACTOR_FRED_URL, or else the publisher's address.
        timeout: The most seconds to wait for a silent server, over all attempts.
        retries: The further attempts after one that fails.

    Raises:
        InputError: If the vintage is not found, or no whole file arrives and none is cached.
    """
    database = _Database("FRED-MD", "monthly", "md", 12, "2015-01")
    return _panel(database, vintage, refresh, base_url, timeout, retries)


def fred_qd(
    vintage: str = "current",
    *,
    refresh: bool = False,
    base_url: str | None = None,
    timeout: float = 30,
    retries: int = 2,
) -> Panel:
    """The quarterly FRED-QD panel. The arguments are those of `fred_md`; a vintage is a month.

    Raises:
        InputError: If the vintage is not found, or no whole file arrives and none is cached.
    """
    database = _Database("FRED-QD", "quarterly", "qd", 4, "2018-05")
    return _panel(database, vintage, refresh, base_url, timeout, retries)


def _panel(
    database: _Database,
    vintage: str,
    refresh: bool,
    base_url: str | None,
    timeout: float,
    retries: int,
) -> Panel:
    vintage = str(vintage)
    current = vintage == "current"
    if not current and not re.fullmatch(r"[12][0-9]{3}-(0[1-9]|1[0-2])", vintage):
        raise InputError(f'The vintage must be "current" or like "2019-10", not {vintage!r}.')
    if not isinstance(timeout, Real) or not 0 < timeout < math.inf:
        raise InputError(f"timeout must be a positive number of seconds, not {timeout!r}.")
    whole_number("retries", retries, 0)
    base = str(base_url or os.environ.get("SSFACTOR_FRED_URL") or _BASE_URL).rstrip("/")
    if not base.lower().startswith(("http://", "https://")):
        raise InputError(f"The base address must start with https:// or http://, not {base!r}.")
    # A mirror's files must never pass for the publisher's.
    source = hashlib.sha256(base.encode()).hexdigest()[:12]
    path = cache_folder() / f"fred-{database.suffix}-{vintage}-{source}.csv"
    panel = None
    fresh = False
    with suppress(OSError, InputError):  # An absent or damaged copy is downloaded again.
        age = time.time() - path.stat().st_mtime
        panel = _checked(path.read_bytes(), database, vintage)
        fresh = abs(age) < _FRESH_SECONDS
    if panel is None or refresh or (current and not fresh):
        try:
            if current:
                panel, content = _fetch_current(database, base, timeout, retries)
            else:
                panel, content = _fetch(database, vintage, base, timeout, retries)
        except InputError as error:
            if panel is None or refresh:
                raise
            _warn(f"{error} The cached copy is used instead; it ends in {panel.index[-1]}.")
        else:
            _keep(path, content)
    if current and _ends_early(panel, pd.Timestamp.now()):
        _warn(f"The current {database.name} file ends in {panel.index[-1]}. Try a recent vintage.")
    return panel


def _fetch_current(
    database: _Database, base: str, timeout: float, retries: int
) -> tuple[Panel, bytes]:
    """current.csv, or the latest dated file if that is stale, absent or faulty."""
    now = pd.Timestamp.now().to_period("M")
    try:
        found = _fetch(database, "current", base, timeout, retries)
    except Unreachable:
        raise
    except InputError:
        if dated := _latest(database, now, now - _USUAL_DELAY + 1, base, timeout):
            return dated
        raise
    last = found[0].index[-1]
    due = (last + 1).asfreq("M", "end") + 1  # the first vintage that has one more period
    dated = _latest(database, now, due, base, timeout) if due < now else None
    return dated if dated and dated[0].index[-1] > last else found


def _latest(
    database: _Database, now: pd.Period, earliest: pd.Period, base: str, timeout: float
) -> tuple[Panel, bytes] | None:
    for month in pd.period_range(earliest, now)[::-1][:_MONTHS_BACK]:
        for url in _urls(database, str(month), base):
            try:
                return _from_url(url, database, str(month), timeout, 0)
            except Unreachable:
                return None
            except InputError:
                continue
    return None


def _fetch(
    database: _Database, vintage: str, base: str, timeout: float, retries: int
) -> tuple[Panel, bytes]:
    """From an archive that is here already, else by its own name, else from a new archive."""
    archives = [f"{base}/{name}" for name in _archive_names(database, vintage)]
    for url in archives:
        with suppress(OSError, InputError):
            return _from_archive(_kept_as(url), database, vintage)
    urls = _urls(database, vintage, base)
    errors: list[InputError] = []
    for url in urls + archives:
        try:
            if url in archives:
                return _from_new_archive(url, database, vintage, timeout, retries)
            return _from_url(url, database, vintage, timeout, retries)
        except Unreachable:
            raise
        except InputError as error:  # A site may answer for an absent file with a page.
            errors.append(error)
    for failure in errors:
        if not isinstance(failure, NotFound):
            raise failure
    raise InputError(
        f"{database.name} has no vintage {vintage!r} at {' or '.join(urls[:2])}, under its other "
        "names or in an archive. If the publisher's page has it, save it from a browser and give "
        "its path to read_panel or to the command."
    )


def _from_url(
    url: str, database: _Database, vintage: str, timeout: float, retries: int
) -> tuple[Panel, bytes]:
    return download(url, lambda body: (_checked(body, database, vintage), body), timeout, retries)


def _urls(database: _Database, vintage: str, base: str) -> list[str]:
    stems = [vintage]
    if vintage != "current":
        year, month = vintage.split("-")
        named = [f"{database.name.lower()}_{year}m{month}", f"{database.name}_{year}m{month}"]
        stems = [f"{vintage}-{database.suffix}", vintage, *named]
        # A corrected file stands beside the faulty one. None is known among the archived years.
        place = 0 if int(year) > _ARCHIVED_TO else len(stems)
        stems.insert(place, f"{year}-rev-{month}-{database.suffix}")
    return [f"{base}/{database.folder}/{stem}.csv" for stem in stems]


def _archive_names(database: _Database, vintage: str) -> list[str]:
    """Those that may hold it. The last year in the name moves on as vintages are added."""
    if vintage == "current":
        return []
    if vintage < database.first_archived:
        return ["historical_fred-md.zip"] if database.suffix == "md" else []
    stem = f"historical-vintages-of-{database.name.lower()}-{database.first_archived}"
    now = max(pd.Timestamp.now().year, _ARCHIVED_TO)
    years = range(now, max(int(vintage[:4]), _ARCHIVED_TO - 1) - 1, -1)
    return [f"{stem}-to-{year}-12.zip" for year in years]


def _kept_as(url: str) -> Path:
    return cache_folder() / f"fred-archive-{hashlib.sha256(url.encode()).hexdigest()[:12]}.zip"


def _from_new_archive(
    url: str, database: _Database, vintage: str, timeout: float, retries: int
) -> tuple[Panel, bytes]:
    def accept(body: bytes) -> bytes:
        if not zipfile.is_zipfile(io.BytesIO(body)):
            raise InputError("The answer is not a zip archive; it may be an error page.")
        return body

    content = download(url, accept, timeout, retries, LIMITS["bytes"])
    _keep(_kept_as(url), content)
    with tempfile.TemporaryDirectory() as folder:  # the cache may not be writable
        (path := Path(folder, url.rpartition("/")[2])).write_bytes(content)
        return _from_archive(path, database, vintage)


def _from_archive(path: Path, database: _Database, vintage: str) -> tuple[Panel, bytes]:
    for name, day in dated_tables(path).items():
        if str(day.asfreq("M")) == vintage:
            content = unpacked(path, name).content
            return _checked(content, database, vintage), content
    raise NotFound(f"{path.name} has no vintage {vintage}.")


def _checked(content: bytes, database: _Database, vintage: str) -> Panel:
    """The panel, if these bytes are a whole file of the database."""
    lines = content.strip().splitlines()
    if not any(line.lower().lstrip(b'" ').startswith(b"transform") for line in lines[1:4]):
        raise InputError(f"The answer is not a {database.name} file; it may be an error page.")
    if lines[-1].count(b",") < lines[-2].count(b","):
        raise InputError("The file is cut off in its last row.")
    panel = read_panel(Packed(f"{database.name} {vintage}", content))  # type: ignore[arg-type]
    if panel.periods_per_year != database.periods_per_year:
        raise InputError(f"The file's dates are not {database.folder}.")
    if vintage != "current" and _ends_early(panel, vintage):
        raise InputError(f"The file ends in {panel.index[-1]}, too early for its vintage.")
    return panel


def _ends_early(panel: Panel, published: str | pd.Timestamp) -> bool:
    last = panel.index[-1]
    return last + _USUAL_DELAY < pd.Period(published, last.freq)


def _keep(path: Path, content: bytes) -> None:
    try:
        # The folder also holds compiled programs, so other users must not be able to write to it.
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        with replacing(path) as file:
            file.write(content)
    except (OSError, InputError) as error:
        warnings.warn(
            f"The download cannot be kept ({error}). Set SSFACTOR_CACHE to a writable folder.",
            stacklevel=4,
        )


def _warn(message: str) -> None:
    warnings.warn(message, DataWarning, stacklevel=4)
