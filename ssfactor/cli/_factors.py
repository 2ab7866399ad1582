"""`ssfactor factors`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from cyclopts import Group, Parameter

from ssfactor.cli._fitting import fitting, get_ready
from ssfactor.cli._options import Count, require_writable
from ssfactor.cli._output import Format, write
from ssfactor.cli._reading import DETECTED, Reading
from ssfactor.cli._report import write_report
from ssfactor.errors import InputError

if TYPE_CHECKING:
    from ssfactor.factors import StaticFit
    from ssfactor.summary import Table

Method = Literal["pc", "lad", "sparse"]
Rule = Literal["inverse-variance", "inverse-covariance", "drop-closest", "drop-two-closest"]
Shown = Literal["factors", "loadings", "diagnostics", "criteria"]

_ESTIMATORS = {"pc": "PrincipalComponents", "lad": "LADFactors", "sparse": "SparseRobustFactors"}
_PC = Parameter(group=Group("With --method pc"))
_SPARSE = Parameter(group=Group("With --method sparse"))


def factors(
    file: str,
    /,
    *,
    method: Method = "pc",
    factors: str = "4",
    max_factors: Count | None = None,
    scale: Literal["sd", "mad", "none"] | None = None,
    start: str | None = None,
    end: str | None = None,
    drop: list[str] | None = None,
    show: Shown = "factors",
    save: Path | None = None,
    format: Format = "table",
    report: Path | None = None,
    reading: Reading = DETECTED,
    screen: Annotated[bool | None, _PC] = None,
    weights: Annotated[Rule | None, _PC] = None,
    groups: Annotated[Path | None, _PC] = None,
    from_group: Annotated[list[str] | None, _PC] = None,
    loss: Annotated[Literal["l2", "l1", "tukey"] | None, _SPARSE] = None,
    penalty: Annotated[str | None, _SPARSE] = None,
) -> None:
    """Estimate the static factors of a file's series.

    Args:
        file: A CSV, TSV, Excel, Parquet or Stata file, or fred-md or fred-qd for a download.
        method: Principal components, least absolute deviations, or sparse and robust factors.
        factors: A number, or ic1, ic2, ic3 or eigenvalue-ratio; also bic with --method sparse.
        max_factors: The most factors that a criterion considers.
        scale: How to centre and scale each series; by default, as the method's paper does.
        start: The first period of the sample, such as 1960-03.
        end: The last period of the sample.
        drop: A series to leave out. Repeat the option for several.
        show: The table to write. JSON holds them all.
        save: Write the fit to this file, for ssfactor.load.
        format: How to write the result.
        report: Also write one self-contained HTML page, with plots and diagnostics.
        screen: Replace values more than six interquartile ranges from the median.
        weights: A rule for weighting the series by their residuals.
        groups: A CSV file with the columns series and group. Each factor comes from one group.
        from_group: A group that supplies factors. Repeat the option for several, which take turns.
        loss: The loss on the residuals.
        penalty: The weight of the penalty on the loadings, or bic to choose it.
    """
    _require_own(method, "pc", screen=screen, weights=weights, groups=groups, from_group=from_group)
    _require_own(method, "sparse", loss=loss, penalty=penalty)
    if from_group and groups is None:
        raise InputError("--from-group needs --groups.")
    if save is not None:
        require_writable("--save", save, [file, groups, reading.codes])
    if report is not None:
        require_writable("--report", report, [file, groups, reading.codes, save])
    from ssfactor.data import read_groups

    options = {
        "n_factors": _number_or_name(factors, int),
        "max_factors": max_factors,
        "screen": screen,
        "weights": weights and weights.replace("-", "_"),
        "groups": groups and read_groups(groups),
        "from_groups": from_group,
        "loss": loss,
        "penalty": None if penalty is None else _number_or_name(penalty, float),
    }
    settings = {name: value for name, value in options.items() if value is not None}
    if scale is not None:
        settings["scale"] = None if scale == "none" else scale
    panel = reading.sample(file, start, end, drop or []).informative()
    import ssfactor.factors

    model = getattr(ssfactor.factors, _ESTIMATORS[method])(**settings)
    get_ready()
    with fitting(panel):
        fit = model.fit(panel)
    if save is not None:
        fit.save(save)
    facts, sections = _results(fit)
    shown = [section for section in sections if section.key == show]
    if not shown:
        raise InputError("--show criteria needs a criterion, such as --factors ic1.")
    write({"method": method} | facts, sections if format == "json" else shown, format)
    if report is not None:
        from ssfactor.report import factor_contents

        write_report(
            report,
            factor_contents(
                fit, {table.title: table.frame for table in sections[1:]}, options["groups"]
            ),
            {"method": method} | facts,
        )


def _require_own(method: Method, owner: Method, **options: Any) -> None:
    for name, value in options.items():
        if value is not None and method != owner:
            raise InputError(
                f"--{name.replace('_', '-')} belongs to --method {owner}, "
                f"but the method is {method}."
            )


def _number_or_name(text: str, kind: type[int] | type[float]) -> Any:
    """The estimator knows which names it takes, and says so."""
    try:
        return kind(text)
    except ValueError:
        return text.replace("-", "_")


def _results(fit: "StaticFit") -> tuple[dict[str, Any], list["Table"]]:
    from ssfactor.summary import Table

    diagnostics = fit.diagnostics()
    facts = {
        "series": fit.scaled.shape[1],
        "start": fit.scaled.index[0],
        "end": fit.scaled.index[-1],
        "n_factors": fit.n_factors,
        "objective": fit.objective,
        "converged": fit.converged,
        "iterations": fit.iterations,
        "mean_r_squared": diagnostics.mean_r_squared,
        "r_squared_dispersion": diagnostics.r_squared_dispersion,
        "cross_covariance": diagnostics.cross_covariance,
    }
    sections = [
        Table("factors", "Factors", fit.factors.reset_index(names="date")),
        Table("loadings", "Loadings of the scaled series", fit.loadings.reset_index()),
        Table(
            "diagnostics",
            "Each series' fit, and the series whose residuals are most like its own",
            diagnostics.series.assign(weight=fit.weights).reset_index(),
        ),
    ]
    if fit.criteria is not None:
        table = fit.criteria.reset_index(drop=fit.criteria.index.names == [None])
        sections.append(Table("criteria", "The candidates", table))
    return facts, sections
