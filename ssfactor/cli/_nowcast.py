"""`ssfactor nowcast`."""

from __future__ import annotations

import inspect
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from cyclopts import Parameter

from ssfactor import registry
from ssfactor.cli._editions import coded, editions
from ssfactor.cli._fitting import fitting, get_ready
from ssfactor.cli._options import Count, Lags, Probability, Seed, Units, require_writable
from ssfactor.cli._output import Format, write
from ssfactor.cli._reading import DETECTED, Reading
from ssfactor.cli._report import write_report
from ssfactor.cli._saved import appended, load_fit
from ssfactor.collecting import rarely
from ssfactor.errors import InputError

if TYPE_CHECKING:
    from ssfactor.models import NowcastPath
    from ssfactor.summary import Table

_MOST_RELEASES = 10  # that are printed


@rarely()
def nowcast(
    *files: str,
    target: str | None = None,
    previous: Annotated[list[str] | None, Parameter(consume_multiple=True)] = None,
    period: str | None = None,
    groups: Path | None = None,
    factors: Count = 2,
    var_lags: Count = 1,
    error_lags: Lags = 1,
    gaussian: bool = False,
    units: Units | None = None,
    coverage: Probability = 0.95,
    start: str | None = None,
    end: str | None = None,
    drop: list[str] | None = None,
    seed: Seed = 0,
    save: Path | None = None,
    load: Path | None = None,
    format: Format = "table",
    report: Path | None = None,
    reading: Reading = DETECTED,
) -> None:
    """Estimate a series' unpublished periods from faster series, and say what moved the estimate.

    Archives give their last six vintages, all read at the newest one's estimates. A series in
    several files comes from the most frequent. Of more than eight slow series only the target is
    kept, and a file of levels without codes gets suggested ones. A file that --previous leaves out
    counts as unchanged.

    Args:
        files: Files of any frequencies, or folders or zip archives of vintages.
        target: The series to nowcast, such as GDPC1; required without --load.
        previous: The files of an earlier vintage, or of several with the oldest first.
        period: The period whose news are shown; by default the first unpublished one.
        groups: A CSV file with the columns series and group, by which the news are summed.
        factors: The number of dynamic factors.
        var_lags: The lags of their VAR.
        error_lags: The errors' lags, 0 or 1.
        gaussian: Leave out the moving trend, the changing volatility and the outliers.
        units: As for forecast. By default annualized per cent for a series of code 5, and else
            stationary.
        coverage: The probability of each interval.
        start: The first period of the sample, such as 1985-01.
        end: The last period of the sample.
        drop: A series to leave out. Repeat the option for several.
        seed: The seed of the search for starting values.
        save: Write the fit to this file.
        load: Nowcast from this saved fit, with no new estimation. Without --previous, the news are
            those since it was saved.
        format: How to write the result.
        report: Also write one self-contained HTML page, with plots and diagnostics.
    """
    inputs = [*files, *(previous or []), groups, reading.codes]
    for flag, output, others in (("--report", report, [save, load]), ("--save", save, [])):
        if output is not None:
            require_writable(flag, output, inputs + others)
    get_ready()
    from ssfactor.data import read_groups, units_in_words
    from ssfactor.models import DynamicFactor
    from ssfactor.summary import Table

    labels = None if groups is None else read_groups(groups)
    saved = None
    if load is None:
        if target is None:
            raise InputError("Give a --target to nowcast, or a saved fit with --load.")
        prepare = partial(coded, reading=reading, end=end)
        vintages = editions(files, previous or [], reading.dropping(drop), [target], prepare)
        panel = reading.cut(next(reversed(vintages.values())), start, end, drop or [])
        (target,) = panel.resolve(target)
        panel = panel.informative(target)
    else:
        settled = {"factors": factors, "var_lags": var_lags, "error_lags": error_lags}
        settled |= {"gaussian": gaussian, "seed": seed}
        _require_defaults(settled | {"start": start, "drop": drop}, reading)
        saved = _panel_fit(load)
        panel = saved.sample.panel
        (target,) = panel.resolve(saved.targets[0] if target is None else target)
        vintages = editions(files, previous or [], reading, panel.names, lambda own: own)
    vintages = {key: one.between(None, end) for key, one in vintages.items()}
    chosen = units or ("annualized" if panel.codes[target] == 5 else "stationary")
    with fitting(panel, "Fitting" if saved is None else "Filtering") as stage:
        if saved is None:
            model = DynamicFactor(factors, var_lags, error_lags, adaptive=not gaussian)
            fit: Any = model.fit(panel, target, seed=seed, progress=stage)
        else:
            *earlier, newest = vintages
            fit = appended(saved, vintages[newest], complete=False)
            vintages = (vintages if earlier else {"saved fit": panel}) | {newest: fit.sample.panel}
        if save is not None:
            fit.save(save)
        stage("Nowcasting")
        table = fit.nowcast([target], units=chosen, coverage=coverage).reset_index()
        path = fit.nowcast_path(vintages, target, period, units=chosen, coverage=coverage)
    title = f"Nowcasts in {units_in_words(chosen)}, with {100 * coverage:g}% intervals"
    tables = [Table("nowcasts", title, table), *_news_tables(path, labels)]
    shown = [_shortened(own) if own.key == "news" else own for own in tables]
    facts = {
        "target": target,
        "series": len(panel.names),
        "start": fit.index[0],
        "end": fit.index[-1],
        "model": registry.name_of_model(fit.model),
        **fit.model.options(),
        **{key: x for key, x in fit._computation().items() if key == "loglik"},
        "converged": fit.converged,
        "status": fit.status.value,
        "units": chosen,
        "coverage": coverage,
    }
    if saved is not None:
        facts |= {"loaded": load, "saved_end": saved.index[-1]}
    write(facts, shown if format == "table" else tables, format)
    if report is not None:
        from ssfactor.report import nowcast_contents

        frames = {table.title: table.frame for table in shown}
        contents = nowcast_contents(fit, path, frames, labels, chosen, coverage)
        write_report(report, contents, facts | ({"seed": seed} if saved is None else {}))


