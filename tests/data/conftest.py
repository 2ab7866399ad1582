import pytest

from ssfactor.data import read_panel


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "panel.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_panel(path, **options)

    return read
