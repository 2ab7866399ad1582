"""Small panels of two factors, in growth rates, in levels, and with a quarterly series."""

import numpy as np
import pandas as pd

import ssfactor as ssf


def growth(periods=240, series=20, seed=0):
    rng = np.random.default_rng(seed)
    factors = np.zeros((periods, 2))
    for t in range(1, periods):
        factors[t] = [0.7, 0.4] * factors[t - 1] + rng.normal(size=2)
    x = 0.7 * factors @ rng.normal(size=(2, series)) + rng.normal(size=(periods, series))
    x[:, 0] = 0.6 * factors[:, 0] + 0.6 * rng.normal(size=periods)
    months = pd.period_range("2000-01", periods=periods, freq="M")
    return pd.DataFrame(x, months, ["y", *(f"x{i}" for i in range(1, series))])


def levels(*arguments):
    return 100 * np.exp((0.002 + 0.004 * growth(*arguments)).cumsum())


def with_gdp(*arguments):
    """`y` becomes the quarterly `gdp`, whose last quarter is not out yet."""
    data = levels(*arguments)
    gdp = data.pop("y").groupby(data.index.asfreq("Q")).mean().to_frame("gdp")[:-1]
    return ssf.join(ssf.Panel(data[:-1], codes=5), ssf.Panel(gdp, codes=5))
