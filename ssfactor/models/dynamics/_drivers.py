"""Observed series that a law of the loadings reads."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import equinox as eqx
import jax
import numpy as np
import pandas as pd
from jaxtyping import Array, Float

from ssfactor.data import Data, Overlay, Panel, listing, marked_cells, whole_number
from ssfactor.errors import InputError
from ssfactor.models.frame._sample import on_calendar_of

_MOST_DIFFERENCES = 2  # that a stationarity code takes
_MOST_LAG = 1000


class Driver(eqx.Module):
    """An observed series. Keep it in a field of your law, and read it with `layout.values`.

    Args:
        source: The name of one of the panel's series, whose stationary values are read; or a
            table by date with one column, which may run past the data.
        lag: The loadings of a period depend on the driver so many periods before.
    """

    name: str = eqx.field(static=True)
    lag: int = eqx.field(static=True)
    table: Any

    def __init__(self, source: "str | pd.Series | pd.DataFrame | Driver", lag: int = 0) -> None:
        if whole_number("A driver's lag", lag, 0) > _MOST_LAG:
            raise InputError(f"A driver's lag must be at most {_MOST_LAG}, not {lag}.")
        if isinstance(source, pd.DataFrame) and source.shape[1] == 1:
            source = source.iloc[:, 0]
        if isinstance(source, Driver):
            self.name = source.name
            self.table = source.table
        elif isinstance(source, pd.Series):
            self.name = "driver" if source.name is None else str(source.name)
            self.table = source.rename(self.name)
        elif isinstance(source, str):
            self.name = source
            self.table = None
        else:
            raise InputError(
                "A driver is the name of one of the panel's series, or a pandas Series by date; "
                f"not a {type(source).__name__}."
            )
        self.lag = int(lag) + (source.lag if isinstance(source, Driver) else 0)

    @property
    def key(self) -> str:
        return f"{self.name}(-{self.lag})" if self.lag else self.name


class DriverPath(NamedTuple):
    """A driver in some periods, standardised by the `mean` and `sd` of the estimation's sample.

    Attributes:
        doubt: The sd of each value that is a forecast, by an AR(1) of this `persistence`.
    """

    values: Float[Array | np.ndarray, " periods"]
    doubt: Float[Array | np.ndarray, " periods"]
    mean: Float[Array | np.ndarray, ""]
    sd: Float[Array | np.ndarray, ""]
    persistence: Float[Array | np.ndarray, ""]


def drivers_in(dynamics: Any) -> list[Driver]:
    return [x for x in jax.tree.leaves(dynamics, is_leaf=_is_driver) if _is_driver(x)]


def without_tables(dynamics: Any) -> Any:
    """The law as compiled code takes it. Its drivers' values come with the layout."""
    if not drivers_in(dynamics):
        return dynamics
    return jax.tree.map(
        lambda x: Driver(x.name, x.lag) if _is_driver(x) else x, dynamics, is_leaf=_is_driver
    )


def _is_driver(node: object) -> bool:
    return isinstance(node, Driver)


