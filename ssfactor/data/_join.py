"""Several panels as one, in which each series keeps its frequency."""

from collections import Counter
from collections.abc import Mapping

import pandas as pd

from ssfactor.data._frequency import frequency_of, run_of, span
from ssfactor.data._messages import listing
from ssfactor.data._mixed import MONTHS, frequency_name, given_aggregation, months_in, slowed
from ssfactor.data._panel import Data, Panel, as_panel
from ssfactor.data.io._limits import require_within
from ssfactor.errors import DataWarning, InputError, warn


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
    parts = [part if months_in(part.index) else _monthly(part, kinds) for part in parts]
    base = min((part.index.freqstr for part in parts), key=MONTHS.__getitem__)
    tables = [part.with_history().levels for part in parts]
    ends = [table.index[0].asfreq(base, "start") for table in tables]
    ends = pd.PeriodIndex(ends + [table.index[-1].asfreq(base, "end") for table in tables])
    require_within("The joined table", cells=span(ends) * len(names))
    calendar = run_of(ends, 0, span(ends))
    levels = pd.concat(
        [table.set_axis(table.index.asfreq(base, "end")).reindex(calendar) for table in tables],
        axis=1,
    )
    frequencies = {
        name: frequency_name(part.index, count)[0]
        for part in parts
        for name, count in part.spans.items()
    }
    codes = pd.concat([part.codes for part in parts])
    cuts = [part.index[0].asfreq(base, "start") for part in parts if part._first]
    joined = Panel(levels, codes, frequencies=frequencies, aggregation=kinds)
    return joined.between(max(cuts, default=None))


def _monthly(panel: Panel, kinds: Mapping[str, str]) -> Panel:
    frequency, names = frequency_of(panel.index), listing(map(repr, panel.names), 3)
    if frequency is None or frequency[0] not in "WBD":
        fault = "no dates" if frequency is None else f"periods of {frequency}"
        raise InputError(
            f"The panel of {names} has {fault}. Only days, weeks, months, and calendar quarters "
            "and years can be joined."
        )
    levels = panel.with_history().levels
    monthly, _ = slowed(levels, "M", kinds)
    if panel.future(1).asfreq("M", "end")[0] == monthly.index[-1]:
        warn(
            f"{monthly.index[-1]} is unfinished for {names}: the data end on "
            f"{levels.index[-1].asfreq('D', 'end')}. The values so far stand for the month.",
            DataWarning,
        )
    start = panel.index[0].asfreq("M", "end") if panel._first else None
    return Panel(monthly, panel.codes, frequencies={}).between(start)
