"""Loss ratios with significance stars, as text, CSV, Markdown or LaTeX."""

import csv
import io

import pandas as pd

from ssfactor.text import for_latex, for_markdown, for_spreadsheet, printable

FORMATS = ("text", "csv", "markdown", "latex")
_LEVELS = (0.10, 0.05, 0.01)


def starred_table(comparison: pd.DataFrame, note: str, format: str) -> str:
    """A row for each target and horizon, and a column for each model."""
    escape = {"csv": for_spreadsheet, "markdown": for_markdown, "latex": for_latex}.get(
        format, printable
    )
    models = comparison.index.unique("model")
    rows = [["target", "horizon", *map(escape, models), "windows"]]
    for (target, horizon), cells in comparison.groupby(["target", "horizon"], sort=False):
        ratios = [
            _cell(ratio, pvalue, format)
            for ratio, pvalue in zip(cells["ratio"], cells["pvalue"], strict=True)
        ]
        counts = cells["windows"].astype(str)
        rows.append(
            [
                escape(target),
                str(horizon),
                *ratios,
                counts.iloc[0] if counts.nunique() == 1 else " / ".join(counts),
            ]
        )
    if format == "csv":
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows(rows)
        return text.getvalue()
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    header, *body = (
        [cell.ljust(width) for cell, width in zip(row, widths, strict=True)] for row in rows
    )
    if format == "latex":
        first, *others = (" & ".join(row) + r" \\" for row in (header, *body))
        lines = [
            rf"\begin{{tabular}}{{l{'l' * (len(header) - 1)}}}",
            r"\hline",
            first,
            r"\hline",
            *others,
            r"\hline",
            r"\end{tabular}",
        ]
    else:
        table = (header, ["-" * width for width in widths], *body)
        lines = [
            "| " + " | ".join(row) + " |" if format == "markdown" else "  ".join(row).rstrip()
            for row in table
        ]
    return "\n".join([*lines, "", escape(note), ""])


def _cell(ratio: float, pvalue: float, format: str) -> str:
    if pd.isna(ratio):
        return "n/a"
    stars = "*" * sum(pvalue < level for level in _LEVELS)
    if stars and format == "latex":
        stars = f"$^{{{stars}}}$"
    return f"{ratio:.3f}" + (for_markdown(stars) if format == "markdown" else stars)
