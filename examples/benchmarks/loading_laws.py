"""Each law of the loadings on two factors for all of FRED-MD, and a loop of statsmodels fits."""

import warnings
from functools import partial
from pathlib import Path

import numpy as np
from statsmodels.tsa.regime_switching.markov_regression import MarkovRegression

import ssfactor as ssf
from examples._tables import print_table
from examples.benchmarks._report import duration
from examples.benchmarks._timing import medians, seconds

LAWS = (
    ssf.SmoothTransition("T10YFFM"),
    ssf.UnknownBreak(),
    ssf.UnknownBreak(common=True),
    ssf.ScoreDriven(),
    ssf.ScoreDriven("student-t"),
    ssf.Switching(3),
    ssf.Switching(2),
)


def run(data: Path) -> None:
    print(f"\n{__doc__}")
    panel, rows = ssf.read_panel(data / "fred_md_2019-10.csv").between("1959-03"), []
    for law in LAWS:
        model = ssf.TimeVaryingFactor(2, law)
        first = seconds(partial(model.fit, panel))
        again = medians({"fit": partial(model.fit, panel)}, 3)["fit"]
        fit = model.fit(panel)
        name = " ".join(map(str, list(model.options().values())[1:]))
        times = map(duration, (first, again, seconds(fit.loadings)))
        rows.append((name, *times, str((fit.by_series["status"] != "converged").sum())))
    print_table(("law", "first fit", "compiled", "bands", "not converged"), rows)

    factors, logliks = fit.factors().to_numpy(), []

    def loop() -> None:
        # It takes no missing value, so a series' gaps are closed up.
        for values in fit.sample.values.T:
            seen = ~np.isnan(values)
            peer = MarkovRegression(values[seen], 2, trend="n", exog=factors[seen])
            logliks.append(peer.loglike(peer.fit(return_params=True, maxiter=500)))

    with warnings.catch_warnings(action="ignore"):
        theirs = seconds(loop)
    gains = fit.by_series["loglik"].to_numpy() - logliks
    print(f"statsmodels takes {duration(theirs)} for two regimes: {theirs / again:.1f} times ours.")
    print(f"Of {len(gains)} series, {np.sum(gains > 0.01)} end higher than there by 0.01 or more,")
    print(f"and {np.sum(gains < -0.01)} lower. The sum is higher by {np.nansum(gains):.0f}.")
