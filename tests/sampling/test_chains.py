"""Chains and their results, on a sampler whose law is known: an AR(1) of unit variance."""

import tracemalloc
import warnings
from concurrent.futures import ThreadPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import ssfactor as ssf
from ssfactor import gibbs
from ssfactor.sampling import _chains

DATES = pd.period_range("2000-01", periods=5, freq="M")
START = {"x": np.zeros(2), "sweeps": 0.0}

pytestmark = pytest.mark.filterwarnings("ignore::ssfactor.ConvergenceWarning")


def sweep(key, state):
    x = 0.6 * state["x"] + 0.8 * jax.random.normal(key, (2,))
    return {"x": x, "sweeps": state["sweeps"] + 1}


def parameters(state):
    return {"x": state["x"], "gap": state["x"][0] - state["x"][1]}


def paths(state):
    return {"states": jnp.arange(5.0)[:, None] + state["x"], "sweeps": jnp.full(5, state["sweeps"])}


def run(function=sweep, **options):
    options = {"parameters": parameters, "paths": paths, "index": DATES, "warmup": 20} | options
    return gibbs.run(function, START, **options)


@pytest.fixture(scope="module")
def posterior():
    with warnings.catch_warnings(action="error", category=ssf.ConvergenceWarning):
        return run(draws=8000)


def test_the_summary_and_the_bands_are_the_laws(posterior):
    table = posterior.summary(0.9)
    assert list(table.index) == ["x[0]", "x[1]", "gap"] and posterior.converged
    sd = np.array([1, 1, 2**0.5])
    assert_allclose(table[["mean", "sd", "upper"]], np.outer(sd, [0, 1, 1.645]), atol=0.12)
    assert_allclose(table["ess_bulk"], 8000 * 0.4 / 1.6, rtol=0.2)
    assert posterior.draws.shape == (8000, 3) and posterior.draws.index.names == ["chain", "draw"]
    band = posterior.states(0.9).loc["1"]
    assert band.index.equals(DATES)
    assert_allclose(band["lower"], np.arange(5) - 1.645, atol=0.15)
    assert len(posterior.plot(labels="1").axes[0].collections) == 1
    with pytest.raises(ssf.InputError, match=r"no path 'trend'.*'states'"):
        posterior.path("trend")


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_arviz_reads_the_draws_and_finds_the_same_diagnostics(posterior):
    arviz = pytest.importorskip("arviz")
    converted, table = posterior.to_arviz(), posterior.summary()
    for column, theirs in {
        "r_hat": arviz.rhat(converted),
        "ess_bulk": arviz.ess(converted),
        "ess_tail": arviz.ess(converted, method="tail", prob=(0.05, 0.95)),
    }.items():
        assert_allclose(table[column], np.append(theirs["x"], theirs["gap"]), rtol=0.02)
    assert posterior.to_arviz(paths=True).posterior["states"].shape == (4, 500, 5, 2)


def test_a_continued_run_is_one_longer_run_wherever_it_runs(tmp_path):
    options = {"thin": 3, "chains": 2, "seed": 5}
    whole = run(draws=60, path_draws=15, **options)
    run(draws=20, path_draws=5, **options).save(tmp_path / "short.zip")
    short = ssf.load(tmp_path / "short.zip", own=[sweep, parameters, paths])
    reports = []
    with ThreadPoolExecutor(1) as pool:
        longer = short.extend(40, executor=pool, progress=lambda *counts: reports.append(counts))
    pd.testing.assert_frame_equal(longer.draws, whole.draws)
    assert_array_equal(longer.path_draws("states"), whole.path_draws("states"))
    assert_array_equal(whole.path_draws("sweeps")[:8, 0], 23 + 12 * np.arange(8))
    assert len(short.draws) == 20 and len(reports) > 4 and reports[-1] == (120, 120)
    assert len(np.unique(whole.draws["gap"])) == 60


def test_memory_does_not_grow_with_discarded_draws():
    def peak(**options):
        tracemalloc.start()
        try:
            run(
                paths=lambda state: {"long": jnp.zeros(20_000)}, index=None, path_draws=4, **options
            )
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak(draws=400, warmup=5000, thin=20, chains=1) < 0.3 * 400 * 20_000 * 8


def test_chains_that_stay_apart_say_so():
    def sticky(key, state):
        return state | {"x": state["x"] + 0.1 * jax.random.normal(key, (2,))}

    with pytest.warns(ssf.ConvergenceWarning, match=r"R-hat is above 1.05 for.*effective draws"):
        assert not run(sticky, draws=400).converged
    with pytest.warns(ssf.ConvergenceWarning, match="R-hat is above 1.05 for states"):
        run(
            sticky,
            draws=400,
            parameters=None,
            paths=lambda state: {"states": paths(state)["states"]},
        )
    with pytest.warns(ssf.ConvergenceWarning, match="too short"):
        run(draws=4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"function": lambda key, state: state | {"x": state["x"] / 0}}, "Chain . drew 'states'"),
        ({"function": lambda key, state: state | {"x": state["x"][0]}}, "like its start"),
        ({"parameters": None, "paths": None}, "Give a function"),
        ({"parameters": lambda state: state["x"]}, "dict"),
        ({"index": range(4)}, "row for each of 4"),
        ({"thin": 0}, "thin"),
        ({"draws": 10**11}, "memory"),
    ],
)
def test_mistakes_are_named(options, message):
    with pytest.raises(ssf.InputError, match=message):
        run(**options)


def test_a_batch_for_lapack_is_found_inside_a_loop():
    def jaxpr(shape):
        def step(_, x):
            return jnp.linalg.cholesky(x)

        return jax.make_jaxpr(lambda x: jax.lax.fori_loop(0, 2, step, x))(np.ones(shape)).jaxpr

    assert _chains._has_a_batch(jaxpr((4, 2, 2))) and not _chains._has_a_batch(jaxpr((2, 2)))


def test_chains_that_never_move_have_not_converged():
    with pytest.warns(ssf.ConvergenceWarning, match="nothing moved"):
        stuck = gibbs.run(
            lambda key, x: x, {"x": np.zeros(())}, parameters=dict, draws=200, warmup=2
        )
    assert not stuck.converged
