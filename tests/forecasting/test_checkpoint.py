import datetime
import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ssfactor as ssf
from ssfactor.data import describe
from tests.forecasting.toys import Last, Mortal, Warm, exact_panel, run

HERE = Path(__file__).parent


@pytest.mark.slow
def test_a_killed_process_resumes_without_redoing_blocks(tmp_path):
    script = (
        "import sys; from tests.forecasting.toys import *; "
        "run({'m': Mortal(sys.argv[1], 40)}, checkpoint=sys.argv[1])"
    )
    killed = subprocess.run([sys.executable, "-c", script, tmp_path], cwd=HERE.parents[1])
    assert killed.returncode != 0 and (tmp_path / "died").exists()
    result = run({"m": Mortal(str(tmp_path), 40)}, checkpoint=tmp_path)
    assert np.loadtxt(tmp_path / "log").tolist() == [*range(13, 41), *range(33, 59)]
    pd.testing.assert_frame_equal(result.records, run({"m": Warm()}).records, check_exact=True)


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"panel": ssf.Panel(exact_panel().levels.replace({16: 16.000001}))}, "data"),
        ({"panel": ssf.Panel(exact_panel().levels, 2)}, "data"),
        ({"panel": exact_panel().between("2000-02")}, "data"),
        ({"models": {"m": Last(1)}}, "models"),
        ({"targets": "x"}, "targets"),
        ({"horizons": 2}, "horizons"),
        ({"origins": ("2001-01", "2001-03")}, "origins"),
        ({"window": 10}, "window"),
        ({"outcome": "growth"}, "outcome"),
        ({"seed": 1}, "seed"),
    ],
)
def test_other_data_or_settings_are_refused(tmp_path, change, named):
    call = {"models": {"m": Last()}, "origins": ("2001-01", "2001-02"), "checkpoint": tmp_path}
    run(**call)
    with pytest.raises(ssf.InputError, match=f"other {named}\\."):
        run(**call | change)


class Private:
    def __init__(self, value):
        self._value = value

    def method(self):
        pass


class Slotted:
    __slots__ = ("value",)

    def __init__(self, value):
        self.value = value


@pytest.mark.parametrize(
    "make",
    [
        Private,
        Slotted,
        lambda n: Private(n).method,
        lambda n: datetime.date(2000, 1, n),
        lambda n: Path(str(n)),
        lambda n: lambda: n,
        lambda n: lambda x=n: x,
        lambda n: [np.sin, np.cos][n - 1],
        lambda n: ssf.ReducedRank(dynamics=ssf.Break(f"200{n}-01")),
        lambda n: ssf.SupervisedFactor(1, loadings=np.full((3, 1), n)),
    ],
)
def test_descriptions_tell_settings_apart(make):
    assert json.loads(json.dumps(describe(make(1)))) == describe(make(1)) != describe(make(2))


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("backtest.json", '"format": 1', '"format": 2', "format 2"),
        ("backtest.json", "}", "", "damaged"),
        ("block-00000.json", "]", "", "damaged"),
        ("block-00000.json", '"origin": 12', '"origin": 13', "damaged"),
        ("block-00000.json", '"sd": null', '"sd": "wide"', "damaged"),
    ],
)
def test_damage_is_named(tmp_path, name, old, new, message):
    run({"m": Last()}, checkpoint=tmp_path)
    (tmp_path / name).write_text((tmp_path / name).read_text().replace(old, new))
    with pytest.raises(ssf.InputError, match=message):
        run({"m": Last()}, checkpoint=tmp_path)


def test_a_checkpoint_of_format_1_stays_readable(tmp_path, monkeypatch):
    """Never regenerate the folder: it stands for those on users' disks."""
    folder = shutil.copytree(HERE / "checkpoint-format-1", tmp_path / "copy")
    models = {"last": Last(), "ar": ssf.AutoRegression(1)}
    expected = run(models, origins=("2003-01", "2003-03"))
    monkeypatch.delattr("ssfactor.forecasting._experiment.Experiment._window")
    result = run(models, origins=("2003-01", "2003-03"), checkpoint=folder)
    pd.testing.assert_frame_equal(result.forecasts, expected.forecasts)
