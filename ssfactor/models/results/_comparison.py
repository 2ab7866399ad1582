"""One table of several fits, for a paper."""

import html
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ssfactor.data import whole_number
from ssfactor.errors import InputError
from ssfactor.models.frame._parameters import names_of, positions
from ssfactor.models.results._estimates import Covariance, Estimates
from ssfactor.text import for_latex, printable

Row = list[str]

_MOST_PLACES = 12
_TYPICAL = 0.1  # the quantile of a column's sizes that is shown with all the digits asked for


@dataclass(frozen=True, eq=False)
class Comparison:
    """Several fits side by side. Print it, or write it with `to_latex` or `to_html`.

    Attributes:
        estimates, std_errors, notes: By parameter, a column for each fit, as in `inference`.
        statistics: The log-likelihood, the criteria and the counts.
        places: For each column, the number of decimal places.
    """

    estimates: pd.DataFrame
    std_errors: pd.DataFrame
    notes: pd.DataFrame
    statistics: pd.DataFrame
    places: list[int]

    def to_text(self) -> str:
        """For a terminal, with the decimal points of a column in line."""
        parts = [[[printable(cell) for cell in row] for row in part] for part in self._parts()]
        for part in parts:
            for row in part:
                row[1:] = [cell if cell.endswith(")") else f"{cell} " for cell in row[1:]]
        rows = [row for part in parts for row in part]
        first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))

        def line(row: Row) -> str:
            return "  ".join([row[0].ljust(first), *map(str.rjust, row[1:], widths)]).rstrip()

        rule = "\n" + "-" * (first + sum(widths) + 2 * len(widths)) + "\n"
        return rule.join("\n".join(map(line, part)) for part in parts if part)

    def to_latex(self) -> str:
        """A `tabular`, with the rules of the booktabs package."""

        def line(row: Row, is_head: bool) -> str:
            cells = (for_latex(x) if is_head else x.replace("-", "$-$") for x in row[1:])
            return " & ".join([for_latex(row[0]), *cells]) + r" \\"

        parts = (
            "\n".join(line(row, number == 0) for row in part)
            for number, part in enumerate(self._parts())
            if part
        )
        columns = "l" + "r" * len(self.places)
        body = "\n\\midrule\n".join(parts)
        return (
            f"\\begin{{tabular}}{{{columns}}}\n\\toprule\n{body}\n\\bottomrule\n\\end{{tabular}}\n"
        )

    def to_html(self) -> str:
        """A `table` element."""

        def line(row: Row, tag: str) -> str:
            name, *cells = (html.escape(printable(cell)) for cell in row)
            right = "".join(f'<{tag} style="text-align: right">{x}</{tag}>' for x in cells)
            return f'<tr><th style="text-align: left">{name}</th>{right}</tr>'

        head, *bodies = self._parts()
        lines = ["<table>", f"<thead>{line(head[0], 'th')}</thead>"]
        for body in bodies:
            lines += ["<tbody>", *(line(row, "td") for row in body), "</tbody>"]
        return "\n".join([*lines, "</table>"])

    __repr__ = to_text
    _repr_html_ = to_html

    def _parts(self) -> list[list[Row]]:
        """The head, the parameters and the statistics."""
        body = []
        tables = (table.to_numpy() for table in (self.estimates, self.std_errors, self.notes))
        for name, values, errors, notes in zip(self.estimates.index, *tables, strict=True):
            body.append([name, *map(_written, values, self.places)])
            under = (
                note or _written(error, places)
                for note, error, places in zip(notes, errors, self.places, strict=True)
            )
            body.append(["", *(f"({text})" if text else "" for text in under)])
        counts = self.statistics.loc[["parameters", "periods"]]
        foot = [
            [
                str(name),
                *(
                    map(str, map(int, row))
                    if name in counts.index
                    else map(_written, row, self.places)
                ),
            ]
            for name, row in self.statistics.iterrows()
        ]
        return [[["", *self.estimates.columns]], body, foot]


def compare_fits(
    fits: Mapping[str, Estimates] | Iterable[Estimates],
    parameters: str | Sequence[str] | None = None,
    *,
    covariance: Covariance = "hessian",
    digits: int = 3,
    places: int | None = None,
) -> Comparison:
    """A table of estimates with their standard errors, and each fit's criteria.

    Args:
        fits: State-space fits by the names of their columns, or a list of them.
        parameters: The rows, as names from `params` or of whole blocks; by default all. A cell is
            blank where a fit lacks the parameter.
        covariance: As for `inference`.
        digits: A column has one number of decimal places, which gives nine in ten of its
            standard errors so many significant digits.
        places: That number, for all columns, instead.

    Raises:
        InputError: If there is no fit, or no fit has one of the parameters.
    """
    if not isinstance(fits, Mapping):
        listed = fits if isinstance(fits, Iterable) else [fits]
        fits = {f"({number})": fit for number, fit in enumerate(listed, start=1)}
    if not fits or not all(isinstance(fit, Estimates) for fit in fits.values()):
        raise InputError("compare_fits takes fits of state-space models, in a dict or a list.")
    whole_number("digits", digits)
    if places is not None and whole_number("places", places, 0) > _MOST_PLACES:
        raise InputError(f"places must be at most {_MOST_PLACES}, not {places}.")
    rows = _rows(list(fits.values()), parameters)
    tables = []
    for fit in fits.values():
        own = list(rows.intersection(fit.params.index, sort=False))
        found = fit.inference(covariance, parameters=own) if own else pd.DataFrame()
        tables.append(found.reindex(rows, columns=["estimate", "std_error", "note"]))
    names = list(map(str, fits))
    estimates, errors, notes = (
        pd.concat([table[column] for table in tables], axis=1).set_axis(names, axis=1)
        for column in ("estimate", "std_error", "note")
    )
    statistics = pd.DataFrame(
        [[fit.loglik, fit.aic, fit.bic, fit.n_params, fit._n_periods] for fit in fits.values()],
        names,
        ["log-likelihood", "AIC", "BIC", "parameters", "periods"],
    ).T
    shown = [_places(table, digits) if places is None else places for table in tables]
    return Comparison(estimates, errors, notes.astype(object).fillna(""), statistics, shown)


def _rows(fits: list[Estimates], parameters: str | Sequence[str] | None) -> pd.Index:
    labels: dict[str, list[str]] = {}
    for fit in fits:
        for block, own in fit._labels().items():
            labels[block] = list(dict.fromkeys([*labels.get(block, ()), *own]))
    names = names_of(labels)
    if parameters is None:
        return names
    wanted = parameters if pd.api.types.is_list_like(parameters) else [parameters]
    return names[[i for name in wanted for i in positions(labels, name)]].unique()


def _places(table: pd.DataFrame, digits: int) -> int:
    for column in ("std_error", "estimate"):
        sizes = table[column].abs().loc[lambda own: own > 0]
        if len(sizes):
            size = sizes.quantile(_TYPICAL, interpolation="lower")
            return int(np.clip(digits - 1 - math.floor(math.log10(size)), 1, _MOST_PLACES))
    return digits


def _written(value: float, places: int) -> str:
    return "" if np.isnan(value) else f"{value:z.{places}f}"
