"""A fitted model of a user's own."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float, PyTree

from ssfactor import kalman, noise
from ssfactor.compiling import jit
from ssfactor.errors import InputError
from ssfactor.kalman import StateSpace
from ssfactor.models.custom._cells import ReducedCells
from ssfactor.models.custom._lagged import LaggedCells
from ssfactor.models.custom._noisy import NoisyStructure
from ssfactor.models.frame._likelihood import Likelihood
from ssfactor.models.results._cells import Cells
from ssfactor.models.results._news import News, settled
from ssfactor.models.results._panel_fit import PanelFit


@dataclass(frozen=True, eq=False, repr=False)
class CustomFit(PanelFit):
    """A fitted `StateSpaceModel`."""

    def volatility(self) -> pd.DataFrame:
        """The standard deviations of the errors and shocks that have a law of noise.

        Each is the one with which the filter weighed that period, so an outlier's is large.

        Returns:
            By date, a column for each: ("errors", series) or ("shocks", state).

        Raises:
            InputError: If the model has no such law.
        """
        if not self._has_noise:
            raise InputError("The model has no law of noise. Give it `errors=` or `shocks=`.")
        self._require_unchanged()
        structure = self.likelihood.structure
        with jax.enable_x64():
            values = np.asarray(_volatility(structure, self.maximum.params))
        columns = [(own.kind, name) for own in structure.laws for name in own.names]
        return pd.DataFrame(
            values[: len(self.index)], self.index, pd.MultiIndex.from_tuples(columns)
        )

    @property
    def _has_noise(self) -> bool:
        return isinstance(self.likelihood.structure, NoisyStructure)

    def _cells_ahead(self, stream: Any) -> Cells:
        if stream is None or not self._has_noise:
            return self._cells
        structure = dataclasses.replace(
            self.likelihood.structure, known=len(self.index), stream=stream
        )
        likelihood = Likelihood.of(structure, None, self.sample)
        kind = LaggedCells if self.sample.lags else Cells
        system = self._described.system
        return kind(likelihood, self.maximum.params, system, self.sample, lambda: None)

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


@jit
def _volatility(structure: NoisyStructure, params: PyTree) -> Float[Array, "periods members"]:
    system = structure.own_system(params)
    variances = structure.variances(params, system)
    own = noise.own_variances(system, structure.laws, len(variances[0]))
    return jnp.sqrt(jnp.hstack(variances) * jnp.hstack(own))
