"""Fitting a panel quantile regression."""

import warnings
from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ssfactor.data import either_name
from ssfactor.errors import ConvergenceWarning, DataWarning, InputError
from ssfactor.quantile._estimators import estimate
from ssfactor.quantile._fit import PanelQuantileFit
from ssfactor.quantile._sample import read_sample
from ssfactor.quantile._settings import Settings


@dataclass(frozen=True, init=False)
class PanelQuantile(Settings):
    """Linear quantile regression that allows for unobserved differences between units.

    With two waves, "dummy" gives the same slopes at every quantile. For "koenker", a large penalty
    gives the pooled estimates, and its meaning does not depend on the outcome's units. Both break
    ties by shifts of about 1e-7, so that rounding does not choose among equal minima.

    Args:
        method: "pooled" ignores the units. "ad" (Abrevaya-Dahl) adds a unit's regressors from every
            wave, and "crem" their means. "dummy" gives each unit an effect at each quantile.
            "koenker" gives it one penalised effect for all quantiles. "two_step" adds the
            least-squares effects as a regressor.
        quantiles: One or several numbers strictly between 0 and 1.
        penalty: For "koenker": λ, which multiplies the sum of the effects' sizes; 0.5 by default.
        weights: For "koenker": one for each quantile, equal by default; scaled to sum to 1.
        refit: For "koenker": fit again with no penalty, leaving out the effects that were zero.
    """

    def fit(
        self,
        frame: pd.DataFrame | None = None,
        outcome: Hashable = None,
        regressors: str | Sequence[Hashable] | None = None,
        unit: Hashable = None,
        *,
        correlated: str | Sequence[Hashable] | None = None,
        order: Hashable | None = None,
        data: pd.DataFrame | None = None,
    ) -> PanelQuantileFit:
        """Fit to a long table. Rows with a missing value in a column that is used are dropped.

        Args:
            frame: A row for each observation.
            outcome: The column to explain.
            regressors: Numeric columns. The intercept is added for you.
            unit: The column that says whose row it is.
            correlated: For "ad" and "crem": the regressors that may be correlated with the unit's
                effect. The default is all of them.
            order: A column that sorts a unit's rows into waves, which matters to "ad". The default
                is their order in `frame`.
            data: The name that the other models' `fit` has for `frame`.
        """
        frame = either_name("data", data, "frame", frame)
        if frame is None or outcome is None or regressors is None or unit is None:
            raise InputError("fit needs the data, the outcome, the regressors and the unit.")
        if correlated is not None and self.method not in ("ad", "crem"):
            raise InputError(f"correlated belongs to 'ad' and 'crem', not to {self.method!r}.")
        sample = read_sample(frame, outcome, regressors, unit, correlated, order)
        found = estimate(self, sample)
        terms = pd.Index(found.names, name="term", tupleize_cols=False)
        if terms.has_duplicates:
            name = terms[terms.duplicated()][0]
            raise InputError(f"The fit adds a term named {name!r}. Rename that column.")
        if self.method == "koenker" and (fixed := sample.invariant()):
            warnings.warn(
                f"{fixed[0]!r} never varies within a unit, so only the penalty tells its effect "
                "from the unit's own.",
                DataWarning,
                stacklevel=2,
            )
        if not found.converged:
            warnings.warn("The quantile regression did not converge.", ConvergenceWarning, 2)
        quantiles = pd.Index(self.quantiles, name="quantile")
        losses = found.residuals * (quantiles.to_numpy() - (found.residuals < 0))
        effects = None
        if found.effects is not None:
            shape = len(sample.units), len(quantiles)
            effects = pd.DataFrame(
                np.broadcast_to(found.effects, shape).copy(), sample.units, quantiles
            )
        return PanelQuantileFit(
            self,
            sample,
            pd.DataFrame(found.coefficients, terms, quantiles),
            pd.Series(losses.sum(axis=0), quantiles, name="loss"),
            effects,
            found.converged,
        )
