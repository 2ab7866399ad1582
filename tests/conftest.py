import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def data_dir():
    """The folder of real panels, which belong to their publishers and are not in the repository."""
    folder = os.environ.get("SSFACTOR_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("SSFACTOR_DATA does not name a folder of real panels")
    return Path(folder).resolve()
