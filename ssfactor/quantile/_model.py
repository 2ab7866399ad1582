"""The settings of a panel quantile regression."""

import math
import warnings
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd

from ssfactor.errors import ConvergenceWarning, DataWarning, InputError
from ssfactor.quantile._estimators import estimate
from ssfactor.quantile._fit import PanelQuantileFit
from ssfactor.quantile._sample import read_sample

Method = Literal["pooled", "ad", "crem", "dummy", "koenker", "two_step"]
_DEFAULT_PENALTY = 0.5


@dataclass(frozen=True, init=False)
class PanelQuantile:
    """Linear quantile regression that allows for unobserved differences between units.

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

    method: Method
    quantiles: tuple[float, ...]
    penalty: float | None
    weights: tuple[float, ...] | None
    refit: bool

    def __init__(
        self,
        method: Method = "pooled",
        quantiles: float | Iterable[float] = 0.5,
        *,
        penalty: float | None = None,
        weights: Iterable[float] | None = None,
        refit: bool = False,
    ) -> None:
        if method not in get_args(Method):
            choices = ", ".join(map(repr, get_args(Method)))
            raise InputError(f"method must be one of {choices}, not {method!r}.")
        quantiles = _positive("A quantile", quantiles, below=1)
        if not quantiles or len(set(quantiles)) < len(quantiles):
            raise InputError(f"quantiles must be one or more distinct numbers, not {quantiles}.")
        if method == "koenker":
            (penalty,) = _positive("penalty", [_DEFAULT_PENALTY if penalty is None else penalty])
            given = _positive("A weight", [1] * len(quantiles) if weights is None else weights)
            if len(given) != len(quantiles):
                raise InputError(f"There are {len(given)} weights for {len(quantiles)} quantiles.")
            weights = tuple(weight / sum(given) for weight in given)
        elif penalty is not None or weights is not None or refit:
            raise InputError(f"penalty, weights and refit belong to 'koenker', not to {method!r}.")
        vars(self).update(
            method=method, quantiles=quantiles, penalty=penalty, weights=weights, refit=bool(refit)
        )

    def fit(
        self,
        frame: pd.DataFrame,
        outcome: Hashable,
        regressors: str | Sequence[Hashable],
        unit: Hashable,
        *,
        correlated: str | Sequence[Hashable] | None = None,
        order: Hashable | None = None,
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
        """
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


def _positive(name: str, given: Any, below: float = math.inf) -> tuple[float, ...]:
    values = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    for value in values:
        if not isinstance(value, Real) or not 0 < float(value) < below:
            wanted = (
                "positive and finite" if below == math.inf else f"strictly between 0 and {below}"
            )
            raise InputError(f"{name} must be a number that is {wanted}, not {value!r}.")
    return tuple(map(float, values))
