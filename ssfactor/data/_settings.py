"""Checks of the settings that models and estimators take."""

from collections.abc import Collection
from numbers import Integral
from typing import Any

from ssfactor.errors import InputError


def whole_number(name: str, value: Any, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or value < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def one_of(name: str, value: Any, choices: Collection[Any]) -> Any:
    if not isinstance(value, str | None) or value not in choices:
        raise InputError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.")
    return value


def either_name(name: str, value: Any, older: str, older_value: Any, default: Any = None) -> Any:
    """The value of an argument that has two names. `default` is that of the older one."""
    if value is None:
        return older_value
    if older_value is not default and (default is None or older_value != default):
        raise InputError(f"`{name}` and `{older}` are two names for one argument; give only one.")
    return value
