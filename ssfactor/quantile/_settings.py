"""The settings of a panel quantile regression."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Real
from typing import Any, Literal, get_args

from ssfactor.errors import InputError

Method = Literal["pooled", "ad", "crem", "dummy", "koenker", "two_step"]
_DEFAULT_PENALTY = 0.5


@dataclass(frozen=True, init=False)
class Settings:
    """The arguments of `PanelQuantile`, checked."""

    method: Method
    quantiles: tuple[float, ...]
    penalty: float | None
    weights: tuple[float, ...] | None
    refit: bool

    def __init__(
        self,
        method: Method = "pooled",
        quantiles: float | Iterable[float] = 0.5,
        *,
        penalty: float | None = None,
        weights: Iterable[float] | None = None,
        refit: bool = False,
    ) -> None:
        if method not in get_args(Method):
            choices = ", ".join(map(repr, get_args(Method)))
            raise InputError(f"method must be one of {choices}, not {method!r}.")
        quantiles = _positive("A quantile", quantiles, below=1)
        if not quantiles or len(set(quantiles)) < len(quantiles):
            raise InputError(f"quantiles must be one or more distinct numbers, not {quantiles}.")
        if method == "koenker":
            (penalty,) = _positive("penalty", [_DEFAULT_PENALTY if penalty is None else penalty])
            given = _positive("A weight", [1] * len(quantiles) if weights is None else weights)
            if len(given) != len(quantiles):
                raise InputError(f"There are {len(given)} weights for {len(quantiles)} quantiles.")
            weights = tuple(weight / sum(given) for weight in given)
        elif penalty is not None or weights is not None or refit:
            raise InputError(f"penalty, weights and refit belong to 'koenker', not to {method!r}.")
        vars(self).update(
            method=method, quantiles=quantiles, penalty=penalty, weights=weights, refit=bool(refit)
        )


def _positive(name: str, given: Any, below: float = math.inf) -> tuple[float, ...]:
    values = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    for value in values:
        if not isinstance(value, Real) or not 0 < float(value) < below:
            wanted = (
                "positive and finite" if below == math.inf else f"strictly between 0 and {below}"
            )
            raise InputError(f"{name} must be a number that is {wanted}, not {value!r}.")
    return tuple(map(float, values))