def _require_defaults(options: dict[str, Any], reading: Reading) -> None:
    defaults = inspect.signature(nowcast).parameters
    typed = [name for name, value in options.items() if value != defaults[name].default]
    for name in typed + ["codes"] * bool(reading.codes):
        flag = name.replace("_", "-")
        raise InputError(f"--{flag} cannot go with --load: the saved fit settles it.")


def _panel_fit(path: Path) -> Any:
    from ssfactor.models import FactorVARFit, PanelFit

    if not isinstance(fit := load_fit(path), PanelFit | FactorVARFit):
        raise InputError(f"{path} holds a direct forecast of one horizon, which has no nowcasts.")
    return fit


def _shortened(news: Table) -> Table:
    """The largest releases, which come first, and one row for all the others."""
    import pandas as pd

    largest = news.frame[:_MOST_RELEASES]
    rest = news.frame[_MOST_RELEASES:]
    if rest.empty:
        return news
    others = {"date": "", "series": f"{len(rest)} others", "impact": rest["impact"].sum()}
    frame = pd.concat([largest.astype({"date": str}), pd.DataFrame([others])], ignore_index=True)
    return type(news)(news.key, news.title, frame)


def _news_tables(path: NowcastPath, groups: Any) -> list[Table]:
    from ssfactor.summary import Table

    if not path.news:
        return []
    *_, news = path.news.values()
    changes = path.nowcasts.assign(
        releases=[None, *(one.releases["impact"].sum() for one in path.news.values())],
        revisions=[None, *(one.revisions for one in path.news.values())],
    ).astype(float)
    releases = news.releases.sort_values("impact", key=lambda x: -x.abs(), kind="stable")
    tables = [
        Table("path", f"The nowcast for {path.period}, and what changed it", changes.reset_index()),
        Table("news", "The latest releases, in their stationary units", releases.reset_index()),
    ]
    if groups is not None:
        by_group = news.by_group(groups).reset_index()
        tables.insert(1, Table("news_by_group", "The latest releases by group", by_group))
    return tables
