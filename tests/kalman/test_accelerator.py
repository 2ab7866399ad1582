"""The path for GPUs, checked on a CPU: its values, its lowering, its precision and its sharding."""

import os
import re
import subprocess
import sys

import jax
import numpy as np
import pytest

import ssfactor as ssf
from ssfactor.simulation import supervised_panel
from tests import oracle

STRUCTURE = {"n_periods": 6, "varying": ("design", "transition"), "exact": (1, 5)}


@jax.jit(static_argnums=2)
def everything(system, y, method):
    slopes = jax.value_and_grad(ssf.loglik)(system, y, method, fallback=False)
    return slopes, ssf.kalman_smoother(system, y, method, fallback=False)


@pytest.mark.parametrize(
    "variation",
    [
        {},
        {"zero_variances": (1, 5), "missing": 0.25, "blank_rows": (0, 4)},
        {"zero_variances": (1, 5), "state_rank": 1},
    ],
    ids=["complete", "exact series and gaps", "an exact series without a shock"],
)
def test_the_parallel_path_equals_the_plain_filter(variation):
    case = oracle.random_case(0, **STRUCTURE, **variation)
    fast, plain = (
        jax.tree.leaves(everything(case.system(), jax.numpy.asarray(case.y), m))
        for m in ("parallel", "univariate")
    )
    # With a redundant observation the gradient is not defined, and only the rest is compared.
    skipped = len(jax.tree.leaves(case.system())) if "state_rank" in variation else 0
    for ours, wanted in zip(
        fast[:1] + fast[1 + skipped :], plain[:1] + plain[1 + skipped :], strict=True
    ):
        oracle.assert_close(np.asarray(ours, float), np.asarray(wanted, float))


def test_a_gpu_gets_the_parallel_path(monkeypatch):
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    assert ssf.choose_method(oracle.random_case(0).system()) == "parallel"


DATA = supervised_panel(24, 4, 1).data
LIKELIHOODS = {
    "supervised": lambda: ssf.SupervisedFactor(1, "free").likelihood(DATA, "target"),
    "dynamic factor": lambda: ssf.DynamicFactor(1, error_lags=1).likelihood(DATA),
    "adaptive": lambda: ssf.AdaptiveFactor().likelihood(DATA, "target"),
    "adaptive dynamic factor": lambda: ssf.DynamicFactor(1, adaptive=True).likelihood(DATA),
    "moving loadings": lambda: ssf.TimeVaryingFactor(1).likelihood(DATA),
    "reduced rank": lambda: ssf.ReducedRank(dynamics=ssf.RandomWalk()).likelihood(
        DATA, ["target", "x1"]
    ),
}


@pytest.mark.parametrize(
    ("name", "backend"), [*((name, "cpu") for name in LIKELIHOODS), ("supervised", "gpu")]
)
def test_every_likelihood_and_gradient_lowers_for_cuda(name, backend, monkeypatch):
    likelihood = LIKELIHOODS[name]()
    if backend == "gpu":
        likelihood = ssf.SupervisedFactor(2).likelihood(DATA, "target")  # a shape not yet traced
        monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    export = jax.export.export(jax.jit(jax.value_and_grad(likelihood)), platforms=["cuda"])
    # This model broadcasts its variances over the periods, which the engine's own code never does.
    with jax.numpy_rank_promotion("allow" if name == "adaptive dynamic factor" else "raise"):
        text = export(likelihood.start).mlir_module()
    calls = " ".join(re.findall(r"custom_call @(\S+)", text))
    assert not re.search("callback|lapack|ssfactor", calls)


@pytest.mark.slow
def test_single_precision_stays_within_its_stated_bound():
    likelihood = ssf.SupervisedFactor(3).likelihood(supervised_panel(311, 130, 3).data, "target")
    run = jax.jit(jax.value_and_grad(lambda params, function: function(params)))
    value, gradient = jax.device_get(run(likelihood.start, likelihood))
    with jax.enable_x64(False):
        single = jax.tree.map(lambda x: x.astype(np.float32), (likelihood.start, likelihood))
        rough_value, rough_gradient = jax.device_get(run(*single))
    exact, rough = (
        np.concatenate([np.ravel(x) for x in jax.tree.leaves(g)])
        for g in (gradient, rough_gradient)
    )
    assert rough_value.dtype == np.float32
    assert abs(rough_value / value - 1) < 1e-6
    assert np.abs(rough - exact).max() < 1e-4 * np.abs(exact).max()


SHARDED = """
import jax, numpy as np, ssfactor as ssf
from ssfactor.simulation import supervised_panel
jax.config.update("jax_enable_x64", True)
jax.config.update("jax_disable_most_optimizations", True)
assert len(jax.local_devices()) == 4
model = ssf.SupervisedFactor(1)
batch = [model.likelihood(supervised_panel(40, 5, 1, seed).data, "target") for seed in range(3)]
starts, options = [item.start for item in batch], {"generations": 5, "search_step": 0.05}
together = ssf.maximize_batch(batch, starts, tolerance=1e-6, **options)
searched = ssf.maximize(batch[0], starts[0], max_iterations=0, **options)
jax.local_devices = lambda devices=jax.local_devices(): devices[:1]
jax.clear_caches()
again = ssf.maximize(batch[0], starts[0], max_iterations=0, **options)
assert abs(again.value - searched.value) < 1e-9
for item, found in zip(batch, together):
    alone = ssf.maximize(item, item.start, tolerance=1e-6, **options)
    assert found.converged and abs(found.value - alone.value) < 1e-9, (found, alone)
"""


@pytest.mark.slow
def test_four_devices_give_the_answer_of_one():
    flags = {"XLA_FLAGS": "--xla_force_host_platform_device_count=4"}
    child = subprocess.run(
        [sys.executable, "-c", SHARDED], env=os.environ | flags, capture_output=True, text=True
    )
    assert child.returncode == 0, child.stderr
