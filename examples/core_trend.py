"""The New York Fed's Multivariate Core Trend, which extends Stock and Watson (2016). For sector i,

    y[i] = a[i] τ + b[i] ε + τ[i] + (1 + θ[i, 1] L + θ[i, 2] L² + θ[i, 3] L³) ε[i].

The trends τ and the loadings a and b are random walks. Every shock has stochastic volatility, and
each ε has outliers. The core trend is the sum of a[i] τ + τ[i], weighted by the sectors' shares.
"""

import argparse
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from jax.scipy.linalg import block_diag

import ssfactor as ssf
from ssfactor import gibbs, priors

STEPS = priors.InverseGamma(12 / 2, 12 * 0.0625 / 720 / 2)  # the variance of a loading's steps
SHARED = priors.Normal(0, 10**0.5)  # the mean of the first b, whose covariance is I + 10 · 11'
THETA = priors.Normal(0, (0.1 * np.arange(1, 4) ** 2) ** -0.5)
SHOCK_SD = priors.OfSquare(priors.InverseGamma(60 / 2, 60 / 720 / 2))
OUTLIERS = ssf.Outliers(priors.Beta(2.5, 117.5), np.linspace(2, 10, 39))
# The bank's program adds 0.001 to each squared shock. The common log variances start at zero.
COMMON = ssf.StochasticVolatility(1, SHOCK_SD, scale=1, offset=0.001)
OWN = ssf.StochasticVolatility(1, SHOCK_SD, scale=priors.LogNormal(0, 5), offset=0.001)
LAWS = {"τ": COMMON, "ε": COMMON * OUTLIERS, "τi": OWN, "εi": OWN * OUTLIERS}
SECTOR = np.diag([1.0, 0, 0, 0, 0]) + np.diag([0, 1, 1, 1], -1)  # τ[i], ε[i] and three lags
SKIPPED = 4  # the first months, whose shocks inform no variance


def draw_states(key: Array, y: Array, design: Array, variances: Array, first_two: dict) -> Array:
    """Two states that `first_two` describes, and then five for each sector of y."""
    cov = variances[0] + np.array([0, 0, *[11, 0, 1, 1, 1] * y.shape[1]])
    mean = jnp.zeros_like(cov).at[:2].set(first_two["mean"])
    system = ssf.StateSpace(
        design=design,
        obs_var=np.zeros(y.shape[1]),
        transition=block_diag(np.diag(first_two["persistence"]), *[SECTOR] * y.shape[1]),
        state_cov=jnp.roll(variances, -1, axis=0)[..., None] * np.eye(len(cov)),
        initial=ssf.Initial.known(mean, jnp.diag(cov.at[:2].set(first_two["variance"]))),
    )
    return ssf.simulation_smoother(system, y, key)


def core_trend(y: np.ndarray, shares: np.ndarray, **options: object) -> ssf.Posterior:
    months, sectors = y.shape

    def sweep(key: Array, old: dict) -> dict:
        keys = iter(jax.random.split(key, 8))
        v = {name: old[name].variance for name in LAWS}
        own = jnp.pad(jnp.dstack([v["τi"], v["εi"]]), ((0, 0), (0, 0), (0, 3)))
        rows = block_diag(*jnp.hstack([np.ones((sectors, 2)), old["θ"]]))
        design = jnp.dstack([old["loadings"], jnp.tile(rows, (months, 1, 1))])
        variances = jnp.column_stack([v["τ"], v["ε"], own.reshape(months, -1)])
        factors = {"persistence": [1, 0], "mean": 0, "variance": variances[0, :2]}
        common, parts = jnp.split(draw_states(next(keys), y, design, variances, factors), [2], 1)

        def sector(i: Array, key: Array) -> tuple[Array, Array]:
            """Given τ and ε: its θ, and then its loadings together with its own states."""
            one, two = jax.random.split(key)
            ε = parts.reshape(months, sectors, 5)[:, i, 1:]
            θ = gibbs.draw_moving_average(one, old["θ"][i], ε[:, 0], ε[0, 1:], own[:, i, 1], THETA)
            design = jnp.hstack([common, np.ones((months, 2)), jnp.tile(θ[0], (months, 1))])
            variances = jnp.hstack([jnp.tile(old["steps"][i], (months, 1)), own[:, i]])
            ab = {"persistence": [1, 1], "mean": jnp.append(0, old["b"]), "variance": (11, 1)}
            return θ[0], draw_states(two, jnp.take(y, i[None], 1), design[:, None], variances, ab)

        each = jnp.arange(sectors), jax.random.split(next(keys), sectors)
        θ, states = jax.lax.map(lambda pair: sector(*pair), each)
        a, b, τi, εi, *_ = states.T
        new = {"θ": θ, "loadings": jnp.dstack([a, b])}
        changes = jnp.diff(new["loadings"][SKIPPED:], axis=0)
        new["steps"] = gibbs.draw_variance(next(keys), changes, STEPS)
        new["b"] = gibbs.draw_coefficients(next(keys), b[0], np.ones((sectors, 1)), 1, SHARED)
        shocks = {"τ": jnp.diff(common[:, 0], prepend=0), "ε": common[:, 1]}
        shocks |= {"τi": jnp.diff(τi, axis=0, prepend=0), "εi": εi}
        for name, law in LAWS.items():
            new[name] = law.draw(next(keys), old[name], shocks[name].at[:SKIPPED].set(jnp.nan))
        return new | {"trend": jnp.sum(shares * (a * common[:, :1] + τi), axis=1)}

    size = np.tile(y.std(0) / 16, (months, 1))
    start = {name: law.start(size if "i" in name else size[:, 0]) for name, law in LAWS.items()}
    start |= {"θ": np.zeros((sectors, 3)), "loadings": np.dstack([size, size]), "b": np.zeros(1)}
    start |= {"steps": np.full((sectors, 2), STEPS.median), "trend": np.zeros(months)}
    return gibbs.run(sweep, start, paths=lambda state: {"trend": state["trend"]}, **options)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Estimate the Multivariate Core Trend.")
    parser.add_argument("--data", type=Path, required=True, help="a folder that holds core_trend/")
    parser.add_argument("--output", type=Path, required=True, help="the CSV file to write")
    given = parser.parse_args()
    inflation, shares = (
        pd.read_csv(given.data / "core_trend" / f"{name}.csv", index_col="date")
        for name in ("inflation", "core_shares")
    )
    options = {"draws": 2400, "warmup": 600, "chains": 2, "index": inflation.index}
    posterior = core_trend(inflation.to_numpy(), shares.to_numpy(), **options)
    posterior.path("trend", 2 / 3)[["lower", "median", "upper"]].round(3).to_csv(given.output)
