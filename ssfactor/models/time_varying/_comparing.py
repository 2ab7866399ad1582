"""Several laws of the loadings on one panel, in sample and out of it."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

import jax
import numpy as np
import pandas as pd
from jaxtyping import Array, Float

from ssfactor import plotting
from ssfactor.data import Data, Date, Panel, as_panel, listing, one_of
from ssfactor.errors import DataWarning, InputError, warn
from ssfactor.estimation import free_entries, unstacked
from ssfactor.factors import FactorEstimator
from ssfactor.models.dynamics import (
    Constant,
    Drivers,
    LoadingDynamics,
    dynamics_name,
    require_dynamics,
)
from ssfactor.models.time_varying._cells import predictions
from ssfactor.models.time_varying._fit import TimeVaryingFit
from ssfactor.models.time_varying._gaussian import Tracker, first_loadings_gain
from ssfactor.models.time_varying._model import TimeVaryingFactor
from ssfactor.progress import PATIENCE, progress_bar
from ssfactor.summary import Summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Measure = Literal["log_score", "rmse", "bic", "aic"]

_BETTER = {"log_score": 1, "rmse": -1, "bic": -1, "aic": -1}
_HELD_OUT = 0.25  # of the periods, by default


@dataclass(frozen=True, eq=False, repr=False)
class DynamicsComparison:
    """What `compare_dynamics` finds. Gains are over the first law.

    Attributes:
        table: By law and series. From the whole sample: `loglik`, with the first loadings at their
            best values, `n_params`, `aic` and `bic`. Out of sample: the mean `log_score` and the
            `rmse` of the standardised series. And whether both fits `converged`.
        fits: Each law's fit to the whole sample.
        split: The first period out of sample.
    """

    table: pd.DataFrame
    fits: dict[str, TimeVaryingFit]
    split: Any

    def gains(self, measure: Measure = "log_score") -> pd.DataFrame:
        """By series, a column for each law: how much better it is than the first.

        Args:
            measure: One of the table's columns. Lower criteria and errors count as gains.
        """
        values = self.table[one_of("measure", measure, _BETTER)].unstack("law", sort=False)
        return _BETTER[measure] * values.sub(values.iloc[:, 0], axis=0) + 0.0

    def summary(self) -> Summary:
        """By law: the series for which it is best, and its median gains."""
        columns = {}
        for measure in ("bic", "log_score"):
            gains = self.gains(measure).dropna()  # type: ignore[arg-type]
            counts = gains.idxmax(axis=1).value_counts()
            columns[f"best by {measure}"] = counts.reindex(gains.columns, fill_value=0)
        rmse = self.table["rmse"].unstack("law", sort=False)
        columns["median log_score gain"] = self.gains().median().round(4) + 0.0
        columns["median rmse ratio"] = rmse.div(rmse.iloc[:, 0], axis=0).median()
        columns["not converged"] = (~self.table["converged"]).groupby("law", sort=False).sum()
        facts: dict[str, object] = {
            "series": len(rmse),
            "out of sample from": self.split,
            "gains are over": next(iter(self.fits)),
        }
        return Summary("Laws of the loadings", facts, {"By law": pd.DataFrame(columns)})

    def plot(self, measure: Measure = "log_score", *, ax: Axes | None = None) -> Figure:
        """Each series' gain under each law, with the median and the quartiles."""
        gains = self.gains(measure)
        title = f"Gain in {measure} over {gains.columns[0]}, by series"
        return plotting.strips(gains.iloc[:, 1:], title, ax)

    def __repr__(self) -> str:
        return repr(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()


def compare_dynamics(
    data: Data,
    laws: Mapping[str, LoadingDynamics] | Iterable[LoadingDynamics],
    n_factors: int = 1,
    *,
    split: Date | None = None,
    estimator: FactorEstimator | None = None,
    **options: Any,
) -> DynamicsComparison:
    """Fit a `TimeVaryingFactor` with each law, and score it by series.

    For the scores, all is estimated once more on the periods before `split`. Each later value is
    then predicted from its series' past and from that period's factors, so the laws differ in their
    loadings alone. A series that drives a law without a lag would predict itself, and is left out.

    Args:
        data: A `Panel`, or a table or array that is already stationary.
        laws: By name, or a list. `Constant()` is put first, unless it is among them.
        n_factors, estimator: As for `TimeVaryingFactor`.
        split: The first period out of sample; by default, that of the last quarter of the sample.
        options: For each `fit`, such as `starts`.

    Raises:
        InputError: As `fit` does on either sample, or if two laws have one name.
    """
    models = {
        name: TimeVaryingFactor(n_factors, law, estimator) for name, law in _named(laws).items()
    }
    panel = as_panel(data)
    own_drivers = set()
    for model in models.values():
        drivers = Drivers.of(model.dynamics, panel)
        panel = drivers.cut(panel)
        own_drivers |= {x.name for x in drivers.wanted if not x.lag and x.name in drivers.columns}
    first = _first_held_out(panel, split)
    early = panel.between(None, panel.index[first - 1])
    fits = {}
    tables = {}
    with progress_bar("Laws", len(models), delay=PATIENCE) as advance:
        for name, model in models.items():
            try:
                before = model.fit(early, **options)
            except InputError as error:
                raise InputError(
                    f"With {name}, on the data before {panel.index[first]}: {error}"
                ) from None
            fits[name] = model.fit(panel, **options)
            later = before._on(dataclasses.replace(before.sample, panel=panel))
            table = _criteria(fits[name]).join(_scores(later, first))
            statuses = [fit.by_series["status"] for fit in (before, fits[name])]
            table["converged"] = (statuses[0] == "converged") & (statuses[1] == "converged")
            tables[name] = table.drop(list(own_drivers))
            advance(1)
    if len(unscored := table.index[table["log_score"].isna()]):
        names = listing(map(repr, unscored))
        warn(f"From {panel.index[first]} on there is no value of {names} to score.", DataWarning)
    return DynamicsComparison(pd.concat(tables, names=["law", "series"]), fits, panel.index[first])


def _named(laws: Any) -> dict[str, LoadingDynamics]:
    is_named = isinstance(laws, Mapping)
    given = list(laws.values() if is_named else laws if isinstance(laws, Iterable) else [laws])
    for law in given:
        require_dynamics(law)
    names = list(map(str, laws) if is_named else map(dynamics_name, given))
    if not any(isinstance(law, Constant) for law in given):
        names = ["constant", *names]
        given = [Constant(), *given]
    if len(set(names)) < len(names):
        raise InputError(f"Two laws have one name, among {listing(names)}. Name them in a dict.")
    if len(names) < 2:
        raise InputError("Give at least one law to compare with constant loadings.")
    return dict(zip(names, given, strict=True))


def _first_held_out(panel: Panel, split: Date | None) -> int:
    periods = len(panel.index)
    first = periods - max(round(_HELD_OUT * periods), 1) if split is None else panel.row_of(split)
    if not 0 < first < periods:
        raise InputError(
            f"split must lie within the sample, after {panel.index[0]} and up to {panel.index[-1]}."
        )
    return first


def _criteria(fit: TimeVaryingFit) -> pd.DataFrame:
    """Some laws estimate the first loadings and others integrate them out, but all count alike."""
    gains, opened = (x[:, 0] for x in fit._cells.by_series(_first_loadings))
    raw = fit.maximum.raw
    traits = fit.likelihood.structure.traits
    own = unstacked({name: raw[name] for name in ("obs_var", "dynamics")}, 0)
    count = free_entries(own, None).sum() + len(set(traits.dates) - set(traits.shared)) + opened
    count = count + sum(map(np.size, jax.tree.leaves(raw.get("shared")))) / len(gains)
    loglik = fit.by_series["loglik"] + gains
    periods = np.isfinite(fit.sample.values).sum(0)
    columns = {"aic": 2 * count - 2 * loglik, "bic": np.log(periods) * count - 2 * loglik}
    return pd.DataFrame({"loglik": loglik, "n_params": count} | columns)


def _first_loadings(one: Tracker) -> tuple[Float[Array, " 1"], Float[Array, " 1"]]:
    gain, count = first_loadings_gain(one)
    return gain[None], np.full(1, float(count))  # type: ignore[return-value]


def _scores(fit: TimeVaryingFit, first: int) -> pd.DataFrame:
    found = fit._cells.by_series(predictions)
    loglik, error = (pd.DataFrame(x[:, first:], fit.by_series.index) for x in found[:2])
    return pd.DataFrame({"log_score": loglik.mean(axis=1), "rmse": (error**2).mean(axis=1) ** 0.5})
