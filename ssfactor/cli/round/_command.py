"""`ssfactor outlook`."""

from dataclasses import asdict, fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

from cyclopts import Group, Parameter

from ssfactor.cli._editions import coded, editions
from ssfactor.cli._fitting import fitting, get_ready
from ssfactor.cli._options import Count, Probability, Seed, require_writable
from ssfactor.cli._output import Format
from ssfactor.cli._reading import DETECTED, Reading
from ssfactor.cli.round._plan import (
    By,
    Plan,
    Scenario,
    event_from,
    given_from,
    numbers_from,
    read_round,
    units_from,
)
from ssfactor.collecting import rarely
from ssfactor.errors import DataWarning, InputError, warn

if TYPE_CHECKING:
    from ssfactor.cli.round._writing import Results
    from ssfactor.data import Panel

_JUDGEMENT = Parameter(group=Group("Scenarios, events and judgement"))
_MODEL_KEYS = ("identities", "floors", "anchors", "ordering")


@rarely()
def outlook(
    *files: str,
    target: list[str] | None = None,
    config: Path | None = None,
    units: list[str] | None = None,
    by: By | None = None,
    horizon: Count | None = None,
    coverage: Probability | None = None,
    previous: Annotated[list[str] | None, Parameter(consume_multiple=True)] = None,
    groups: Path | None = None,
    start: str | None = None,
    end: str | None = None,
    drop: list[str] | None = None,
    draws: Count | None = None,
    seed: Seed | None = None,
    format: Format = "table",
    report: Path | None = None,
    output: Path | None = None,
    save: Path | None = None,
    given: Annotated[list[str] | None, _JUDGEMENT] = None,
    shock: Annotated[list[str] | None, _JUDGEMENT] = None,
    ordering: Annotated[list[str] | None, _JUDGEMENT] = None,
    event: Annotated[list[str] | None, _JUDGEMENT] = None,
    floor: Annotated[list[str] | None, _JUDGEMENT] = None,
    anchor: Annotated[list[str] | None, _JUDGEMENT] = None,
    reading: Reading = DETECTED,
) -> None:
    """Run a forecasting round: one model of all the series, in the units that are published.

    Options that name a series can be repeated.

    Args:
        files: Files of any frequencies, fred-md or fred-qd for a download, or archives of vintages.
        target: A series to show; by default all.
        config: A TOML file of settings, scenarios and events. Options that you type take
            precedence, and add to its scenarios and events.
        units: SERIES=UNITS, or UNITS for all. They are level, change, mean-change (such as jobs a
            month), growth, annualized, yoy, q4q4 or stationary. By default a series of code 5 or 6
            is year on year, a quarterly one of code 5 annualized, and any other its level.
        by: The table's columns; quarters by default.
        horizon: The periods ahead; two years by default. The last column is always finished.
        coverage: The probability of each band; 0.9 by default.
        previous: The files of an earlier vintage, to say what has changed and why.
        groups: A CSV file with the columns series and group, for those reasons and for --ordering.
        start: The first period of the sample, such as 1960-01.
        end: The last period of the sample.
        drop: A series to leave out.
        draws: The number of paths; 2000 by default.
        seed: The seed of their random numbers; 0 by default.
        format: How to write the result.
        report: Also write one self-contained HTML page, with sentences, tables and fans.
        output: Also write an Excel workbook, whose name ends in .xlsx.
        save: Write the fit to this file.
        given: An assumption of one scenario, in the table's units, such as FEDFUNDS@2027Q2=4.5.
        shock: A series or group whose shock delivers that scenario. By default all shocks do.
        ordering: A series or group. Their order, slow before fast, identifies the shocks.
        event: One whose chance is wanted, in the table's units: "UNRATE>5" in any of the series'
            own periods, or "UNRATE>5@2027Q4".
        floor: A level that no path goes below, such as FEDFUNDS=0.
        anchor: A long-run level, or growth in per cent a year for codes 5 and 6, such as PCEPI=2.
    """
    typed = asdict(reading) | {
        "file": list(files) or None,
        "targets": target,
        "by": by,
        "horizon": horizon,
        "coverage": coverage,
        "previous": previous,
        "groups": groups,
        "start": start,
        "end": end,
        "drop": drop,
        "draws": draws,
        "seed": seed,
        "report": report,
        "output": output,
        "ordering": ordering,
    }
    settings = read_round(config) if config else {}
    settings |= {key: value for key, value in typed.items() if value is not None}
    if shock and not given:
        raise InputError("--shock says what delivers a scenario, so it needs --given.")
    more: dict[str, Any] = {
        "units": units_from(units or []),
        "floors": numbers_from("--floor", floor or []),
        "anchors": numbers_from("--anchor", anchor or []),
        "events": list(map(event_from, event or [])),
        "scenarios": [Scenario("scenario", list(map(given_from, given)), shock)] if given else [],
    }
    for key, own in more.items():
        is_list = isinstance(own, list)
        settings[key] = settings.get(key, []) + own if is_list else settings.get(key, {}) | own
    _require_outputs(settings, config, save)
    results = _results(settings, save)
    results.print(format)
    if "output" in settings:
        results.write_workbook(settings["output"])
    if "report" in settings:
        results.write_page(settings["report"])


