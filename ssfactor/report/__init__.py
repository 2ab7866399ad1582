"""One self-contained HTML page about a result."""

from ssfactor.report._contents import (
    backtest_contents,
    factor_contents,
    forecast_contents,
    nowcast_contents,
)
from ssfactor.report._page import Contents, write_page

__all__ = [
    "Contents",
    "backtest_contents",
    "factor_contents",
    "forecast_contents",
    "nowcast_contents",
    "write_page",
]
