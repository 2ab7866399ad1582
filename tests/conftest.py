import gc
import os
import time
from pathlib import Path

# Tests run in a process for each core, and BLAS threads that wait for a busy core are very slow.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import jax
import pytest

from ssfactor.compiling import keep_compiled

OPTIMISED = os.environ.get("SSFACTOR_TEST_OPTIMISED") == "1"

# Most tests spend their time tracing and compiling for tiny inputs, so make that cheap, unless
# asked not to. Tests that start a process of their own keep the usual optimisations.
jax.config.update("jax_disable_most_optimizations", not OPTIMISED)
jax.config.update("jax_traceback_in_locations_limit", 0)
os.environ["XLA_FLAGS"] = (
    os.environ.get("XLA_FLAGS", "") + " --xla_cpu_parallel_codegen_split_count=1"
)
if not OPTIMISED and jax.__version__.startswith("0.10."):  # a flag that XLA does not know aborts it
    os.environ["XLA_FLAGS"] += " --xla_cpu_use_fusion_emitters=false"
gc.set_threshold(100_000, 50, 100)


@pytest.fixture(autouse=True)
def _room_to_compile():
    """Compiled kernels each take memory maps, and the compiler crashes at Linux's 65,530."""
    began, maps = time.monotonic(), Path("/proc/self/maps")
    yield
    compiled = time.monotonic() - began > 0.5  # counting after every quick test would add up
    if compiled and maps.exists() and maps.read_bytes().count(b"\n") > 30_000:
        jax.clear_caches()
        gc.collect()


@pytest.fixture(autouse=True)
def _no_kept_programs():
    """A command turns the folder of compiled programs on, for the rest of its process."""
    yield
    keep_compiled(False)


@pytest.fixture(scope="session")
def data_dir():
    """The folder of real panels, which belong to their publishers and are not in the repository."""
    folder = os.environ.get("SSFACTOR_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("SSFACTOR_DATA does not name a folder of real panels")
    return Path(folder).resolve()


@pytest.fixture
def optimised():
    """XLA's usual optimisations, for a test that runs for longer than it compiles."""
    jax.config.update("jax_disable_most_optimizations", False)
    yield
    jax.config.update("jax_disable_most_optimizations", not OPTIMISED)
