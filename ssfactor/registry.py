"""The classes that a command or a TOML experiment may name.

The library's own are listed by name and home, and imported only when asked for. Nothing that a
file names is ever imported unless it stands here.
"""

import importlib
import re
from typing import Any, NamedTuple

from ssfactor.errors import InputError


class _Entry(NamedTuple):
    home: str
    model: str


# By their name after --model.
_MODELS = {
    "supervised": _Entry("models", "SupervisedFactor"),
    "dynamic-factor": _Entry("models", "DynamicFactor"),
    "adaptive": _Entry("models", "AdaptiveFactor"),
    "factor-var": _Entry("models", "FactorVAR"),
    "reduced-rank": _Entry("models", "ReducedRank"),
    "time-varying": _Entry("models", "TimeVaryingFactor"),
    "cosine-factor": _Entry("models.supervised", "CosineFactor"),
}
DEFAULT_MODEL = "supervised"

# What `ssfactor backtest` compares unless it is told otherwise, as a TOML experiment would put it.
DEFAULT_BACKTEST: dict[str, dict[str, Any]] = {
    "ar": {"class": "AutoRegression", "lags": list(range(7))},
    "mean": {"class": "MeanForecast"},
    "pc": {
        "class": "DiffusionIndex",
        "estimator": {"class": "PrincipalComponents", "n_factors": 3},
        "ar_lags": list(range(7)),
    },
    "pls": {"class": "PartialLeastSquares", "n_factors": 1},
    "supervised": {"class": "SupervisedFactor", "n_factors": 1},
}

# By home: the other settings that an experiment may name.
_SETTINGS = {
    "factors": ("LADFactors", "PrincipalComponents", "SparseRobustFactors"),
    "forecasting": (
        "AutoRegression",
        "Average",
        "DiffusionIndex",
        "MeanForecast",
        "MedianForecast",
        "MovingAverage",
        "PartialLeastSquares",
        "PrincipalComponentRegression",
        "StockWatson",
    ),
    "models": (
        "Break",
        "Constant",
        "MeanReverting",
        "RandomWalk",
        "ScoreDriven",
        "SmoothTransition",
        "Switching",
        "UnknownBreak",
    ),
}
_HOMES = {entry.model: entry.home for entry in _MODELS.values()} | {
    name: home for home, names in _SETTINGS.items() for name in names
}

_registered: dict[str, tuple[type, ...]] = {}


def register(name: str, model: type, *parts: type) -> None:
    """Let the commands, TOML experiments and `load` of this process use your `Model`.

    Args:
        name: What follows `--model`: lower-case words joined by hyphens. Registering a name of
            your own again replaces it.
        model: The subclass of `Model`. An experiment names it by its class name.
        parts: Your other classes that a saved fit holds, such as its `Structure`.

    Raises:
        InputError: If `model` is not a model, or a name belongs to the library or another model.
    """
    if not isinstance(name, str) or not re.fullmatch("[a-z0-9]+(-[a-z0-9]+)*", name):
        raise InputError(f"A model's name is lower-case words joined by hyphens, not {name!r}.")
    classes = (model, *parts)
    if not all(isinstance(one, type) for one in classes) or not hasattr(model, "from_options"):
        raise InputError("register takes a name, a subclass of Model, and then any other classes.")
    if name in _MODELS or name in DEFAULT_BACKTEST:
        raise InputError(f"The name {name!r} belongs to one of the library's models.")
    others = {one.__name__: one for key in _registered if key != name for one in _registered[key]}
    for one in classes:
        if one.__name__ in _HOMES or others.get(one.__name__, one) is not one:
            raise InputError(f"Another class is already registered as {one.__name__!r}.")
    _registered[name] = classes


def model_names() -> list[str]:
    """What may follow `--model`."""
    return [*_MODELS, *_registered]


def model_class(name: str) -> Any:
    return _registered[name][0] if name in _registered else library_class(_MODELS[name].model)


def name_of_model(model: object) -> str | None:
    """The name that `--model` has for this model, if any."""
    names = [name for name, entry in _MODELS.items() if entry.model == type(model).__name__]
    return next((name for name in [*names, *_registered] if model_class(name) is type(model)), None)


def settings_names() -> list[str]:
    """The classes that an experiment may name."""
    own = [classes[0].__name__ for classes in _registered.values()]
    return sorted({*_HOMES, *own})


def library_class(name: str) -> type | None:
    home = _HOMES.get(name)
    return None if home is None else getattr(importlib.import_module(f"ssfactor.{home}"), name)


def registered_classes() -> dict[str, type]:
    """The users' own, by class name."""
    return {one.__name__: one for classes in _registered.values() for one in classes}
