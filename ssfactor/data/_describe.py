"""Descriptions of settings: for files, for caches and for people."""

import dataclasses
import datetime
import enum
import functools
import hashlib
import inspect
from collections.abc import Hashable, Mapping
from numbers import Number
from pathlib import PurePath
from typing import Any

import numpy as np
import pandas as pd

from ssfactor.data._messages import listing
from ssfactor.data._panel import Panel

_AS_TEXT = Number | bytes | pd.Period | datetime.date | datetime.timedelta | PurePath | enum.Enum
# A private attribute of these kinds is taken for a setting; others are caches, locks and the like.
_PLAIN = Number | str | tuple | range | np.ndarray


def describe(value: Any, _within: tuple[int, ...] = ()) -> Any:
    """Settings as JSON values, with arrays and code replaced by digests.

    It is the same in every process and release. Fields at their defaults are left out, so a setting
    added later does not alter a description.
    """
    if id(value) in _within:
        return "itself"
    part = functools.partial(describe, _within=(*_within, id(value)))
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, bool | int | str):
        return value
    if isinstance(value, _AS_TEXT | slice):
        return str(value)
    if isinstance(value, Panel):
        return part(
            [value.with_history().levels, value.codes, value.index[0], *value._mixing.values()]
        )
    if inspect.ismodule(value):
        return value.__name__
    if isinstance(value, Mapping):
        return {str(key): part(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range | pd.Index):
        return [part(item) for item in value]
    if isinstance(value, set | frozenset):
        return sorted(map(str, map(part, value)))
    if isinstance(value, pd.Series | pd.DataFrame):
        return {
            "axes": _digest(str([list(map(str, axis)) for axis in value.axes]).encode()),
            "values": part(value.to_numpy()),
        }
    if inspect.isroutine(value) or inspect.isclass(value):
        cells = [cell.cell_contents for cell in getattr(value, "__closure__", None) or ()]
        bound = [value.__self__] if inspect.ismethod(value) else []
        defaults = [getattr(value, name, None) for name in ("__defaults__", "__kwdefaults__")]
        return {
            "name": value.__qualname__,
            "source": _source(value),
            "closure": part([*cells, *bound, *filter(None, defaults)]),
        }
    if isinstance(value, np.ufunc):
        return value.__name__
    if hasattr(value, "__array__"):
        array = np.asarray(value)
        if array.dtype.kind not in "fiub":
            return part(array.tolist())
        return f"array {array.shape} " + _digest(
            np.where(np.isnan(array), np.nan, array).astype("<f8").tobytes()
        )
    return {"class": type(value).__name__} | part(_settings(value))


def fingerprint(value: Any) -> Hashable:
    """A key for a cache in this process, which is equal only for settings that act alike.

    It holds functions and classes themselves, so it tells apart two that have one name and source.
    """
    if isinstance(value, Mapping):
        return type(value), tuple((key, fingerprint(item)) for key, item in value.items())
    if isinstance(value, list | tuple):
        return type(value), tuple(map(fingerprint, value))
    if isinstance(value, set):
        return frozenset(value)
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        fields = [getattr(value, field.name) for field in dataclasses.fields(value)]
        return type(value), fingerprint(fields)
    if hasattr(value, "__array__"):
        return type(value).__name__, str(describe(value))
    # What cannot be hashed may have changed since it was last seen.
    return (type(value), value) if isinstance(value, Hashable) else object()


def settings_text(value: Any) -> str:
    """A model as the call that makes it, defaults included, with long values cut short."""
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        settings = (
            f"{field.name}={settings_text(getattr(value, field.name))}"
            for field in dataclasses.fields(value)
        )
        return f"{type(value).__name__}({', '.join(settings)})"
    if isinstance(value, Mapping):
        return "{" + listing(f"{key!r}: {settings_text(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list | tuple):
        return f"[{listing(map(settings_text, value), 13)}]"
    if np.ndim(value):
        return f"<{' by '.join(map(str, np.shape(value)))} values>"
    return repr(value)


def _settings(value: Any) -> dict[str, Any]:
    if isinstance(value, functools.partial):
        return {"function": value.func, "args": value.args, "keywords": value.keywords}
    if not dataclasses.is_dataclass(value):
        slots = inspect.getmembers(type(value), inspect.ismemberdescriptor)
        attributes = {name: getattr(value, name, None) for name, _ in slots}
        return {
            name: item
            for name, item in (attributes | getattr(value, "__dict__", {})).items()
            if not name.startswith("_") or isinstance(item, _PLAIN)
        }
    settings = {}
    arguments = inspect.signature(type(value)).parameters
    for field in dataclasses.fields(value):
        item = getattr(value, field.name, None)
        default = (
            field.default
            if field.default_factory is dataclasses.MISSING
            else field.default_factory()
        )
        if default is dataclasses.MISSING and field.name in arguments:
            default = arguments[field.name].default  # a class with an __init__ of its own
        if default is dataclasses.MISSING or describe(item, (id(value),)) != describe(default):
            settings[field.name] = item
    return settings


def _source(code: Any) -> str | None:
    try:
        return _digest(inspect.getsource(code).encode())
    except (OSError, TypeError):
        return None


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:32]
