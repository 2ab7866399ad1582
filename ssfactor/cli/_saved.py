"""Forecasts from a saved fit, on newer data and with no new estimation."""

from __future__ import annotations

import warnings
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ssfactor.cli._request import Request
from ssfactor.errors import DataWarning, InputError

if TYPE_CHECKING:
    from ssfactor.data import Panel


def load_fit(path: Path) -> tuple[Any, Any]:
    """The fit, and the name that --model has for its kind."""
    from ssfactor.models import DynamicFactorFit, ReducedRankFit, SupervisedFit
    from ssfactor.saving import load

    names = {
        SupervisedFit: "supervised",
        ReducedRankFit: "reduced-rank",
        DynamicFactorFit: "dynamic-factor",
    }
    fit = load(path.expanduser())
    if type(fit) not in names:
        raise InputError(
            f"{path} holds a {type(fit).__name__}; --load takes a fit of one of the models "
            f"{', '.join(names.values())}."
        )
    return fit, names[type(fit)]


def settled(request: Request, fit: Any, model: str) -> Request:
    """The request, with what it leaves open taken from the fit."""
    resolve = fit.sample.panel.resolve
    if model != "reduced-rank":
        return replace(request, targets=list(dict.fromkeys(resolve(request.targets or fit.target))))
    if request.horizon not in (None, fit.sample.horizon):
        raise InputError(f"The saved fit forecasts --horizon {fit.sample.horizon} only.")
    targets = list(dict.fromkeys(resolve(request.targets or fit.targets)))
    if not set(targets) <= set(fit.targets):
        raise InputError(f"The saved fit forecasts only {', '.join(map(repr, fit.targets))}.")
    return replace(request, targets=targets)


def appended(fit: Any, panel: Panel) -> Any:
    """The fit on the panel's levels, which it transforms by its own codes."""
    from ssfactor.data import Panel, listing

    saved = fit.sample.panel
    if absent := [name for name in saved.names if name not in panel.codes]:
        raise InputError(f"The file lacks series of the saved fit: {listing(map(repr, absent))}.")
    codes = panel.codes[saved.names]
    changed = codes.index[codes != saved.codes]
    if len(changed) and (codes != 1).any():  # A file without codes has ones.
        warnings.warn(
            f"The file has other codes for {listing(map(repr, changed))}; the fit keeps its own.",
            DataWarning,
            stacklevel=2,
        )
    if panel.index.dtype == saved.index.dtype and panel.index[-1] < saved.index[-1]:
        raise InputError(
            f"The data end in {panel.index[-1]}, before the saved fit's end in {saved.index[-1]}."
        )
    return fit.append(Panel(panel.levels[saved.names], saved.codes))
