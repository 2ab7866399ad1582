"""One simulated panel with every awkward feature, its fits, and their dense laws."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

import ssfactor as ssf
from tests import dense, oracle

COUNT, STEPS = 62, 10
MONTHS = pd.period_range("2015-01", periods=COUNT + STEPS, freq="M")  # the sample ends in 2020-02
CODES = {"prices": 6, "jobs": 5, "rate": 2, "spread": 1, "starts": 4, "sales": 5, "stocks": 3}


@functools.cache
def economy():
    """All the levels, for the sample and after it."""
    rng, factor = np.random.default_rng(3), np.zeros(len(MONTHS))
    for t in range(1, len(factor)):
        factor[t] = 0.6 * factor[t - 1] + rng.normal()
    x = pd.DataFrame(factor[:, None] + rng.normal(size=(len(MONTHS), 9)), MONTHS)
    growth = 100 * np.exp((0.002 + 0.003 * x).cumsum())
    levels = {
        "prices": growth[0],
        "jobs": growth[1],
        "rate": 6 + 0.05 * x[2].cumsum(),
        "spread": x[3],
        "starts": 1000 * np.exp(0.05 * x[4]),
        "sales": growth[5],
        "stocks": 500 + 0.1 * x[6].cumsum().cumsum(),
        "reserves": growth[7],
        "gdp": growth[8].rolling(3).mean().where(MONTHS.month % 3 == 0),
    }
    return pd.DataFrame(levels)


def panel(mixed=False, count=COUNT, extra=None):
    """With a ragged edge, a late start, and levels that are missing between published ones."""
    codes = CODES | ({"gdp": 5} if mixed else {}) | (extra or {})
    levels = economy()[list(codes)].iloc[:count].copy()
    levels.loc["2019-10", ["prices", "spread"]] = levels.loc["2019-07":"2019-08", "rate"] = np.nan
    levels.loc[:"2015-06", "starts"] = np.nan
    levels.iloc[-2:, 5] = levels.iloc[-1, 1] = np.nan
    return ssf.Panel(levels, codes)


def own_model(params):
    system = ssf.StateSpace(
        design=params["loadings"][:, None],
        obs_var=params["noise"],
        transition=jnp.full((1, 1), 0.6),
        state_cov=jnp.eye(1),
        initial=ssf.Initial.stationary(),
    )
    return system.with_ar_errors(0.3)


def _own(count):
    start = {"loadings": np.full(count, 0.5), "noise": ssf.Positive(np.full(count, 0.5))}
    return ssf.StateSpaceModel(own_model, start, standardize=True)


# Each model, and whether its panel has the quarterly series.
MODELS = {
    "dynamic": (ssf.DynamicFactor(1), True),
    "AR errors": (ssf.DynamicFactor(1, error_lags=1), True),
    "adaptive nowcast": (ssf.DynamicFactor(1, error_lags=1, adaptive=True), True),
    "supervised": (ssf.SupervisedFactor(1), True),
    "cosine": (ssf.CosineFactor(1), False),
    "adaptive": (ssf.AdaptiveFactor(1), False),
    "time-varying": (ssf.TimeVaryingFactor(1, ssf.RandomWalk()), False),
    "own": (_own(7), False),
    "own, mixed": (_own(8), True),
}


@functools.cache
def fitted(name):
    model, mixed = MODELS[name]
    return model.fit(panel(mixed), "prices")


def path_of(levels, code):
    return np.log(levels) if code >= 4 else levels


class Dense:
    """The law of every series' unpublished levels (in logs from code 4 on), from the whole system.

    The modelled values are differences of the levels. So the levels, with a flat prior, join the
    cells in one normal vector, which is conditioned on those differences and on what is published.
    """

    def __init__(self, fit):
        count, sample = COUNT + STEPS, fit.sample
        likelihood = ssf.models.Likelihood.of(fit.likelihood.structure, None, sample, count)
        with jax.enable_x64():
            system = jax.device_get(likelihood.system(fit.maximum.raw).dense())
        arrays = {name: getattr(system, name) for name in oracle.RANKS}
        arrays |= {"initial_mean": system.initial.mean, "initial_cov": system.initial.cov}
        arrays = {name: array for name, array in arrays.items() if array is not None}
        joint = oracle.Joint(oracle.Case(arrays, likelihood.y))
        self.cells, self.dates, links, shifts, conditions, values = [], {}, [], [], [], []
        for column, name in enumerate(sample.series):
            own = sample.modelled.series(name)
            code, span = own.codes.item(), sample.panel.spans[name]
            rows = np.arange(span - 1, count, span)
            path = path_of(own.levels[name], code).reindex(own.dates(len(rows)))
            # From 2019 on, each point is the two before it and the cells, by the code's recursion.
            start, order = int(np.argmax(path.index.year == 2019)), (code - 1) % 3
            weights, centre = (
                np.zeros((len(rows), count * len(sample.series))),
                path.to_numpy().copy(),
            )
            earlier = {0: [], 1: [1], 2: [-1, 2]}[order]
            for t in range(start, len(rows)):
                weights[t] = earlier @ weights[t - order : t]
                weights[t, rows[t] * len(sample.series) + column] += sample.units.sd[column]
                centre[t] = earlier @ centre[t - order : t] + sample.units.mean[column]
                if np.isfinite(path.iloc[t]) and np.isnan(own.stationary()[name].iloc[t]):
                    conditions.append(weights[t])
                    values.append(path.iloc[t] - centre[t])
            unknown = np.flatnonzero(path.isna() & (np.arange(len(rows)) >= start))
            self.cells += [(name, date) for date in path.index[unknown]]
            links.append(weights[unknown])
            shifts.append(centre[unknown])
        cells = joint.observations.reshape(-1, joint.observations.shape[-1])
        law = dense.Law.of(*joint.given(count)[1](cells)).given(np.array(conditions), values)
        self.law = law.mapped(np.vstack(links), np.concatenate(shifts))
        self.codes = sample.panel.codes

    def weights(self, name, terms):
        """A sum of one series' points, given as a weight for each date."""
        return np.array([terms.get(str(date), 0) * (own == name) for own, date in self.cells])

    def draws(self, outlook):
        """An outlook's draws of the same points."""
        paths = {
            name: outlook.draws("level", series=name, start="2019-01")[name].unstack()
            for name in outlook.series
        }
        return np.column_stack(
            [path_of(paths[name][date], self.codes[name]) for name, date in self.cells]
        )
