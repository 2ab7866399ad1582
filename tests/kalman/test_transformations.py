"""Every path under every transformation of JAX, in both precisions and on two devices."""

import os
import subprocess
import sys
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.sharding import AxisType, NamedSharding, PartitionSpec

import ssfactor as ssf
from tests import oracle

PATHS = ["auto", "univariate", "collapsed", "parallel", "structured", "square-root"]
UNITS = np.random.default_rng(0).normal(size=(2, 4, 3))
UNITS[0, 1, 2] = np.nan
DESIGN, NOISE = np.array([[1, 0], [0.5, 1], [1, -1.0]]), np.array([1, 0.5, 2.0])


def loglik(method, persistence, y):
    """Only "auto" may change its path, so that each of the others is tested as itself."""
    dtype = persistence.dtype
    declared = ssf.BlockDiagonal if method == "structured" else jnp.asarray
    system = ssf.StateSpace(
        design=DESIGN.astype(dtype),
        obs_var=NOISE.astype(dtype),
        transition=declared(persistence * jnp.eye(2, dtype=dtype)),
        state_cov=declared(jnp.eye(2, dtype=dtype)),
        initial=ssf.Initial.stationary(),
        exact=(),
    )
    return ssf.loglik(system, y, method, fallback=method == "auto")


def dense(persistence):
    arrays = {"design": DESIGN, "obs_var": NOISE, "state_cov": np.eye(2)}
    arrays["transition"] = persistence * np.eye(2)
    return np.array([oracle.loglik(oracle.Case(arrays, y)) for y in UNITS])


def cross(method, dtype):
    low, values, high = (dense(0.5 + step) for step in (-1e-4, 0, 1e-4))
    slopes, curvatures = (high - low) / 2e-4, (high - 2 * values + low) / 1e-8
    one, point, units = partial(loglik, method), jnp.asarray(0.5, dtype), UNITS.astype(dtype)
    both = jax.value_and_grad(one)

    def check(name, found, right):
        assert all(leaf.dtype == dtype for leaf in jax.tree.leaves(found)), name
        oracle.assert_close(np.array(found), right, 1e-4 if dtype == np.float32 else 1e-5, name)

    def mapped(persistence):
        return jax.lax.map(partial(one, persistence), units).sum()

    check("jit, vmap, grad", jax.jit(jax.vmap(both, (None, 0)))(point, units), [values, slopes])
    check("hessian, lax.map", jax.jit(jax.hessian(mapped))(point), curvatures.sum())
    with jax.disable_jit():
        check("disable_jit", one(point, units[0]), values[0])
    split = PartitionSpec("devices")
    for kind in (AxisType.Auto, AxisType.Explicit):
        mesh = jax.make_mesh((2,), ("devices",), axis_types=(kind,))
        by_time = jax.device_put(units[0], NamedSharding(mesh, split))
        check(f"sharded over time, {kind}", jax.jit(one)(point, by_time), values[0])
    mesh = jax.make_mesh((2,), ("devices",), axis_types=(AxisType.Auto,))
    total = jax.shard_map(
        lambda persistence, y: jax.lax.psum(one(persistence, y[0]), "devices"),
        mesh=mesh,
        in_specs=(PartitionSpec(), split),
        out_specs=PartitionSpec(),
    )
    check(
        "shard_map", jax.jit(jax.value_and_grad(total))(point, units), [values.sum(), slopes.sum()]
    )


@pytest.mark.slow
@pytest.mark.parametrize("method", PATHS)
def test_every_path_under_every_transformation(method):
    # The number of devices is fixed when JAX starts, so this takes a process of its own.
    flags = {"XLA_FLAGS": os.environ["XLA_FLAGS"] + " --xla_force_host_platform_device_count=2"}
    command = [sys.executable, "-m", "tests.kalman.test_transformations", method]
    child = subprocess.run(command, env=os.environ | flags, capture_output=True, text=True)
    assert child.returncode == 0, child.stderr


def test_a_hessian_through_a_loop_of_filters():
    def total(persistence):
        return jax.lax.map(partial(loglik, "collapsed", persistence), UNITS).sum()

    right = (dense(0.5001) - 2 * dense(0.5) + dense(0.4999)).sum() / 1e-8
    oracle.assert_close(jax.jit(jax.hessian(total))(0.5), right, 1e-5)


@pytest.mark.filterwarnings("ignore::ssfactor.errors.PrecisionWarning")
def test_a_trace_in_float32_leaves_float64_alone():
    case = oracle.random_case(0, n_series=2, n_states=2)
    with jax.enable_x64(False):
        single = jax.jit(lambda: ssf.loglik(case.system(), case.y, fallback=False))
        assert single().dtype == np.float32
    oracle.assert_close(ssf.loglik(case.system(), case.y), oracle.loglik(case), 1e-12)


if __name__ == "__main__":
    jax.config.update("jax_disable_most_optimizations", True)
    jax.config.update("jax_traceback_in_locations_limit", 0)
    for precision in (np.float32, np.float64):
        with jax.enable_x64(precision == np.float64):
            cross(sys.argv[1], precision)
