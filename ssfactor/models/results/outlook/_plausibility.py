"""How far a scenario's assumptions lie from what the model expected."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ssfactor.data import listing
from ssfactor.errors import DataWarning, warn
from ssfactor.models.results._joint import Joint
from ssfactor.models.results.outlook._conditions import Conditioned

_NO_VARIANCE = 1e-10  # an eigenvalue of the assumptions' correlations
_COLUMNS = ["series", "date", "units", "assumed", "sd", "expected", "size"]
_FAR = 10  # sds, from which an assumption is more likely a mistake than a scenario


@dataclass(frozen=True, eq=False)
class Plausibility:
    """The assumptions of a scenario, judged by the forecast without them.

    Attributes:
        statistic: Their squared distance from that forecast, in its joint standard deviations.
        df: The number of assumptions that the data and the others leave open.
        p_value: The probability of an outcome that lies at least as far away.
        conditions: A row for each that is not published: its `series`, `date` and `units`, the
            value `assumed` with its `sd`, what was `expected`, and the `size` of the surprise in
            standard deviations. That is NaN for a figure that the data decide, or do not identify.
    """

    statistic: float
    df: int
    p_value: float
    conditions: pd.DataFrame

    def __repr__(self) -> str:
        numbers = f"statistic={self.statistic:.4g}, df={self.df}, p_value={self.p_value:.3g}"
        return f"Plausibility({numbers})"


def plausibility(baseline: Joint, found: Conditioned, freedom: float) -> Plausibility:
    """The Wald statistic W = d'Σ⁺d of the assumed values' distances d from their forecasts.

    `baseline` honours the published levels alone. W is χ²(df), or with Student t paths of ν degrees
    of `freedom`, W ν / (df (ν - 2)) is F(df, ν).
    """
    from scipy import special

    sums = [own for own, block in zip(found.sums, found.blocks, strict=True) if block.assumed]
    if not sums:
        return Plausibility(0.0, 0, 1.0, pd.DataFrame(columns=_COLUMNS))
    law = baseline.moments(sums)
    own = slice(-len(law.mean), None)
    is_open = law.identified & (np.diag(law.cov) > (_NO_VARIANCE * found.scales[own]) ** 2)
    cov = (law.cov + np.diag(found.sd[own] ** 2))[np.ix_(is_open, is_open)]
    sds = np.sqrt(np.diag(cov))
    sizes = np.full(len(is_open), np.nan)
    sizes[is_open] = (found.values[own] - law.mean)[is_open] / sds
    variances, axes = np.linalg.eigh(cov / np.outer(sds, sds))
    kept = variances > _NO_VARIANCE
    statistic = float(np.sum((sizes[is_open] @ axes[:, kept]) ** 2 / variances[kept]))
    df = int(kept.sum())
    p_value = 1.0
    if df and np.isinf(freedom):
        p_value = special.chdtrc(df, statistic)
    elif df:
        p_value = special.fdtrc(df, freedom, statistic / df * freedom / (freedom - 2))

    figures = [(block.track, one) for block in found.blocks for one in block.assumed]
    rows = [
        (track.timeline.name, one.date, one.figures.units, one.value, one.sd)
        for track, one in figures
    ]
    table = pd.DataFrame(rows, columns=_COLUMNS[:5])
    expected = [float(track.figure(one, track.mean(baseline))) for track, one in figures]
    table = table.assign(expected=np.where(law.identified, expected, np.nan), size=sizes)
    labels = np.array([str(one) for _, one in figures])
    _warn_of_surprises(table, labels)
    return Plausibility(statistic, df, float(p_value), table)


def _warn_of_surprises(table: pd.DataFrame, labels: np.ndarray) -> None:
    if (is_far := table["size"].abs() > _FAR).any():
        cases = (
            f"{label} is assumed to be {row.assumed:g}, and expected at {row.expected:g}"
            for label, row in zip(labels[is_far], table[is_far].itertuples(), strict=True)
        )
        warn(
            f"Some assumptions lie over {_FAR} sds from the forecast; check their units: "
            f"{listing(cases, 3, '; ')}.",
            DataWarning,
        )
