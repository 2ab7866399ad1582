"""A fit's parameters: their values, their uncertainty, and the criteria that count them."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, Literal, Self

import jax
import numpy as np
import pandas as pd
from jaxtyping import Float

from ssfactor.compiling import native_kernels
from ssfactor.data import normal_forecast, one_of
from ssfactor.errors import InputError
from ssfactor.estimation import VAR, Maximum, Status, Uncertainty
from ssfactor.kalman import StateSpace
from ssfactor.models.frame._likelihood import Description, Likelihood
from ssfactor.models.frame._settings import Settings
from ssfactor.models.results._inference import Inference
from ssfactor.models.results._unchanged import has_users_code, require_unchanged

Covariance = Literal["hessian", "sandwich"]

# The Hessian takes two gradients for each parameter, and memory for their square.
_MAX_PARAMETERS = 5000


@dataclass(frozen=True, eq=False, repr=False)
class Estimates:
    """The part of a fit that concerns its parameters."""

    model: Settings
    likelihood: Likelihood
    maximum: Maximum
    sample: Any
    # After `append`: the likelihood that the parameters maximise, which standard errors come from.
    estimated_from: Likelihood | None = dataclasses.field(default=None, kw_only=True)

    @property
    def loglik(self) -> float:
        return self.maximum.value

    @property
    def converged(self) -> bool:
        return self.maximum.converged

    @property
    def status(self) -> Status:
        return self.maximum.status

    @cached_property
    def system(self) -> StateSpace:
        """The estimated system, in NumPy arrays."""
        return self._whole_system()

    @property
    def method(self) -> str:
        """The path of the Kalman filter that the fit took."""
        return self._described.method

    def _whole_system(self) -> StateSpace:
        """`system` for one calculation, after which its memory is free again."""
        return self._described.system.first(self.likelihood.data.n_periods)

    @property
    def _outline(self) -> StateSpace:
        """The system, for all that concerns neither its `state_cov` nor its number of periods."""
        return self._described.system.outline

    @cached_property
    def _described(self) -> Description:
        self._require_unchanged()
        return self.likelihood.described(self.maximum.params, self.sample)

    @property
    def _runs_natively(self) -> bool:
        return self._described.is_native

    @property
    def _last_system(self) -> StateSpace:
        return self._described.system.at(self.likelihood.data.n_periods - 1)

    def _computed_by(self) -> str:
        kernels = native_kernels()
        return "JAX scan" if kernels.are_loaded and not self._runs_natively else str(kernels)

    def _keeping_its_system(self) -> Self:
        """This new fit, with a user's system built now, before its code can change."""
        if has_users_code(self.likelihood, self.maximum):
            vars(self)["_described"] = self.likelihood.described(self.maximum.params, self.sample)
        return self

    @property
    def _require_unchanged(self) -> Callable[[], None]:
        return partial(require_unchanged, self.likelihood, self.maximum, self.sample)

    @property
    def params(self) -> pd.Series:
        """The estimates by name, such as `obs_var[INDPRO]`."""
        labels = self._labels()
        with jax.enable_x64():
            blocks = self.likelihood.structure.reported(self.maximum.params)
            values = np.concatenate([np.ravel(blocks[name]) for name in labels])
        names = [f"{name}[{label}]" if label else name for name in labels for label in labels[name]]
        return pd.Series(values, pd.Index(names, name="parameter"), name="estimate")

    @property
    def estimates(self) -> Any:
        """The estimates as arrays, in the structure of `likelihood.start`."""
        return self.maximum.params

    @property
    def n_params(self) -> int:
        """What AIC and BIC count: parameters, diffuse states, and loadings estimated beforehand."""
        diffuse = self._outline.initial.mask(self._outline.n_states).sum()
        before = self.model._estimated_before(self.likelihood.structure)
        return int(self._inference.free.sum() + diffuse + before)

    @property
    def aic(self) -> float:
        return 2 * self.n_params - 2 * self.loglik

    @property
    def bic(self) -> float:
        """With the number of periods that have any data as the sample size."""
        periods = (~np.isnan(self.likelihood.y)).any(1).sum()
        return float(np.log(periods) * self.n_params - 2 * self.loglik)

    def inference(
        self, covariance: Covariance = "hessian", *, coverage: float = 0.95
    ) -> pd.DataFrame:
        """The estimates with their standard errors.

        Args:
            covariance: "hessian", or "sandwich", which stays valid for errors that are not normal.
            coverage: The probability of each interval.

        Returns:
            By parameter: `estimate`, `std_error`, `lower`, `upper`, and a `note` that says why any
            of them is unavailable.

        Raises:
            InputError: If there are more than 5,000 parameters.
        """
        params, (cov, notes) = self.params, self._covariance(covariance)
        table = normal_forecast(params.to_numpy(), np.sqrt(np.diag(cov)), params.index, coverage)
        return table.rename(columns={"mean": "estimate", "sd": "std_error"}).assign(note=notes)

    def cov_params(self, covariance: Covariance = "hessian") -> pd.DataFrame:
        """The covariance of `params`; NaN for those that `inference` marks.

        Args:
            covariance: "hessian", or "sandwich", which stays valid for errors that are not normal.

        Returns:
            A row and a column for each parameter.

        Raises:
            InputError: If there are more than 5,000 parameters.
        """
        return pd.DataFrame(self._covariance(covariance)[0], self.params.index, self.params.index)

    @cached_property
    def _inference(self) -> Inference:
        likelihood = self.estimated_from or self.likelihood.padded(self.sample)
        return Inference(likelihood, self.likelihood.start, self.maximum, tuple(self._labels()))

    def _covariance(self, kind: str) -> tuple[Float[np.ndarray, "params params"], np.ndarray]:
        sandwich = one_of("covariance", kind, ("hessian", "sandwich")) == "sandwich"
        if (count := self._inference.free.sum()) > _MAX_PARAMETERS:
            raise InputError(
                f"Standard errors allow {_MAX_PARAMETERS} parameters, and this fit has {count}."
            )
        size = len(self.params)
        if not self.converged:
            return np.full((size, size), np.nan), np.full(size, "not converged")
        self._require_unchanged()
        found: Uncertainty = self._inference.of(sandwich)
        marks = [found.fixed, found.on_boundary | self._singular_shocks(), found.unidentified]
        notes = np.select(marks, ["fixed", "on a boundary", "unidentified"], "")
        return np.where(np.outer(notes == "", notes == ""), found.cov, np.nan), notes

    def _singular_shocks(self) -> np.ndarray:
        """Marks the entries of a VAR's shock covariance, if that is singular."""
        nodes = jax.tree.leaves(self.maximum.params, is_leaf=lambda node: isinstance(node, VAR))
        singular = any(isinstance(node, VAR) and node.is_singular for node in nodes)
        return singular & np.asarray(self.params.index.str.match(r"[\w.]*(state|error|\.)_?cov\["))

    def _labels(self) -> dict[str, list[str]]:
        """A label for each entry of the structure's reported parameters."""
        return self.likelihood.structure.labels(self.maximum.params)
