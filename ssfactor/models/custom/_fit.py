"""A fitted model of a user's own."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from jaxtyping import Float, PyTree

from ssfactor import kalman
from ssfactor.kalman import StateSpace
from ssfactor.models.custom._cells import ReducedCells
from ssfactor.models.custom._lagged import LaggedCells
from ssfactor.models.results._cells import Cells
from ssfactor.models.results._news import News, settled
from ssfactor.models.results._panel_fit import PanelFit


@dataclass(frozen=True, eq=False, repr=False)
class CustomFit(PanelFit):
    """A fitted `StateSpaceModel`."""

    @cached_property
    def _cells(self) -> Cells:
        kind = ReducedCells if self.likelihood.structure.is_reduced else Cells
        return (LaggedCells if self.sample.lags else kind)(
            self.likelihood,
            self.maximum.params,
            self._described.system,
            self.sample,
            self._require_unchanged,
        )

    @property
    def _n_states(self) -> int:
        structure = self.likelihood.structure
        if not structure.is_reduced:
            return super()._n_states
        added = structure.gaps.added_states(structure.ar_errors.n_loaded)
        return super()._n_states - len(self.sample.series) + added + len(structure.gaps.carried)

    def _facts(self) -> dict[str, object]:
        return {}

    def _cautions(self, names: Sequence[str]) -> None:
        """Its series need not be stationary, so their spread says nothing."""

    def _news(self, newer: Self, name: str, row: int) -> News:
        """Where lags multiply states, the impacts share what is not linear by their sizes."""
        found = super()._news(newer, name, row)
        if not self.sample.lags or found.releases.empty:
            return found
        total = found.after - found.before - found.revisions
        return dataclasses.replace(found, releases=settled(found.releases, total))

    @property
    def _last_system(self) -> StateSpace:
        """With lags, a shock also works through them."""
        if not self.sample.lags:
            return super()._last_system
        return self._cells.whole_run(0).system.at(len(self.index) - 1)

    def _shocks(self) -> dict[str, int]:
        """With lags, each series' own error is a shock too."""
        if not self.sample.lags:
            return super()._shocks()
        names = [*self._state_names, *self.sample.series]
        variances = np.diag(self._last_system.state_cov)
        return {names[state]: state for state in np.flatnonzero(variances).tolist()}

    def _responses_at(
        self, raw: PyTree, states: list[int], steps: int, orthogonal: bool
    ) -> Float[np.ndarray, "steps series shocks"]:
        if not self.sample.lags:
            return super()._responses_at(raw, states, steps, orthogonal)
        found = kalman.impulse_responses(self._at(raw)._last_system, steps, orthogonal)
        return np.asarray(found)[:, :, states]
