"""Nowcasts of GDP from the middle month of each quarter, against its first release.

    python -m examples.nowcasts DIR [vintages] [pseudo] [statsmodels]

DIR holds vintages/fred_md_2019_to_2021.zip, vintages/fred_qd_2019_to_2021.zip and
gdp_first_release_and_survey.csv.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

import ssfactor as ssf

TARGET, START = "GDPC1", "1985-01"
MODELS = {
    "factor-var": ssf.FactorVAR(),
    "adaptive": ssf.DynamicFactor(2, error_lags=1, adaptive=True),
    "ar": ssf.AutoRegression(range(5)),
}


def pseudo_vintages(panel: ssf.Panel, published: pd.Period, months: pd.PeriodIndex) -> dict:
    """The revised data, with each series as late in every month as it was in this vintage."""
    levels = panel.with_history().levels
    delays = {name: (published - levels[name].last_valid_index()).n for name in levels}

    def cut(month: pd.Period) -> ssf.Panel:
        known = levels.index.asi8[:, None] <= month.ordinal - np.array(list(delays.values()))
        return ssf.Panel(levels.where(known)[: month - 1], panel.codes).between(START)

    return {month: cut(month) for month in months}


def by_statsmodels(vintages: ssf.Vintages, ar_errors: bool) -> pd.Series:
    """DynamicFactorMQ with two factors in one VAR, fitted to each vintage."""
    from statsmodels.tsa.statespace.dynamic_factor_mq import DynamicFactorMQ

    nowcasts = {}
    for month in vintages.index[1::3]:
        panel, quarter = vintages[month], month.asfreq("Q")
        model = DynamicFactorMQ(
            panel.drop(TARGET).stationary(),
            endog_quarterly=panel.series(TARGET).stationary(),
            factor_multiplicities=2,
            idiosyncratic_ar1=ar_errors,
        )
        nowcasts[quarter] = model.fit(disp=False).forecast(quarter.asfreq("M"))[TARGET].iloc[-1]
    return pd.Series(nowcasts)


def by_design(design: str, vintages: ssf.Vintages) -> pd.DataFrame:
    """The nowcasts by quarter and model, as changes in logarithms."""
    if design == "statsmodels":
        kinds = {"white-noise errors": False, "AR(1) errors": True}
        return pd.DataFrame({name: by_statsmodels(vintages, ar) for name, ar in kinds.items()})
    if design == "vintages":
        result = ssf.backtest(MODELS, vintages, TARGET, 0, origins=("2019-02", None), every=3)
    else:
        last, months = pd.Period("2020-02"), pd.period_range("2000-02", "2019-11", freq="M")
        data = pseudo_vintages(vintages[last], last, months[::3])
        result = ssf.backtest(MODELS, data, TARGET, 0, refit_every=8)
    print(result.accuracy(0.9))
    return result.forecasts.pivot(index="period", columns="model", values="forecast")


def main(folder: Path, designs: list[str]) -> None:
    monthly, quarterly = (
        ssf.read_vintages(folder / f"vintages/fred_{kind}_2019_to_2021.zip")
        for kind in ("md", "qd")
    )
    vintages = ssf.join(monthly, quarterly.select(TARGET)).between(START)
    known = pd.read_csv(folder / "gdp_first_release_and_survey.csv", index_col="date")
    for design in designs or ["vintages", "pseudo"]:
        table = by_design(design, vintages)
        table = (100 * np.expm1(4 * table)).rename(index=str).join(known)
        errors = table.sub(table.pop("first_release"), axis=0)
        print(f"\n{design}: {table.index[0]} to {table.index[-1]}")
        print(table.join(known["first_release"]).tail(12).round(1))
        print("RMSE", np.sqrt((errors**2).mean(skipna=False)).round(2).to_dict())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path, metavar="DIR")
    parser.add_argument("designs", nargs="*", help="default: vintages pseudo")
    options = parser.parse_args()
    if unknown := set(options.designs) - {"vintages", "pseudo", "statsmodels"}:
        parser.error(f"unknown designs: {', '.join(sorted(unknown))}")
    main(options.folder, options.designs)
