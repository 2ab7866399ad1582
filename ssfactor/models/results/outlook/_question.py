"""What a call of `outlook` asks for, checked, and apart from the model that answers."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from jaxtyping import UInt32

from ssfactor.data import Names, Panel, whole_number
from ssfactor.models.results._cells import Cells
from ssfactor.models.results.outlook._assumptions import (
    AddFactor,
    AddFactors,
    Assumptions,
    Given,
    Request,
    requests,
    unpublished_among,
)
from ssfactor.models.results.outlook._drawing import Drawing, require_room
from ssfactor.models.results.outlook._outlook import Outlook
from ssfactor.models.results.outlook._paths import Source
from ssfactor.models.results.outlook._tracks import first_unpublished, periods_within


class Asked(NamedTuple):
    """The fields are a `Drawing`'s."""

    ends: dict[str, int]
    count: int  # type: ignore[assignment]
    seed: int
    assumed: Sequence[Request] | None
    added: Sequence[Request]

    @classmethod
    def of(
        cls,
        panel: Panel,
        steps: int,
        series: Names | None,
        draws: int,
        seed: int,
        given: Assumptions | None,
        add_factors: AddFactors | None,
    ) -> Self:
        names = panel.names if series is None else panel.select(series).names
        steps = whole_number("steps", steps, 0)
        draws = whole_number("draws", draws, 2)
        require_room(draws, steps, len(names))
        unpublished = first_unpublished(panel)
        rows = len(panel.index) + steps
        return cls(
            {name: max(periods_within(panel, name, rows), unpublished[name] + 1) for name in names},
            draws,
            whole_number("seed", seed, 0),
            None if given is None else unpublished_among(panel, requests(panel, given, Given)),
            requests(panel, add_factors, AddFactor),
        )

    def answered(self, fitted: Cells, freedom: float, others: Sequence[Cells]) -> Outlook:
        drawing = Drawing(
            fitted, self.ends, self.count, self.seed, freedom, self.assumed, self.added, others
        )
        return Outlook(Source(drawing, drawing.run()))


def streams(seed: int, count: int) -> UInt32[np.ndarray, "count 2"]:
    """The data of random keys, apart from those that the paths' own numbers come from."""
    return np.random.SeedSequence([seed, 1]).generate_state(2 * count).reshape(count, 2)
