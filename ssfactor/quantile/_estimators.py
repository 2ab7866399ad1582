"""The six estimators, each a map from a sample to coefficients."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float

from ssfactor.errors import InputError
from ssfactor.quantile._programme import solve_with_effects
from ssfactor.quantile._sample import UnitSample
from ssfactor.quantile._settings import Settings
from ssfactor.regression import quantile_regression

Columns = Float[np.ndarray, "rows columns"]
_INTERCEPT = "intercept"
_COLLINEAR = 1e-9  # the share of a column's length that the columns before it leave unexplained


@dataclass(frozen=True, eq=False)
class Estimate:
    names: list[Hashable]
    coefficients: Float[np.ndarray, "terms quantiles"]
    residuals: Float[np.ndarray, "rows quantiles"]
    effects: Float[np.ndarray, "units #quantiles"] | None = None
    converged: bool = True


def estimate(model: Settings, sample: UnitSample) -> Estimate:
    quantiles = np.array(model.quantiles)
    match model.method:
        case "pooled":
            return _pooled(sample.regressors, sample.x, sample.y, quantiles)
        case "ad" | "crem":
            return _correlated(sample, quantiles, by_wave=model.method == "ad")
        case "dummy":
            return _dummy(sample, quantiles)
        case "two_step":
            return _two_step(sample, quantiles)
    assert model.penalty is not None
    return _koenker(sample, quantiles, np.array(model.weights), model.penalty, model.refit)


def _pooled(
    names: Sequence[Hashable],
    x: Columns,
    y: Float[np.ndarray, " rows"],
    quantiles: Float[np.ndarray, " quantiles"],
    advice: str = "",
) -> Estimate:

    _require_independent(names, x - x.mean(axis=0), x, advice)
    design = np.column_stack([np.ones(len(y)), x])
    fits = [quantile_regression(design, y, quantile) for quantile in quantiles]
    return Estimate(
        [_INTERCEPT, *names],
        np.column_stack([fit.coefficients for fit in fits]),
        np.column_stack([fit.residuals for fit in fits]),
        converged=all(fit.converged for fit in fits),
    )


def _correlated(
    sample: UnitSample, quantiles: Float[np.ndarray, " quantiles"], by_wave: bool
) -> Estimate:
    advice = " Name in correlated=[...] only regressors whose paths differ from unit to unit."
    counts = sample.counts
    if by_wave and counts.min() != counts.max():
        labels = sample.units.tolist()
        raise InputError(
            f"Abrevaya-Dahl needs a balanced panel, but unit {labels[counts.argmin()]!r} has "
            f"{counts.min()} complete rows and unit {labels[counts.argmax()]!r} has "
            f"{counts.max()}. 'crem' takes unbalanced panels."
        )
    _require_variation(sample, sample.correlated, advice)
    z = sample.x[:, [sample.regressors.index(name) for name in sample.correlated]]
    if by_wave:
        added = z.reshape(len(counts), counts[0], -1).swapaxes(1, 2).reshape(len(counts), -1)
        names = [f"{name}[{wave + 1}]" for name in sample.correlated for wave in range(counts[0])]
    else:
        added = sample.means(z)
        names = [f"mean({name})" for name in sample.correlated]
    _require_independent(sample.regressors, sample.x - sample.x.mean(axis=0), sample.x)
    x = np.column_stack([sample.x, added[sample.owners]])
    return _pooled([*sample.regressors, *names], x, sample.y, quantiles, advice)


def _dummy(sample: UnitSample, quantiles: Float[np.ndarray, " quantiles"]) -> Estimate:
    x, y = _within(sample)
    everyone = np.ones(len(sample.counts), bool)
    fits = [
        solve_with_effects(x, y, sample.owners, quantile, np.ones(1), 0.0, everyone)
        for quantile in quantiles[:, None]
    ]
    slopes = np.column_stack([coefficients for coefficients, _ in fits])
    unexplained = sample.y[:, None] - sample.x @ slopes
    effects = np.column_stack([effects for _, effects in fits]) + sample.means(unexplained)
    return Estimate(sample.regressors, slopes, unexplained - effects[sample.owners], effects)


def _two_step(sample: UnitSample, quantiles: Float[np.ndarray, " quantiles"]) -> Estimate:
    x, y = _within(sample)
    scale = np.abs(x).max(axis=0)
    slopes = np.linalg.lstsq(x / scale, y)[0] / scale
    effects = sample.means((sample.y - sample.x @ slopes)[:, None])
    effects -= effects[sample.owners].mean()
    design = np.column_stack([sample.x, effects[sample.owners]])
    fit = _pooled([*sample.regressors, "unit effect"], design, sample.y, quantiles)
    return Estimate(fit.names, fit.coefficients, fit.residuals, effects, fit.converged)


def _koenker(
    sample: UnitSample,
    quantiles: Float[np.ndarray, " quantiles"],
    weights: Float[np.ndarray, " quantiles"],
    penalty: float,
    refit: bool,
) -> Estimate:
    _require_independent(sample.regressors, sample.x - sample.x.mean(axis=0), sample.x)
    # Centring at the median leaves a 0/1 regressor sparse.
    x_centre = np.median(sample.x, axis=0)
    y_centre = np.median(sample.y)
    x = np.column_stack([np.ones(len(sample.y)), sample.x - x_centre])
    y = sample.y - y_centre
    problem = x, y, sample.owners, quantiles, weights
    coefficients, effects = solve_with_effects(*problem, penalty, np.ones(len(sample.counts), bool))
    if refit:
        coefficients, effects = solve_with_effects(*problem, 0.0, effects != 0)
    residuals = (y - effects[sample.owners])[:, None] - x @ coefficients
    coefficients[0] += y_centre - x_centre @ coefficients[1:]
    return Estimate([_INTERCEPT, *sample.regressors], coefficients, residuals, effects[:, None])


def _within(sample: UnitSample) -> tuple[Columns, Float[np.ndarray, " rows"]]:
    """The regressors and the outcome, less their units' means."""
    _require_variation(sample, sample.regressors, " Drop it, or use 'crem' with correlated=[...].")
    both = np.column_stack([sample.x, sample.y])
    both -= sample.means(both)[sample.owners]
    _require_independent(sample.regressors, both[:, :-1], sample.x, base="the unit effects")
    return both[:, :-1], both[:, -1]


