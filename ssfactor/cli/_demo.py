"""`ssfactor demo`."""

from pathlib import Path

from ssfactor.cli._cache import keep_compiled_programs
from ssfactor.cli._fitting import fitting
from ssfactor.cli._options import Count, Seed, require_writable
from ssfactor.cli._output import Format, write
from ssfactor.cli._report import write_forecast_report
from ssfactor.cli._request import Request
from ssfactor.cli._supervised import SupervisedOptions

_FACTORS = 2


def demo(
    *, horizon: Count = 12, seed: Seed = 0, format: Format = "table", report: Path | None = None
) -> None:
    """Fit and forecast a simulated panel. Needs no file and no network.

    Args:
        horizon: The number of periods to forecast.
        seed: The seed of the simulation and of the search for starting values.
        format: How to write the result.
        report: Also write one self-contained HTML page, with plots and diagnostics.
    """
    if report is not None:
        require_writable("--report", report, [])
    # JAX decides whether to use the cache at its first compilation, which is the simulation's.
    keep_compiled_programs()
    from ssfactor.data import as_panel
    from ssfactor.simulation import supervised_panel

    panel = as_panel(supervised_panel(n_factors=_FACTORS, seed=seed).data)
    options = SupervisedOptions(factors=_FACTORS)
    request = Request(["target"], horizon, format=format, report=report)
    with fitting(panel) as stage:
        fit = options.fit(panel, request, seed, stage)
        stage("Forecasting")
        facts, sections = options.results(fit, request)
    write(facts, sections, format)
    write_forecast_report(fit, request, facts | {"seed": seed}, sections)