def _require_outputs(settings: dict[str, Any], config: Path | None, save: Path | None) -> None:
    if not settings.get("file"):
        raise InputError("Give one or more files to read, or a --config that names them.")
    if "output" in settings and settings["output"].suffix.lower() != ".xlsx":
        raise InputError("--output writes an Excel workbook, so its name must end in .xlsx.")
    taken = [*settings["file"], *settings.get("previous", []), config]
    taken += [settings.get("groups"), settings.get("codes")]
    outputs = {
        "--report": settings.get("report"),
        "--output": settings.get("output"),
        "--save": save,
    }
    for flag, path in outputs.items():
        if path is not None:
            require_writable(flag, path, taken)
            taken.append(path)


def _results(settings: dict[str, Any], save: Path | None) -> "Results":
    plan = Plan(**{x.name: settings[x.name] for x in fields(Plan) if x.name in settings})
    get_ready()
    from ssfactor.cli.round._changes import changes
    from ssfactor.cli.round._round import run
    from ssfactor.cli.round._writing import Results
    from ssfactor.data import read_groups
    from ssfactor.models import FactorVAR

    groups = read_groups(settings["groups"]) if "groups" in settings else None
    chosen = {key: settings[key] for key in _MODEL_KEYS if key in settings}
    model = FactorVAR(**chosen, groups=groups)  # type: ignore[arg-type]
    parts = [name for own in model.identities.values() for name in own]
    needed = [*plan.named, *model.floors, *model.anchors, *model.identities, *parts]
    panel, earlier, guessed = _panels(settings, needed)
    plan = replace(plan, guessed=frozenset(guessed))
    with fitting(panel) as stage:
        fit = model.fit(panel, progress=stage)
        if save is not None:
            fit.save(save)
        found = run(fit, plan, stage)
        if earlier is None:
            return Results(found, [])
        stage("Comparing with the earlier vintage")
        try:
            older = model.among(earlier.names).fit(earlier, progress=lambda _: None)
        except InputError as error:
            raise InputError(f"In the earlier vintage: {error}") from None
        return Results(found, changes(found, older, groups))


class _Editions(NamedTuple):
    newest: "Panel"
    earlier: "Panel | None"  # with the series that both have, in the same codes
    guessed: list[str]  # the series whose codes were suggested


def _panels(settings: dict[str, Any], needed: list[str]) -> _Editions:
    from ssfactor.data import listing

    reading = Reading(**{x.name: settings[x.name] for x in fields(Reading) if x.name in settings})
    start = settings.get("start")
    end = settings.get("end")
    drop = list(settings.get("drop", []))
    for name in set(drop) & set(needed):
        raise InputError(f"{name!r} is dropped, but the round needs it.")
    files, previous = (list(map(str, settings.get(key, []))) for key in ("file", "previous"))
    guessed: list[str] = []

    def prepare(panel: "Panel") -> "Panel":
        own = coded(panel, reading=reading, end=end)
        if own is not panel or reading.codes == "suggest":
            guessed.extend(own.names)
        return own

    *others, newest = editions(files, previous, reading.dropping(drop), needed, prepare, 2).values()
    panel = reading.cut(newest, start, end, drop).informative(needed)
    if shown := [name for name in needed or panel.names if name in guessed]:
        codes = listing(f"{name!r} has {panel.codes[name]}" for name in dict.fromkeys(shown))
        warn(
            f"The stationarity codes are guesses: {codes}. `ssfactor inspect FILE --codes suggest "
            "--format csv` lists them all. Correct that list, and give it as --codes.",
            DataWarning,
        )
    if not others:
        return _Editions(panel, None, guessed)
    if others[-1].index.dtype == newest.index.dtype and others[-1].index[-1] > newest.index[-1]:
        raise InputError(
            f"The --previous data end in {others[-1].index[-1]}, after the newer ones end in "
            f"{newest.index[-1]}. Are they the wrong way round?"
        )
    shared = [name for name in panel.names if name in others[-1].names]
    if not shared:
        raise InputError("The earlier vintage has none of these series.")
    earlier = others[-1].select(shared).with_codes(panel.codes[shared]).between(start, end)
    return _Editions(panel, earlier.informative(), guessed)
