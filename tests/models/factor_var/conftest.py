import pytest

import ssfactor as ssf
from ssfactor.simulation import economy


@pytest.fixture(scope="session")
def panel():
    return economy(seed=1)


@pytest.fixture(scope="session")
def fit(panel):
    return ssf.FactorVAR(ordering=[..., "policy rate", "long rate"]).fit(panel)
