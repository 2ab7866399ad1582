"""Four sparse L2 factors of the Ludvigson-Ng panel, beside scikit-learn's SparsePCA."""

from pathlib import Path

import numpy as np
from jaxtyping import Float
from sklearn.decomposition import SparsePCA

import ssfactor as ssf
from examples._tables import print_table
from examples.benchmarks._report import duration, figure
from examples.benchmarks._timing import medians
from ssfactor.factors import SparseRobustFactors

FACTORS, PENALTY = 4, 0.1
OURS, PEER, WIDE = "ssfactor", "scikit-learn", "ssfactor, ten times the series"


def _quality(
    values: Float[np.ndarray, "periods series"], loadings: Float[np.ndarray, "series factors"]
) -> tuple[str, str]:
    """Nonzero loadings, and the share of the variance that lies in their span."""
    explained = np.sum((values @ np.linalg.qr(loadings)[0]) ** 2) / np.sum(values**2)
    return str(np.count_nonzero(loadings)), f"{explained:.4f}"


def run(data: Path) -> None:
    sample = ssf.read_panel(data / "ludvigson_ng_2010.csv").between("1964-07", "2006-12")
    model = SparseRobustFactors(FACTORS, penalty=PENALTY)
    fit = model.fit(sample.stationary().dropna(axis=1))
    values = fit.scaled.to_numpy()
    # SparsePCA keeps its factors at unit length; this penalty gives it our lasso threshold.
    alpha = len(values) * PENALTY / np.linalg.norm(fit.factors, axis=0).mean()
    peer = SparsePCA(FACTORS, alpha=alpha, method="cd", tol=model.tolerance, random_state=0)
    # Noisy copies keep the factors, and this penalty keeps the threshold, as series are added.
    wide = np.tile(values, 10)
    wide += 0.3 * np.random.default_rng(0).standard_normal(wide.shape)
    wide_model = SparseRobustFactors(FACTORS, penalty=PENALTY * np.sqrt(10))
    wide_fit = wide_model.fit(wide)
    if not (fit.converged and wide_fit.converged):
        raise SystemExit("The sparse factors did not converge.")

    quality = {
        OURS: _quality(values, fit.solution.loadings),
        PEER: _quality(values, peer.fit(values).components_.T),
        WIDE: _quality(wide_fit.scaled.to_numpy(), wide_fit.solution.loadings),
    }
    calls = {
        OURS: lambda: model.fit(values),
        PEER: lambda: peer.fit(values),
        WIDE: lambda: wide_model.fit(wide),
    }
    time = medians(calls, rounds=3)
    print(f"\n{FACTORS} sparse factors: {len(values)} periods, {values.shape[1]} series.")
    print("SparsePCA uses coordinate descent and our tolerance; its defaults are slower.")
    print_table(
        ("fit", "time", "nonzero loadings", "variance explained"),
        [(name, duration(time[name]), *quality[name]) for name in calls],
    )
    print_table(
        ("figure", "measured"),
        [
            figure("speed-up over SparsePCA", time[PEER] / time[OURS]),
            figure("cost of ten times the series", time[WIDE] / time[OURS]),
        ],
    )
