"""What the commands do around a fit of any model."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from ssfactor.cli._cache import keep_compiled_programs
from ssfactor.cli._output import Section
from ssfactor.cli._terminal import progress

if TYPE_CHECKING:
    from ssfactor.data import Panel

Results = tuple[dict[str, Any], list[Section]]


@contextmanager
def fitting(panel: Panel, verb: str = "Fitting") -> Iterator[Callable[[str], None]]:
    """Show progress and keep compiled programs. Yields a function that names the stage."""
    with progress(f"{verb} {len(panel.names)} series over {len(panel.index)} periods") as stage:
        keep_compiled_programs()
        yield stage


def fit_facts(targets: list[str], settings: dict[str, Any], fit: Any) -> dict[str, Any]:
    """The sample, the model's settings, and how the fit ended."""
    panel = fit.sample.panel
    return {
        "targets": targets,
        "series": len(panel.names),
        "start": panel.index[0],
        "end": panel.index[-1],
        **settings,
        "filter_path": fit.method,
        "loglik": fit.loglik,
        "converged": fit.converged,
        "status": fit.status.value,
        "message": fit.status.message,
    }
