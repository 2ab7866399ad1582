"""A round in sentences."""

import pandas as pd

from ssfactor.cli.round._changes import Change
from ssfactor.cli.round._layout import Line, written
from ssfactor.cli.round._plan import BASELINE
from ssfactor.cli.round._round import Round

_MOST_LINES = 6  # that get a sentence


def sentences(found: Round, changes: list[Change]) -> list[str]:
    lines = found.lines[:_MOST_LINES]
    return [
        *(_expected(found, line) for line in lines),
        *(_scenario(found, name, lines) for name in found.outlooks if name != BASELINE),
        *_chances(found),
        *(_changed(found, one) for one in changes[:_MOST_LINES]),
    ]


def chance(probability: float) -> str:
    """Paths cannot show that something is impossible."""
    if 0.01 <= probability <= 0.99:
        return f"{probability:.0%}"
    return "under 1%" if probability < 0.5 else "over 99%"


def _with_units(line: Line, value: str) -> str:
    if line.is_per_cent:
        return value + line.words
    more = {"mean-change": f" a {line.period}", "change": " on the period before"}
    return value + more.get(line.units, "")


def _expected(found: Round, line: Line) -> str:
    figures = found.of(line)
    places = found.places(line)
    date = found.layout.headline(figures.index)
    sign = "+" * (line.library_units == "change")
    median, lower, upper = (
        written(figures.loc[date, name], places, sign) for name in ("median", "lower", "upper")
    )
    text = f"{line.label} is expected to be {_with_units(line, median)} in {date}"
    last = found.layout.panel.series(line.series).levels[line.series].last_valid_index()
    if isinstance(last, pd.Period):
        published = figures["median"][[own.end_time <= last.end_time for own in figures.index]]
        for when, value in published.tail(1).items():
            text += f", after {written(value, places, sign)} in {when}"
    return f"{text}. It has a {100 * found.plan.coverage:g}% chance of being {lower} to {upper}."


def _scenario(found: Round, name: str, lines: list[Line]) -> str:
    effects = []
    for line in lines:
        own = found.of(line, name)["median"]
        baseline = found.of(line)["median"]
        date = found.layout.headline(own.index)
        places = found.places(line)
        gap = round(own[date] - baseline[date], places)
        size = written(abs(gap), places) + " points" * line.is_per_cent
        effect = f"{size} {'higher' if gap > 0 else 'lower'}" if gap else "about the same"
        effects.append((line.label, effect, date))
    dates = {date for *_, date in effects}
    each = [f"{label} is {x}" + f" in {date}" * (len(dates) > 1) for label, x, date in effects]
    when = f" in {dates.pop()}" if len(dates) == 1 else ""
    return f"In the scenario “{name}”, against the baseline{when}: {'; '.join(each)}."


def _chances(found: Round) -> list[str]:
    texts = []
    table = found.probabilities
    for _, rows in table.groupby(table.index // len(found.outlooks)):
        first, *others = zip(rows["scenario"], map(chance, rows["probability"]), strict=True)
        more = "".join(f", and {text} in “{name}”" for name, text in others)
        texts.append(f"{rows['event'].iloc[0]}: the chance is {first[1]}{more}.")
    return texts


def _changed(found: Round, one: Change) -> str:
    parts = one.parts
    places = found.places(one.line) + 1
    subject = f"Since the earlier data, the central path of {one.line.label} for {one.date}"
    before, after = (written(parts[name], places) for name in ("before", "after"))
    if before == after:
        return f"{subject} has stayed at {after}."
    labels = found.plan.labels
    causes = [(f"data on {labels.get(str(x), x)}", impact) for x, impact in one.reasons.items()]
    causes.append(("new estimates of the model", parts["new_estimates"]))
    causes = sorted(causes, key=lambda cause: -cause[1] * parts["change"])[:2]
    named = [
        f"{cause} ({written(impact, places, '+')})"
        for cause, impact in causes
        if round(impact, places) * parts["change"] > 0
    ]
    verb = "risen" if parts["change"] > 0 else "fallen"
    why = f" In that direction, the largest parts come from {' and '.join(named)}." * bool(named)
    return f"{subject} has {verb} from {before} to {after}.{why}"
