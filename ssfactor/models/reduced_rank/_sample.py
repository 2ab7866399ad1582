"""The regression data of a direct forecast, in which row t pairs data at t with a later outcome."""

import warnings
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
import scipy.linalg
from jaxtyping import Float

from ssfactor.data import Data, Panel, Scaling, listing, outcomes, own_lags
from ssfactor.errors import DataWarning, InputError
from ssfactor.models.dynamics import Drivers
from ssfactor.models.frame._sample import BaseSample

_WAY_OUT = 'use first_loadings="prior" (--prior), which puts a Gaussian prior on the loadings'


@dataclass(frozen=True, eq=False)
class DirectSample(BaseSample):
    """The panel, each series' role, and the scaling of the predictors and then the regressors."""

    panel: Panel
    targets: list[str]
    predictors: list[str]
    regressors: list[str]
    horizon: int
    outcome: str
    scaling: Scaling
    intercept: bool = True
    ar_lags: int = 0
    drivers: Drivers = field(default_factory=Drivers)

    @property
    def series(self) -> list[str]:
        return self.targets

    @property
    def values(self) -> Float[np.ndarray, "periods targets"]:
        return self.outcomes.to_numpy()

    @property
    def units(self) -> Scaling:
        return Scaling(np.zeros(len(self.targets)), np.ones(len(self.targets)))

    def updated(self, data: Data) -> Self:
        drivers = self.drivers.updated(self.panel, data)
        return replace(self, panel=self.panel.updated(data), drivers=drivers)

    def require_inputs(self, count: int) -> None:
        if count > len(self.panel.index):
            raise InputError(
                f"The predictors {listing(map(repr, self.predictors), 3)} are missing from "
                f"{self.panel.future(1)[0]} on, so no forecast starts there."
            )
        self.drivers.require_known(self.panel, count)

    @cached_property
    def outcomes(self) -> pd.DataFrame:
        return outcomes(self.panel, self.targets, self.horizon, self.outcome)

    @cached_property
    def inputs(self) -> Float[np.ndarray, "periods predictors+regressors"]:
        frame = self.panel.select(self.predictors + self.regressors).stationary()
        return self.scaling.apply(_at_mean(frame, self.scaling.mean))

    @cached_property
    def terms(self) -> Float[np.ndarray, "periods targets terms"]:
        """For each target: one, its own lags, and the other regressors."""
        ones = np.ones((len(self.inputs), int(self.intercept)))
        columns = []
        for name in self.targets:
            lags = own_lags(self.panel, name, self.ar_lags, self.outcome).rename(
                columns=lambda lag, name=name: f"{name}(-{lag})"
            )
            lags = _at_mean(lags, lags.mean().to_numpy())
            columns.append(
                np.hstack([ones, lags.to_numpy(), self.inputs[:, len(self.predictors) :]])
            )
        return np.stack(columns, axis=1)

    def require_identified(self, rank: int, flat_states: int, spare: int) -> None:
        """Refuse data from which diffuse loadings cannot be estimated."""
        known = self.outcomes.notna().to_numpy()
        usable = known.sum(1) >= rank
        count = int(usable.sum())
        needed = flat_states * len(self.predictors) + spare
        if count < needed:
            way_out = f" Use fewer predictors, or {_WAY_OUT}." if flat_states else ""
            raise InputError(
                f"The sample is too short: with {len(self.predictors)} predictors the model needs "
                f"{needed} periods whose outcome is known, and there are {count}.{way_out}"
            )
        if not flat_states:
            return
        values = self.inputs[usable]
        values = values - values.mean(0) if self.intercept else values
        sizes = np.linalg.norm(values, axis=0)
        triangle, order = scipy.linalg.qr(
            values / np.where(sizes > 0, sizes, 1), mode="r", pivoting=True
        )
        independent = int(np.sum(np.abs(np.diag(triangle)) > 1e-5))
        if independent < len(order):
            names = np.array(self.predictors + self.regressors, object)[order]
            slopes = scipy.linalg.solve_triangular(
                triangle[:independent, :independent], triangle[:independent, independent]
            )
            others = listing(map(repr, names[:independent][np.abs(slopes) > 1e-3]))
            cause = (
                f"is a combination of {others}"
                if others
                else "does not vary where outcomes are known"
            )
            raise InputError(
                f"The predictors are collinear: {names[independent]!r} {cause}. "
                f"Drop {listing(map(repr, names[independent:]))}, or {_WAY_OUT}."
            )


def _at_mean(frame: pd.DataFrame, means: Float[np.ndarray, " series"]) -> pd.DataFrame:
    missing = frame.isna()
    if missing.to_numpy().any():
        names = listing(map(repr, frame.columns[missing.any()]), 5)
        warnings.warn(
            f"Missing values of {names} are taken to be at their means.", DataWarning, stacklevel=2
        )
    return frame.fillna(pd.Series(means, frame.columns))