@dataclass(frozen=True, eq=False)
class Drivers:
    """Where a sample's drivers come from.

    Attributes:
        columns: Those that are series of the panel.
        given: By name, each table; and for a column, any values that were added to the panel's.
    """

    wanted: tuple[Driver, ...] = ()
    columns: tuple[str, ...] = ()
    given: Mapping[str, Panel] = dataclasses.field(default_factory=dict)

    @classmethod
    def of(cls, dynamics: Any, panel: Panel) -> Self:
        drivers = drivers_in(dynamics)
        tables: dict[str, Any] = {}
        for driver in drivers:
            known = tables.setdefault(driver.name, driver.table)
            if known is not driver.table and (known is None or not known.equals(driver.table)):
                raise InputError(f"Two drivers are named {driver.name!r}. Rename one.")
        columns = tuple(name for name, table in tables.items() if table is None)
        panel.resolve(list(columns))
        given = {
            name: on_calendar_of(panel, table)
            for name, table in tables.items()
            if table is not None
        }
        return cls(tuple(without_tables(drivers)), columns, given)

    @property
    def names(self) -> list[str]:
        return [*self.columns, *self._tables]

    def with_values(self, panel: Panel, data: Data) -> Self:
        """With more values of some of the drivers, or other ones."""
        if isinstance(data, pd.Series):
            data = data.to_frame(self.names[0] if data.name is None else data.name)
        table = _as_table(data)
        columns = getattr(table, "columns", self.names[:1])
        if not (named := [name for name in self.names if name in columns]):
            raise InputError(f"The table has no column {listing(map(repr, self.names))}.")
        return self._with(named, panel, table)

    def updated(self, panel: Panel, data: Data) -> Self:
        """With any values of its tables that come along with newer data.

        A column that the panel has is the panel's, though a table made from it may have its name.
        """
        names = data.names if isinstance(data, Panel) else getattr(data, "columns", ())
        tables = set(map(str, names)) & set(self._tables) - set(panel.names)
        return self._with(sorted(tables), panel, _as_table(data)) if tables else self

    def _with(self, names: list[str], panel: Panel, data: Any) -> Self:
        more = {
            name: self._source(name, panel).updated(
                data[[name]] if isinstance(data, pd.DataFrame) else data
            )
            for name in names
        }
        return dataclasses.replace(self, given={**self.given, **more})

    def cut(self, panel: Panel) -> Panel:
        """The panel without the first periods, if differences or lags of a driver use them up."""
        first = 0
        for driver in self.wanted:
            lost = int(np.argmax(self._known(driver, panel, len(panel.index)).notna()))
            levels = self._source(driver.name, panel).levels[driver.name]
            is_there = levels.reindex(panel.index[:1]).notna().item()
            if is_there and lost <= driver.lag + _MOST_DIFFERENCES * (driver.name in self.columns):
                first = max(first, lost)
        return panel.between(panel.index[first]) if first else panel

    def require_known(self, panel: Panel, count: int, forecasts: bool = False) -> None:
        """In the first `count` periods. With `forecasts`, those of a column count as known."""
        wanted = [x for x in self.wanted if not (forecasts and x.name in self.columns)]
        if not wanted:
            return
        first = int(np.argmax(panel.stationary().notna().any(axis=1)))
        unknown = ~np.isfinite(pd.DataFrame({x.key: self._known(x, panel, count) for x in wanted}))
        unknown = unknown.iloc[first:]
        if not len(rows := first + np.flatnonzero(unknown.any(axis=1))):
            return
        if rows[0] >= len(panel.index):
            remedy = "Extend its table, or give the values as a forecast's `regressors`."
        elif rows[-1] - first + 1 == len(rows) and rows[-1] + 1 < len(panel.index):
            remedy = f"Start the sample at {panel.index[rows[-1] + 1]}."
        elif rows[0] + len(rows) == count:
            remedy = "End the sample before that, or give the driver a longer `lag`."
        else:
            remedy = "Fill those values in."
        raise InputError(f"The loadings' driver is missing: {marked_cells(unknown)}. {remedy}")

    def paths(
        self, panel: Panel, count: int, earlier: Mapping[str, DriverPath] | None = None
    ) -> dict[str, DriverPath] | None:
        """For `count` periods, with the scaling of `earlier` paths or else of the panel's."""
        found = {}
        for driver in self.wanted:
            values = self._known(driver, panel, count).to_numpy()
            moments = earlier[driver.key][2:] if earlier else _moments(driver, values)
            found[driver.key] = _continued(values, *moments)
        return found or None

    @property
    def _tables(self) -> list[str]:
        return [name for name in self.given if name not in self.columns]

    def _source(self, name: str, panel: Panel) -> Panel:
        if name not in self.columns:
            return self.given[name]
        published = panel.select(name).with_history()
        return (
            self.given[name].updated(Overlay(published.levels)) if name in self.given else published  # type: ignore[arg-type]
        )

    def _known(self, driver: Driver, panel: Panel, count: int) -> pd.Series:
        values = self._source(driver.name, panel).stationary()[driver.name]
        return values.set_axis(values.index + driver.lag).reindex(panel.dates(count))


def _as_table(data: Data) -> Any:
    if isinstance(data, Panel):
        return data.with_history().levels
    return data.rename(columns=str) if isinstance(data, pd.DataFrame) else data


def _moments(driver: Driver, values: Float[np.ndarray, " periods"]) -> tuple[Any, Any, Any]:
    mean = np.nanmean(values)
    sd = np.nanstd(values)
    if not sd > 1e-12 * abs(mean):
        raise InputError(f"The driver {driver.name!r} does not vary in the sample.")
    scaled = np.nan_to_num((values - mean) / sd)
    persistence = scaled[1:] @ scaled[:-1] / (scaled @ scaled)
    return np.asarray(mean), np.asarray(sd), np.asarray(persistence)


def _continued(
    values: Float[np.ndarray, " periods"], mean: Any, sd: Any, persistence: Any
) -> DriverPath:
    """Each missing value is forecast from the last one known."""
    rows = np.arange(len(values))
    last = np.maximum.accumulate(np.where(np.isfinite(values), rows, 0))
    kept = persistence ** (rows - last)
    scaled = np.nan_to_num((values - mean) / sd)
    return DriverPath(kept * scaled[last], np.sqrt(1 - kept**2), mean, sd, persistence)
