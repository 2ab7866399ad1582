"""What a round asks for, as a TOML file or the command's options state it."""

import datetime
import math
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, NamedTuple, get_args

from ssfactor.cli._config import READING_KEYS, TEXT, WHOLE, Kind, checked, read_toml, with_paths
from ssfactor.cli._options import Units
from ssfactor.errors import InputError

By = Literal["month", "quarter", "year"]

MEAN_CHANGE = "mean-change"  # the change over a column, for each of the series' own periods
UNITS = (*get_args(Units), MEAN_CHANGE)
BASELINE = "baseline"

_NUMBER: Kind = (int, float), "a number"
_DATE: Kind = (str, int, datetime.date), 'a date, such as "2027-06" or "2027Q2"'
_NAMES: Kind = (list,), "a list of names"
_BY_SERIES: Kind = (dict,), "a table by series"
_TABLES: Kind = (list,), "a list of tables, each headed in double brackets"
_KEYS = READING_KEYS | {
    "previous": READING_KEYS["file"],
    "horizon": WHOLE,
    "by": TEXT,
    "coverage": _NUMBER,
    "draws": WHOLE,
    "groups": TEXT,
    "ordering": _NAMES,
    "report": TEXT,
    "output": TEXT,
    **dict.fromkeys(("units", "labels", "floors", "anchors", "identities"), _BY_SERIES),
    **dict.fromkeys(("scenarios", "events", "add_factors"), _TABLES),
}
_FIGURE = {"series": TEXT, "date": _DATE, "units": TEXT}
_GIVEN = _FIGURE | {"value": _NUMBER, "sd": _NUMBER}
_ADDED = _FIGURE | {"amount": _NUMBER}
_EVENT = _FIGURE | {"name": TEXT, "above": _NUMBER, "below": _NUMBER, "within": WHOLE}
_SCENARIO = {"name": TEXT, "shocks": _NAMES, "given": ((list,), "a list of tables")}


class Assumption(NamedTuple):
    """A figure of a scenario, or an add-factor. Units of None are those of the table."""

    series: str
    date: str
    value: float
    units: str | None = None
    sd: float = 0.0


class Scenario(NamedTuple):
    name: str
    given: list[Assumption]
    shocks: list[str] | None = None


class Event(NamedTuple):
    """With neither a `date` nor `within`, it happens in any of the series' own periods."""

    series: str
    above: float | None = None
    below: float | None = None
    date: str | None = None
    within: int | None = None
    units: str | None = None
    name: str | None = None


@dataclass(frozen=True)
class Plan:
    """`units` has the key "" for those of all other series.

    `guessed` has the series whose codes were suggested, and so say little about their units.
    """

    targets: list[str] = field(default_factory=list)
    horizon: int | None = None
    by: str | None = None
    coverage: float = 0.9
    draws: int = 2000
    seed: int = 0
    units: dict[str, str] = field(default_factory=dict)
    labels: dict[str, str] = field(default_factory=dict)
    scenarios: list[Scenario] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)
    add_factors: list[Assumption] = field(default_factory=list)
    guessed: frozenset[str] = frozenset()

    def __post_init__(self) -> None:
        for units in [*self.units.values(), *(one.units for one in self._figures if one.units)]:
            if units not in UNITS:
                raise InputError(f"There are no units {units!r}. Choose from {', '.join(UNITS)}.")
        if self.by not in (None, *get_args(By)):
            raise InputError(f"by must be month, quarter or year, not {self.by!r}.")
        if not 0 < self.coverage < 1:
            raise InputError(f"coverage must lie between 0 and 1, not {self.coverage}.")
        if self.horizon is not None and self.horizon < 1:
            raise InputError(f"horizon must be at least 1, not {self.horizon}.")
        for event in self.events:
            if event.above is None and event.below is None:
                raise InputError(f"The event about {event.series!r} needs `above` or `below`.")
        names = [BASELINE, *(one.name for one in self.scenarios)]
        if len(set(names)) < len(names):
            raise InputError(f"Each scenario needs a name of its own, other than {BASELINE!r}.")

    @property
    def named(self) -> list[str]:
        """The series that the round cannot do without."""
        return [*self.targets, *(one.series for one in self._figures)]

    @property
    def _figures(self) -> list[Assumption | Event]:
        return [*self.events, *self.add_factors, *(x for s in self.scenarios for x in s.given)]


