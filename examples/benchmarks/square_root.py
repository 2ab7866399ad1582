"""The square-root path beside cuthbert's, on simulated systems with a known start."""

from functools import partial
from pathlib import Path
from typing import Any

import cuthbert
import jax
import jax.numpy as jnp
import numpy as np
from cuthbert.gaussian import kalman

import ssfactor as ssf
from examples._tables import print_table
from examples.benchmarks._report import duration, require_agreement
from examples.benchmarks._timing import compiled, medians
from examples.stress.peers import cuthbert_filter

SIZES = ((311, 131, 4), (500, 20, 6), (500, 3, 40), (500, 3, 4))  # periods, series, states


def _ours(params: dict[str, Any], y: Any) -> Any:
    size = len(params["shock_sd"])
    system = ssf.StateSpace(
        design=params["design"],
        obs_var=params["noise_sd"] ** 2,
        transition=params["transition"],
        state_cov=jnp.diag(params["shock_sd"] ** 2),
        initial=ssf.Initial.known(np.zeros(size), np.eye(size)),
    )
    return ssf.loglik(system, y, "square-root")


def _by_its_steps(params: dict[str, Any], y: Any) -> Any:
    roots = map(jnp.diag, (params["shock_sd"] ** 0, params["shock_sd"], params["noise_sd"]))
    return cuthbert_filter(params["design"], params["transition"], *roots, y)[0]


def _by_its_filter(params: dict[str, Any], y: Any) -> Any:
    zero, shocks = jnp.zeros_like(params["shock_sd"]), jnp.diag(params["shock_sd"])
    built = kalman.build_filter(
        zero,
        jnp.eye(len(zero)),
        # It steps before it observes, so its first step brings in our first state.
        lambda t: (
            params["transition"] * (t > 0),
            zero,
            jnp.where(t > 0, shocks, jnp.eye(len(zero))),
        ),
        lambda t: (params["design"], 0 * y[0], jnp.diag(params["noise_sd"]), y[t]),
    )
    states = cuthbert.filter(built, jnp.arange(len(y)), built.init_prepare())
    return states.log_normalizing_constant[-1]


def run(data: Path) -> None:
    print(f"\n{__doc__}")
    rows = []
    for periods, series, states in SIZES:
        rng = np.random.default_rng(0)
        params = {
            "design": rng.normal(size=(series, states)),
            "noise_sd": rng.uniform(0.5, 1.5, series),
            "transition": 0.9 * np.linalg.qr(rng.normal(size=(states, states)))[0],
            "shock_sd": rng.uniform(0.5, 1.5, states),
        }
        y = rng.normal(size=(periods, series))
        ways = {"ours": _ours, "steps": _by_its_steps, "filter": _by_its_filter}
        row = [f"{periods} x {series} x {states}"]
        for transform in (partial, jax.value_and_grad):
            calls = {name: compiled(transform(way), params, y)[0] for name, way in ways.items()}
            require_agreement({x: float(jax.tree.leaves(calls[x]())[0]) for x in calls}, 1e-6)
            time = medians(calls, rounds=3)
            peer = min(time["steps"], time["filter"])
            row += [duration(time["ours"]), f"{peer / time['ours']:.1f}"]
        rows.append(row)
    header = "periods x series x states", "likelihood", "cuthbert's over it", "with gradient"
    print_table((*header, "cuthbert's over it"), rows)
