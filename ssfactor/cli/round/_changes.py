"""What has changed since an earlier vintage, and why."""

from typing import Any, NamedTuple

import pandas as pd

from ssfactor.cli._saved import appended
from ssfactor.cli._terminal import tell
from ssfactor.cli.round._layout import Line
from ssfactor.cli.round._round import Round
from ssfactor.data import listing
from ssfactor.errors import InputError
from ssfactor.models import FactorVARFit
from ssfactor.models.results.outlook._revision import Revision

MOST_LINES = 12  # that are explained
_MOST_REASONS = 5


class Change(NamedTuple):
    """One figure of the central path, without add-factors.

    Attributes:
        data: What the newer data did at the earlier estimates.
        reasons: That, by series or group, the largest first.
        after: The figure at the newer estimates.
    """

    line: Line
    date: Any
    data: Revision
    reasons: pd.Series
    after: float

    @property
    def parts(self) -> dict[str, float]:
        data = self.data
        parts = {
            "before": data.before,
            "after": self.after,
            "change": self.after - data.before,
            "releases": data.after - data.before - data.revisions,
            "revisions": data.revisions,
            "new_estimates": self.after - data.after,
        }
        return {name: value / self.line.divisor for name, value in parts.items()}


def changes(now: Round, older: FactorVARFit, groups: Any) -> list[Change]:
    """For each of the first series, at the date that its headline is about."""
    newer = appended(older, now.fit.sample.panel, complete=False)
    lines = now.lines[:MOST_LINES]
    if absent := [line.series for line in lines if line.series not in older.sample.series]:
        tell(f"The earlier vintage lacks {listing(map(repr, absent))}, so no change is shown.")
    found = []
    for line in lines:
        if line.series in absent:
            continue
        date = now.layout.headline(now.of(line).index)
        request = now.fit._request(line.series, date, line.library_units, line.by)
        try:
            data = older._revision(
                newer, older._request(line.series, date, line.library_units, line.by)
            )
        except InputError as error:
            raise InputError(f"Comparing with the earlier vintage: {error}") from None
        reasons = data.table(groups)["total"] / line.divisor
        found.append(Change(line, date, data, reasons, now.fit._central(request)))
    return found


def change_tables(found: list[Change]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The parts of each change; and its largest reasons, with one row for all the others."""
    parts = [
        {"series": x.line.series, "units": x.line.units, "date": x.date} | x.parts for x in found
    ]
    reasons = []
    for one in found:
        largest = one.reasons[:_MOST_REASONS]
        rest = one.reasons[_MOST_REASONS:]
        others = [(f"{len(rest)} others", rest.sum())] * bool(len(rest))
        reasons += [(one.line.series, *pair) for pair in [*largest.items(), *others]]
    return pd.DataFrame(parts), pd.DataFrame(reasons, columns=["series", "source", "impact"])
