"""A figure as its trend, and what each series' departures from its own trend add."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from ssfactor.models.frame._sample import Sample
from ssfactor.models.results._cells import Cells
from ssfactor.models.results._news import shared_out
from ssfactor.models.results.outlook._assumptions import Request
from ssfactor.models.results.outlook._central import Question, rows_wanted


class Trends(NamedTuple):
    """What the series run along, in the system's units.

    Attributes:
        readout: From the state to those trends, if they are part of it and so follow the data.
    """

    values: Float[np.ndarray, "*periods series"]
    readout: Float[np.ndarray, "series states"] | None = None


def decomposition(
    cells: Cells, trends: Trends, request: Request
) -> tuple[float, Float[np.ndarray, " series"]]:
    """The figure if every series had run along its trend, and what each one's departures add."""
    sample: Sample = cells.sample  # type: ignore[assignment]
    question = Question.of(sample, request)
    values = np.where(np.isnan(cells.values), np.nan, trends.values)
    wanted = rows_wanted(question.tracks.values(), np.zeros(values.shape, bool))
    actual = question.law(cells, wanted, 0)
    on_trend = calm = cells.with_values(values).joint(wanted)
    if trends.readout is not None:
        on_trend = calm.at(trends.readout @ cells.smoothed.mean[-1])
    trend = question.value(on_trend)
    whole = question.value(actual.joint)

    slope = question.slope(on_trend, actual.joint)
    weights, of_levels = actual.joint.weights(slope)
    if trends.readout is not None:
        # What a value does to the trend itself is no departure from it.
        size = slope.weights.sum() * sample.units.sd[slope.column]
        weights -= actual.joint.state_weights(len(values) - 1, size * trends.readout[slope.column])
    impacts = actual.joint.by_series(weights, np.nan_to_num(cells.values - values))
    columns = [block.track.column for block in actual.blocks for _ in block.labels]
    surprises = actual.surprises(calm)
    np.add.at(impacts, np.array(columns, int), of_levels[: len(surprises)] * surprises)
    return trend, shared_out(impacts, whole - trend)
