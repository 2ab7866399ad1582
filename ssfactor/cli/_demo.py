"""`ssfactor demo`."""

from pathlib import Path

from ssfactor.cli._cache import keep_compiled_programs
from ssfactor.cli._fitting import fitting
from ssfactor.cli._options import Count, Seed, require_writable
from ssfactor.cli._output import Format, write, write_text
from ssfactor.cli._request import Request
from ssfactor.registry import DEFAULT_MODEL, model_class

_FACTORS = 2


def demo(
    *, horizon: Count = 12, seed: Seed = 0, format: Format = "table", report: Path | None = None
) -> None:
    """Forecast a simulated panel by the adaptive and the supervised model. Needs no file.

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
    from ssfactor.summary import Table

    panel = as_panel(supervised_panel(n_factors=_FACTORS, seed=seed).data)
    request, results = Request(["target"], horizon, format=format, report=report), []
    with fitting(panel) as stage:
        for name in ("adaptive", DEFAULT_MODEL):
            model = model_class(name).from_options(factors=_FACTORS)
            fit = model.fit(panel, "target", seed=seed, progress=stage)
            results.append((fit, *request.results(fit)))
    (adaptive, its_facts, its_tables), (_, facts, tables) = results
    if format == "table":
        write(its_facts, its_tables[:2], format)
        write_text("\nFor comparison, the plain supervised model:\n\n")
        write(facts, tables, format)
    else:  # programs find the supervised model's results first, and under their usual keys
        more = [Table(f"adaptive_{one.key}", one.title, one.frame) for one in its_tables]
        write(facts | {"adaptive_converged": adaptive.converged}, tables + more, format)
    request.write_page(adaptive, its_facts | {"seed": seed}, its_tables)
