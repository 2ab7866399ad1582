"""The split of a forecast's revision by newly released value (Bańbura and Modugno, 2014)."""

from dataclasses import dataclass

import jax
import numpy as np
import pandas as pd
from jaxtyping import Array, Float

from ssfactor import kalman
from ssfactor.data import Scaling
from ssfactor.kalman import Observations, StateSpace


@dataclass(frozen=True, eq=False)
class News:
    """How new data moved one forecast: `after - before = revisions + releases["impact"].sum()`.

    Attributes:
        before, after: The forecast from the earlier and from the newer observations.
        revisions: The part due to changes in values that had been released before.
        releases: By date and series, each new value: `actual`, what was `expected`, their
            difference `news`, its `weight` in the forecast, and their product `impact`.
    """

    before: float
    after: float
    revisions: float
    releases: pd.DataFrame


def news(
    system: StateSpace,
    old: Float[np.ndarray, "periods series"],
    new: pd.DataFrame,
    cell: tuple[int, int],
    scaling: Scaling,
) -> News:
    """The news about one cell. Both data sets are in the system's units, and cover that cell."""
    actual = new.to_numpy()
    revised = np.where(np.isnan(old), np.nan, actual)
    with jax.enable_x64():
        (before, _), (expected, _), (after, weights) = (
            jax.device_get(_expected(system, np.nan_to_num(y), 1.0 - np.isnan(y), cell))
            for y in (old, revised, actual)
        )
    rows, columns = np.nonzero(np.isnan(old) & ~np.isnan(actual))
    mean, sd = scaling.mean[cell[1]], scaling.sd[cell[1]]
    table = pd.DataFrame(
        {
            name: (scaling.mean + scaling.sd * x)[rows, columns]
            for name, x in {"actual": actual, "expected": expected}.items()
        },
        pd.MultiIndex.from_arrays(
            [new.index[rows], new.columns[columns]], names=["date", "series"]
        ),
    )
    table["news"] = (scaling.sd * (actual - expected))[rows, columns]
    table["weight"] = (sd * weights / scaling.sd)[rows, columns]
    table["impact"] = table["news"] * table["weight"]
    return News(
        float(mean + sd * before[cell]),
        float(mean + sd * after[cell]),
        float(sd * (expected[cell] - before[cell])),
        table,
    )


@jax.jit
def _expected(
    system: StateSpace, values: Array, observed: Array, cell: tuple[int, int]
) -> tuple[Array, Array]:
    """Every cell's expectation, and the weight of each observed value in that of one cell."""

    def one(values: Array) -> tuple[Array, Array]:
        smoothed = kalman.kalman_smoother(system, Observations(values * observed, observed, None))
        cells = kalman.signal(system, smoothed.mean) + smoothed.obs_disturbance
        return cells[cell], cells

    weights, cells = jax.grad(one, has_aux=True)(values)
    return cells, weights
