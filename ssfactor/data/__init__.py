"""Reading panels, making them stationary, standardising them, and mapping forecasts back."""

from ssfactor.data._code_file import read_codes
from ssfactor.data._cosine import cosine_basis
from ssfactor.data._describe import describe
from ssfactor.data._download import cache_folder
from ssfactor.data._fred import fred_md, fred_qd
from ssfactor.data._frequency import frequency_of, period_number
from ssfactor.data._groups import read_groups
from ssfactor.data._levels import (
    last_known_level,
    level_forecast,
    normal_forecast,
    tail_probability,
)
from ssfactor.data._messages import listing
from ssfactor.data._outcomes import OUTCOMES, outcomes, own_lags
from ssfactor.data._panel import Panel, as_panel
from ssfactor.data._read import read_panel
from ssfactor.data._scaling import Scaling, duplicate_columns, require_periods, usable_series
from ssfactor.data._settings import one_of, whole_number
from ssfactor.data._unit_roots import suggest_codes, warn_if_nonstationary
from ssfactor.data._window import Prediction, Window

__all__ = [
    "OUTCOMES",
    "Panel",
    "Prediction",
    "Scaling",
    "Window",
    "as_panel",
    "cache_folder",
    "cosine_basis",
    "describe",
    "duplicate_columns",
    "fred_md",
    "fred_qd",
    "frequency_of",
    "last_known_level",
    "level_forecast",
    "listing",
    "normal_forecast",
    "one_of",
    "outcomes",
    "own_lags",
    "period_number",
    "read_codes",
    "read_groups",
    "read_panel",
    "require_periods",
    "suggest_codes",
    "tail_probability",
    "usable_series",
    "warn_if_nonstationary",
    "whole_number",
]
