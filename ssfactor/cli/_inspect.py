"""`ssfactor inspect`."""

from typing import TYPE_CHECKING, Any

from ssfactor.cli._output import Format, write
from ssfactor.cli._reading import DETECTED, Reading

if TYPE_CHECKING:
    import pandas as pd

_OUTLIER_RANGES = 6  # as in the screen of principal components
_FREQUENCIES = {"Y": "annual", "Q": "quarterly", "M": "monthly", "W": "weekly"}
_FREQUENCIES |= {"6M": "half-yearly", "2W": "fortnightly"}


def inspect(
    file: str,
    /,
    *,
    start: str | None = None,
    end: str | None = None,
    drop: list[str] | None = None,
    format: Format = "table",
    reading: Reading = DETECTED,
) -> None:
    """Show what was read from a file: its span, codes, gaps and outliers, and every guess.

    An outlier is a transformed value more than six interquartile ranges from the median.

    Args:
        file: A CSV, TSV, Excel, Parquet or Stata file, or fred-md or fred-qd for a download.
        start: The first period of the sample, such as 1960-03.
        end: The last period of the sample.
        drop: A series to leave out. Repeat the option for several.
        format: How to write the result.
    """
    import numpy as np
    import pandas as pd

    from ssfactor.data import suggest_codes, tentatively, warn_if_nonstationary
    from ssfactor.summary import Table

    with tentatively() as guesses:
        panel = reading.sample(file, start, end, drop or [])
    levels = panel.levels
    stationary = panel.stationary()
    warn_if_nonstationary(stationary)
    known = levels.notna()
    rows = np.asarray(getattr(panel.index, "asi8", panel.index))[:, None]
    due = (rows + 1) % panel.spans.to_numpy() == 0
    gaps = ~known & known.cummax() & known[::-1].cummax()[::-1] & due
    distance = _distance(stationary)
    outliers = distance > _OUTLIER_RANGES
    columns = {
        "code": panel.codes,
        "suggested": suggest_codes(panel),
        "first": _date_of_largest(known),
        "last": _date_of_largest(known[::-1]),
        "values": known.sum(),
        "gaps": gaps.sum(),
        "first_gap": _date_of_largest(gaps),
        "outliers": outliers.sum(),
        "worst_outlier": _date_of_largest(distance.where(outliers, 0)),
    }
    if len(panel.aggregation):
        columns["frequency"] = panel.frequencies
    facts = {
        "series": len(panel.names),
        "periods": len(panel.index),
        "start": panel.index[0],
        "end": panel.index[-1],
        "frequency": _frequency(panel.index, panel.periods_per_year),
        "periods_per_year": panel.periods_per_year,
        "empty_periods": (~known.any(axis=1)).sum(),
        "gaps": gaps.sum().sum(),
        "outliers": outliers.sum().sum(),
    }
    title = (
        "Gaps lie between a series' first and last values. Outliers are transformed values over "
        f"{_OUTLIER_RANGES} interquartile ranges from the median."
    )
    table = pd.DataFrame(columns).reset_index(names="series")
    made = [(about, text, option and f"--{option}") for about, text, option in guesses]
    guessed = pd.DataFrame(made, columns=["about", "guess", "option"])
    how = Table("guesses", "How the file was read, and the options that choose otherwise", guessed)
    write(facts, [Table("by_series", title, table), how], format)


def _distance(values: "pd.DataFrame") -> "pd.DataFrame":
    """From the median, in interquartile ranges; NaN for a series whose quartiles coincide."""
    lower, median, upper = (row for _, row in values.quantile([0.25, 0.5, 0.75]).iterrows())
    return (values - median).abs() / (upper - lower).where(upper > lower)


def _date_of_largest(marks: "pd.DataFrame") -> "pd.Series":
    """By series; blank where all marks are zero."""
    return marks.idxmax().astype(str).where(marks.any(), "")


def _frequency(index: Any, periods_per_year: int) -> str:
    code = getattr(index, "freqstr", None)
    if index.dtype.kind in "iu":
        return "undated"
    if periods_per_year == 260:
        return "business days"
    if code == "D":
        return "daily"
    return _FREQUENCIES.get(str(code).partition("-")[0], code or "irregular")
