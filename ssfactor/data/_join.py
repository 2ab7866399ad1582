"""Several panels as one, in which each series keeps its frequency."""

from collections import Counter
from collections.abc import Mapping

import pandas as pd

from ssfactor.data._frequency import containing, frequency_of, run_of, span, unit_of
from ssfactor.data._messages import listing
from ssfactor.data._mixed import MONTHS, given_aggregation, months_in, slowed
from ssfactor.data._panel import Data, Panel, as_panel
from ssfactor.data.io._limits import require_within
from ssfactor.errors import DataWarning, InputError, warn

_LONG = ("Q", "6M", "Y")


def join(*panels: Data, aggregation: Mapping[str, str] | None = None) -> Panel:
    """`ssfactor.join`, for panels alone."""
    if not panels:
        raise InputError("join needs one or more panels.")
    parts = [as_panel(panel) for panel in panels]
    names = [name for part in parts for name in part.names]
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(
            f"More than one panel has {listing(map(repr, repeated))}. Keep each series once, "
            "with select or drop."
        )
    given = zip(names, given_aggregation(aggregation, names).tolist(), strict=True)
    kinds = {name: kind for part in parts for name, kind in part._given_aggregation.items()}
    kinds |= {name: kind for name, kind in given if kind}
    codes = pd.concat([part.codes for part in parts])
    if _share_a_fiscal_calendar(parts):
        levels = pd.concat([part.with_history().levels for part in parts], axis=1)
        joined = Panel(levels, codes, frequencies={}, aggregation=kinds)
        return joined.between(max((part.index[0] for part in parts if part._first), default=None))
    parts = [part if months_in(part.index) else _mixable(part, kinds) for part in parts]
    base = min((part.index.freqstr for part in parts), key=MONTHS.__getitem__)
    base = "Q-DEC" if base == "6M" else base  # years cannot stand among rows of half-years
    tables = [part.with_history().levels for part in parts]
    ends = [table.index[0].asfreq(base, "start") for table in tables]
    ends = pd.PeriodIndex(ends + [table.index[-1].asfreq(base, "end") for table in tables])
    require_within("The joined table", cells=span(ends) * len(names))
    calendar = run_of(ends, 0, span(ends))
    levels = pd.concat(
        [table.set_axis(table.index.asfreq(base, "end")).reindex(calendar) for table in tables],
        axis=1,
    )
    frequencies = pd.concat([part.frequencies for part in parts])
    cuts = [part.index[0].asfreq(base, "start") for part in parts if part._first]
    joined = Panel(levels, codes, frequencies=frequencies, aggregation=kinds)
    return joined.between(max(cuts, default=None))


def _share_a_fiscal_calendar(parts: list[Panel]) -> bool:
    """Whether all have the same half-years, or the same fiscal quarters or years."""
    first = parts[0].index
    if months_in(first) or unit_of(frequency_of(first) or "") not in _LONG:
        return False
    return all(
        part.index.dtype == first.dtype and (part.index.asi8[0] - first.asi8[0]) % first.freq.n == 0
        for part in parts
    )


def _mixable(panel: Panel, kinds: Mapping[str, str]) -> Panel:
    """In months, or in the calendar's quarters, half-years or years."""
    frequency = frequency_of(panel.index)
    names = listing(map(repr, panel.names), 3)
    if frequency is None:
        raise InputError(f"The panel of {names} has no dates, so it cannot be joined.")
    levels = panel.with_history().levels
    unit = unit_of(frequency)
    if unit in _LONG:
        ends = levels.index.asfreq("M", "end")
        levels = levels.set_axis(containing(ends, unit))
        if (end := levels.index[-1].asfreq("M", "end")) != ends[-1]:
            warn(
                f"The fiscal periods of {names} count for the calendar's in which they end: "
                f"the value for {ends[-1]} stands in {end}.",
                DataWarning,
            )
        start = levels.index[panel._first]
    else:
        days = _last_days(levels.index)
        levels, _ = slowed(levels.set_axis(days), "M", kinds)
        if _last_days(panel.future(1)).asfreq("M")[0] == levels.index[-1]:
            warn(
                f"{levels.index[-1]} is unfinished for {names}: the data end on {days[-1]}. "
                "The values so far stand for the month.",
                DataWarning,
            )
        start = days[panel._first].asfreq("M")
    return Panel(levels, panel.codes, frequencies={}).between(start if panel._first else None)


def _last_days(index: pd.PeriodIndex) -> pd.PeriodIndex:
    """A fortnight is labelled by the week that ends on its date."""
    single = pd.PeriodIndex.from_ordinals(index.asi8, freq=index.freq.base)
    return single.asfreq("D", "end")
