"""`ssfactor demo`."""

from pathlib import Path

from ssfactor.cli._cache import keep_compiled_programs
from ssfactor.cli._options import Count, Seed, require_writable
from ssfactor.cli._output import Format
from ssfactor.cli._request import Request
from ssfactor.registry import DEFAULT_MODEL, model_class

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
    model = model_class(DEFAULT_MODEL).from_options(factors=_FACTORS)
    Request(["target"], horizon, format=format, report=report).fit_and_write(model, panel, seed)
