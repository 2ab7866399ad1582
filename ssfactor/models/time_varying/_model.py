"""A factor model whose loadings move (Mikkelsen, Hillebrand and Urga, 2019)."""

import dataclasses
from typing import Any, ClassVar, Self

import equinox as eqx
import jax
import numpy as np
import pandas as pd

from ssfactor import kalman
from ssfactor.data import Data, Names, as_panel, listing, settings_text, whole_number
from ssfactor.errors import InputError
from ssfactor.estimation import (
    stacked,
    unstacked,
)
from ssfactor.factors import FactorEstimator, PrincipalComponents
from ssfactor.models.frame._dynamics import (
    Break,
    LoadingDynamics,
    LoadingLayout,
    MeanReverting,
    dynamics_name,
    named_dynamics,
    require_dynamics,
)
from ssfactor.models.frame._exploring import chosen_among
from ssfactor.models.frame._model import Model, default_target, shapes_of
from ssfactor.models.frame._named_priors import Priors
from ssfactor.models.frame._sample import Sample, padded
from ssfactor.models.frame._solver import Problem, Solver
from ssfactor.models.results._refitting import heights
from ssfactor.models.time_varying._estimate import (
    constant_fit,
    first_system,
    from_starts,
    joined,
    noise_of,
    scale_of,
    start_of,
    warmed,
)
from ssfactor.models.time_varying._fit import TimeVaryingFit
from ssfactor.models.time_varying._posterior import TimeVaryingPosterior, factor_posterior
from ssfactor.models.time_varying._sample import FactorSample
from ssfactor.models.time_varying._structure import TimeVaryingStructure
from ssfactor.noise import Noise, StochasticVolatility
from ssfactor.sampling import Run

_SPARE = 5  # values that a series needs beyond its loadings


