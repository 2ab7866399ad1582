"""The stationarity codes of McCracken and Ng (2016)."""

from collections.abc import Mapping
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from ssfactor.data._messages import listing, unknown_series
from ssfactor.errors import InputError

Codes: TypeAlias = int | Mapping[Any, int] | pd.Series | Literal["suggest"]

# The number of earlier levels that a stationary value needs.
LAGS = {1: 0, 2: 1, 3: 2, 4: 0, 5: 1, 6: 2, 7: 2}
LOG_CODES = (4, 5, 6)
GROWTH_CODE = 7


class SomeCodes(dict[str, int]):
    """Codes of which a file takes those for the series that it has."""


def checked_code(code: Any, name: str) -> int:
    """A code as an integer from 1 to 7."""
    if not pd.api.types.is_number(code) or code not in LAGS:
        raise InputError(
            f"The stationarity code of {name!r} is {code!r}; codes run from 1 to 7. "
            "Give it another with codes= (--codes)."
        )
    return int(code)


def code_array(codes: Codes | None, names: list[str]) -> Int[np.ndarray, " series"]:
    """One code for each series; a series that `codes` does not mention gets 1."""
    if codes is None:
        codes = 1
    if not isinstance(codes, Mapping | pd.Series):
        if not pd.api.types.is_number(codes):
            raise InputError(
                'codes must be one code, "suggest", or a mapping from series names to codes.'
            )
        return np.full(len(names), checked_code(codes, listing(names, 1)))
    result = dict.fromkeys(names, 1)
    for name, code in codes.items():
        if str(name) not in result:
            raise InputError(f"In codes: {unknown_series(name, names)}")
        result[str(name)] = checked_code(code, str(name))
    return np.array(list(result.values()))


def make_stationary(
    levels: Float[np.ndarray, "periods series"], codes: Int[np.ndarray, " series"]
) -> tuple[Float[np.ndarray, "periods series"], Bool[np.ndarray, "periods series"]]:
    """The stationary values, and where one does not exist although its levels were observed."""
    impossible = np.zeros(levels.shape, dtype=bool)
    if (codes == 1).all():
        return levels, impossible
    stationary = levels.copy()
    for code in set(codes.tolist()) - {1}:
        columns = codes == code
        block = levels[:, columns]
        infinite = np.isinf(block)
        values = _transform(np.where(infinite, np.nan, block), code)
        # An infinite level is an error, not a missing value: it stays, to be reported by date.
        values[infinite] = block[infinite]
        needed = np.where(np.isnan(block), np.nan, 0.0)
        for _ in range(LAGS[code]):
            needed = needed + _lag(needed)
        stationary[:, columns] = values
        impossible[:, columns] = np.isnan(values) & ~np.isnan(needed)
    return stationary, impossible


def _transform(
    values: Float[np.ndarray, "periods series"], code: int
) -> Float[np.ndarray, "periods series"]:
    differences = LAGS[code]
    if code in LOG_CODES:
        values = np.log(np.where(values > 0, values, np.nan))
    elif code == GROWTH_CODE:
        values = values / _lag(np.where(values != 0, values, np.nan)) - 1
        differences = 1
    for _ in range(differences):
        values = values - _lag(values)
    return values


def _lag(values: Float[np.ndarray, "periods series"]) -> Float[np.ndarray, "periods series"]:
    lagged = np.full_like(values, np.nan)
    lagged[1:] = values[:-1]
    return lagged
