"""A range of periods as a structure sees it: the calendar, and the regressors."""

import equinox as eqx
import numpy as np
import pandas as pd
from jaxtyping import Array, Float, Int

from ssfactor.data import Date, period_number
from ssfactor.errors import InputError

Counts = Int[Array | np.ndarray, " periods"]

_SEASONS = {"M": "month", "Q": "quarter", "B": "day_of_week", "D": "day_of_week"}


class Periods(eqx.Module):
    """The periods that a system is wanted for. They begin with the sample, and may run past it.

    Attributes:
        time: Each period's ordinal, which rises by one a period and is the same in every sample.
            Undated rows are counted on from the first one's label, here and in `since`.
        row: Its position in the data, from 0. In a backtest these are the whole backtest's data.
        season: Its month or quarter from 0, or for daily data its weekday with Monday as 0.
            Zero at other frequencies.
        regressors: The values of each regressor, by name.
        frequency: As pandas names it, such as "M"; None for undated data.
        lags: If the model asks for them, its series in the periods before: `lags[t, 0]` is y[t-1].
    """

    time: Counts
    row: Counts
    season: Counts
    regressors: dict[str, Float[Array | np.ndarray, " periods"]]
    frequency: str | None = eqx.field(static=True)
    lags: Float[Array | np.ndarray, "periods lags series"] | None = None

    def __len__(self) -> int:
        return len(self.time)

    def since(self, date: Date) -> Counts:
        """The number of periods from `date` to each period; negative before it."""
        return self.time - ordinal(date, self.frequency)


def ordinal(date: Date, frequency: str | None) -> int:
    try:
        return int(date) if frequency is None else period_number(date, frequency)  # type: ignore[arg-type]
    except (TypeError, ValueError) as error:
        raise InputError(f"{date!r} is not a period of this panel's calendar.") from error


def seasons(index: pd.Index, frequency: str | None) -> Counts:
    field = _SEASONS.get((frequency or " ")[0])
    if field is None:
        return np.zeros(len(index), int)
    return np.asarray(getattr(index, field), int) - (field != "day_of_week")
