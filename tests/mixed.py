"""A simulated economy with monthly series, and quarterly GDP that sums its monthly growth."""

import numpy as np
import pandas as pd

import ssfactor as ssf

MONTHS = pd.period_range("2000-01", periods=150, freq="M")


def economy(seed=0, bridge=0):
    rng, factor = np.random.default_rng(seed), np.zeros(len(MONTHS))
    for t in range(1, len(factor)):
        factor[t] = 0.5 * factor[t - 1] + rng.normal()
    growth = (factor[:, None] + rng.normal(size=(len(factor), 7)) * 0.7 + 0.3) / 200
    growth[:, -1] += bridge * (growth[:, 0] - factor / 200)
    levels = pd.DataFrame(100 * np.exp(growth.cumsum(0)), MONTHS, [*"abcdef", "gdp"])
    gdp = levels.pop("gdp").groupby(MONTHS.asfreq("Q")).mean().to_frame()
    return ssf.Panel(levels, 5), ssf.Panel(gdp, 5)


def vintage(month, seed=0, bridge=0):
    """What is known in a month: the months before it, and the quarters that ended before those."""
    month, (monthly, gdp) = pd.Period(month), economy(seed, bridge)
    return ssf.join(
        monthly.between(None, month - 1), gdp.between(None, (month - 1).asfreq("Q") - 1)
    )
