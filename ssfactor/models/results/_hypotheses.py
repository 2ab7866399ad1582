"""Likelihood-ratio and Wald tests of a fit's parameters."""

import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Literal, Unpack

import jax
import numpy as np
from jaxtyping import Float, Int

from ssfactor.compiling import traced_once
from ssfactor.data import listing, one_of
from ssfactor.errors import InputError
from ssfactor.estimation import Spread, differences
from ssfactor.models.frame._parameters import NUMBER, Parameters, Statements
from ssfactor.models.results._boundary_law import Mixture, mixture
from ssfactor.models.results._estimates import Covariance
from ssfactor.models.results._intervals import IntervalOptions, Intervals, Resampling

Positions = Int[np.ndarray, " count"]
TestMethod = Literal["asymptotic", "bootstrap"]

_SLACK = 1e-4  # by which rounding and the tolerance may leave a larger model's maximum the lower
_INWARD = 1e-4  # the step from a bound that measures a score, as a share of the starting value
_DEPENDENT = 1e-7  # a singular value of standardised restrictions that counts as zero


@dataclass(frozen=True)
class HypothesisTest:
    """The result of a test.

    Attributes:
        statistic: Twice the log of the likelihood ratio, or the Wald statistic.
        df: The number of restrictions.
        p_value: The chance of a statistic so large if they hold.
        law: The distribution that gave the p-value.
    """

    statistic: float
    df: int
    p_value: float
    law: str

    @classmethod
    def of(cls, statistic: float, law: Mixture) -> "HypothesisTest":
        return cls(statistic, law.df, law.p_value(statistic), str(law))

    def __str__(self) -> str:
        chance = f"{self.p_value:.3g}" if self.p_value >= 1e-16 else "below 1e-16"
        return f"statistic {self.statistic:.2f}, df {self.df}, p-value {chance} ({self.law})"


