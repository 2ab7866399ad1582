"""The figures of a round: a baseline, its scenarios, and the chances of some events."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ssfactor.cli.round._layout import Layout, Line, decimals
from ssfactor.cli.round._plan import BASELINE, Assumption, Event, Plan
from ssfactor.errors import DataWarning, InputError, warn
from ssfactor.models import AddFactor, FactorVARFit, Given, Outlook
from ssfactor.models.results.outlook._paths import LevelMissing, TooFewSteps
from ssfactor.text import number

_STATISTICS = ["median", "mean", "lower", "upper"]
_REMEDIES = {TooFewSteps: "Give a longer --horizon.", LevelMissing: "Give it other --units."}


@dataclass(frozen=True, eq=False)
class Round:
    """`outlooks` has the baseline, and then each scenario by its name."""

    fit: FactorVARFit
    layout: Layout
    lines: list[Line]
    outlooks: dict[str, Outlook]
    tables: dict[tuple[str, str], pd.DataFrame]  # by scenario and series

    @property
    def plan(self) -> Plan:
        return self.layout.plan

    @cached_property
    def figures(self) -> pd.DataFrame:
        """A row for each scenario, series and date. A published figure has a band of no width."""
        tables = [
            self.tables[name, line.series].assign(
                scenario=name, series=line.series, units=line.units
            )
            for name in self.outlooks
            for line in self.lines
        ]
        order = ["scenario", "series", "units", "date", "column", *_STATISTICS]
        return pd.concat(tables, ignore_index=True)[order]

    def of(self, line: Line, scenario: str = BASELINE) -> pd.DataFrame:
        """One series' figures, by its own dates."""
        own = self.tables[scenario, line.series]
        return own.set_index(pd.Index(own["date"].tolist()))

    def places(self, line: Line) -> int:
        return self._places[line.series]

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
        """Each scenario's, with the median of the model's own paths and the surprise in sds."""
        fit = self.fit
        plan = self.plan
        rows = []
        for scenario in plan.scenarios:
            for one in scenario.given:
                line = self.layout.line(one.series, one.units, one.date)
                request = fit._request(line.series, one.date, line.library_units, None)
                span = len(fit.index) + self.layout.steps
                paths = fit._figures(request, 1 + plan.draws, plan.seed, span)[1:] / line.divisor
                expected = np.median(paths)
                sd = np.hypot(paths.std(), one.sd)
                surprise = (one.value - expected) / sd if np.ptp(paths) else np.nan
                figure = line.series, one.date, line.units, float(one.value)
                rows.append((scenario.name, *figure, expected, surprise))
        columns = ["scenario", "series", "date", "units", "assumed", "expected", "surprise"]
        return pd.DataFrame(rows, columns=columns)

    @cached_property
    def _places(self) -> dict[str, int]:
        places = {}
        for line in self.lines:
            own = self.of(line)
            widths = own["upper"] - own["lower"]
            size = own["median"].abs().max()
            places[line.series] = decimals(line, widths[widths > 0].median(), size)
        return places

    def _probability(self, outlook: Outlook, event: Event) -> float:
        line = self.layout.line(event.series, event.units, event.date)
        scale = 1 if event.date is None else line.divisor
        above, below = (None if x is None else x * scale for x in (event.above, event.below))
        asked: dict[str, Any] = {"above": above, "below": below, "units": line.library_units}
        within = event.within
        try:
            if within is None and event.date is None:
                within = np.size(outlook.probability(line.series, **asked))
            found: Any = outlook.probability(line.series, date=event.date, within=within, **asked)
        except InputError as error:
            raise InputError(f"For the event {self._named(event)!r}: {_reworded(error)}") from None
        return found

    def _named(self, event: Event) -> str:
        if event.name:
            return event.name
        line = self.layout.line(event.series, event.units, event.date)
        sides = {"above": event.above, "below": event.below}
        bounds = " and ".join(f"{side} {number(x)}" for side, x in sides.items() if x is not None)
        when = f"in some {line.period} by the end of {self.layout.columns[-1]}"
        if event.date is not None:
            when = f"in {event.date}"
        elif event.within is not None:
            when = f"at some time within {event.within} {line.period}{'s' * (event.within != 1)}"
        units = "" if line.units == "level" else f" ({line.words})"
        return f"{line.label}{units} {bounds} {when}"


def _figures(layout: Layout, outlook: Outlook, line: Line) -> pd.DataFrame:
    asked = line.library_units, line.by, layout.plan.coverage
    try:
        table = outlook.table(*asked, series=line.series, start=layout.columns[0])
    except InputError:  # the first column may need a level from an old gap
        table = outlook.table(*asked, series=line.series)
    table = table.droplevel("series")[_STATISTICS] / line.divisor
    table["column"] = layout.column_of(table.index)
    table = table[table["column"].isin(layout.columns)]
    if table.empty:
        raise TooFewSteps(f"No period of {line.series!r} ends in the table.")
    return table.reset_index()


def _with_figures(
    layout: Layout, outlook: Outlook, lines: list[Line]
) -> Iterator[tuple[Line, pd.DataFrame]]:
    """A series that cannot be shown stops the round only if it is a target, or the last one."""
    failures = 0
    for line in lines:
        try:
            table = _figures(layout, outlook, line)
        except InputError as error:
            failures += 1
            if layout.plan.targets or failures == len(lines):
                raise InputError(_reworded(error)) from None
            warn(f"{line.series!r} is left out of the table. {_reworded(error)}", DataWarning)
        else:
            yield line, table


def _reworded(error: InputError) -> str:
    """With the command's options in place of the library's arguments."""
    remedy = _REMEDIES.get(type(error))
    return str(error) if remedy is None else f"{error.args[0]} {remedy}"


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
    shown = dict(_with_figures(layout, outlooks[BASELINE], lines))
    tables = {(BASELINE, line.series): table for line, table in shown.items()}
    for name, assumed, shocks in plan.scenarios:
        try:
            scales = (layout.line(x.series, x.units, x.date).divisor for x in assumed)
            given = [Given(*figure(x), x.sd * k) for x, k in zip(assumed, scales, strict=True)]
            outlooks[name] = outlook(given=given, shocks=shocks)
        except InputError as error:
            raise InputError(f"In the scenario {name!r}: {error}") from None
        tables |= {(name, line.series): _figures(layout, outlooks[name], line) for line in shown}
    return Round(fit, layout, list(shown), outlooks, tables)