def _require_variation(sample: UnitSample, names: Sequence[Hashable], advice: str) -> None:
    if fixed := [name for name in sample.invariant() if name in names]:
        raise InputError(
            f"{fixed[0]!r} never varies within a unit, so its effect cannot be told from the "
            f"unit's own.{advice}"
        )


def _require_independent(
    names: Sequence[Hashable],
    centred: Columns,
    raw: Columns,
    advice: str = "",
    base: str = "the intercept",
) -> None:
    """`centred` is what `base` leaves unexplained of `raw`."""
    if len(raw) <= len(names):
        raise InputError(f"{len(names) + 1} terms need as many complete rows, not {len(raw)}.")
    sizes = np.abs(centred).max(axis=0)
    flat = sizes <= 64 * np.finfo(float).eps * np.abs(raw).max(axis=0)
    if flat.any():
        raise InputError(f"{names[flat.argmax()]!r} is collinear with {base}.{advice}")
    upper = np.asarray(np.linalg.qr(centred / sizes, mode="r"))
    lost = np.abs(upper.diagonal()) <= _COLLINEAR * np.linalg.norm(upper, axis=0)
    if lost.any():
        last = lost.argmax()
        shares = np.abs(np.linalg.solve(upper[:last, :last], upper[:last, last]))
        others = ", ".join(
            repr(names[i]) for i in np.flatnonzero(shares > 1e-6 * shares.max()).tolist()
        )
        raise InputError(f"{names[last]!r} is collinear with {others}, given {base}.{advice}")
