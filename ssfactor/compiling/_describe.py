"""Arguments and results as JSON, with each array reduced to its shape and type.

Only the package's own classes and functions can be described, since their code is known from its
digest. Whatever else a value holds is `Foreign`, and may mean something new in the next process.
"""

import dataclasses
import sys
import types
from typing import Any

import jax
import numpy as np

ARRAYS = (jax.Array, np.ndarray, np.generic)
_SEQUENCES = {"list": list, "tuple": tuple}
# The kinds of a break's date, by library and name, since this layer does not import pandas.
_DATES = {
    ("datetime", "date"),
    ("datetime", "datetime"),
    ("pandas", "Period"),
    ("pandas", "Timestamp"),
}


class Foreign(Exception):
    """The value holds code from outside the package."""


def is_own(value: Any) -> bool:
    """Whether a value holds no class or function from outside the package."""
    try:
        described(value)
    except Exception:  # besides `Foreign`, a user's pytree may refuse to be rebuilt from zeros
        return False
    return True


def described(value: Any) -> Any:
    kind = type(value)
    if value is None or kind in (bool, int, float, str):
        return value
    if isinstance(value, np.generic):
        return ["scalar", value.dtype.name, described(value.item())]
    if isinstance(value, ARRAYS):
        return ["array", value.shape, value.dtype.name]
    if kind in _SEQUENCES.values():
        return [kind.__name__, *map(described, value)]
    if kind is dict:
        return ["dict", *(described(pair) for pair in value.items())]
    if (kind.__module__.partition(".")[0], kind.__name__) in _DATES:
        return ["date", repr(value)]
    if isinstance(value, jax.tree_util.PyTreeDef):
        return ["tree", described(value.unflatten([0] * value.num_leaves))]
    if isinstance(value, types.FunctionType | type):
        return ["code", *_name(value)]
    if isinstance(value, tuple):
        return ["named", *_name(kind), *map(described, value)]
    if dataclasses.is_dataclass(value):
        fields = {x.name: getattr(value, x.name, None) for x in dataclasses.fields(value)}
        return ["fields", *_name(kind), described(fields)]
    raise Foreign


def rebuilt(description: Any) -> Any:
    """The value of a result's description. It may name only what the package has imported."""
    if not isinstance(description, list):
        return description
    kind, *parts = description
    if kind in _SEQUENCES:
        return _SEQUENCES[kind](map(rebuilt, parts))
    if kind == "scalar":
        return np.dtype(parts[0]).type(parts[1])
    if kind == "dict":
        return dict(map(rebuilt, parts))
    found = _named(*parts[:2])
    if kind == "named":
        return tuple.__new__(found, map(rebuilt, parts[2:]))
    value = object.__new__(found)
    vars(value).update(rebuilt(parts[2]))
    return value


def _name(code: Any) -> tuple[str, str]:
    name = code.__module__, code.__qualname__
    found = _named(*name)
    if code is not found and code is not getattr(found, "__wrapped__", None):
        raise Foreign
    return name


def _named(module: str, name: str) -> Any:
    found = vars(sys.modules[module]).get(name) if module in sys.modules else None
    if found is None or module.partition(".")[0] != "ssfactor":
        raise Foreign
    return found
