"""FRED-MD and FRED-QD (McCracken and Ng), downloaded once and then read from the cache."""

import hashlib
import math
import os
import re
import tempfile
import time
import warnings
from contextlib import suppress
from numbers import Real
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from ssfactor.data._panel import Panel
from ssfactor.data._read import read_panel
from ssfactor.data._settings import whole_number
from ssfactor.data.io._download import NotFound, download
from ssfactor.errors import DataWarning, InputError
from ssfactor.files import cache_folder, replacing

_BASE_URL = "https://www.stlouisfed.org/-/media/project/frbstl/stlouisfed/research/fred-md/"
_FRESH_SECONDS = 24 * 3600
_USUAL_DELAY = 3  # periods, at most, from a file's last row to its publication


class _Database(NamedTuple):
    name: str
    folder: str
    suffix: str
    periods_per_year: int


def fred_md(
    vintage: str = "current",
    *,
    refresh: bool = False,
    base_url: str | None = None,
    timeout: float = 30,
    retries: int = 2,
) -> Panel:
    """The monthly FRED-MD panel with its own codes, from the cache or the St. Louis Fed.

    Args:
        vintage: The month of publication, such as "2019-10". "current" is downloaded again once
            the cached copy is a day old.
        refresh: Download the file even if it is in the cache.
        base_url: A mirror. The default is SSFACTOR_FRED_URL, or else the publisher's address.
        timeout: The seconds to wait for a silent server.
        retries: The further attempts after one that fails.
    """
    database = _Database("FRED-MD", "monthly", "md", 12)
    return _panel(database, vintage, refresh, base_url, timeout, retries)


def fred_qd(
    vintage: str = "current",
    *,
    refresh: bool = False,
    base_url: str | None = None,
    timeout: float = 30,
    retries: int = 2,
) -> Panel:
    """The quarterly FRED-QD panel. The arguments are those of `fred_md`; a vintage is a month."""
    database = _Database("FRED-QD", "quarterly", "qd", 4)
    return _panel(database, vintage, refresh, base_url, timeout, retries)


def _panel(
    database: _Database,
    vintage: str,
    refresh: bool,
    base_url: str | None,
    timeout: float,
    retries: int,
) -> Panel:
    vintage, current = str(vintage), str(vintage) == "current"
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
    panel, fresh = None, False
    with suppress(OSError, InputError):  # An absent or damaged copy is downloaded again.
        age = time.time() - path.stat().st_mtime
        panel, fresh = _checked(path.read_bytes(), database, vintage), abs(age) < _FRESH_SECONDS
    if panel is None or refresh or (current and not fresh):
        try:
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


def _fetch(
    database: _Database, vintage: str, base: str, timeout: float, retries: int
) -> tuple[Panel, bytes]:
    # Older vintages have no suffix.
    stems = [vintage] if vintage == "current" else [f"{vintage}-{database.suffix}", vintage]
    urls = [f"{base}/{database.folder}/{stem}.csv" for stem in stems]
    errors: list[InputError] = []
    for url in urls:
        try:
            return download(
                url, lambda body: (_checked(body, database, vintage), body), timeout, retries
            )
        except InputError as error:  # A site may answer for an absent file with a page.
            errors.append(error)
    for failure in errors:
        if not isinstance(failure, NotFound):
            raise failure
    raise InputError(f"{database.name} has no vintage {vintage!r} at {' or '.join(urls)}.")


def _checked(content: bytes, database: _Database, vintage: str) -> Panel:
    """The panel, if these bytes are a whole file of the database."""
    lines = content.strip().splitlines()
    if not any(line.lower().lstrip(b'" ').startswith(b"transform") for line in lines[1:4]):
        raise InputError(f"The answer is not a {database.name} file; it may be an error page.")
    if lines[-1].count(b",") < lines[-2].count(b","):
        raise InputError("The file is cut off in its last row.")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "download.csv")
        path.write_bytes(content)
        try:
            panel = read_panel(path)
        except InputError as error:
            raise InputError(str(error).removeprefix(f"{path}: ")) from None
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
