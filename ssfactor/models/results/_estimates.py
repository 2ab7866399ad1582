"""A fit's parameters: their values, their uncertainty, and the criteria that count them."""

import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, Literal, Self, get_args

import jax
import numpy as np
import pandas as pd
import scipy
from jaxtyping import Bool, Float, Int, PyTree

from ssfactor.compiling import native_kernels, quick_jit
from ssfactor.data import normal_forecast, one_of
from ssfactor.errors import InputError
from ssfactor.estimation import VAR, Maximum, Spread, Status, constrained
from ssfactor.estimation._information import Covariance
from ssfactor.kalman import StateSpace
from ssfactor.models.frame._likelihood import Description, Likelihood
from ssfactor.models.frame._parameters import Parameters, names_of, positions
from ssfactor.models.frame._restrictions import Restrictions
from ssfactor.models.frame._settings import Settings
from ssfactor.models.frame._structure import Structure
from ssfactor.models.results._inference import Inference
from ssfactor.models.results._unchanged import has_users_code, require_unchanged


@dataclass(frozen=True, eq=False, repr=False)
class Estimates:
    """The part of a fit that concerns its parameters."""

    model: Settings
    likelihood: Likelihood
    maximum: Maximum
    sample: Any
    # After `append`: the likelihood that the parameters maximise, which standard errors come from.
    estimated_from: Likelihood | None = dataclasses.field(default=None, kw_only=True)
    restrictions: Restrictions | None = dataclasses.field(default=None, kw_only=True)

    @property
    def loglik(self) -> float:
        return self.maximum.value - self.log_prior

    @cached_property
    def log_prior(self) -> float:
        """The priors' log density at a `posterior_mode`, less any penalty on the loadings."""
        if not self.likelihood.structure._is_penalized:
            return 0.0
        with jax.enable_x64():
            return float(_log_prior(self.likelihood.structure, self.maximum.params))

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
        params = pd.Series(values, names_of(labels), name="estimate")
        if self.restrictions is not None:
            # They hold to the last digit or two, and should read as they were given.
            given = [params[x] if isinstance(x, str) else x for x in self.fixed.values()]
            params[list(self.fixed)] = given
        return params

    @property
    def fixed(self) -> dict[str, float | str]:
        """The restrictions of `fit(fixed=...)`, each parameter on its own."""
        return {} if self.restrictions is None else dict(self.restrictions.statements)

    @property
    def estimates(self) -> Any:
        """The estimates as arrays, in the structure of `likelihood.start`."""
        return self.maximum.params

    @property
    def n_params(self) -> int:
        """What AIC and BIC count: parameters, diffuse states, and loadings estimated beforehand."""
        before = self.model._estimated_before(self.likelihood.structure)
        return self._inference.count + self._n_diffuse + before

    @property
    def _n_diffuse(self) -> int:
        return int(self._outline.initial.mask(self._outline.n_states).sum())

    @property
    def aic(self) -> float:
        return 2 * self.n_params - 2 * self.loglik

    @property
    def bic(self) -> float:
        """With the number of periods that have any data as the sample size."""
        return float(np.log(self._n_periods) * self.n_params - 2 * self.loglik)

    @property
    def _n_periods(self) -> int:
        return int((~np.isnan(self.likelihood.y)).any(1).sum())

    @property
    def on_boundary(self) -> list[str]:
        """The parameters whose estimates lie on a bound, such as a variance of zero."""
        self._require_unchanged()
        moved = self._inference.on_boundary(np.arange(len(self.params)))
        marked = (moved | self._singular_shocks()) & ~self._is_held.to_numpy()
        return list(self.params.index[marked])

    def inference(
        self,
        covariance: Covariance = "hessian",
        *,
        coverage: float = 0.95,
        parameters: str | Sequence[str] | None = None,
        intervals: Literal["normal", "constrained"] = "normal",
    ) -> pd.DataFrame:
        """The estimates with their standard errors.

        Args:
            covariance: "hessian"; "sandwich", which stays valid for errors that are not normal; or
                "outer-product", from the periods' scores alone.
            coverage: The probability of each interval.
            parameters: Names from `params`, or of whole blocks such as "transition". For a few of
                many parameters, the whole Hessian is never formed.
            intervals: "constrained" keeps each interval within its parameter's bounds, by making it
                normal in the logarithm or the logit.

        Returns:
            By parameter: `estimate`, `std_error`, `lower`, `upper`, and a `note` that says why any
            of them is unavailable.

        Raises:
            InputError: If the Hessian would not fit in memory, or the outer product is asked of
                more parameters than periods.
        """
        one_of("intervals", intervals, ("normal", "constrained"))
        chosen = self._chosen(parameters)
        params = self.params.iloc[chosen]
        spread = self._spread(chosen, covariance) if self._has_errors(covariance) else None
        sd = np.full(len(chosen), np.nan) if spread is None else spread.std_errors
        table = normal_forecast(params.to_numpy(), sd, params.index, coverage)
        if intervals == "constrained":
            named = self._parameters
            table = _within(table, named.lower[chosen], named.upper[chosen])
        notes = "not converged" if spread is None else spread.notes
        return table.rename(columns={"mean": "estimate", "sd": "std_error"}).assign(note=notes)

    def cov_params(
        self, covariance: Covariance = "hessian", *, parameters: str | Sequence[str] | None = None
    ) -> pd.DataFrame:
        """The covariance of `params`; NaN for those that `inference` marks.

        Args:
            covariance, parameters: As for `inference`.

        Returns:
            A row and a column for each parameter.

        Raises:
            InputError: As `inference` does.
        """
        chosen = self._chosen(parameters)
        names = self.params.index[chosen]
        cov = self._spread(chosen, covariance).cov if self._has_errors(covariance) else np.nan
        return pd.DataFrame(cov, names, names)

    def __getstate__(self) -> dict[str, Any]:
        """Without the derivatives, which hold compiled code and are worked out again if needed."""
        return {name: value for name, value in vars(self).items() if name != "_inference"}

    @cached_property
    def _inference(self) -> Inference:
        likelihood = self.estimated_from or self.likelihood.padded(self.sample)
        start = self.likelihood.start
        blocks = tuple(self._labels())
        return Inference(likelihood, start, self.maximum.raw, blocks, self.restrictions)

    @cached_property
    def _parameters(self) -> Parameters:
        return Parameters.of(self._reporter, self._labels(), self.maximum.raw, self.maximum.params)

    @property
    def _reporter(self) -> Structure:
        """A structure whose `reported` can be traced."""
        return self.likelihood.structure

    @property
    def _is_held(self) -> pd.Series:
        """By name, whether the model or a restriction gives a parameter its value."""
        named = self._parameters
        is_given = named.names.isin([x for x, y in self.fixed.items() if not isinstance(y, str)])
        is_entry = (named.position >= 0) & ~self._inference.free[named.position]
        return pd.Series(named.is_constant | is_given | is_entry, named.names)

    def _at(self, raw: PyTree) -> Self:
        """This fit at other parameters, for a step of a calculation. It has no `loglik`."""
        maximum = dataclasses.replace(self.maximum, params=constrained(raw), raw=raw, value=np.nan)
        return dataclasses.replace(self, maximum=maximum)

    def _chosen(self, parameters: str | Sequence[str] | None) -> Int[np.ndarray, " chosen"]:
        labels = self._labels()
        if parameters is None:
            return np.arange(sum(map(len, labels.values())))
        names = parameters if pd.api.types.is_list_like(parameters) else [parameters]
        if not len(names):
            raise InputError("Name at least one parameter.")
        return pd.unique(np.array([i for name in names for i in positions(labels, name)], int))

    def _has_errors(self, covariance: str) -> bool:
        one_of("covariance", covariance, get_args(Covariance))
        return self.converged

    def _spread(self, chosen: Int[np.ndarray, " chosen"], covariance: str) -> Spread:
        self._require_unchanged()
        found = self._inference.of_parameters(chosen, covariance)
        fixed = found.fixed | (self._is_held.to_numpy()[chosen] if self.restrictions else False)
        return found._replace(
            on_boundary=found.on_boundary | self._singular_shocks()[chosen], fixed=fixed
        )

    def _singular_shocks(self) -> Bool[np.ndarray, " parameters"]:
        """Marks the entries of a VAR's shock covariance, if that is singular."""
        nodes = jax.tree.leaves(self.maximum.params, is_leaf=lambda node: isinstance(node, VAR))
        singular = any(isinstance(node, VAR) and node.is_singular for node in nodes)
        return singular & np.asarray(self.params.index.str.match(r"[\w.]*(state|error|\.)_?cov\["))

    def _labels(self) -> dict[str, list[str]]:
        """A label for each entry of the structure's reported parameters."""
        return self.likelihood.structure.labels(self.maximum.params)


@quick_jit
def _log_prior(structure: Structure, params: PyTree) -> Any:
    return structure._log_prior(params)


def _within(
    table: pd.DataFrame, lower: Float[np.ndarray, " rows"], upper: Float[np.ndarray, " rows"]
) -> pd.DataFrame:
    """Normal intervals, made normal in the logarithm or the logit of each bounded value instead."""
    above = table["mean"].to_numpy() - lower
    below = upper - table["mean"].to_numpy()
    limits = {}
    for side in ("lower", "upper"):
        margin = (table[side] - table["mean"]).to_numpy()
        with np.errstate(all="ignore"):  # each form is used only where it has a meaning
            by_log = lower + above * np.exp(margin / above)
            logit = np.log(above / below) + margin / above + margin / below
            by_logit = lower + (upper - lower) * scipy.special.expit(logit)
        forms = np.isfinite(upper), np.isfinite(lower)
        limits[side] = np.select(forms, [by_logit, by_log], table[side].to_numpy())
    return table.assign(**limits)
