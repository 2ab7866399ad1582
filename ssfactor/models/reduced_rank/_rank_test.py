"""The test of rank of Kleibergen and Paap (2006), in its LM form.

With the controls taken out, let y and z be the targets and the predictors, each made orthonormal.
Under rank q, all but the first q singular values of z'y are zero in the population. With U and V
the singular vectors of the others, the terms m[t] = (z[t] U) ⊗ (y[t] V) then have mean zero, and

    (Σ m)' S⁻¹ (Σ m),   with S the Newey-West covariance of Σ m,

is chi-squared with as many degrees of freedom as m has entries.
"""

import numpy as np
import pandas as pd
import scipy.linalg
from jaxtyping import Float

from ssfactor.data import Data, as_panel, listing, whole_number
from ssfactor.errors import DataWarning, InputError, warn
from ssfactor.limits import require_memory
from ssfactor.regression import newey_west

_INDEPENDENT = 1e-7  # the least share of a column that the others must leave
_EXACT = 1e-10  # how near to one a canonical correlation may be
# For each coefficient, below which the test is conservative.
_PERIODS = 20
_STRETCHES = 4


def rank_test(
    targets: Data, predictors: Data, controls: Data | None = None, lags: int = 0
) -> pd.DataFrame:
    """Test each rank of the targets' coefficients on the predictors against a higher one.

    The test is robust to heteroskedasticity. The first rank that is not rejected is the estimate.

    It keeps its size with 20 periods, and 4 (lags + 1), for each coefficient. With fewer it warns.

    Args:
        targets: The outcomes, each in the row of the predictors that go with it.
        predictors: Their coefficients' rank is tested.
        controls: Further regressors. A constant is always among them.
        lags: Those of the Newey-West covariance. For outcomes that overlap over h periods, give
            2 (h - 1), since its weights discount the longer lags.

    Returns:
        By `rank` under the null, from 0: `statistic`, `df` and `p_value`. Rows with a missing
        value are left out.

    Raises:
        InputError: If columns are collinear, or the sample is so short for the number of
            coefficients and lags that the test could never reject.
    """
    lags = whole_number("lags", lags, 0)
    given = {"targets": targets, "predictors": predictors, "controls": controls}
    tables = _aligned({name: data for name, data in given.items() if data is not None})
    seen = np.all([table.notna().all(axis=1) for table in tables.values()], axis=0)
    count = int(seen.sum())
    width, size = (tables[x].shape[1] for x in ("predictors", "targets"))
    others = [tables["controls"][seen]] if "controls" in tables else []
    known = np.column_stack([np.ones(count), *others])
    _require_length(count - known.shape[1], width * size, lags)
    require_memory(3 * len(seen) * width * size, "The test of rank")
    basis = scipy.linalg.orth(known / np.maximum(np.abs(known).max(0), np.finfo(float).tiny))
    y, z = (_orthonormal(tables[name], seen, basis, name) for name in ("targets", "predictors"))
    left, correlations, right = np.linalg.svd(z.T @ y)
    if correlations[0] > 1 - _EXACT:
        raise InputError("A combination of the targets is one of the predictors, without error.")
    rows = []
    for rank in range(min(width, size)):
        terms = ((z @ left[:, rank:])[:, :, None] * (y @ right[rank:].T)[:, None]).reshape(
            len(y), -1
        )
        total = terms.sum(0)
        cov = newey_west(terms, lags)
        if np.linalg.matrix_rank(cov, hermitian=True) < len(cov):
            raise InputError(
                "The covariance of the coefficients is singular, as when a predictor differs from "
                "the rest in a few periods only."
            )
        statistic = float(total @ np.linalg.solve(cov, total))
        rows.append((statistic, len(total), float(scipy.special.chdtrc(len(total), statistic))))
    return pd.DataFrame(rows, columns=["statistic", "df", "p_value"]).rename_axis("rank")


def _aligned(given: dict[str, Data]) -> dict[str, pd.DataFrame]:
    """Dated tables are matched by date, and others row by row."""
    tables = {name: as_panel(data).stationary() for name, data in given.items()}
    for name, table in tables.items():
        if len(wrong := table.columns[np.isinf(table).any()]):
            raise InputError(f"Among the {name}, {wrong[0]!r} has an infinite value.")
    index = tables["targets"].index
    labelled = not any(isinstance(data, np.ndarray | list) for data in given.values())
    if labelled and all(table.index.dtype == index.dtype for table in tables.values()):
        return {name: table.reindex(index) for name, table in tables.items()}
    if labelled or len({len(table) for table in tables.values()}) > 1:
        sizes = listing(
            f"the {name} have {len(x)} of {x.index.dtype}" for name, x in tables.items()
        )
        raise InputError(f"The rows do not match: {sizes}.")
    return {name: table.set_axis(index) for name, table in tables.items()}


def _require_length(periods: int, freedom: int, lags: int) -> None:
    """The statistic cannot much exceed the periods over the bandwidth."""
    stretches = periods / (lags + 1)
    sizes = f"{freedom} coefficients, {max(periods, 0)} usable periods and {lags} lags"
    if stretches < max(2 * freedom, scipy.special.chdtri(freedom, 0.01)):
        raise InputError(
            f"With {sizes}, the covariance has too many entries to estimate, and the test could "
            'hardly ever reject. Use fewer predictors, or ReducedRank(rank="bic").'
        )
    if periods < _PERIODS * freedom or stretches < _STRETCHES * freedom:
        warn(f"With {sizes}, the test rejects too seldom, so the rank may be higher.", DataWarning)


def _orthonormal(
    table: pd.DataFrame, seen: np.ndarray, controls: Float[np.ndarray, "seen controls"], what: str
) -> Float[np.ndarray, "periods columns"]:
    """A basis of the columns net of the controls, with zeros in the rows that are left out."""
    values = table.to_numpy()[seen]
    values = values - values.mean(0)
    values = values / np.maximum(np.linalg.norm(values, axis=0), np.finfo(float).tiny)
    net = values - controls @ (controls.T @ values)
    basis, triangle, order = scipy.linalg.qr(net, mode="economic", pivoting=True)
    if len(dependent := order[np.abs(np.diag(triangle)) < _INDEPENDENT]):
        raise InputError(
            f"Among the {what}, {listing(map(repr, table.columns[dependent]))} is constant, or a "
            "combination of the others and the controls."
        )
    result = np.zeros(table.shape)
    result[seen] = basis
    return result
