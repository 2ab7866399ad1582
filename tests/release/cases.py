"""The calls that the release answered, all through public names and on one panel.

A change here makes the tests ask something that the release was never asked. Add to a later
release's cases instead.
"""

from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

import ssfactor as ssf
from tests.release.recorded import as_corrected

RELEASE = Path(__file__).parent / "0.1.0"
PANEL = RELEASE / "panel.csv"
PERIODS, SERIES = 120, 12


def recorded(name):
    return as_corrected(RELEASE.name, name)


def panel():
    return ssf.read_panel(PANEL)


# The checkpoint holds a digest of this function's source, so not a character of it may change.
def one_cycle(params):
    var = params["cycle"]
    return ssf.StateSpace(
        design=jnp.ones((len(params["noise"]), 1)),
        obs_var=params["noise"],
        transition=var.coefficients[0],
        state_cov=var.cov,
        initial=ssf.Initial.known(jnp.zeros(1), var.stationary_cov),
        exact=(),
    )


def growing_design(params):
    growth = 1 + params["growth"] * jnp.linspace(0, 1, PERIODS)
    return ssf.StateSpace(
        design=growth[:, None, None] * jnp.ones((SERIES, 1)),
        obs_var=params["noise"],
        transition=0.5 * jnp.eye(1),
        state_cov=0.3 * jnp.eye(1),
        initial=ssf.Initial.known(jnp.zeros(1), 0.4 * jnp.eye(1)),
        exact=(),
    )


def own_model():
    # It holds digests of the raw starting values too. These are zeros on every processor.
    start = {"noise": ssf.Positive(np.ones(SERIES)), "cycle": ssf.StableVAR([[[0.0]]])}
    return ssf.StateSpaceModel(one_cycle, start, standardize=True)


# The first three are the fits that `ssfactor forecast` makes by default, so they compile once.
FITS = {
    "supervised": lambda: ssf.SupervisedFactor(3).fit(panel(), "y"),
    "dynamic-factor": lambda: ssf.DynamicFactor(3).fit(panel()),
    "reduced-rank": lambda: ssf.ReducedRank().fit(panel(), "y", 12),
    "own": lambda: own_model().fit(panel()),
}


def _drifting(targets, dynamics):
    model = ssf.ReducedRank(1, 1, dynamics)
    return model.fit(panel(), targets, 1, predictors=["x2", "x6", "x11"])


# Only the release runs these; the tests open the files.
SAVED = {
    "appended": lambda: (
        ssf.SupervisedFactor(3).fit(panel().between(None, "2009-06"), "y").append(panel())
    ),
    "blocks": lambda: ssf.DynamicFactor(
        2, error_lags=1, blocks={"early": ["x1", "x2", "x3", "x4"]}
    ).fit(panel()),
    "break": lambda: _drifting(["y", "x1"], ssf.Break("2005-01")),
    "mean-reverting": lambda: _drifting(
        ["x5", "x7"], ssf.MeanReverting({"x2": "a", "x6": "a", "x11": "b"})
    ),
    "varying-design": lambda: ssf.StateSpaceModel(
        growing_design,
        {"noise": ssf.Positive(np.ones(SERIES)), "growth": np.array(0.1)},
        standardize=True,
    ).fit(panel()),
}


def load(kind):
    return ssf.load(RELEASE / f"{kind}.ssf", [growing_design])


def appended(kind, fit):
    """With a revised last period, and a new one if the model's design reaches that far."""
    rows = panel().levels.iloc[-1:] + 0.5
    if kind != "varying-design":
        rows = pd.concat([rows, (rows + 0.25).set_axis(rows.index + 1)])
    return fit.append(rows)


def table(frame):
    """By column, and by row label as text."""
    labels = [
        " ".join(map(str, label)) if isinstance(label, tuple) else str(label)
        for label in frame.index
    ]
    return {
        str(name): dict(zip(labels, values.tolist(), strict=True))
        for name, values in frame.select_dtypes("number").items()
    }


def estimates(fit):
    return {"loglik": float(fit.loglik), "params": fit.params.to_dict()}


def forecasts(kind, fit):
    if kind == "varying-design":  # Its future is not described.
        return {"states": table(fit.states().tail(3))}
    if isinstance(fit.model, ssf.ReducedRank):
        return {"direct": table(fit.forecast())}
    return {
        units: table(fit.forecast(series=["y"], units=units)) for units in ("stationary", "level")
    }


def engine():
    """A level with a diffuse start and a cycle, through data with gaps."""
    y = panel().stationary()[["x1", "x2", "x3"]].to_numpy()
    with jax.enable_x64():
        system = ssf.StateSpace(
            design=np.array([[1.0, 1.0], [0.5, -0.7], [0.2, 0.9]]),
            obs_var=np.array([0.5, 1.0, 1.5]),
            transition=np.diag([1.0, 0.6]),
            state_cov=np.diag([0.1, 0.8]),
            initial=ssf.Initial.stationary(diffuse=[True, False]),
        )
        smoothed, periods = ssf.kalman_smoother(system, y), [0, 1, 40, PERIODS - 1]
        return {
            "loglik": float(ssf.loglik(system, y)),
            "mean": np.asarray(smoothed.mean)[periods].tolist(),
            "cov": np.asarray(smoothed.cov)[periods].tolist(),
        }


def principal_components():
    fit = ssf.PrincipalComponents("ic2", max_factors=4).fit(panel())
    return {
        "n_factors": fit.n_factors,
        "objective": float(fit.objective),
        "loadings": table(fit.loadings),
        "factors": table(fit.factors.iloc[::20]),
    }


def backtest(**options):
    models = {
        "ar": ssf.AutoRegression(range(4)),
        "index": ssf.DiffusionIndex(ssf.PrincipalComponents(3), ar_lags=range(3)),
        "cosine iterated": ssf.CosineFactor(1, "iterated"),
        "cosine direct": ssf.CosineFactor(1, "direct"),
        "supervised": ssf.SupervisedFactor(1),
        "supervised pca": ssf.SupervisedFactor(1, "pca"),
        "dynamic factor": ssf.DynamicFactor(1, var_lags=2),
        "own": own_model(),
    }
    result = ssf.backtest(
        models, panel(), "y", [1, 2], origins=("2009-08", "2009-11"), progress=False, **options
    )
    assert result.problems.empty
    records = result.records.set_index(["model", "target", "horizon", "origin"])
    return table(records[["forecast", "sd"]])
