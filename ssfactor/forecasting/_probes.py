"""Forecasts by which a checkpoint recognises the models that run a user's code.

Such code may read a global or a table that has changed, and the model's settings do not show that.
"""

import dataclasses

from ssfactor.forecasting._experiment import Experiment

Probes = dict[str, list[float | None]]

_AGREEMENT = 1e-4  # in sds of the forecast: what a fit on another machine may differ by


def probes(experiment: Experiment) -> Probes:
    """By model, the forecasts and sds at the first and last origins."""
    models = {name: model for name, model in experiment.models.items() if _is_users(model)}
    if not models:
        return {}
    origins = experiment.origins
    ends = origins[:: max(len(origins) - 1, 1)]
    rows = dataclasses.replace(experiment, models=models).run(ends)["rows"]
    return {
        name: [row[key] for row in rows if row["model"] == name for key in ("forecast", "sd")]
        for name in models
    }


def changed(saved: object, found: Probes) -> list[str]:
    """The models whose probes differ. A checkpoint without probes is taken on trust."""
    if not isinstance(saved, dict):
        return []
    return [name for name in found if name in saved and not _agree(saved[name], found[name])]


def _agree(saved: object, found: list[float | None]) -> bool:
    if not isinstance(saved, list) or list(map(type, saved)) != list(map(type, found)):
        return False
    for i in range(0, len(found), 2):
        mean, sd = found[i : i + 2]
        room = _AGREEMENT * (sd or abs(mean or 0))
        if abs((saved[i] or 0) - (mean or 0)) + abs((saved[i + 1] or 0) - (sd or 0)) > room:
            return False
    return True


def _is_users(model: object) -> bool:
    """Whether it is a state-space model with a user's code, or an average that holds one."""
    members = getattr(model, "models", None) if dataclasses.is_dataclass(model) else None
    if isinstance(members, list | tuple):
        return any(map(_is_users, members))
    return getattr(model, "_has_users_code", False)
