"""The figures of a round: a baseline, its scenarios, and the chances of some events."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ssfactor.cli.round._layout import Layout, Line, decimals
from ssfactor.cli.round._plan import BASELINE, Assumption, Event, Plan
from ssfactor.errors import InputError
from ssfactor.models import AddFactor, FactorVARFit, Given, Outlook
from ssfactor.text import number

_STATISTICS = ["median", "mean", "lower", "upper"]


@dataclass(frozen=True, eq=False)
class Round:
    """`outlooks` has the baseline, and then each scenario by its name."""

    fit: FactorVARFit
    layout: Layout
    lines: list[Line]
    outlooks: dict[str, Outlook]

    @property
    def plan(self) -> Plan:
        return self.layout.plan

    @cached_property
    def figures(self) -> pd.DataFrame:
        """A row for each scenario, series and date. A published figure has a band of no width."""
        tables = [
            self._figures(outlook, line).assign(scenario=name, series=line.series, units=line.units)
            for name, outlook in self.outlooks.items()
            for line in self.lines
        ]
        order = ["scenario", "series", "units", "date", "column", *_STATISTICS]
        return pd.concat(tables, ignore_index=True)[order]

    def of(self, line: Line, scenario: str = BASELINE) -> pd.DataFrame:
        """One series' figures, by its own dates."""
        own = self._groups[scenario, line.series]
        return own.set_index(pd.Index(own["date"].tolist()))

    def places(self, line: Line) -> int:
        own = self.of(line)
        widths = own["upper"] - own["lower"]
        return decimals(line, widths[widths > 0].median())

    def wide(self, scenario: str, statistic: str) -> pd.DataFrame:
        """Series down, and the table's columns across."""
        each = [self.of(line, scenario).set_index("column")[statistic] for line in self.lines]
        rows = [own.reindex(self.layout.columns).to_numpy() for own in each]
        return pd.DataFrame(rows, columns=self.layout.columns.astype(str))

    @cached_property
    def probabilities(self) -> pd.DataFrame:
        """A row for each event and scenario."""
        rows = [
            (self._named(event), name, self._probability(outlook, event))
            for event in self.plan.events
            for name, outlook in self.outlooks.items()
        ]
        return pd.DataFrame(rows, columns=["event", "scenario", "probability"])

    @cached_property
    def assumptions(self) -> pd.DataFrame:
        """Each scenario's, with what the baseline expected and the surprise in sds."""
        tables = [
            outlook.plausibility.conditions.assign(scenario=name).rename(
                columns={"size": "surprise"}
            )
            for name, outlook in self.outlooks.items()
            if name != BASELINE
        ]
        columns = ["scenario", "series", "date", "units", "assumed", "expected", "surprise"]
        return pd.concat(tables, ignore_index=True)[columns] if tables else pd.DataFrame()

    @cached_property
    def _groups(self) -> dict[Any, pd.DataFrame]:
        return dict(iter(self.figures.groupby(["scenario", "series"], sort=False)))

    def _figures(self, outlook: Outlook, line: Line) -> pd.DataFrame:
        asked = line.library_units, line.by, self.plan.coverage
        try:
            table = outlook.table(*asked, series=line.series, start=self.layout.columns[0])
        except InputError:  # the first column may need a level from an old gap
            table = outlook.table(*asked, series=line.series)
        table = table.droplevel("series")[_STATISTICS] / line.divisor
        table["column"] = self.layout.column_of(table.index)
        return table[table["column"].isin(self.layout.columns)].reset_index()

    def _probability(self, outlook: Outlook, event: Event) -> float:
        line = self.layout.line(event.series, event.units, event.date)
        scale = 1 if event.date is None else line.divisor
        above, below = (None if x is None else x * scale for x in (event.above, event.below))
        asked: dict[str, Any] = {"above": above, "below": below, "units": line.library_units}
        within = event.within
        if within is None and event.date is None:
            within = np.size(outlook.probability(line.series, **asked))
        return float(outlook.probability(line.series, date=event.date, within=within, **asked))  # type: ignore[arg-type]

    def _named(self, event: Event) -> str:
        if event.name:
            return event.name
        line = self.layout.line(event.series, event.units, event.date)
        sides = {"above": event.above, "below": event.below}
        bounds = " and ".join(f"{side} {number(x)}" for side, x in sides.items() if x is not None)
        when = f"at some time by {self.layout.columns[-1]}"
        if event.date is not None:
            when = f"in {event.date}"
        elif event.within is not None:
            when = f"at some time within {event.within} {line.period}{'s' * (event.within != 1)}"
        units = "" if line.units == "level" else f" ({line.words})"
        return f"{line.label}{units} {bounds} {when}"


def run(fit: FactorVARFit, plan: Plan, stage: Callable[[str], None]) -> Round:
    panel = fit.sample.panel
    panel.resolve([*plan.labels, *filter(None, plan.units), *plan.named, *panel.names[:1]])
    layout = Layout.of(panel, plan)
    lines = [layout.line(name) for name in dict.fromkeys(plan.targets or panel.names)]
    series = [*(line.series for line in lines), *(event.series for event in plan.events)]

    def figure(one: Assumption) -> tuple[str, str, float, Any]:
        line = layout.line(one.series, one.units, one.date)
        return line.series, one.date, one.value * line.divisor, line.library_units

    def outlook(**scenario: Any) -> Outlook:
        return fit.outlook(
            layout.steps,
            series=list(dict.fromkeys(series)),
            draws=plan.draws,
            seed=plan.seed,
            add_factors=[AddFactor(*figure(one)) for one in plan.add_factors],
            **scenario,
        )

    stage("Drawing paths")
    outlooks = {BASELINE: outlook()}
    for name, assumed, shocks in plan.scenarios:
        try:
            scales = (layout.line(x.series, x.units, x.date).divisor for x in assumed)
            given = [Given(*figure(x), x.sd * k) for x, k in zip(assumed, scales, strict=True)]
            outlooks[name] = outlook(given=given, shocks=shocks)
        except InputError as error:
            raise InputError(f"In the scenario {name!r}: {error}") from None
    return Round(fit, layout, lines, outlooks)
