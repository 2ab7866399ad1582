"""A round as tables for people and for programs, as a page, and as a workbook."""

from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import pandas as pd

from ssfactor import plotting
from ssfactor.cli._output import Format, write, write_text
from ssfactor.cli._report import write_report
from ssfactor.cli.round._changes import MOST_LINES, Change, change_tables
from ssfactor.cli.round._layout import Line, written
from ssfactor.cli.round._plan import BASELINE
from ssfactor.cli.round._round import Round
from ssfactor.cli.round._sentences import chance, sentences
from ssfactor.summary import Table, as_figures
from ssfactor.text import printable

_YEARS_SHOWN = 4  # of history, in a plot
_LEAST_SHOWN = 12  # periods


@dataclass(frozen=True, eq=False)
class Results:
    found: Round
    changes: list[Change]

    @cached_property
    def sentences(self) -> list[str]:
        return sentences(self.found, self.changes)

    @property
    def facts(self) -> dict[str, Any]:
        fit = self.found.fit
        plan = self.found.plan
        return {
            "model": "factor-var",
            "series": len(fit.sample.series),
            "start": fit.index[0],
            "end": fit.index[-1],
            "converged": fit.converged,
            "coverage": plan.coverage,
            "draws": plan.draws,
            "seed": plan.seed,
        }

    def print(self, format: Format) -> None:
        if format == "table":
            text = "".join(f"{printable(sentence)}\n" for sentence in self.sentences)
            tables = self.for_people()  # before any output, since a mistaken event is found here
            write(self.facts, [], format)
            write_text(f"\n{text}")
            write({}, tables, format)
        else:
            facts = self.facts | ({"summary": self.sentences} if format == "json" else {})
            write(facts, self.for_programs(), format)

    def for_programs(self) -> list[Table]:
        found = self.found
        medians = [self._headed(found.wide(name, "median")) for name in found.outlooks]
        table = pd.concat(medians, keys=list(found.outlooks), names=["scenario", None])
        figures = found.figures.drop(columns="column")
        return [
            Table("table", "Medians", table.reset_index("scenario")),
            Table("figures", "Figures", figures),
            Table("probabilities", "Probabilities", found.probabilities),
            *self._details(),
            *found.fit.tables([]),
        ]

    def for_people(self) -> list[Table]:
        found = self.found
        share = f"{100 * self.found.plan.coverage:g}%"
        lower, upper = (self._texts(found.wide(BASELINE, x)) for x in ("lower", "upper"))
        bands = lower.where(lower == upper, lower + " to " + upper)
        tables = [
            Table(
                "", "Baseline: medians", self._shown(self._texts(found.wide(BASELINE, "median")))
            ),
            Table("", f"Baseline: {share} bands", self._shown(bands)),
        ]
        for name in list(found.outlooks)[1:]:
            own, baseline = (found.wide(x, "median") for x in (name, BASELINE))
            gaps = self._texts(own - baseline, "+")
            cells = self._texts(own) + (" (" + gaps + ")").where(gaps.map(_is_not_zero), "")
            title = f"Scenario “{name}”: medians, with the difference from the baseline"
            tables.append(Table("", title, self._shown(cells)))
        if len(chances := found.probabilities):
            chances = chances.assign(probability=chances["probability"].map(chance))
            tables.append(Table("", "Probabilities", as_figures(chances, ["probability"])))
        return [*tables, *map(self._readable, self._details())]

    def write_page(self, path: Path) -> None:
        from ssfactor.report import Contents

        found = self.found
        fit = self.found.fit
        plots: dict[str, Any] = {
            f"{line.label}, {line.words}": partial(self._fan, line)
            for line in found.lines[:MOST_LINES]
        }
        tables = self.for_people()
        diagnostics = [table for table in tables if table.key == "reasons"]
        diagnostics += fit.tables([line.series for line in found.lines])
        contents = Contents(
            f"Outlook from data to {fit.index[-1]}",
            self.sentences,
            {table.title: table.frame for table in tables if table.key != "reasons"},
            plots,
            {table.title: table.frame for table in diagnostics},
            "" if fit.converged else f"The fit did not converge. {fit.status.message}",
            is_wide=True,
        )
        write_report(path, contents, self.facts | fit.model.options())

    def write_workbook(self, path: Path) -> None:
        from ssfactor.report import Sheet, write_workbook

        found = self.found
        share = f"{100 * self.found.plan.coverage:g}%"
        places = [found.places(line) for line in found.lines]
        titles = {"median": "Median", "lower": f"{share} band, from", "upper": f"{share} band, to"}
        sheets = [
            Sheet(
                name,
                {title: self._named(found.wide(name, key)) for key, title in titles.items()},
                places,
            )
            for name in found.outlooks
        ]
        sheets.append(Sheet("summary", {"": pd.DataFrame({"summary": self.sentences})}))
        sheets += [Sheet(x.key, {"": x.frame}) for x in self.for_programs()[1:] if len(x.frame)]
        facts = pd.DataFrame(self.facts.items(), columns=["setting", "value"])
        write_workbook(path, [*sheets, Sheet("settings", {"": facts})])

    def _details(self) -> list[Table]:
        parts, reasons = change_tables(self.changes)
        tables = [
            Table("assumptions", "Assumptions, and their surprise in sds", self.found.assumptions),
            Table(
                "changes",
                "Changes since the earlier data in the central path, which has no more shocks",
                parts,
            ),
            Table("reasons", "The releases and revisions behind those changes", reasons),
        ]
        return [table for table in tables if len(table.frame)]

    def _readable(self, table: Table) -> Table:
        """With labels, and a digit more than each series has in the main table."""
        found = self.found
        frame = table.frame.copy()
        shown = {line.series: found.places(line) + 1 for line in found.lines}
        places = [shown.get(name, 2) for name in frame["series"]]
        figures = list(frame.select_dtypes("float").columns)
        for name in figures:
            digits = [1] * len(frame) if name == "surprise" else places
            frame[name] = list(map(written, frame[name], digits))
        for column in frame.columns.intersection(["series", "source"]):
            frame[column] = [found.plan.labels.get(name, name) for name in frame[column]]
        spaced = {name: name.replace("_", " ") for name in figures}
        frame = as_figures(frame.rename(columns=spaced), list(spaced.values()))
        return Table(table.key, table.title, frame)

    def _texts(self, values: pd.DataFrame, sign: str = "") -> pd.DataFrame:
        rows = zip(values.to_numpy(), map(self.found.places, self.found.lines), strict=True)
        cells = [[written(x, places, sign) for x in row] for row, places in rows]
        return pd.DataFrame(cells, columns=values.columns)

    def _headed(self, values: pd.DataFrame) -> pd.DataFrame:
        heads = pd.DataFrame(
            [(x.series, x.units) for x in self.found.lines], None, ["series", "units"]
        )
        return heads.join(values)

    def _named(self, values: pd.DataFrame) -> pd.DataFrame:
        heads = pd.DataFrame(
            [(x.label, x.words) for x in self.found.lines], None, ["series", "units"]
        )
        return heads.join(values)

    def _shown(self, cells: pd.DataFrame) -> pd.DataFrame:
        return as_figures(self._named(cells), list(cells.columns))

    def _fan(self, line: Line) -> Any:
        found = self.found
        baseline, *scenarios = found.outlooks.values()
        per_year = found.layout.panel.series(line.series).periods_per_year
        history = (
            _YEARS_SHOWN if line.units == "q4q4" else max(_YEARS_SHOWN * per_year, _LEAST_SHOWN)
        )
        coverages = 0.5, found.plan.coverage
        past, fans = baseline._fans(line.series, line.library_units, None, history, coverages)
        medians = {
            name: one.table(line.library_units, series=line.series)["median"].droplevel("series")
            for name, one in zip(list(found.outlooks)[1:], scenarios, strict=True)
        }
        return plotting.scenario_fan(past, fans, medians, f"{line.label}, {line.words}")


def _is_not_zero(text: str) -> bool:
    return bool(text.strip("+-0.,"))