def read_round(path: Path) -> dict[str, Any]:
    """The file's settings. Its paths start from its own folder."""
    return read_toml(path, _settings)


def _settings(document: dict[str, Any], folder: Path) -> dict[str, Any]:
    settings = with_paths(checked(document, _KEYS), folder, ("file", "previous"))
    for key in {"groups", "report", "output"} & settings.keys():
        settings[key] = folder / Path(settings[key]).expanduser()
    for key in {"targets", "drop", "ordering"} & settings.keys():
        if not all(isinstance(name, str) for name in settings[key]):
            raise InputError(f"{key} must be a list of names in quotes, not {settings[key]!r}.")
    for key in {"units", "labels"} & settings.keys():
        checked(settings[key], dict.fromkeys(settings[key], TEXT), f"{key}: ")
    events = _tables(settings, "events", _EVENT, "series")
    added = _tables(settings, "add_factors", _ADDED, "series", "date", "amount")
    scenarios = []
    for one in _tables(settings, "scenarios", _SCENARIO, "name", "given"):
        given = [Assumption(**x) for x in _tables(one, "given", _GIVEN, "series", "date", "value")]
        scenarios.append(Scenario(one["name"], given, one.get("shocks")))
    return settings | {
        "scenarios": scenarios,
        "events": [Event(**one) for one in events],
        "add_factors": [Assumption(value=one.pop("amount"), **one) for one in added],
    }


def _tables(
    settings: dict[str, Any], key: str, kinds: dict[str, Kind], *required: str
) -> list[dict[str, Any]]:
    tables = []
    for number, table in enumerate(settings.get(key, []), 1):
        place = f"{key}, number {number}: "
        if not isinstance(table, dict):
            raise InputError(f"{place}expected a table with {', '.join(required)}.")
        table = checked(table, kinds, place)
        for name in required:
            if table.get(name, "") in ("", []):
                raise InputError(f"{place}{name} is missing.")
        tables.append(table | ({"date": str(table["date"])} if "date" in table else {}))
    return tables


def units_from(texts: list[str]) -> dict[str, str]:
    return {name: units for name, _, units in (text.rpartition("=") for text in texts)}


def numbers_from(option: str, texts: list[str]) -> dict[str, float]:
    form = f"{option} takes SERIES=NUMBER"
    matches = (_match(r"(.+)=(.+)", text, form) for text in texts)
    return {name: _number(value, form) for name, value in matches}


def given_from(text: str) -> Assumption:
    form = "--given takes SERIES@DATE=NUMBER, such as FEDFUNDS@2027Q2=4.5"
    name, date, value = _match(r"(.+)@([^@=]+)=([^=]+)", text, form)
    return Assumption(name, date, _number(value, form))


def event_from(text: str) -> Event:
    form = "--event takes SERIES>NUMBER or SERIES<NUMBER, with @DATE after it for one date"
    name, sign, value, date = _match(r"(.+)([<>])([^<>@]+)(?:@(.+))?", text, form)
    side: dict[str, Any] = {"above" if sign == ">" else "below": _number(value, form)}
    return Event(name, date=date or None, **side)


def _match(pattern: str, text: str, form: str) -> list[str]:
    if (match := re.fullmatch(pattern, text)) is None:
        raise InputError(f"{form}; not {text!r}.")
    return [part.strip() for part in match.groups("")]


def _number(text: str, form: str) -> float:
    try:
        if math.isfinite(value := float(text)):
            return value
    except ValueError:
        pass
    raise InputError(f"{form}; {text!r} is not a number.")
