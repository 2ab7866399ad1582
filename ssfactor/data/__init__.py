"""Reading panels, making them stationary, standardising them, and mapping forecasts back."""

from ssfactor.data._annual_rates import annualized, annualized_table
from ssfactor.data._calendar import aligned
from ssfactor.data._code_file import read_codes
from ssfactor.data._codes import SomeCodes
from ssfactor.data._cosine import cosine_basis
from ssfactor.data._describe import describe, fingerprint, settings_text
from ssfactor.data._fred import fred_md, fred_qd
from ssfactor.data._frequency import frequency_of, months_in_period, period_number, period_of
from ssfactor.data._groups import read_groups
from ssfactor.data._jumps import warn_of_recent_jumps
from ssfactor.data._levels import (
    as_normal,
    forecast_table,
    last_known_level,
    level_forecast,
    level_table,
    normal_forecast,
    path_scales,
    probabilities_in,
    tail_probability,
)
from ssfactor.data._messages import listing, marked_cells
from ssfactor.data._mixed import end_rows, lag_weights
from ssfactor.data._outcomes import (
    DRAWN_OUTCOMES,
    OUTCOMES,
    Outcome,
    mean_growth,
    outcomes,
    own_lags,
)
from ssfactor.data._panel import Data, Panel, as_panel
from ssfactor.data._panel_view import Date, Names
from ssfactor.data._read import read_panel
from ssfactor.data._scaling import Scaling, duplicate_columns, require_periods, usable_series
from ssfactor.data._settings import either_name, one_of, whole_number
from ssfactor.data._suggest import suggest_codes
from ssfactor.data._timeline import Timeline
from ssfactor.data._unit_roots import nonstationary_series, warn_if_nonstationary
from ssfactor.data._units import PER_CENT, UNITS, By, Figures, Units, located, units_in_words
from ssfactor.data._updating import Overlay
from ssfactor.data._vintage_columns import are_vintages
from ssfactor.data._vintages import Vintages, holds_vintages, join, read_vintages, vintages_in
from ssfactor.data._window import DRAWS, Prediction, Window
from ssfactor.data.io._options import tentatively
from ssfactor.files import cache_folder

__all__ = [
    "DRAWN_OUTCOMES",
    "DRAWS",
    "OUTCOMES",
    "PER_CENT",
    "UNITS",
    "By",
    "Data",
    "Date",
    "Figures",
    "Names",
    "Outcome",
    "Overlay",
    "Panel",
    "Prediction",
    "Scaling",
    "SomeCodes",
    "Timeline",
    "Units",
    "Vintages",
    "Window",
    "aligned",
    "annualized",
    "annualized_table",
    "are_vintages",
    "as_normal",
    "as_panel",
    "cache_folder",
    "cosine_basis",
    "describe",
    "duplicate_columns",
    "either_name",
    "end_rows",
    "fingerprint",
    "forecast_table",
    "fred_md",
    "fred_qd",
    "frequency_of",
    "holds_vintages",
    "join",
    "lag_weights",
    "last_known_level",
    "level_forecast",
    "level_table",
    "listing",
    "located",
    "marked_cells",
    "mean_growth",
    "months_in_period",
    "nonstationary_series",
    "normal_forecast",
    "one_of",
    "outcomes",
    "own_lags",
    "path_scales",
    "period_number",
    "period_of",
    "probabilities_in",
    "read_codes",
    "read_groups",
    "read_panel",
    "read_vintages",
    "require_periods",
    "settings_text",
    "suggest_codes",
    "tail_probability",
    "tentatively",
    "units_in_words",
    "usable_series",
    "vintages_in",
    "warn_if_nonstationary",
    "warn_of_recent_jumps",
    "whole_number",
]
