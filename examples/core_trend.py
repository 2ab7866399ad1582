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
from scipy.linalg import block_diag

import ssfactor as ssf
from ssfactor import gibbs, priors

LOADING_STEPS = priors.InverseGamma(12 / 2, 12 * 0.0625 / 720 / 2)
THETA = priors.Normal(0, (0.1 * np.arange(1, 4) ** 2) ** -0.5)
STEP_SD = priors.OfSquare(priors.InverseGamma(60 / 2, 60 / 720 / 2))
OUTLIERS = ssf.Outliers(priors.Beta(2.5, 117.5), np.linspace(2, 10, 39))
# The bank's program adds 0.001 to each squared shock. The common log variances start at zero.
COMMON = ssf.StochasticVolatility(1, STEP_SD, 1, offset=0.001)
OWN = ssf.StochasticVolatility(1, STEP_SD, priors.LogNormal(0, 5), offset=0.001)
LAWS = {"τ": COMMON, "ε": COMMON * OUTLIERS, "τi": OWN, "εi": OWN * OUTLIERS}
SECTOR = block_diag(1, np.eye(4, k=-1))  # the transition of τ[i], ε[i] and its three lags
SKIPPED = 4  # first months, whose shocks inform no volatility


def draw_states(
    key: Array, y: Array, design: Array, first: Array, shocks: Array, **law: Array
) -> Array:
    """The states are two of the caller's, and then each sector's five."""
    ahead = jnp.roll(shocks, -1, axis=0)  # a row of the system has the next month's shocks
    system = ssf.StateSpace(
        design=design,
        obs_var=np.zeros(y.shape[1]),
        transition=block_diag(np.diag(law["carry"]), *[SECTOR] * y.shape[1]),
        state_cov=ahead[..., None] * np.eye(design.shape[-1]),
        initial=ssf.Initial.known(jnp.zeros(len(first)).at[1].set(law["mean"]), jnp.diag(first)),
    )
    return ssf.simulation_smoother(system, y, key)


def core_trend(y: np.ndarray, shares: np.ndarray, **options: object) -> ssf.Posterior:
    months, sectors = y.shape

    def sweep(key: Array, old: dict) -> dict:
        keys, new = iter(jax.random.split(key, 9)), {}
        v = {name: old[name].variance for name in LAWS}
        own = jnp.pad(jnp.stack([v["τi"], v["εi"]], -1), ((0, 0), (0, 0), (0, 3)))
        first = own[0] + np.array([11, 0, 1, 1, 1])

        # The common trend and shock, with every sector's states.
        rows = jnp.hstack([np.ones((sectors, 2)), old["θ"]])
        blocks = jnp.broadcast_to(
            jax.scipy.linalg.block_diag(*rows), (months, sectors, 5 * sectors)
        )
        shocks = jnp.column_stack([v["τ"], v["ε"], own.reshape(months, -1)])
        design = jnp.concatenate([old["loadings"], blocks], -1)
        start = jnp.append(shocks[0, :2], first)
        states = draw_states(next(keys), y, design, start, shocks, carry=[1, 0], mean=0)
        common, parts = states[:, :2], states[:, 2:].reshape(months, sectors, 5)

        def sector(key: Array, i: Array) -> tuple[Array, Array]:
            """Its θ; and then its loadings and states, which are a small system given the common."""
            one, two = jax.random.split(key)
            ε, variances = parts[:, i, 1:], v["εi"][:, i]
            θ = gibbs.draw_moving_average(one, old["θ"][i], ε[:, 0], ε[0, 1:], variances, THETA)[0]
            design = jnp.hstack([common, np.ones((months, 2)), jnp.tile(θ, (months, 1))])[:, None]
            shocks = jnp.hstack([jnp.tile(old["steps"][i], (months, 1)), own[:, i]])
            start, column = jnp.append(jnp.array([11, 1]), first[i]), jnp.asarray(y)[:, i, None]
            return θ, draw_states(two, column, design, start, shocks, carry=[1, 1], mean=old["b0"])

        each = jax.random.split(next(keys), sectors), jnp.arange(sectors)
        new["θ"], states = jax.lax.map(lambda pair: sector(*pair), each)
        states = states.swapaxes(0, 1)
        new["loadings"] = loadings = states[..., :2]
        new["steps"] = gibbs.draw_variance(
            next(keys), jnp.diff(loadings[SKIPPED:], axis=0), LOADING_STEPS
        )
        # The first b have the covariance I + 10 · 11': they share a mean of variance 10.
        shared = priors.Normal(0, 10**0.5)
        new["b0"] = gibbs.draw_coefficients(
            next(keys), loadings[0, :, 1], np.ones((sectors, 1)), 1, shared
        )[0]

        errors = {"τ": jnp.diff(common[:, 0], prepend=0), "ε": common[:, 1]}
        errors |= {"τi": jnp.diff(states[..., 2], axis=0, prepend=0), "εi": states[..., 3]}
        for name, law in LAWS.items():
            new[name] = law.draw(next(keys), old[name], errors[name].at[:SKIPPED].set(jnp.nan))
        return new | {
            "trend": jnp.sum(shares * (loadings[..., 0] * common[:, :1] + states[..., 2]), 1)
        }

    size = np.tile(y.std(0) / 16, (months, 1))
    start = {
        name: law.start(size if "i" in name else np.ones(months)) for name, law in LAWS.items()
    }
    start |= {"θ": np.zeros((sectors, 3)), "loadings": np.dstack([size, size]), "b0": 0.0}
    start |= {"steps": np.full((sectors, 2), 0.0625 / 720), "trend": np.zeros(months)}
    return gibbs.run(sweep, start, paths=lambda state: {"trend": state["trend"]}, **options)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Estimate the Multivariate Core Trend.")
    parser.add_argument("--data", type=Path, required=True, help="a folder that holds core_trend/")
    parser.add_argument("--output", type=Path, required=True, help="the CSV file to write")
    parser.add_argument("--draws", type=int, default=3000)
    given = parser.parse_args()
    inflation, shares = (
        pd.read_csv(given.data / "core_trend" / f"{name}.csv", index_col="date")
        for name in ("inflation", "core_shares")
    )
    options = {
        "draws": given.draws,
        "warmup": given.draws // 4,
        "chains": 2,
        "index": inflation.index,
    }
    posterior = core_trend(inflation.to_numpy(), shares.to_numpy(), **options)
    posterior.path("trend", 2 / 3)[["lower", "median", "upper"]].round(3).to_csv(given.output)
