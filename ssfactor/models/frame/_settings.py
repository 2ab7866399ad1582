"""A model's settings, as commands take them and as results show them."""

import dataclasses
import inspect
from typing import Any, ClassVar, Literal, Self

import equinox as eqx

from ssfactor.compiling import is_own
from ssfactor.data import settings_text
from ssfactor.errors import InputError
from ssfactor.models.frame._structure import Structure

_OPTION = {"n_factors": "factors"}  # where the commands' word is not the argument's


class Settings(eqx.Module):
    """What a model tells the commands and its fits about itself."""

    # What one fit forecasts: any series of the panel; only the targets that it was given, so that
    # a backtest fits each apart; or all targets at one horizon, by a direct forecast.
    serves: ClassVar[Literal["panel", "target", "horizon"]] = "panel"

    @classmethod
    def from_options(cls, **options: Any) -> Self:
        """The model that a command's options describe; by default, they are its arguments."""
        arguments = {_OPTION.get(name, name): name for name in inspect.signature(cls).parameters}
        try:
            return cls(**{arguments[name]: value for name, value in options.items()})
        except TypeError as error:
            raise InputError(f"{cls.__name__}: {error}. Give a setting with --set.") from None

    @classmethod
    def option_names(cls) -> list[str]:
        """The options that `from_options` takes."""
        parameters = inspect.signature(cls.from_options).parameters
        if any(one.kind is one.VAR_KEYWORD for one in parameters.values()):
            return [_OPTION.get(name, name) for name in inspect.signature(cls).parameters]
        return list(parameters)

    def options(self) -> dict[str, Any]:
        """The settings under the commands' names, as numbers, truth values and text."""
        values = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        return {
            _OPTION.get(name, name): value
            if isinstance(value, int | float | str)
            else settings_text(value)
            for name, value in values.items()
            if value is not None
        }

    @property
    def factor_names(self) -> list[str]:
        """The names of the model's factors."""
        return numbered_factors(getattr(self, "n_factors", 0))

    @property
    def state_names(self) -> list[str]:
        """The names of the first states. Any others are numbered."""
        return []

    def _all_states(self, count: int) -> list[str]:
        named = self.state_names
        return [*named, *(f"state_{state + 1}" for state in range(len(named), count))]

    @property
    def _has_users_code(self) -> bool:
        code = [x for x in vars(self).values() if callable(x) or isinstance(x, eqx.Module)]
        return not is_own([type(self), *code])

    def _estimated_before(self, structure: Structure) -> int:
        """How many of the structure's fixed inputs were estimated from the same data."""
        return 0


def numbered_factors(count: int) -> list[str]:
    return [f"factor_{i + 1}" for i in range(count)]
