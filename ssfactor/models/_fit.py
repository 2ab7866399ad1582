"""What every fitted state-space model offers."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import jax
import numpy as np
import pandas as pd

from ssfactor import kalman
from ssfactor.estimation import Maximum, Status
from ssfactor.kalman import StateSpace
from ssfactor.models._likelihood import Likelihood
from ssfactor.models._summary import Summary


@dataclass(frozen=True, eq=False, repr=False)
class StateSpaceFit:
    """A model at its estimated parameters.

    Attributes:
        model: The settings that were fitted.
        likelihood: The function that was maximised.
        maximum: The optimiser's result.
    """

    model: Any
    likelihood: Likelihood
    maximum: Maximum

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
        with jax.enable_x64():
            return jax.device_get(self.likelihood.system(self.maximum.params))

    @property
    def method(self) -> str:
        """The path of the Kalman filter that the fit took."""
        return kalman.choose_method(self.system)

    @property
    def index(self) -> pd.Index:
        """The periods of the sample."""
        raise NotImplementedError

    @property
    def params(self) -> pd.Series:
        """The estimates by name, such as `obs_var[INDPRO]`."""
        with jax.enable_x64():
            blocks = self.likelihood.structure.reported(self.maximum.params)
            values = np.concatenate([np.ravel(blocks[name]) for name in self._labels()])
        names = [
            f"{name}[{label}]" if label else name
            for name, labels in self._labels().items()
            for label in labels
        ]
        return pd.Series(values, pd.Index(names, name="parameter"), name="estimate")

    def summary(self) -> Summary:
        """The sample, the optimiser's verdict and the estimates."""
        facts = self._facts() | {
            "sample": f"{self.index[0]} to {self.index[-1]} ({len(self.index)} periods)",
            "log-likelihood": self.loglik,
            "status": f"{self.status}: {self.status.message}",
            "filter path": self.method,
        }
        return Summary(type(self.model).__name__, facts, {"Parameters": self.params.to_frame()})

    def __repr__(self) -> str:
        return f"{type(self).__name__}(loglik={self.loglik:.3f}, status={self.status})"

    def _labels(self) -> dict[str, list[str]]:
        """A label for each entry of the structure's reported parameters."""
        raise NotImplementedError

    def _facts(self) -> dict[str, object]:
        return {}


def entry_labels(array: Any) -> list[str]:
    """The positions of an array's entries, as labels; one blank label for a scalar."""
    return [", ".join(map(str, position)) for position in np.ndindex(np.shape(array))]
