"""The likelihood ratio test of constant loadings, with its law by simulation.

Under the null a variance lies on its boundary, and a persistence is not identified at all, so the
ratio is far from chi-squared. But it is taken here on a series' least squares residuals, scaled to
variance one. Its law then depends only on the factors, the rows and the errors' tails. So one set
of draws, resampled from the panel's residuals, serves all series that have about the same rows.
"""

import dataclasses

import numpy as np
from jaxtyping import Bool, Float, Shaped

from ssfactor.models.frame._exploring import chosen_among
from ssfactor.models.time_varying._estimate import Values, constant_fit, starts_for
from ssfactor.models.time_varying._gaussian import FIRST_VARIANCE
from ssfactor.models.time_varying._search import Search, by_series, scales_of
from ssfactor.models.time_varying._structure import TimeVaryingStructure

_SPANS = 5  # series share draws if the shares of the rows that they have round to the same fifth
_NO_GAIN = 1e-4  # a ratio that only the optimiser's tolerance keeps from zero
_ITERATIONS = 500


def constancy(
    structure: TimeVaryingStructure, values: Values, periods: int, draws: int, seed: int
) -> dict[str, Shaped[np.ndarray, " series"]]:
    """The columns of the test's table. `values` may have blank rows after its `periods`."""
    seen = ~np.isnan(values)
    rng = np.random.default_rng(seed)
    counts = seen.sum(0)
    spans = np.round(_SPANS * counts / periods)
    statistics, converged = _ratios(structure, values)
    pvalues = np.ones(len(counts))
    pool = _residuals(values, np.asarray(structure.factors))[seen]
    for span in np.unique(spans):
        members = np.flatnonzero(spans == span)
        typical = seen[:, members[np.argsort(counts[members])[len(members) // 2]], None]
        noise = np.where(typical, rng.choice(pool, (len(values), draws)), np.nan)
        null, _ = _ratios(structure, noise)
        pvalues[members] = (1 + np.sum(null >= statistics[members, None], axis=1)) / (1 + draws)
    return {"statistic": statistics, "p_value": pvalues, "converged": converged}


def _residuals(values: Values, factors: Float[np.ndarray, "periods factors"]) -> Values:
    residuals = constant_fit(values, factors)[1]
    return residuals / np.sqrt(np.nanmean(residuals**2, axis=0))


def _ratios(
    structure: TimeVaryingStructure, values: Values
) -> tuple[Float[np.ndarray, " series"], Bool[np.ndarray, " series"]]:
    factors = np.asarray(structure.factors)
    seen = ~np.isnan(values)
    periods = np.flatnonzero(seen.any(1))[-1] + 1
    count = values.shape[1]
    own = structure.on_path(None).with_layout(noise=np.full(count, 1 / factors.shape[1]))
    drivers = own.layout.drivers and {
        key: path._replace(values=path.values[:periods]) for key, path in own.layout.drivers.items()
    }
    layout = dataclasses.replace(own.layout, time=own.layout.time[:periods], drivers=drivers)
    starts = starts_for(own.dynamics, layout, np.zeros((count, factors.shape[1])))
    scale = scales_of(own, starts[0], np.full(count, int(np.median(seen.sum(0)))))
    search = Search(own, _residuals(values, factors), starts[0], scale, _ITERATIONS)
    found = by_series([search.from_point(start) for start in starts])
    maxima = [chosen_among(each, True) for each in found]
    ratios = 2 * (np.array([x.value for x in maxima]) - [_null_loglik(factors, x) for x in seen.T])
    return np.where(np.abs(ratios) < _NO_GAIN, 0, ratios), np.array([x.converged for x in maxima])


def _null_loglik(
    factors: Float[np.ndarray, "periods factors"], seen: Bool[np.ndarray, " periods"]
) -> float:
    """The highest likelihood of constant loadings, for n residuals y with F'y = 0 and y'y = n.

    With s the eigenvalues of FIRST_VARIANCE F'F, -2 log L = n (log 2πσ² + 1/σ²) + Σ log(1 + s/σ²).
    The loop iterates its first-order condition, σ² = n / (n - Σ s / (s + σ²)).
    """
    count = int(seen.sum())
    variance = 1.0
    eigenvalues = FIRST_VARIANCE * np.linalg.eigvalsh(factors[seen].T @ factors[seen])
    for _ in range(20):
        variance = count / (count - np.sum(eigenvalues / (eigenvalues + variance)))
    deviance = (
        count * (np.log(2 * np.pi * variance) + 1 / variance)
        + np.log1p(eigenvalues / variance).sum()
    )
    return float(-deviance / 2)
