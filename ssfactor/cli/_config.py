"""An experiment's TOML file. It is data only: it can name only the classes of the registry."""

import datetime
import difflib
import inspect
import tomllib
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any

import ssfactor
from ssfactor import registry
from ssfactor.cli._reading import DOWNLOADS
from ssfactor.errors import InputError

_MAPPINGS = (".groups", ".weights", ".blocks", ".floors", ".anchors", ".identities")

Kind = tuple[tuple[type, ...], str]  # the types of a value, and their name in a message

TEXT: Kind = (str,), "text in quotes"
WHOLE: Kind = (int,), "a whole number"
_DATE = (str, int, datetime.date), 'a date, such as "1990-01"'
READING_KEYS: dict[str, Kind] = {
    "file": ((str, list), "text in quotes, or a list of such"),
    "codes": ((str, int), '"suggest", a code or a file'),
    "sheet": TEXT,
    "encoding": TEXT,
    "decimal": TEXT,
    "dayfirst": ((bool,), "true or false"),
    "missing": ((list,), "a list of numbers or texts"),
    "table": ((str, int), "a title or a number"),
    "layout": TEXT,
    "vintage": TEXT,
    "start": _DATE,
    "end": _DATE,
    "drop": ((list,), "a list of names"),
    "targets": ((list,), "a list of names"),
    "seed": WHOLE,
}
_KEYS = READING_KEYS | {
    "horizons": ((list,), "a list of whole numbers"),
    "first_origin": _DATE,
    "last_origin": _DATE,
    "window": WHOLE,
    "refit_every": WHOLE,
    "every": WHOLE,
    "release": TEXT,
    "outcome": TEXT,
    "benchmark": TEXT,
    "loss": TEXT,
    "test": TEXT,
    "models": ((dict,), "a table for each model, such as [models.ar]"),
}


def read_config(path: Path) -> dict[str, Any]:
    """The file's settings, with its models built. Its paths start from its own folder."""
    return read_toml(path, _settings)


def read_toml(
    path: Path, settings: Callable[[dict[str, Any], Path], dict[str, Any]]
) -> dict[str, Any]:
    try:
        return settings(tomllib.loads(path.read_text(encoding="utf-8-sig")), path.parent)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    except (tomllib.TOMLDecodeError, UnicodeDecodeError, RecursionError) as error:
        raise InputError(f"{path} is not TOML in UTF-8: {error}.") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def checked(table: dict[str, Any], kinds: dict[str, Kind], place: str = "") -> dict[str, Any]:
    """The table, if its keys are known and their values of the right kinds. Dates become text."""
    for key, value in table.items():
        try:
            types, expected = kinds[known("key", key, kinds)]
        except InputError as error:
            raise InputError(f"{place}{error}") from None
        if not isinstance(value, types) or (isinstance(value, bool) and bool not in types):
            raise InputError(f"{place}{key} must be {expected}, not {value!r}.")
    return {key: x.isoformat() if isinstance(x, datetime.date) else x for key, x in table.items()}


def with_paths(settings: dict[str, Any], folder: Path, keys: Collection[str]) -> dict[str, Any]:
    """The data files under these keys, and any file of codes, start from the folder."""
    for key in set(keys) & settings.keys():
        files = [settings[key]] if isinstance(settings[key], str) else settings[key]
        settings[key] = [name if name in DOWNLOADS else folder / str(name) for name in files]
    if "codes" in settings:
        codes = str(settings["codes"])
        settings["codes"] = codes if codes == "suggest" or codes.isdigit() else str(folder / codes)
    return settings


def _settings(document: dict[str, Any], folder: Path) -> dict[str, Any]:
    checked(document, _KEYS)
    settings = {key: _value(key, item, folder) for key, item in document.items() if key != "models"}
    if "models" in document:
        settings["models"] = built_models(document["models"], folder)
    return with_paths(settings, folder, ["file"])


def built_models(tables: dict[str, Any], folder: Path) -> dict[str, Any]:
    return {name: _object(f"models.{name}", table, folder) for name, table in tables.items()}


def _object(place: str, table: Any, folder: Path) -> Any:
    if not isinstance(table, dict) or "class" not in table:
        raise InputError(f'{place} must be a table with a class, such as class = "MeanForecast".')
    name = known(f"class for {place} named", str(table["class"]), registry.settings_names())
    kind: Any = registry.library_class(name) or registry.registered_classes()[name]
    parameters = inspect.signature(kind).parameters
    settings = {
        known(f"setting of {place} named", key, parameters): _value(f"{place}.{key}", item, folder)
        for key, item in table.items()
        if key != "class"
    }
    try:
        if settings.get("scale") == "none":  # TOML has no null
            settings["scale"] = None
        if isinstance(settings.get("groups"), str) and settings["groups"] != "series":
            settings["groups"] = ssfactor.read_groups(folder / settings["groups"])
        return kind(**settings)
    except (TypeError, ValueError) as error:
        raise InputError(f"{place}: {error}") from None


def _value(place: str, value: Any, folder: Path) -> Any:
    if isinstance(value, list):
        return tuple(_value(f"{place}[{i}]", item, folder) for i, item in enumerate(value))
    if isinstance(value, dict) and ("class" in value or not place.endswith(_MAPPINGS)):
        return _object(place, value, folder)
    return value.isoformat() if isinstance(value, datetime.date) else value


def known(what: str, name: str, names: Collection[str]) -> str:
    """The name, if it is one of `names`. Otherwise the error suggests the nearest."""
    if name in names:
        return name
    folded = {other.casefold(): other for other in names}
    nearest = [folded[other] for other in difflib.get_close_matches(name.casefold(), folded)]
    hint = "The nearest names are" if nearest else "The choices are"
    choices = ", ".join(map(repr, nearest or names)) or "none"
    raise InputError(f"There is no {what} {name!r}. {hint} {choices}.")
