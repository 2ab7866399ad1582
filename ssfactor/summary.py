"""A fit's facts and tables, laid out for reading."""

import html
from dataclasses import dataclass

import pandas as pd

from ssfactor.text import number, printable

_LONG = 40  # rows; a longer table shows its ends only


@dataclass(frozen=True, eq=False)
class Table:
    """One table of a result: its key in JSON, its title for people, and its rows."""

    key: str
    title: str
    frame: pd.DataFrame  # The index is not written.


def as_figures(frame: pd.DataFrame, columns: list[str]) -> pd.DataFrame:
    """The table, with these columns of text marked as numbers that are already written out."""
    frame.attrs["figures"] = columns
    return frame


def holds_figures(column: pd.Series) -> bool:
    """Whether a column is aligned on the right."""
    return column.dtype.kind in "fiu" or column.name in column.attrs.get("figures", ())


@dataclass(frozen=True, eq=False)
class Summary:
    """Print it, or read `facts` and `tables`."""

    title: str
    facts: dict[str, object]
    tables: dict[str, pd.DataFrame]

    def __repr__(self) -> str:
        width = max(map(len, self.facts))
        lines = [self.title, "=" * len(self.title)]
        lines += [
            f"{name:{width}}  {printable(_text(value))}" for name, value in self.facts.items()
        ]
        for name, table in self.tables.items():
            text = table.rename(index=printable, columns=printable).to_string(
                max_rows=_LONG, min_rows=10, float_format=_cell, na_rep="n/a"
            )
            lines += ["", name, "-" * len(name), text]
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        facts = pd.Series({name: _text(value) for name, value in self.facts.items()}).to_frame()
        parts = [f"<h4>{html.escape(self.title)}</h4>", facts.to_html(header=False)]
        for name, table in self.tables.items():
            shown = table.to_html(max_rows=_LONG, float_format=_cell, na_rep="n/a")
            parts += [f"<h5>{html.escape(name)}</h5>", shown]
        return "\n".join(parts)


def _cell(value: float) -> str:
    return number(value, 4)


def _text(value: object) -> str:
    return f"{value:,.3f}" if isinstance(value, float) else str(value)
