"""Results on standard output, as tables, CSV or JSON."""

from __future__ import annotations

import csv
import io
import json
import math
import sys
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Literal

from rich import box
from rich.console import Console
from rich.table import Table as Grid
from rich.text import Text

from ssfactor.cli._terminal import tell
from ssfactor.text import for_spreadsheet, number, printable

if TYPE_CHECKING:
    import pandas as pd

    from ssfactor.summary import Table

Format = Literal["table", "csv", "json"]


def write(facts: dict[str, Any], sections: Sequence[Table], format: Format) -> None:
    """Write a result. CSV holds the first section only; its facts go to standard error."""
    if format == "json":
        tables = {section.key: _records(section.frame) for section in sections}
        document = {key: _plain(value) for key, value in facts.items()} | tables
        print(json.dumps(document, indent=2, allow_nan=False))
    elif format == "csv":
        tell(_fact_lines(facts))
        write_text(as_csv(sections[0].frame))
    else:
        # Wide enough never to cut a number short; a narrow terminal wraps the line instead.
        console = Console(width=10_000, highlight=False)
        if facts:
            console.print(Text(_encodable(_fact_lines(facts))))
        for section in sections:
            console.print(Text(_encodable(f"\n{printable(section.title)}"), style="bold"))
            console.print(_table(section.frame))


def _plain(value: Any) -> Any:
    """A value as one of JSON's types."""
    if isinstance(value, list):
        return [_plain(item) for item in value]
    if hasattr(value, "item"):
        value = value.item()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, int) else str(value)


def _records(frame: pd.DataFrame) -> list[dict[str, Any]]:
    return [
        {str(column): _plain(value) for column, value in record.items()}
        for record in frame.to_dict("records")
    ]


def _fact_lines(facts: dict[str, Any]) -> str:
    width = max(map(len, facts), default=0)
    return "\n".join(
        f"{key.replace('_', ' '):{width}}  {printable(_fact(_plain(value)))}"
        for key, value in facts.items()
    )


def _fact(value: Any) -> str:
    if isinstance(value, list):
        return ", ".join(map(_fact, value))
    if isinstance(value, bool):
        return "yes" if value else "no"
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def write_text(text: str) -> None:
    """Write text whose names are already escaped, in whatever encoding the output has."""
    sys.stdout.write(_encodable(text))


def as_csv(frame: pd.DataFrame) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    for row in [map(str, frame.columns), *(record.values() for record in _records(frame))]:
        writer.writerow([for_spreadsheet(cell) if isinstance(cell, str) else cell for cell in row])
    return text.getvalue()


def _encodable(text: str) -> str:
    encoding = sys.stdout.encoding or "utf-8"
    return text.encode(encoding, "backslashreplace").decode(encoding)


def _table(frame: pd.DataFrame) -> Grid:
    from ssfactor.summary import holds_figures

    table = Grid(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    columns = []
    for name, values in frame.items():
        numeric = holds_figures(values)
        table.add_column(Text(_encodable(printable(name))), justify="right" if numeric else "left")
        cells = _decimals(values) if values.dtype.kind == "f" else map(printable, values)
        columns.append([Text(_encodable(cell)) for cell in cells])
    for row in zip(*columns, strict=True):
        table.add_row(*row)
    return table


def _decimals(values: pd.Series) -> list[str]:
    """Aligned decimals, enough for five digits of the largest value and three of the smallest."""
    sizes = [abs(value) for value in values if math.isfinite(value) and value != 0] or [1.0]
    largest, smallest = (math.floor(math.log10(size)) for size in (max(sizes), min(sizes)))
    places = max(0, 4 - largest, 2 - smallest)
    # One tiny or huge value must not make the others unreadable.
    written = f"{{:.{places}f}}".format if places <= 9 and largest < 15 else number
    return ["" if math.isnan(value) else written(value) for value in values]
