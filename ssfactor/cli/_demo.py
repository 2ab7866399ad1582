"""`ssfactor demo`."""

from pathlib import Path
from typing import TYPE_CHECKING

from ssfactor.cli._cache import keep_compiled_programs
from ssfactor.cli._fitting import fitting
from ssfactor.cli._options import Count, Seed, require_writable
from ssfactor.cli._output import Format, write, write_text
from ssfactor.cli._request import Request
from ssfactor.cli.round._plan import Assumption, Event, Plan, Scenario
from ssfactor.registry import DEFAULT_MODEL, model_class

if TYPE_CHECKING:
    from ssfactor.cli.round._writing import Results

_FACTORS = 2


def demo(
    *, horizon: Count = 12, seed: Seed = 0, format: Format = "table", report: Path | None = None
) -> None:
    """Run a forecasting round on a simulated economy, and then two factor models. Needs no file.

    Args:
        horizon: The number of periods to forecast.
        seed: The seed of the simulation and of the search for starting values.
        format: How to write the result.
        report: Also write one self-contained HTML page, about the round.
    """
    if report is not None:
        require_writable("--report", report, [])
    # JAX decides whether to use the cache at its first compilation, which is the simulation's.
    keep_compiled_programs()
    from ssfactor.data import as_panel
    from ssfactor.simulation import supervised_panel
    from ssfactor.summary import Table

    found = _round(horizon, seed)
    panel = as_panel(supervised_panel(n_factors=_FACTORS, seed=seed).data)
    request = Request(["target"], horizon, format=format)
    results = []
    with fitting(panel) as stage:
        for name in ("adaptive", DEFAULT_MODEL):
            model = model_class(name).from_options(factors=_FACTORS)
            fit = model.fit(panel, "target", seed=seed, progress=stage)
            results.append((fit, *request.results(fit)))
    (adaptive, its_facts, its_tables), (_, facts, tables) = results
    if format == "table":
        found.print(format)
        write_text("\nOn another simulated panel, the adaptive factor model:\n\n")
        write(its_facts, its_tables[:2], format)
        write_text("\nFor comparison, the plain supervised model:\n\n")
        write(facts, tables, format)
    else:  # programs find the supervised model's results first, and under their usual keys
        more = [Table(f"adaptive_{one.key}", one.title, one.frame) for one in its_tables]
        more += [Table(f"round_{x.key}", x.title, x.frame) for x in found.for_programs()]
        write(facts | {"adaptive_converged": adaptive.converged}, tables + more, format)
    if report is not None:
        found.write_page(report)


def _round(horizon: int, seed: int) -> "Results":
    """With a policy rate that is a point higher in half a year, by its own shocks."""
    from ssfactor.cli.round._round import run
    from ssfactor.cli.round._writing import Results
    from ssfactor.models import FactorVAR
    from ssfactor.simulation import economy

    panel = economy(seed=seed)
    last = panel.levels.iloc[-1]
    rise = Assumption("policy rate", str(panel.future(6)[-1]), last["policy rate"] + 1)
    plan = Plan(
        ["GDP", "prices", "unemployment", "jobs", "policy rate"],
        horizon,
        seed=seed,
        units={"jobs": "mean-change"},
        labels={"GDP": "GDP growth", "prices": "Inflation", "unemployment": "Unemployment"}
        | {"jobs": "Job growth", "policy rate": "The policy rate"},
        scenarios=[Scenario("tighter policy", [rise], ["policy rate"])],
        events=[Event("unemployment", above=round(last["unemployment"] + 0.5, 1))],
    )
    model = FactorVAR(ordering=[..., "policy rate", "long rate"])  # type: ignore[arg-type]
    with fitting(panel) as stage:
        return Results(run(model.fit(panel, progress=stage), plan, stage), [])
