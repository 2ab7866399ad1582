"""What the sample settles before any regression: limits, spreads, identities and the prior."""

from typing import Any

import numpy as np
from jaxtyping import Float

from ssfactor.data import end_rows, lag_weights, months_in_period
from ssfactor.errors import InputError
from ssfactor.models.factor_var._constants import Constants
from ssfactor.models.factor_var._dynamics import Dynamics
from ssfactor.models.factor_var._filter import Shocks
from ssfactor.models.factor_var._sample import Values, VARSample, is_level
from ssfactor.models.frame._robust import quartile_scaling, rank_autocorrelation


def first_guess(
    sample: VARSample, constants: Constants, averages: Float[np.ndarray, "spans lags"], common: int
) -> tuple[Dynamics, Shocks]:
    """Each series as an AR(1) about its trend, with independent shocks."""
    values = sample.widened(sample.values)
    spans = sample.spans
    names = sample.columns
    count = len(names)
    lags = averages.shape[1]
    persistence = np.zeros(count)
    for span in set(spans.tolist()):
        own = values[end_rows(sample.panel.index, span), spans == span]
        persistence[spans == span] = np.nan_to_num(rank_autocorrelation(own)).clip(-1, 1)
    coefficients = np.zeros((count, lags + 1 + common))
    coefficients[:, :lags] = persistence[:, None] * (own_pattern(sample, lags) == 1)

    limits = constants.limit * quartile_scaling(values).sd
    is_persistent = is_level(sample) & (persistence > constants.persistent)
    months = months_in_period(sample.panel.with_history().index)
    changes = sample.panel.codes.index[sample.panel.codes.isin((2, 5))]
    is_change = np.isin(names, changes) & (spans == 1) & ~is_level(sample)
    is_steady = np.isin(names, sample.steady)
    derived = [names.index(one.series) for one in [*sample.identities, *sample.spreads]]
    slow = np.setdiff1d(np.flatnonzero(spans > 1), derived).astype(int)
    fields: dict[str, Any] = dict(
        coefficients=coefficients,
        averages=averages,
        basis=np.zeros((len(averages), count, common)),
        is_regressor=spans == 1,
        limits=limits,
        own_limits=np.where(is_persistent, np.inf, limits),
        reversals=constants.outlier_reversal(lags, months),
        reverses=is_change,
        gains=~is_steady * (1 - (1 - constants.gain) ** spans),
        anchored=np.isin(names, list(sample.anchors)),
        anchors=_anchors(sample),
        slow=slow,
        sums=_sums(sample, slow, max(lags, spans.max())),
        slow_basis=np.zeros((len(slow), count, common)),
        derived=np.array(derived, int),
        spans=spans[derived],
        **_pulls(sample),
        **_linearised(sample),
    )
    first, trend = _first_values(values, limits, np.where(is_persistent, 1, 1 / constants.gain))
    variances = np.maximum(1 - persistence**2, constants.least)
    unit = np.eye(count)
    law: Any = variances, np.ones(count), unit, unit, first, ~is_steady * trend
    return Dynamics(**fields), Shocks(*law)


def own_pattern(sample: VARSample, lags: int) -> Float[np.ndarray, "columns lags"]:
    """The prior sds of own lags fall as one over the lag, counted in the series' own periods."""
    periods = np.arange(1, lags + 1) / sample.spans[:, None]
    return (periods % 1 == 0) / periods


def _first_values(values: Values, limits: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, ...]:
    """Each column's first value, and the mean of its first rows."""
    starts = np.isfinite(values).argmax(0)
    first = values[starts, np.arange(len(starts))]
    is_early = np.arange(len(values))[:, None] < starts + rows
    means = np.nanmean(np.where(is_early, np.clip(values, -limits, limits), np.nan), axis=0)
    return first, np.where(rows > 1, means, first)


def _anchors(sample: VARSample) -> Float[np.ndarray, " columns"]:
    anchors = np.zeros(len(sample.columns))
    for name, value in sample.anchors.items():
        column = sample.series.index(name)
        code = sample.codes[name]
        if code == 5:
            value = np.log1p(value / 100) * sample.spans[column] / sample.panel.periods_per_year
        value = np.log(value) if code == 4 else value
        anchors[column] = (value - sample.scaling.mean[column]) / sample.scaling.sd[column]
    return anchors


def _sums(sample: VARSample, slow: np.ndarray, lags: int) -> Float[np.ndarray, "slow 1+depth"]:
    kinds = sample.panel.aggregation
    names = [sample.series[i] for i in slow]
    each = [
        lag_weights(span, sample.codes[name], kinds[name])
        for name, span in zip(names, sample.spans[slow], strict=True)
    ]
    sums = np.zeros((len(slow), max([lags + 1, *map(len, each)])))
    for row, weights in zip(sums, each, strict=True):
        row[: len(weights)] = weights / weights.sum()
    return sums


def _pulls(sample: VARSample) -> dict[str, np.ndarray]:
    """A differenced rate reads the mean of its spreads, each signed as its own excess."""
    names = sample.columns
    is_stable = set(sample.steady) & set(np.array(names)[is_level(sample)])
    spreads = [one for one in [*sample.identities, *sample.spreads] if one.series in is_stable]
    spreads = [one for one in spreads if sample.spans[names.index(one.series)] == 1]
    pulls = np.zeros((len(names), len(spreads)))
    for column, one in enumerate(spreads):
        for name, weight in one.parts.items():
            pulls[names.index(name), column] = np.sign(weight) * (sample.codes[name] == 2)
    columns = np.array([names.index(one.series) for one in spreads], int)
    return {"spreads": columns, "pulls": pulls / np.abs(pulls).sum(1, keepdims=True).clip(1)}


def _linearised(sample: VARSample) -> dict[str, np.ndarray]:
    """Each identity in changes. A change in logs counts at the last level that all members have."""
    names = sample.columns
    scaling = sample.column_scaling
    levels = sample.panel.levels
    identities = [*sample.identities, *sample.spreads]
    undifferenced = is_level(sample)
    now, before = np.zeros((2, len(identities), len(names)))
    shifts = np.zeros(len(identities))
    for row, one in enumerate(identities):
        weights = {one.series: -1.0, **one.parts}
        logged = [name for name in weights if sample.codes.get(name, 1) >= 4]
        last = levels[logged][(levels[logged] > 0).all(axis=1)].tail(1)
        if logged and last.empty:
            raise InputError(f"The series of the identity for {one.series!r} share no period.")
        slopes = np.zeros(len(names))
        for name, weight in weights.items():
            slopes[names.index(name)] = weight * (last[name].item() if name in logged else 1)
        own = names.index(one.series)
        slopes /= -slopes[own] * scaling.sd[own]
        now[row] = slopes * scaling.sd
        before[row] = -now[row] * undifferenced
        shifts[row] = slopes @ (scaling.mean * ~undifferenced)
        now[row, own] = 0
    return {"now": now, "before": before, "shifts": shifts}
