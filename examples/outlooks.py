"""Two checks of the outlook on FRED-MD.

calibration: the bands of year-on-year inflation, in a backtest from 1990.
bvar: a conditional forecast beside that of the Bank of England's package, from the same VAR.
"""

import warnings
from pathlib import Path

import jax
import numpy as np
import pandas as pd

import ssfactor as ssf
from examples._tables import print_table
from examples.replications._options import executor, option_parser

FILE = "fred_md_2023_subset.csv"
PRICES = ("CPIAUCSL", "PCEPI")
LAGS, STEPS, DRAWS = 4, 12, 20_000


def calibration(folder: Path, workers: int) -> None:
    panel = ssf.read_panel(folder / FILE).between("1960-01")
    models = {"adaptive": ssf.AdaptiveFactor(), "AR": ssf.AutoRegression(range(13))}
    design = {"origins": ("1990-01", None), "outcome": "yoy", "refit_every": 12}
    with executor(workers) as client:
        result = ssf.backtest(models, panel, PRICES, [3, 12], executor=client, **design)
    accuracy = result.accuracy(0.9)
    below = result.calibration([0.05, 0.5, 0.95])["below"].unstack(sort=False)
    table = accuracy[["windows", "rmse", "crps", "coverage"]].join(below)
    header = ["model", "series", "months", "windows", "RMSE", "CRPS", "in the 90% band"]
    header += ["below 5%", "below 50%", "below 95%"]
    rows = (
        [*map(str, [*key, windows]), *(f"{x:.3f}" for x in row)]
        for key, windows, *row in table.itertuples()
    )
    print_table(header, rows)
    print(f"{len(result.problems)} forecasts failed or did not converge.")


def var_model(
    intercept: np.ndarray, slopes: np.ndarray, cov: np.ndarray, first: np.ndarray
) -> ssf.StateSpaceModel:
    """A VAR at given coefficients. `slopes` has the first lag's matrix, then the second's."""
    size, states = slopes.shape

    def build(params: dict) -> ssf.StateSpace:
        return ssf.StateSpace(
            design=np.eye(size, states),
            obs_var=np.zeros(size),
            transition=np.vstack([slopes, np.eye(states - size, states)]),
            state_intercept=np.pad(intercept, (0, states - size)),
            state_cov=params["scale"] * np.pad(cov, (0, states - size)),
            initial=ssf.Initial.known(np.tile(first, states // size), np.eye(states)),
        )

    return ssf.StateSpaceModel(build, {"scale": ssf.Fixed(1.0)})


def beside_bvar(folder: Path) -> None:
    import bvar
    from bvar.forecast.conditional import draw_constrained_forecasts, get_constraint

    levels = ssf.read_panel(folder / FILE).between("1985-01", "2019-12").levels
    logs = 100 * np.log(levels[["INDPRO", "PAYEMS", "CPIAUCSL"]])
    data = logs.join(levels[["UNRATE", "FEDFUNDS", "GS10"]])
    size = data.shape[1]
    theirs = bvar.BVAR(LAGS, bvar.NaturalConjugate(), stationary=False, random_state=0)
    theirs.optimise_hyperparameters(data)
    theirs.sample(data, point_only=True, progressbar=False)
    beta = np.reshape(theirs.beta_point, (size, -1)).T
    cov = np.reshape(theirs.sigma_point, (size, size))

    # The funds rate rises by a point over six months, and unemployment is 4.5 a year on.
    given = pd.DataFrame(np.nan, pd.period_range("2020-01", periods=STEPS, freq="M"), data.columns)
    given.loc[:"2020-06", "FEDFUNDS"] = data["FEDFUNDS"].iloc[-1] + np.arange(1, 7) / 6
    given.loc["2020-12", "UNRATE"] = 4.5
    theirs.forecast(STEPS, constraint_mean=given.to_numpy(), point_only=True)
    their_mean = np.reshape(theirs.forecast_conditional, (-1, size))[-STEPS:]
    fixed = cov, beta, *get_constraint(given.to_numpy(), None, None), data.to_numpy()[-LAGS:]
    settings = LAGS, size, 0, STEPS, False, None, "andersson_et_al", np.random.default_rng(0)
    their_sd = np.std([draw_constrained_forecasts(*fixed, *settings) for _ in range(DRAWS)], axis=0)

    fit = var_model(beta[0], beta[1:].T, cov, data.iloc[0].to_numpy()).fit(data)
    ours = fit.outlook(STEPS, given=given, draws=DRAWS).table("level").unstack("series", sort=False)
    cells = np.argwhere(given.notna().to_numpy())
    weights = np.zeros((len(cells), len(data) + STEPS, size))
    weights[np.arange(len(cells)), len(data) + cells[:, 0], cells[:, 1]] = 1
    with jax.enable_x64():
        law = ssf.condition(fit.system, data.to_numpy(), STEPS)
        exact = np.asarray(law.given(weights, given.to_numpy()[*cells.T]).mean)[-STEPS:]

    is_free, sd = given.isna().to_numpy(), their_sd.reshape(STEPS, size)
    gaps = {
        "means, from `condition`": np.abs(exact - their_mean) / sd,
        "means, from the outlook's draws": np.abs(ours["mean"].to_numpy() - their_mean) / sd,
        "sds, from the draws of both": np.abs(ours["sd"].to_numpy() - sd) / sd,
    }
    rows = ([name, f"{gap[is_free].max():.2g}"] for name, gap in gaps.items())
    print_table(["difference in", "largest, over the sd"], rows)
    print(f"The standard error of {DRAWS} draws is {DRAWS**-0.5:.2g} sds.")


def main() -> None:
    parser = option_parser(__doc__)
    parser.add_argument("checks", nargs="+", choices=["calibration", "bvar"])
    options = parser.parse_args()
    warnings.simplefilter("ignore", ssf.DataWarning)  # series that start late, in early windows
    if "bvar" in options.checks:
        beside_bvar(options.data)
    if "calibration" in options.checks:
        calibration(options.data, options.workers)


if __name__ == "__main__":
    main()
