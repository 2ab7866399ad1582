"""The split of a forecast's revision by newly released value (Bańbura and Modugno, 2014)."""

from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
import pandas as pd
from jaxtyping import Array, Bool, Float

from ssfactor import kalman
from ssfactor.compiling import jit
from ssfactor.errors import InputError
from ssfactor.kalman import Observations, StateSpace
from ssfactor.models.frame._sample import padded
from ssfactor.models.results._cells import Cells


@dataclass(frozen=True, eq=False)
class News:
    """How new data moved one forecast: `after - before = revisions + releases["impact"].sum()`.

    Attributes:
        before, after: The forecast from the earlier and from the newer observations.
        revisions: The part due to changes in values that had been released before.
        releases: By date and series, each new value: `actual`, what was `expected`, their
            difference `news`, its `weight` in the forecast, and their product `impact`. A value
            that the earlier data did not identify has NaN for `expected` and `news`. A series that
            is modelled as a rate of change is listed as that rate.
    """

    before: float
    after: float
    revisions: float
    releases: pd.DataFrame


def news(older: Cells, newer: Cells, name: str, row: int) -> News:
    """The news about one series in one row, which may lie after both samples."""
    sample, count = newer.sample, max(row + 1, len(newer.sample.values))
    system, scaling = newer.system(count).at(slice(count)), sample.units
    index, cell = sample.panel.dates(count), (row, sample.series.index(name))
    old, actual = (padded(cells.sample.values, count, np.nan) for cells in (older, newer))
    revised = np.where(np.isnan(old), np.nan, actual)
    picked = np.zeros(old.shape)
    picked[cell] = 1
    if sample.differenced[cell[1]]:
        picked[max(row - 1, 0), cell[1]] -= 1
    unknown = _unidentified(system, old, actual, cell)
    if unknown[cell]:
        raise InputError(
            f"The earlier data do not identify {name!r} in {index[row]}, so there is no forecast "
            "whose revision could be split."
        )
    with jax.enable_x64():
        # Precision depends on which cells are seen, and `revised` has the same ones as `old`.
        trusted = all(kalman.loglik_and_error(system, y).is_trusted for y in (old, actual))
        path = "auto" if trusted else "square-root"
        (before, _), (expected, _), (after, weights) = (
            jax.device_get(_expected(path, system, np.nan_to_num(y), 1.0 - np.isnan(y), picked))
            for y in (old, revised, actual)
        )
    rows, columns = np.nonzero(np.isnan(old) & ~np.isnan(actual))
    mean, sd = picked.sum() * scaling.mean[cell[1]], scaling.sd[cell[1]]
    table = pd.DataFrame(
        {
            name: (scaling.mean + scaling.sd * x)[rows, columns]
            for name, x in {"actual": actual, "expected": expected}.items()
        },
        pd.MultiIndex.from_arrays(
            [index[rows], pd.Index(sample.series)[columns]], names=["date", "series"]
        ),
    )
    table["news"] = (scaling.sd * (actual - expected))[rows, columns]
    table["weight"] = (sd * weights / scaling.sd)[rows, columns]
    table["impact"] = table["news"] * table["weight"]
    table.loc[unknown[rows, columns], ["expected", "news"]] = np.nan
    return News(
        float(mean + sd * np.vdot(picked, before)),
        float(mean + sd * np.vdot(picked, after)),
        float(sd * np.vdot(picked, expected - before)),
        table,
    )


def _unidentified(
    system: StateSpace,
    old: Float[np.ndarray, "periods series"],
    new: Float[np.ndarray, "periods series"],
    cell: tuple[int, int],
) -> Bool[np.ndarray, "periods series"]:
    """Among the newly released cells and the one in question, those that `old` left open."""
    asked = ~np.isnan(new)
    asked[cell] = True
    asked &= np.isnan(old) & system.initial.has_diffuse
    posterior = kalman.Posterior(system, Observations.of(old))
    for column in np.flatnonzero(asked.any(0)):
        rows = np.flatnonzero(asked[:, column])
        asked[rows, column] = ~posterior.law(int(column), rows).identified
    return asked


@jit
def _expected(
    path: Any, system: StateSpace, values: Array, observed: Array, picked: Array
) -> tuple[Array, Array]:
    """Every cell's expectation, and the weight of each observed value in a sum of `picked` ones."""

    def one(values: Array) -> tuple[Array, Array]:
        data = Observations(values * observed, observed, None)
        smoothed = kalman.kalman_smoother(system, data, path, fallback=False)
        cells = kalman.signal(system, smoothed.mean) + smoothed.obs_disturbance
        return (picked * cells).sum(), cells

    weights, cells = jax.grad(one, has_aux=True)(values)
    return cells, weights
