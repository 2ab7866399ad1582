import os
from pathlib import Path

import jax
import pytest

# Most tests spend their time compiling for tiny inputs. The commands' tests, which run in their
# own processes, keep the usual settings.
jax.config.update("jax_disable_most_optimizations", True)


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
    jax.config.update("jax_disable_most_optimizations", True)
