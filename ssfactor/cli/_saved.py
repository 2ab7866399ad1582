"""Forecasts from a saved fit, on newer data and with no new estimation."""

from __future__ import annotations

import warnings
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

from ssfactor import registry
from ssfactor.cli._editions import joined
from ssfactor.cli._reading import DOWNLOADS, Reading
from ssfactor.errors import DataWarning, InputError

if TYPE_CHECKING:
    from ssfactor.data import Panel
    from ssfactor.models import StateSpaceFit
    from ssfactor.models.results._updating import Updating

Fit = TypeVar("Fit", bound="Updating")


def load_fit(path: Path) -> StateSpaceFit:
    """A saved fit of one of the models that --model can name."""
    from ssfactor.saving import load

    fit = load(path.expanduser())
    if registry.name_of_model(getattr(fit, "model", None)) is None:
        raise InputError(
            f"{path} holds a {type(fit).__name__}; --load takes a fit of one of the models "
            f"{', '.join(registry.model_names())}."
        )
    return fit


def newer_data(fit: StateSpaceFit, files: list[str], reading: Reading) -> Panel:
    """The files, with all the fit's slow series. The fit has codes, so theirs may be faulty."""
    names = fit.sample.panel.names
    try:
        return joined(files, reading, names)
    except InputError:
        if any(file in DOWNLOADS for file in files):
            raise
        return joined(files, replace(reading, codes="1"), names)


def appended(fit: Fit, panel: Panel, complete: bool = True) -> Fit:
    """The fit on the panel's levels, which it transforms by its own codes.

    Unless the panel must be `complete`, a series that it lacks keeps its values, with a warning.
    """
    from ssfactor.data import listing

    saved = fit.sample.panel
    absent = [name for name in saved.names if name not in panel.codes]
    if absent and (complete or absent == saved.names):
        raise InputError(f"The file lacks series of the saved fit: {listing(map(repr, absent))}.")
    saved = saved.drop(absent)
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
    return fit.append(panel.select(saved.names).with_codes(saved.codes))
