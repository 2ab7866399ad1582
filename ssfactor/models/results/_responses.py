"""Impulse responses, with bands."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Unpack

import jax
import numpy as np
import pandas as pd
from jaxtyping import Array, Float, PyTree

from ssfactor import kalman, plotting
from ssfactor.compiling import jit
from ssfactor.data import Names, either_name, one_of, whole_number
from ssfactor.estimation import constrain
from ssfactor.models.frame._structure import Structure
from ssfactor.models.results._hypotheses import Hypotheses
from ssfactor.models.results._intervals import IntervalOptions, Method, Resampling

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Responses(Hypotheses):
    """The part of a fit that follows a shock through its system."""

    def impulse_responses(
        self, steps: int = 12, *, orthogonal: bool = True, horizon: int | None = None
    ) -> pd.DataFrame:
        """The response of each series to each shock, in its stationary units.

        Args:
            steps: The last step.
            orthogonal: Shocks of one standard deviation, orthogonalised in the order of the states;
                otherwise of one unit.
            horizon: Another name for `steps`.

        Returns:
            By shock and step from 0, a column for each series.
        """
        steps = whole_number("steps", either_name("horizon", horizon, "steps", steps, 12), 0)
        shocks = self._shocks()
        with jax.enable_x64():
            responses = np.asarray(kalman.impulse_responses(self._last_system, steps, orthogonal))
        values = self._in_units(responses[:, :, list(shocks.values())])
        index = pd.MultiIndex.from_product([shocks, range(steps + 1)], names=["shock", "step"])
        return pd.DataFrame(values.reshape(len(index), -1), index, self._series())

    def impulse_response_interval(
        self,
        steps: int = 12,
        *,
        series: Names | None = None,
        orthogonal: bool = True,
        coverage: float = 0.95,
        method: Method = "delta",
        **options: Unpack[IntervalOptions],
    ) -> pd.DataFrame:
        """Those responses with a band, step by step, for the parameters' uncertainty.

        Args:
            steps, orthogonal: As for `impulse_responses`.
            series: One name or a list; by default all.
            coverage, method, options: As for `interval`.

        Returns:
            By shock, series and step: `estimate`, `std_error`, `lower`, `upper` and `note`.

        Raises:
            InputError: As `interval` does.
        """
        steps = whole_number("steps", steps, 0)
        shocks = self._shocks()
        known = self.sample.series
        names = known if series is None else self.sample.panel.resolve(series)
        columns = [known.index(one_of("series", name, known)) for name in names]

        def of_raw(raw: PyTree) -> Float[np.ndarray, " responses"]:
            found = self._responses_at(raw, list(shocks.values()), steps, bool(orthogonal))
            return self._in_units(found)[:, :, columns].transpose(0, 2, 1).ravel()

        levels = [list(shocks), names, range(steps + 1)]
        index = pd.MultiIndex.from_product(levels, names=["shock", "series", "step"])
        return self._band(of_raw, index, coverage, Resampling(method, **options))

    def plot_impulse_responses(
        self,
        series: Names,
        steps: int = 12,
        *,
        coverage: float = 0.95,
        method: Method = "delta",
        ax: "Axes | None" = None,
        **options: Unpack[IntervalOptions],
    ) -> "Figure":
        """One series' responses to the orthogonalised shocks, with bands."""
        name = self._one_series(series)
        table = self.impulse_response_interval(
            steps, series=name, coverage=coverage, method=method, **options
        ).rename(columns={"estimate": "mean"})
        paths = {shock: table.xs(shock).xs(name) for shock in self._shocks()}
        return plotting.paths(paths, f"Responses of {name}, with {100 * coverage:g}% bands", ax)

    def _responses_at(
        self, raw: PyTree, states: list[int], steps: int, orthogonal: bool
    ) -> Float[np.ndarray, "steps series shocks"]:
        structure = self.likelihood.structure
        last = self.likelihood.data.n_periods - 1
        return np.asarray(
            _responses(structure, raw, np.array(states, int), last, steps, orthogonal)
        )

    def _in_units(
        self, responses: Float[np.ndarray, "steps series shocks"]
    ) -> Float[np.ndarray, "shocks steps series"]:
        values = responses.transpose(2, 0, 1) * self.sample.units.sd
        return np.where(self.sample.differenced, np.diff(values, axis=1, prepend=0), values)

    def _shocks(self) -> dict[str, int]:
        """The shocks worth showing, and the state that each one hits."""
        with jax.enable_x64():
            variances = np.diag(self._last_system.dense().state_cov)
        return {self._state_names[state]: state for state in np.flatnonzero(variances).tolist()}

    @property
    def _state_names(self) -> list[str]:
        return self.model._all_states(self._outline.n_states)

    def _series(self) -> pd.Index:
        return pd.Index(self.sample.series, name="series")

    def _one_series(self, series: Names | None) -> str:
        raise NotImplementedError


@jit
def _responses(
    structure: Structure, raw: PyTree, states: Array, row: int, steps: int, orthogonal: bool
) -> Float[Array, "steps series shocks"]:
    system = structure.aggregated(structure(constrain(raw))).at(row)
    return kalman.impulse_responses(system, steps, orthogonal)[:, :, states]
