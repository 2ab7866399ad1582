import os
import stat

import pytest

from ssfactor.files import replacing


@pytest.mark.skipif(os.name != "posix", reason="needs file modes")
@pytest.mark.parametrize("mode", [0o600, 0o664, None])
def test_a_replaced_file_keeps_its_mode(tmp_path, mode):
    path, plain = tmp_path / "fit", tmp_path / "plain"
    plain.touch()
    if mode:
        path.touch()
        path.chmod(mode)
    wanted = mode or stat.S_IMODE(plain.stat().st_mode)
    with replacing(path) as file:
        assert stat.S_IMODE(os.fstat(file.fileno()).st_mode) == wanted
        file.write(b"new")
    assert (stat.S_IMODE(path.stat().st_mode), path.read_bytes()) == (wanted, b"new")
