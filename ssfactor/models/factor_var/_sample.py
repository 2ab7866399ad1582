"""The panel as the VAR sees it: in rates, scaled, with its identities and any stable spreads."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from ssfactor.data import Panel, Scaling, end_rows, require_periods
from ssfactor.errors import InputError
from ssfactor.models.factor_var import _identities
from ssfactor.models.factor_var._constants import Constants
from ssfactor.models.factor_var._dynamics import Calendar
from ssfactor.models.factor_var._identities import Identity
from ssfactor.models.factor_var._spreads import is_driftless, stable_spreads
from ssfactor.models.frame._robust import clipped_scaling, limits_of
from ssfactor.models.frame._sample import Sample, padded

Values = Float[np.ndarray, "periods columns"]

FEWEST_PERIODS = 24


@dataclass(frozen=True, eq=False)
class VARSample(Sample):
    """The model's columns are the series, and then the stable `spreads` that the panel lacks.

    Attributes:
        codes: Those that the series are modelled in.
        steady: The columns whose trends do not move.
        floors, anchors: By series, in the user's units.
    """

    codes: dict[str, int] = field(default_factory=dict)
    identities: list[Identity] = field(default_factory=list)
    spreads: list[Identity] = field(default_factory=list)
    spread_scaling: Scaling | None = None
    steady: list[str] = field(default_factory=list)
    floors: dict[str, float] = field(default_factory=dict)
    anchors: dict[str, float] = field(default_factory=dict)

    @cached_property
    def modelled(self) -> Panel:  # type: ignore[override]
        return self.panel.with_codes(self.codes)

    @property
    def aggregation(self) -> None:  # type: ignore[override]
        """Slow series have equations of their own, and add no states."""
        return None

    @property
    def columns(self) -> list[str]:
        return [*self.series, *(one.series for one in self.spreads)]

    @cached_property
    def column_scaling(self) -> Scaling:
        more = self.spread_scaling or Scaling(np.zeros(0), np.zeros(0))
        return Scaling(np.r_[self.scaling.mean, more.mean], np.r_[self.scaling.sd, more.sd])

    @property
    def spans(self) -> Int[np.ndarray, " columns"]:
        return np.pad(self.panel.spans.to_numpy(), (0, len(self.spreads)), constant_values=1)

    def widened(self, values: Float[np.ndarray, "periods series"]) -> Values:
        """With a column for each spread, which is missing in rows that these values lack."""
        if self.spread_scaling is None:
            return values
        spreads = self.spread_scaling.apply(_levels_of(self.spreads, self.panel))
        is_lost = np.isnan(values) & ~np.isnan(self.values)
        for column, one in enumerate(self.spreads):
            spreads[is_lost[:, list(map(self.series.index, one.parts))].any(1), column] = np.nan
        return np.hstack([values, spreads])

    def calendar(self, values: Values, count: int) -> Calendar:
        is_due = np.zeros((count, len(self.columns)), bool)
        for span in set(self.spans.tolist()):
            is_due[end_rows(self.panel.index, span), self.spans == span] = True
        has_data = padded(np.isfinite(values).any(1), count, False)
        return Calendar(is_due, ~np.logical_or.accumulate(has_data[::-1])[::-1])


def sample_of(
    panel: Panel,
    constants: Constants,
    statements: Mapping[str, Mapping[str, float]],
    searches: bool,
    floors: Mapping[str, float],
    anchors: Mapping[str, float],
) -> VARSample:
    floors, anchors = (
        {panel.resolve(x)[0]: y for x, y in own.items()} for own in (floors, anchors)
    )
    codes = _codes(panel, anchors)
    frame = panel.with_codes(codes.to_dict()).stationary()
    require_periods(frame, FEWEST_PERIODS, "FactorVAR")
    Scaling.of(frame, None)
    if (panel.spans > 1).all():
        raise InputError("FactorVAR needs a series with a value in every row of the panel.")
    values = frame.to_numpy()
    scaling = clipped_scaling(values, constants.limit)
    is_flat = panel.codes.isin((2, 5)) & (codes == panel.codes)
    is_flat &= is_driftless(np.clip(values, *limits_of(values, constants.limit)))

    stated = list(_identities.declared(panel, statements))
    stated += _identities.found(panel) if searches else []
    identities = _identities.solved(stated, codes, {*floors, *anchors})
    is_rate = is_flat & (codes == 2) & (panel.spans == 1)
    is_rate[[one.series for one in identities]] = False
    spreads = list(stable_spreads(panel.levels.loc[:, is_rate], identities)) if searches else []
    spreads = [one for one in spreads if one.series not in panel.names]
    steady = [one.series for one in spreads]
    for one in identities:
        parts = list(one.parts)
        is_spread = one.is_difference and codes[one.series] == 1 and (codes[parts] <= 2).all()
        if is_spread and is_flat[parts].any():
            is_flat[[name for name in parts if codes[name] == 2]] = True
            steady.append(one.series)
    return VARSample(
        panel,
        Scaling(np.where(is_flat, 0, scaling.mean), scaling.sd),
        codes={str(name): int(code) for name, code in codes.items()},
        identities=identities,
        spreads=spreads,
        spread_scaling=Scaling.of(_levels_of(spreads, panel)) if spreads else None,
        steady=[*codes.index[is_flat], *steady],
        floors=floors,
        anchors=anchors,
    )


def _codes(panel: Panel, anchors: Mapping[str, float]) -> pd.Series:
    """Rates in place of their changes; and levels for a differenced series that has an anchor."""
    codes = panel.codes - panel.codes.isin((3, 6))
    for name, anchor in anchors.items():
        code = panel.codes[name]
        if code in (3, 7):
            raise InputError(f"{name!r} has code {code}, which leaves it no trend to anchor.")
        if (code == 4 and anchor <= 0) or (code > 4 and anchor <= -100):
            raise InputError(f"{name!r} is modelled in logs, so its anchor cannot be {anchor:g}.")
        if code == 2:
            codes[name] = 1
    return codes


def _levels_of(spreads: list[Identity], panel: Panel) -> pd.DataFrame:
    levels = panel.levels
    return pd.DataFrame(
        {one.series: levels[list(one.parts)] @ pd.Series(one.parts) for one in spreads}
    )


def is_level(sample: VARSample) -> Bool[np.ndarray, " columns"]:
    """The columns that are not differenced."""
    return np.array([sample.codes.get(name, 1) in (1, 4) for name in sample.columns])
