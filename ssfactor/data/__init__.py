"""Reading panels, making them stationary, standardising them, and mapping forecasts back."""

from ssfactor.data._levels import level_forecast, normal_forecast
from ssfactor.data._panel import Panel, as_panel
from ssfactor.data._read import read_panel
from ssfactor.data._scaling import Scaling, duplicate_columns, require_periods

__all__ = [
    "Panel",
    "Scaling",
    "as_panel",
    "duplicate_columns",
    "level_forecast",
    "normal_forecast",
    "read_panel",
    "require_periods",
]
