"""What every fitted state-space model offers."""

import dataclasses
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, Self

import jax
import numpy as np
import pandas as pd
from jaxtyping import Float

from ssfactor import kalman, plotting
from ssfactor.data import Panel, Scaling, normal_forecast, one_of, whole_number
from ssfactor.errors import InputError
from ssfactor.estimation import VAR, Maximum, Status, Uncertainty
from ssfactor.kalman import StateSpace
from ssfactor.limits import require_memory
from ssfactor.models._inference import Inference
from ssfactor.models._likelihood import Likelihood
from ssfactor.models._news import News, news
from ssfactor.models._residual_tests import autocorrelations, residual_tests
from ssfactor.saving import Saveable
from ssfactor.summary import Summary

Covariance = Literal["hessian", "sandwich"]

# The Hessian takes two gradients for each parameter, and memory for their square.
_SUMMARY_PARAMETERS = 1000
_MAX_PARAMETERS = 5000


@dataclass(frozen=True, eq=False, repr=False)
class StateSpaceFit(Saveable):
    """A model at its estimated parameters.

    Attributes:
        model: The settings that were fitted.
        likelihood: The function that was maximised.
        maximum: The optimiser's result.
        sample: The data, with the panel as `sample.panel`.
    """

    model: Any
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
        with jax.enable_x64():
            return jax.device_get(self.likelihood.system(self.maximum.params))

    @property
    def method(self) -> str:
        """The path of the Kalman filter that the fit took."""
        return self.likelihood.method(self.maximum.params)

    @property
    def index(self) -> pd.Index:
        """The periods of the sample."""
        return self.sample.panel.index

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
        """The estimated parameters and the diffuse states, as AIC and BIC count them."""
        return int(
            self._inference.free.sum() + self.system.initial.mask(self.system.n_states).sum()
        )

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
        """By parameter: estimate, std_error, lower, upper, and a note where they are unavailable.

        The "sandwich" covariance stays valid for errors that are not normal.
        """
        params, (cov, notes) = self.params, self._covariance(covariance)
        table = normal_forecast(params.to_numpy(), np.sqrt(np.diag(cov)), params.index, coverage)
        return table.rename(columns={"mean": "estimate", "sd": "std_error"}).assign(note=notes)

    def cov_params(self, covariance: Covariance = "hessian") -> pd.DataFrame:
        """The covariance of `params`; NaN for those that `inference` marks."""
        return pd.DataFrame(self._covariance(covariance)[0], self.params.index, self.params.index)

    def residuals(self) -> pd.DataFrame:
        """Standardised prediction errors by date and series, given the past and earlier series."""
        return pd.DataFrame(self._errors[: len(self.index)], self.index, self._series(), copy=True)

    def residual_tests(self, lags: int = 10) -> pd.DataFrame:
        """By series: Ljung-Box, Jarque-Bera, and the last third's variance over the first's."""
        return residual_tests(self.residuals(), whole_number("lags", lags))

    def impulse_responses(self, steps: int = 12, *, orthogonal: bool = True) -> pd.DataFrame:
        """By shock and step from 0, the response of each series in its stationary units.

        Shocks are one standard deviation, orthogonalised in the order of the states; or one unit.
        """
        with jax.enable_x64():
            responses = np.asarray(
                kalman.impulse_responses(self.system, whole_number("steps", steps, 0), orthogonal)
            )
        shocks = self._shocks()
        values = responses[:, :, list(shocks.values())].transpose(2, 0, 1) * self._scaling().sd
        index = pd.MultiIndex.from_product([shocks, range(steps + 1)], names=["shock", "step"])
        return pd.DataFrame(values.reshape(len(index), -1), index, self._series())

    def simulate_states(
        self, n_draws: int = 100, *, seed: int = 0
    ) -> Float[np.ndarray, "draws periods states"]:
        """Paths of the states, drawn from their law given the data."""
        cells = whole_number("n_draws", n_draws) * len(self.index) * self.system.n_states
        require_memory(2 * cells, f"{n_draws} draws of the states")
        with jax.enable_x64():
            keys = jax.random.split(jax.random.key(whole_number("seed", seed, 0)), n_draws)
            return np.array(_draw_states(self.system, self.likelihood.data, keys))[
                :, : len(self.index)
            ]

    def append(self, data: Any) -> Self:
        """This fit on more data, with its parameters and scaling as they are.

        `data` is a newer `Panel`, or rows in the units of the fitted panel's levels. It may revise
        or fill in earlier dates; cells that it lacks keep their values.
        """
        sample = self.sample.updated(data)
        likelihood = self._likelihood_of(sample)
        with jax.enable_x64():
            value = float(likelihood(self.maximum.raw))
        if not np.isfinite(value):
            raise InputError("The new data have no finite likelihood under the fitted model.")
        maximum = dataclasses.replace(self.maximum, value=value)
        return dataclasses.replace(
            self,
            sample=sample,
            likelihood=likelihood,
            maximum=maximum,
            estimated_from=self.estimated_from or self.likelihood,
        )

    def news(self, data: Any, series: Any = None, date: Any = None) -> News:
        """How each value that `append(data)` adds revises one forecast, in stationary units.

        `series` defaults to the first target. `date` defaults to the period after this sample.
        For a direct forecast it is the origin, and defaults to the newer data's last.
        """
        newer, names = self.append(data), self._series()
        name = self._one_series(series)
        row = self._news_row(newer.sample.panel, date)
        index = newer.index.append(newer.sample.panel.future(max(1, row + 1 - len(newer.index))))
        index = index[: max(row + 1, len(newer.index))]
        with jax.enable_x64():
            kalman.check_system(newer.system, len(index))
        old, new = (
            pd.DataFrame(fit.likelihood.y[: len(fit.index)], fit.index, names).reindex(index)
            for fit in (self, newer)
        )
        return news(newer.system, old.to_numpy(), new, (row, names.get_loc(name)), self._scaling())

    def summary(self, covariance: Covariance = "hessian") -> Summary:
        """The sample, the optimiser's verdict, and the estimates with their standard errors."""
        if self._inference.free.sum() > _SUMMARY_PARAMETERS:
            return self._summary(
                {"standard errors": "left out; call inference()"}, self.params.to_frame()
            )
        return self._summary({"standard errors": covariance}, self.inference(covariance))

    def plot_residuals(self, series: Any = None, *, ax: Any = None) -> Any:
        """One series' residuals over time, against normal quantiles, and their autocorrelations."""
        residuals = self.residuals()[self._one_series(series)]
        return plotting.residuals(residuals, autocorrelations(residuals.to_numpy(), 12), ax)

    def _repr_html_(self) -> str:
        # Without standard errors, which could keep a notebook waiting.
        return self._summary({}, self.params.to_frame())._repr_html_()

    def __repr__(self) -> str:
        return f"{type(self).__name__}(loglik={self.loglik:.3f}, status={self.status})"

    @cached_property
    def _errors(self) -> Float[np.ndarray, "periods series"]:
        with jax.enable_x64():
            return np.asarray(kalman.standardized_errors(self.system, self.likelihood.data))

    @cached_property
    def _inference(self) -> Inference:
        return Inference(
            self.estimated_from or self.likelihood, self.maximum, tuple(self._labels())
        )

    def _covariance(self, kind: str) -> tuple[Float[np.ndarray, "params params"], np.ndarray]:
        sandwich = one_of("covariance", kind, ("hessian", "sandwich")) == "sandwich"
        if (count := self._inference.free.sum()) > _MAX_PARAMETERS:
            raise InputError(
                f"Standard errors allow {_MAX_PARAMETERS} parameters, and this fit has {count}."
            )
        size = len(self.params)
        if not self.converged:
            return np.full((size, size), np.nan), np.full(size, "not converged")
        found: Uncertainty = self._inference.of(sandwich)
        marks = [found.fixed, found.on_boundary | self._singular_shocks(), found.unidentified]
        notes = np.select(marks, ["fixed", "on a boundary", "unidentified"], "")
        return np.where(np.outer(notes == "", notes == ""), found.cov, np.nan), notes

    def _singular_shocks(self) -> np.ndarray:
        """Marks the entries of a VAR's shock covariance, if that is singular."""
        nodes = jax.tree.leaves(self.maximum.params, is_leaf=lambda node: isinstance(node, VAR))
        singular = any(isinstance(node, VAR) and node.is_singular for node in nodes)
        return singular & np.asarray(self.params.index.str.match(r"[\w.]*(state|error|\.)_?cov\["))

    def _summary(self, more: dict[str, object], table: pd.DataFrame) -> Summary:
        facts = self._facts() | {
            "sample": f"{self.index[0]} to {self.index[-1]} ({len(self.index)} periods)",
            "log-likelihood": self.loglik,
            "AIC": self.aic,
            "BIC": self.bic,
            "status": f"{self.status}: {self.status.message}",
            "filter path": self.method,
        }
        if self.estimated_from is not None:
            facts["estimates"] = "from the sample before `append`"
        return Summary(type(self.model).__name__, facts | more, {"Parameters": table})

    def _one_series(self, series: Any) -> str:
        names = [self._default_series()] if series is None else self.sample.panel.resolve(series)
        if len(names) != 1 or names[0] not in self._series():
            raise InputError(f"Name one of the series that the model forecasts, not {series!r}.")
        return names[0]

    def _default_series(self) -> str:
        return self._series()[0]

    def _facts(self) -> dict[str, object]:
        return {}

    def _labels(self) -> dict[str, list[str]]:
        """A label for each entry of the structure's reported parameters."""
        raise NotImplementedError

    def _series(self) -> pd.Index:
        """The names of the system's series."""
        raise NotImplementedError

    def _scaling(self) -> Scaling:
        """From the system's series to the user's."""
        raise NotImplementedError

    def _shocks(self) -> dict[str, int]:
        """The shocks worth showing, and the state that each one hits."""
        raise NotImplementedError

    def _likelihood_of(self, sample: Any) -> Likelihood:
        """The same function of the parameters, for other periods."""
        raise NotImplementedError

    def _news_row(self, newer: Panel, date: Any) -> int:
        raise NotImplementedError


@jax.jit
def _draw_states(system: StateSpace, data: Any, keys: Any) -> Any:
    return jax.lax.map(lambda key: kalman.simulation_smoother(system, data, key), keys)


def entry_labels(array: Any) -> list[str]:
    """The positions of an array's entries, as labels; one blank label for a scalar."""
    return [", ".join(map(str, position)) for position in np.ndindex(np.shape(array))]
