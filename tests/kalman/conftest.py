import jax
import pytest


@pytest.fixture(autouse=True)
def strict_float64():
    with jax.enable_x64(), jax.numpy_rank_promotion("raise"):
        yield


@pytest.fixture(params=["univariate", "collapsed", "square-root"])
def method(request):
    return request.param
