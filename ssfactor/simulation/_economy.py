"""A small made-up economy, in the units that such series are published in."""

import numpy as np
import pandas as pd

from ssfactor.data import Panel, join, whole_number


def economy(n_months: int = 360, *, seed: int = 0) -> Panel:
    """Monthly levels from 1996, with quarterly GDP, a ragged edge and two identities.

    A cycle moves output, jobs and inflation. The policy rate follows both, and damps the cycle.

    Args:
        n_months: At least 48.
        seed: Of the shocks.
    """
    count = whole_number("n_months", n_months, 48)
    shocks = np.random.default_rng(seed).standard_normal((count, 11))
    growth, gap, inflation, rate, spread = np.zeros((5, count))
    for t in range(1, count):
        real = rate[t - 1] - inflation[t - 1]
        growth[t] = 0.8 * growth[t - 1] - 0.01 * gap[t - 1] - 0.01 * real + 0.08 * shocks[t, 0]
        gap[t] = gap[t - 1] + growth[t]
        inflation[t] = 0.95 * inflation[t - 1] + 0.01 * gap[t - 1] + 0.15 * shocks[t, 1]
        rule = 1.5 * inflation[t] + 0.5 * gap[t]
        rate[t] = 0.95 * rate[t - 1] + 0.05 * rule + 0.15 * shocks[t, 2]
        spread[t] = 0.95 * spread[t - 1] - 0.6 * (rate[t] - rate[t - 1]) + 0.15 * shocks[t, 3]

    def grown(first: float, yearly: float, monthly: np.ndarray) -> np.ndarray:
        return first * np.exp(np.cumsum(yearly / 12 + monthly) / 100)

    levels = pd.DataFrame(
        {
            "prices": grown(100, 2, inflation / 12 + 0.1 * shocks[:, 4]).round(3),
            "unemployment": 5.5 - 0.4 * gap + 0.06 * shocks[:, 5],
            "production": grown(100, 1.5, 2 * growth + 0.4 * shocks[:, 6]).round(3),
            "retail sales": grown(200, 4, growth + 0.6 * shocks[:, 7]).round(2),
            "goods jobs": grown(2000, 0, growth + 0.12 * shocks[:, 8]).round(),
            "services jobs": grown(8000, 1.2, 0.4 * growth + 0.05 * shocks[:, 9]).round(),
            "policy rate": 4 + rate,
            "long rate": 5 + rate + spread,
        },
        pd.period_range("1996-01", periods=count, freq="M"),
    )
    rates = ["unemployment", "policy rate", "long rate"]
    levels[rates] = levels[rates].round(2)
    levels["jobs"] = levels["goods jobs"] + levels["services jobs"]
    levels["term spread"] = (levels["long rate"] - levels["policy rate"]).round(2)
    levels.loc[levels.index[-1], "retail sales"] = np.nan
    codes = dict.fromkeys(levels, 5) | dict.fromkeys(rates, 2) | {"prices": 6, "term spread": 1}
    output = pd.Series(grown(1000, 2, growth + 0.15 * shocks[:, 10]), levels.index, name="GDP")
    quarters = output.groupby(levels.index.asfreq("Q")).mean().round(2)[:-1]  # type: ignore[attr-defined]
    return join(Panel(levels, codes), Panel(quarters.to_frame(), 5))