class TimeVaryingFactor(Model[FactorSample, TimeVaryingFit]):
    """Series whose loadings on a few static factors move over time.

        series[t] = loadings[t] @ factors[t] + independent errors

    The factors are estimated first. Each series then has a likelihood of its own, with its own
    parameters for the dynamics. Forecasts take the factors from a VAR(1).

    Args:
        n_factors: The number of factors.
        dynamics: How the loadings move. Their `groups` refer to the factors: "series" gives each
            factor's loading its own variance.
        estimator: Of the factors; principal components by default. Any static estimator of
            `n_factors` factors will do, such as `LADFactors(2)`.
    """

    n_factors: int = 1
    dynamics: LoadingDynamics = eqx.field(default_factory=MeanReverting)
    estimator: FactorEstimator | None = None

    _fit_class: ClassVar[Any] = TimeVaryingFit
    _restricts_its_maximum: ClassVar[bool] = True

    def __check_init__(self) -> None:
        whole_number("n_factors", self.n_factors)
        require_dynamics(self.dynamics)
        if not isinstance(self.estimator, FactorEstimator | None):
            raise InputError(
                f"estimator must be one such as LADFactors(2), not {self.estimator!r}."
            )
        if self.estimator is not None and self.estimator.n_factors != self.n_factors:
            raise InputError(
                f"The estimator has n_factors={self.estimator.n_factors!r}, and the model "
                f"{self.n_factors}. Give both the same number."
            )

    @classmethod
    def from_options(  # type: ignore[override]
        cls, factors: int = 2, dynamics: str = "mean-reverting", break_date: str | None = None
    ) -> Self:
        return cls(factors, named_dynamics(dynamics, break_date))

    def options(self) -> dict[str, Any]:
        return {
            "factors": self.n_factors,
            "dynamics": dynamics_name(self.dynamics),
            **({"break_date": self.dynamics.date} if isinstance(self.dynamics, Break) else {}),
            **({} if self.estimator is None else {"estimator": settings_text(self.estimator)}),
        }

    def sample(self, data: Data, targets: Names | None = None) -> FactorSample:
        panel, count = as_panel(data), self.n_factors
        if len(slow := panel.aggregation):
            raise InputError(
                f"Moving loadings need one frequency, and {slow.index[0]!r} is slower."
            )
        if len(panel.names) <= count:
            raise InputError(f"{count} factors need more series than that.")
        sample = Sample.of(panel, count + _SPARE, f"moving loadings on {count} factors", 2 * count)
        is_short = np.isfinite(sample.values).sum(0) < count + _SPARE
        if short := np.array(panel.names)[is_short].tolist():
            raise InputError(
                f"Each series needs {count + _SPARE} values; drop {listing(map(repr, short))}."
            )
        estimator = self.estimator or PrincipalComponents(count)
        return FactorSample.around(sample, estimator.fit(panel))

    def problem(self, sample: FactorSample) -> Problem:
        factors, periods = sample.factors(), sample.periods()
        loadings, residuals = constant_fit(sample.values, factors)
        noise, names = noise_of(residuals, self.n_factors), tuple(self.factor_names)
        layout = LoadingLayout(names, 1, periods.frequency, periods.time, noise)
        layouts = (dataclasses.replace(layout, noise=np.asarray(own)) for own in noise)
        start = stacked([start_of(self.dynamics, own) for own in layouts])
        scale = scale_of(start, np.isfinite(sample.values).sum(0))
        structure = TimeVaryingStructure(
            factors, self.dynamics, layout, sample.transition, np.zeros(0), loadings
        )
        return Problem(structure, start, scale, search=False)

    def posterior(  # type: ignore[override]
        self,
        data: Data,
        targets: Names | None = None,
        *,
        errors: Noise | None = None,
        shocks: Noise | None = None,
        error_lags: int = 1,
        priors: Priors | None = None,
        **options: Any,
    ) -> TimeVaryingPosterior:
        """Draw the factors together with the loadings, as Del Negro and Otrok (2008) do.

        Args:
            data, targets: As for `fit`.
            errors: The law of each series' own shocks; by default `StochasticVolatility()`.
            shocks: Likewise for each factor's shocks.
            error_lags: 1 for AR(1) errors, or 0 for independent ones. With 0, persistent series
                draw the factors and the loadings to themselves.
            priors: On "error_ar" and the dynamics' parameters, such as "loading_variance", each
                for all series. By default the first is normal about zero with an sd of 0.5, and
                the others' logarithms or logits about their starts, with an sd of 1.5.
            options: `draws`, `seed` and the others of any model's `posterior`, but `acceptance`. By
                default there are 2 chains, with a `warmup` of 500 and a `thin` of 3.

        Raises:
            InputError: As `fit` does, or if the draws would not fit in memory.
        """
        run = Run.of(options).completed(chains=2, warmup=500, thin=3)
        sample = self.sample(data, targets)
        laws = (StochasticVolatility() if law is None else law for law in (errors, shocks))
        problem = self.problem(sample).completed()
        return factor_posterior(
            sample, problem, next(laws), next(laws), error_lags, priors or {}, run
        )

    def _estimate(
        self, solver: Solver, targets: Names | None, start: TimeVaryingFit | None
    ) -> TimeVaryingFit:
        sample: Any = solver.sample
        target, problem = default_target(sample, targets), solver.adjusted(self.problem(sample))
        rows = kalman.rounded_up(max(solver.count, len(sample.values)))
        regressions = problem.structure.over(sample, rows).regressions(
            padded(sample.values, rows, np.nan)
        )
        point = problem.start if start is None else _warm(start, problem, sample)
        with jax.enable_x64():
            first = jax.device_get(first_system(regressions[0], unstacked(point, 0)))
            kalman.check_system(first, rows)
        if solver.progress:
            solver.progress("Climbing to each series' maximum (L-BFGS)")
        found, stable = from_starts(regressions, problem.start, point, problem.scale, solver)
        maxima = [chosen_among(own, True) for own in found]
        structure = problem.structure.on_path("square-root" if stable else None)
        names = pd.Index(sample.series, name="series")
        table = {"loglik": [x.value for x in maxima], "status": [x.status.value for x in maxima]}
        return TimeVaryingFit(
            self,
            solver.likelihood(problem._replace(structure=structure)),
            joined(maxima),
            sample,
            target,
            by_series=pd.DataFrame(table, names),
            reached=pd.concat(map(heights, found), keys=names)
            if (solver.starts or 1) > 1
            else None,
        )._with_last_loadings()


def _warm(earlier: TimeVaryingFit, problem: Problem, sample: FactorSample) -> Any:
    if not isinstance(earlier, TimeVaryingFit) or (
        earlier.sample.series != sample.series
        or shapes_of(earlier.maximum.raw) != shapes_of(problem.start)
        or len(earlier.factor_names) != sample.static.n_factors
    ):
        raise InputError("`start` must be a fit of the same model to the same series.")
    return warmed(earlier.maximum.raw, problem.start)
