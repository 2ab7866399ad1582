"""Between a fit and JSON values. Whatever JSON lacks is an object with a "type"."""

import dataclasses
import datetime
import enum
import importlib
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ssfactor.data import Panel
from ssfactor.errors import InputError
from ssfactor.saving._migrations import migrated
from ssfactor.saving._names import stored_class, stored_name


def name_of(code: Any) -> str:
    """The name under which a user's class or function is saved and asked for."""
    return getattr(code, "__name__", type(code).__name__)


def encode(value: Any, store: Callable[[np.ndarray], int]) -> Any:
    """`store` keeps a numeric array, and returns its number."""

    def tagged(kind: str, **parts: Any) -> dict[str, Any]:
        return {"type": kind} | {name: encode(part, store) for name, part in parts.items()}

    match value:
        case enum.Enum() if type(value).__module__.startswith("ssfactor."):
            return tagged("status", value=value.value)
        case np.datetime64():
            return encode(pd.Timestamp(value), store)
        case set() | frozenset():
            return encode(list(value), store)
        case np.generic():
            return encode(value.item(), store)
        case None | bool() | int() | str():
            return value
        case float():
            return value if math.isfinite(value) else tagged("float", value=str(value))
        case list():
            return [encode(item, store) for item in value]
        case Mapping():
            return tagged("dict", keys=list(value), values=list(value.values()))
        case range():
            return tagged("range", bounds=[value.start, value.stop, value.step])
        case pd.Period():
            return tagged("period", ordinal=value.ordinal, frequency=value.freqstr)
        case datetime.date():
            return tagged("timestamp", value=value.isoformat())
        case Panel():
            return tagged(
                "panel",
                levels=value.with_history().levels,
                codes=value.codes,
                start=value.index[0],
                positional=value._positional,
                **value._mixing,
            )
        case pd.PeriodIndex():
            return tagged("periods", ordinals=value.asi8, frequency=value.freqstr, name=value.name)
        case pd.MultiIndex():
            return tagged(
                "multi_index", levels=[value.get_level_values(i) for i in range(value.nlevels)]
            )
        case pd.Index():
            return tagged("index", values=value.to_numpy(), name=value.name)
        case pd.Series():
            return tagged("series", values=value.to_numpy(), index=value.index, name=value.name)
        case pd.DataFrame() if value.dtypes.nunique() == 1:
            return tagged(
                "matrix", values=value.to_numpy(), index=value.index, columns=value.columns
            )
        case pd.DataFrame():
            return tagged(
                "table",
                values=[column.to_numpy() for _, column in value.items()],
                index=value.index,
                columns=value.columns,
            )
    if (fields := _fields(type(value))) is not None:
        stored = stored_name(type(value))
        name = type(value).__name__
        if stored is None and type(value).__module__.startswith("ssfactor."):
            raise InputError(f"A {name} cannot be part of a saved fit.")
        return tagged("own" if stored is None else "library", name=stored or name) | {
            "fields": {field: encode(getattr(value, field), store) for field in fields}
        }
    if isinstance(value, tuple):
        return tagged("tuple", items=list(value))
    if hasattr(value, "__array__"):
        array = np.asarray(value)
        if array.dtype.kind in "biuf":
            return tagged("array", number=store(array))
        return tagged("objects", items=list(array.ravel()), shape=list(array.shape))
    if callable(value):
        return tagged("function", name=name_of(value))
    raise InputError(f"A {type(value).__name__} in the fit's settings cannot be saved.")


def decode(node: Any, fetch: Callable[[int], np.ndarray], own: Mapping[str, Any]) -> Any:
    if isinstance(node, list):
        return [decode(item, fetch, own) for item in node]
    if not isinstance(node, dict):
        return node
    kind = node["type"]
    if kind in ("library", "own"):
        fields = {name: decode(item, fetch, own) for name, item in node["fields"].items()}
        if kind == "own":
            return _instance(_supplied(node["name"], own), fields)
        name, fields = migrated(node["name"], fields)
        return _instance(stored_class(name), fields)
    parts = {name: decode(item, fetch, own) for name, item in node.items() if name != "type"}
    readers: dict[str, Callable[..., Any]] = {
        "array": lambda number: fetch(number),
        "function": lambda name: _supplied(name, own),
    }
    return (_READERS | readers)[kind](**parts)


def _panel(
    levels: pd.DataFrame, codes: pd.Series, start: Any, positional: bool = False, **mixing: Any
) -> Panel:
    panel = Panel(levels, codes, **{"frequencies": {}} | mixing).between(start)
    panel._positional = positional
    return panel


def _status(value: str) -> object:
    return importlib.import_module("ssfactor.estimation").Status(value)


_READERS: dict[str, Callable[..., Any]] = {
    "status": _status,
    "float": lambda value: float(value),
    "dict": lambda keys, values: dict(zip(keys, values, strict=True)),
    "tuple": lambda items: tuple(items),
    "range": lambda bounds: range(*bounds),
    "period": lambda ordinal, frequency: pd.Period(ordinal=ordinal, freq=frequency),
    "timestamp": lambda value: pd.Timestamp(value),
    "panel": _panel,
    "periods": lambda ordinals, frequency, name: pd.PeriodIndex.from_ordinals(
        ordinals, freq=frequency, name=name
    ),
    "multi_index": lambda levels: pd.MultiIndex.from_arrays(levels),
    "index": lambda values, name: pd.Index(values, name=name),
    "series": lambda values, index, name: pd.Series(values, index, name=name),
    "matrix": lambda values, index, columns: pd.DataFrame(values, index, columns).infer_objects(),
    "table": lambda values, index, columns: pd.DataFrame(dict(enumerate(values)), index).set_axis(
        columns, axis=1
    ),
    "objects": lambda items, shape: np.fromiter(items, object, len(items)).reshape(shape),
}


def _fields(kind: Any) -> tuple[str, ...] | None:
    if dataclasses.is_dataclass(kind):
        return tuple(field.name for field in dataclasses.fields(kind))
    return getattr(kind, "_fields", None)


def _instance(kind: Any, values: dict[str, Any]) -> Any:
    """An object with these fields. Its constructor may want other arguments, so is not called."""
    if not dataclasses.is_dataclass(kind):
        return kind(**values)
    instance = object.__new__(kind)  # type: ignore[arg-type]
    for field in dataclasses.fields(kind):
        default = (
            field.default
            if field.default_factory is dataclasses.MISSING
            else field.default_factory()
        )
        value = values.pop(field.name, default)
        if value is dataclasses.MISSING:
            raise ValueError(f"{name_of(kind)} lacks its field {field.name}")
        object.__setattr__(instance, field.name, value)
    if values:
        raise ValueError(f"{name_of(kind)} has no field {next(iter(values))!r}")
    return instance


def _supplied(name: str, own: Mapping[str, Any]) -> Any:
    if name not in own:
        raise InputError(
            f"The fit uses your own class or function {name!r}. Supply it with "
            "load(path, own=[...]), or register its model."
        )
    return own[name]
