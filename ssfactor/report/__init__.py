"""A result as one self-contained HTML page, or as a workbook."""

from ssfactor.report._contents import (
    backtest_contents,
    factor_contents,
    forecast_contents,
    nowcast_contents,
)
from ssfactor.report._page import Contents, write_page
from ssfactor.report._workbook import Sheet, write_workbook

__all__ = [
    "Contents",
    "Sheet",
    "backtest_contents",
    "factor_contents",
    "forecast_contents",
    "nowcast_contents",
    "write_page",
    "write_workbook",
]
