"""Threads, forks and several devices. Each needs a process of its own, which might hang."""

import os
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import jax
import pytest

import ssfactor as ssf
from ssfactor.forecasting._recording import recorded_warnings
from tests.compiling.watching import output_of

forks = pytest.mark.skipif(not hasattr(os, "fork"), reason="the system cannot fork")


@pytest.mark.slow
def test_fits_in_two_threads():
    (count,) = output_of("""
from concurrent.futures import ThreadPoolExecutor
data = supervised_panel(240, 20, seed=0).data
with ThreadPoolExecutor(2) as pool:
    logliks = pool.map(lambda _: ssf.AdaptiveFactor().fit(data, ["target", "x1"]).loglik, range(20))
    print(len(set(logliks)))
""")
    assert count == "1"


def test_threads_record_their_own_warnings_and_leave_the_rest_alone():
    """The thread that begins to record first also ends first."""
    entered = threading.Barrier(3, timeout=60)
    first_is_in = threading.Event()
    left = threading.Event()

    def record(name):
        if name == "last":
            first_is_in.wait(60)
        with recorded_warnings() as caught:
            first_is_in.set()
            entered.wait()
            entered.wait()
            if name == "last":
                left.wait(60)
            warnings.warn(name, ssf.DataWarning, stacklevel=1)
        left.set()
        return list(map(str, caught))

    with pytest.warns(UserWarning) as shown:
        filters = list(warnings.filters)
        with ThreadPoolExecutor(2) as pool:
            records = pool.map(record, ["first", "last"])
            entered.wait()
            warnings.warn("meanwhile", stacklevel=1)
            entered.wait()
        warnings.warn("afterwards", stacklevel=1)
        assert warnings.filters == filters
    assert list(records) == [["first"], ["last"]]
    assert [str(warning.message) for warning in shown] == ["meanwhile", "afterwards"]


@forks
@pytest.mark.slow
def test_fork_after_asking_for_the_cache(tmp_path):
    script = """
import multiprocessing
def job(seed):
    return ssf.SupervisedFactor(1).fit(supervised_panel(60, 5, seed=seed).data, "target").converged
ssf.keep_compiled()
with multiprocessing.get_context("fork").Pool(2) as pool:
    print(pool.map(job, [0, 1]))
"""
    assert output_of(script, SSFACTOR_CACHE=str(tmp_path)) == ["[True, True]"]


AFTER_A_FIT = """
import multiprocessing, numpy as np, warnings
from concurrent.futures import ProcessPoolExecutor
warnings.filterwarnings("ignore", ".*fork")
data = supervised_panel(60, 5, seed=0).data
model, fork = ssf.SupervisedFactor(1), multiprocessing.get_context("fork")
fit = model.fit(data, "target")
fit.system  # so that no job stops at building it
jobs = [
    lambda: model.fit(data, "target"),
    lambda: ssf.ReducedRank().fit(data, "target"),
    lambda: ssf.maximize(lambda x: -x @ x, np.ones(2)),
    fit.forecast,
    fit.inference,
    fit.simulate_states,
    lambda: ssf.PrincipalComponents(1).fit(data),
]
def outcome(job, *arguments, **options):
    try:
        job(*arguments, **options)
    except ssf.InputError as error:
        return "spawn" if "spawn" in str(error) else str(error)
    return "works"
def in_child(number):
    return outcome(jobs[number])
with fork.Pool(1) as pool:
    print(*pool.map(in_child, range(len(jobs))))
with ProcessPoolExecutor(1, fork) as pool:
    for one in (model, ssf.AutoRegression(1)):
        print(outcome(ssf.backtest, {"one": one}, data, "target", executor=pool))
"""


@forks
@pytest.mark.slow
def test_a_fork_after_a_fit_names_spawn_unless_it_needs_no_jax():
    assert output_of(AFTER_A_FIT) == ["spawn " * 6 + "works", "spawn", "works"]


def test_keeping_programs_leaves_the_settings_of_jax_alone(tmp_path, monkeypatch):
    monkeypatch.setattr(jax, "device_count", lambda: 2)
    before = dict(jax.config.values)
    for folder in (tmp_path, False):
        ssf.keep_compiled(folder)
        assert jax.config.values == before


ON_TWO_DEVICES = """
import jax, jax.numpy as jnp, numpy as np
from ssfactor.kalman import Observations
from tests.compiling.watching import compilations
settings = dict(jax.config.values)
system = ssf.StateSpace(
    design=np.eye(2), obs_var=np.ones(2), transition=np.eye(2) / 2, state_cov=np.eye(2),
    initial=ssf.Initial.known(np.zeros(2), np.eye(2)), exact=())
def peaked(peak, x):
    return -jnp.sum((x - peak) ** 2)
objectives = [jax.tree_util.Partial(peaked, peak) for peak in (1.0, 2.0)]
with jax.enable_x64(), compilations() as compiled:
    maxima = ssf.maximize_batch(objectives, [np.zeros(1)] * 2, search=False)
    places = [jax.device_put(np.ones((3, 2)), device) for device in jax.devices()]
    values = [ssf.loglik(system, Observations(y, None, None)) for y in places]
assert [value.device for value in values] == jax.devices() and jax.config.values == settings
print(*(round(one.params.item(), 6) for one in maxima), *map(float, values))
print(len(compiled))
"""


@pytest.mark.slow
def test_the_environment_keeps_programs_for_several_devices(tmp_path):
    environment = {
        "XLA_FLAGS": os.environ["XLA_FLAGS"] + " --xla_force_host_platform_device_count=2",
        "SSFACTOR_CACHE": str(tmp_path),
        "SSFACTOR_KEEP_COMPILED": "1",
    }
    first, second = (output_of(ON_TWO_DEVICES, **environment) for _ in range(2))
    assert first[0] == second[0] and first[0].startswith("1.0 2.0 ")
    assert first[1] != "0" == second[1]