@dataclass(frozen=True, eq=False, repr=False)
class Hypotheses(Intervals):
    """The part of a fit that tests restrictions."""

    def lr_test(
        self,
        smaller: "Hypotheses",
        method: TestMethod = "asymptotic",
        *,
        boundary: Sequence[str] | None = None,
        **options: Unpack[IntervalOptions],
    ) -> HypothesisTest:
        """The likelihood-ratio test of a smaller model, which this one contains.

        Args:
            smaller: Its fit to the same data, usually from `fit(fixed=...)`.
            method: "asymptotic" reads the p-value from a χ² law, or from a mixture of them if the
                smaller model puts parameters on their bounds. "bootstrap" fits both models to
                samples from the smaller one. Use it for the variance of a random walk, or if some
                parameter has no effect under the null.
            boundary: The parameters that the smaller model has at a bound. By default, those that
                it holds there, and each `NonNegative` that it lacks.
            options: Those of a bootstrap, as for `interval`.

        Raises:
            InputError: If the fits are of other data or other diffuse states, if one did not
                converge, or if the smaller model has the higher likelihood.
        """
        one_of("method", method, ("asymptotic", "bootstrap"))
        how = Resampling("bootstrap", **options)
        df = self._nesting(smaller)
        statistic = max(2 * (self.loglik - smaller.loglik), 0.0)
        if method == "bootstrap":
            found = self._refits(smaller._sampler(how.seed), self._both_refitters(smaller), how)
            draws = np.array([2 * (large.value - small.value) for large, small in found.values()])
            p_value = (1 + np.sum(draws.clip(0) >= statistic - _SLACK)) / (1 + len(draws))
            return HypothesisTest(statistic, df, float(p_value), f"{len(draws)} bootstrap fits")
        if self.model.factor_names != smaller.model.factor_names:
            raise InputError(
                "Without a factor its loadings have no effect, so the statistic has no χ² law. Use "
                'method="bootstrap", or compare the criteria.'
            )
        if boundary is None:
            at_bounds = self._at_bounds_in(smaller)
        else:
            at_bounds = self._chosen(boundary) if len(boundary) else np.arange(0)
        if len(at_bounds) > df:
            raise InputError(
                f"{len(at_bounds)} parameters cannot be at their bounds under {df} restrictions. "
                "Name those that are, with `boundary=`."
            )
        return HypothesisTest.of(statistic, self._law(df, at_bounds))

    def wald_test(
        self, null: Statements | Callable[[Any], Any], covariance: Covariance = "hessian"
    ) -> HypothesisTest:
        """The Wald test of some restrictions, which needs no second fit.

        Args:
            null: Values or equalities by name, as `fit(fixed=...)` takes them; or a function of the
                estimates, as for `interval`, whose values are all zero under the null.
            covariance: As for `inference`.

        Raises:
            InputError: If the fit did not converge, or a parameter has no standard error.
        """
        self._require_maximum("A test")
        if callable(null):
            of_raw, index = self._as_vector(null)
            with jax.enable_x64():
                gaps = of_raw(self.maximum.raw)
            names = [f"the function's value {label!r}" for label in index]
            statistic, df = _wald(gaps, self._delta(of_raw, covariance), names)
            return HypothesisTest.of(statistic, mixture(df, 0, None))
        parameters = self._parameters
        equalities = parameters.equalities(null, "The null")
        if not len(equalities.left):
            raise InputError("The null restricts nothing that the model estimates.")
        left, right, values = equalities
        is_bound = (right == NUMBER) & parameters.at_bound(left, values)
        other = np.where(right == NUMBER, left, right)
        each = self._spread(np.concatenate([left, other]), covariance)
        ours, theirs = (
            Spread(*(x[part] for x in each)) for part in np.split(np.arange(2 * len(left)), 2)
        )
        root = ours.root - (right != NUMBER)[:, None] * theirs.root
        spread = Spread(
            root,
            ours.on_boundary | theirs.on_boundary,
            ours.unidentified | theirs.unidentified,
            ours.fixed & theirs.fixed,
        )
        gaps = equalities.gaps(parameters.values)
        # An estimate that sits on the null's own bound adds a degree of freedom and nothing else.
        size = np.abs(self._first_values[left] - values)
        is_met = is_bound & spread.on_boundary & (np.abs(gaps) < _INWARD * size)
        names = [repr(name) for name in parameters.names[left[~is_met]]]
        statistic, df = _wald(gaps[~is_met], Spread(*(x[~is_met] for x in spread)), names)
        at_bounds = left[is_bound & ~spread.fixed]
        return HypothesisTest.of(statistic, self._law(df + int(is_met.sum()), at_bounds))

    def _nesting(self, smaller: "Hypotheses") -> int:
        """The degrees of freedom between two fits whose likelihoods can be compared."""
        if not isinstance(smaller, Hypotheses):
            raise InputError(f"lr_test takes the fit of a smaller model, not {smaller!r}.")
        for fit in (self, smaller):
            fit._require_likelihood_ratios()
        mine, theirs = (fit.sample.values for fit in (self, smaller))
        if mine.shape != theirs.shape or not np.allclose(mine, theirs, 1e-12, 0, equal_nan=True):
            raise InputError(
                "The two fits must be of the same series and periods, in the same order and units."
            )
        if not np.array_equal(*(np.isnan(fit.likelihood.y) for fit in (self, smaller))):
            raise InputError(
                "The two likelihoods leave out other periods. Give both the same `lags`."
            )
        if self._n_diffuse != smaller._n_diffuse:
            raise InputError(
                f"The models have {self._n_diffuse} and {smaller._n_diffuse} diffuse states, so "
                "their likelihoods cannot be compared. Keep the states, and fix their variances."
            )
        if (df := self.n_params - smaller.n_params) < 1:
            raise InputError(
                f"This fit has {self.n_params} parameters, and the smaller one {smaller.n_params}. "
                "Call lr_test on the larger fit."
            )
        values = smaller.params
        is_held = smaller._is_held
        for name, value in self.fixed.items():
            wanted = values.get(value) if isinstance(value, str) else value
            if name not in values or wanted is None:
                continue
            if not np.isclose(values[name], wanted) or not (
                isinstance(value, str) or is_held[name]
            ):
                raise InputError(
                    f"The fits are not nested: only the larger one restricts {name!r}."
                )
        if smaller.loglik > self.loglik + _SLACK:
            raise InputError(
                f"The smaller model has the higher log-likelihood, {smaller.loglik:.4f} against "
                f"{self.loglik:.4f}. If it is nested, the larger fit is at a lower maximum: fit "
                "again with `start=` the smaller fit, or with more `starts`."
            )
        return df

    def _require_likelihood_ratios(self) -> None:
        self._require_maximum("A test")
        if self.likelihood.structure.named_priors is not None:
            raise InputError("A posterior's mode does not maximise the likelihood. Use `fit`.")
        if self.likelihood.structure._is_penalized:
            raise InputError("A law with a penalty does not maximise the likelihood.")
        if self.estimated_from is not None:
            raise InputError("After `append` the likelihood is not at its maximum. Fit again.")

    def _both_refitters(self, smaller: "Hypotheses") -> list[Any]:
        """If the two have one structure, the larger model too starts at the truth."""
        forms: list[Any] = [
            jax.tree.structure((x.likelihood.structure, x.maximum.raw)) for x in (self, smaller)
        ]
        larger: Any = self._refitter
        if forms[0] == forms[1] and self.params.index.equals(smaller.params.index):
            larger = dataclasses.replace(larger, start=smaller.maximum)
        return [larger, smaller._refitter]

    def _at_bounds_in(self, smaller: "Hypotheses") -> Positions:
        parameters = self._parameters
        values = smaller.params.reindex(parameters.names).to_numpy()
        is_held = smaller._is_held.reindex(parameters.names, fill_value=False).to_numpy()
        is_root = parameters.ranges.is_root[parameters.source] & (parameters.source >= 0)
        at_bound = is_held & parameters.at_bound(slice(None), values)
        return np.flatnonzero((at_bound | (np.isnan(values) & is_root)) & ~self._is_held.to_numpy())

    def _law(self, df: int, at_bounds: Positions) -> Mixture:
        scores = self._net_scores(at_bounds) if len(at_bounds) > 1 else None
        return mixture(df, len(at_bounds), scores)

    def _net_scores(self, chosen: Positions) -> Float[np.ndarray, "periods count"] | None:
        """Of some bounded parameters, inwards, less their regression on the other scores.

        None if the periods are too few for that, or a parameter has no raw entry of its own.
        """
        parameters = self._parameters
        inference = self._inference
        entries = parameters.position[chosen]
        if (entries < 0).any() or 2 * inference.count > self._n_periods:
            return None
        with jax.enable_x64(), traced_once():
            here = inference.by_period(inference.point)
            moved = (self._inwards(parameters, parameter) for parameter in chosen)
            own = np.column_stack([inference.by_period(point) - here for point in moved])
            scale = inference.information.scale * ~np.isin(np.arange(len(inference.point)), entries)
            others = differences(inference.by_period, inference.point, scale)
        if not (np.isfinite(own).all() and np.isfinite(others).all()):
            return None
        return own - others @ np.linalg.lstsq(others, own, 1e-9)[0]

    def _inwards(self, parameters: Parameters, chosen: int) -> Float[np.ndarray, " size"]:
        """The estimate, with one parameter a little further from its nearer bound."""
        value, lower, upper = (
            x[chosen] for x in (parameters.values, parameters.lower, parameters.upper)
        )
        bound = lower if value - lower <= upper - value else upper
        step = _INWARD * max(value - bound, self._first_values[chosen] - bound, key=abs)
        point = self._inference.point.copy()
        point[parameters.position[chosen]] = parameters.ranges.raw_of(
            parameters.source[chosen], value + step - parameters.offset[chosen]
        )
        return point

    @property
    def _first_values(self) -> Float[np.ndarray, " parameters"]:
        """The parameters' starting values, which tell their orders of magnitude."""
        return self._at(self.likelihood.start).params.to_numpy()


def _wald(gaps: Float[np.ndarray, " count"], spread: Spread, names: list[str]) -> tuple[float, int]:
    """The statistic and its degrees of freedom. Restrictions that follow from others add none."""
    for note in ("on a boundary", "unidentified", "fixed"):
        if (marked := spread.notes == note).any():
            advice = "Leave that out." if note == "fixed" else "Use lr_test."
            which = listing(np.array(names)[marked])
            raise InputError(f"There is no standard error for {which}: it is {note}. {advice}")
    if not len(gaps):
        return 0.0, 0
    sd = np.linalg.norm(spread.root, axis=1)
    vectors, values, _ = np.linalg.svd(spread.root / sd[:, None], full_matrices=False)
    kept = values > _DEPENDENT
    along = vectors[:, kept].T @ (gaps / sd)
    if np.linalg.norm(gaps / sd - vectors[:, kept] @ along) > 1e-3:
        raise InputError(
            "The null contradicts itself or the fit's restrictions, or it has more restrictions "
            "than this covariance has dimensions."
        )
    return float(np.sum((along / values[kept]) ** 2)), int(kept.sum())
