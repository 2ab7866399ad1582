import pytest

from ssfactor.compiling import native_kernels


@pytest.fixture(autouse=True)
def _needs_the_kernels():
    if not native_kernels().are_loaded:
        pytest.skip(native_kernels().detail)
