"""From FILE and the reading options, which every command shares, to a panel."""

import os
import re
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from cyclopts import Group, Parameter

from ssfactor.cli._terminal import tell
from ssfactor.errors import InputError

if TYPE_CHECKING:
    from ssfactor.data import Panel

DOWNLOADS = ("fred-md", "fred-qd")
NO_VINTAGES = "--vintage needs fred-md or fred-qd in place of FILE, or an archive of vintages."


@Parameter(name="*", group=Group("Reading FILE"))
@dataclass(frozen=True, kw_only=True)
class Reading:
    """How to read FILE.

    Args:
        codes: Stationarity codes in place of the file's: suggest, one code from 1 to 7 for all
            series, or a CSV file with the columns series and code.
        sheet: The name of the workbook's sheet, if several hold a panel.
        encoding: The text encoding, such as cp1252; detected by default.
        decimal: The decimal mark; detected by default.
        dayfirst: Whether 01/02/1959 is in February or January, if the dates do not settle it.
        missing: A number or text that marks a missing value, as in --missing=-99.99. Repeat the
            option for several. By default the usual numbers are detected; none keeps them as data.
        table: Of several tables below one another, one's title or its number from 0.
        layout: A column for each series, a row for each date and series, or dates across the top.
        vintage: The month of publication, for fred-md, fred-qd or an archive; the last by default.
    """

    codes: str | None = None
    sheet: str | None = None
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    dayfirst: Annotated[bool | None, Parameter(negative="--monthfirst", negative_none=())] = None
    missing: Annotated[list[str] | None, Parameter(allow_leading_hyphen=True)] = None
    table: str | None = None
    layout: Literal["wide", "long", "across"] | None = None
    vintage: str | None = None
    # Series that --drop will remove, whose codes therefore do not matter.
    unused: Annotated[tuple[str, ...], Parameter(parse=False)] = ()

    def sample(
        self, file: str | Path, start: str | None, end: str | None, drop: Sequence[str]
    ) -> "Panel":
        """The panel that FILE, --start, --end and --drop describe."""
        return self.cut(self.dropping(drop).panel(file), start, end, drop)

    def panel(self, file: str | Path) -> "Panel":
        """FILE as it stands, before `cut`."""
        return self._download(str(file)) if file in DOWNLOADS else self._read(file)

    def cut(
        self, panel: "Panel", start: str | None, end: str | None, drop: Sequence[str]
    ) -> "Panel":
        """A panel under --codes, --start, --end and --drop."""
        if self.codes is not None:
            codes = self._codes
            if isinstance(codes, dict):
                codes = panel.codes.to_dict() | codes
            # Suggestions must not look past the end of the sample.
            panel = panel.between(None, end).with_codes(codes)
        return panel.drop(drop).between(start, end)

    def _read(self, file: str | Path) -> "Panel":
        from ssfactor.data import read_panel

        if self.vintage is not None:
            raise InputError(NO_VINTAGES)
        return read_panel(file, codes=self.overrides(), **self.dialect())

    def _download(self, name: str) -> "Panel":
        from ssfactor.data import fred_md, fred_qd

        for option in self.dialect():
            raise InputError(f"--{option} describes a file of your own, not {name}.")
        vintage = self.vintage or "current"
        panel = (fred_md if name == "fred-md" else fred_qd)(vintage)
        tell(f"{name.upper()}, vintage {vintage}: the last date is {panel.index[-1]}.")
        return panel

    def overrides(self) -> Any:
        """Codes to read a file with, so that a fault in one that is replaced does no harm."""
        from ssfactor.data import SomeCodes

        codes = {} if self.codes is None else self._codes
        return SomeCodes(dict.fromkeys(self.unused, 1) | codes) if isinstance(codes, dict) else 1

    def dropping(self, names: Sequence[str] | None) -> "Reading":
        return replace(self, unused=tuple(names or ()))

    def dialect(self) -> dict[str, Any]:
        return {
            name: value
            for name, value in asdict(self).items()
            if value is not None and name not in ("codes", "vintage", "unused")
        }

    @cached_property
    def _codes(self) -> Any:
        from ssfactor.data import read_codes

        text = str(self.codes)
        if text == "suggest":
            return text
        if re.fullmatch("[1-7]", text):
            return int(text)
        if not os.path.exists(os.path.expanduser(text)):
            raise InputError(
                f"--codes takes suggest, a code from 1 to 7, or a file; there is no file {text!r}."
            )
        return read_codes(text)


DETECTED = Reading()
