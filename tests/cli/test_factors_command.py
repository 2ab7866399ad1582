import io
import json

import numpy as np
import pandas as pd
import pytest

import ssfactor as ssf
from ssfactor.cli import main
from ssfactor.simulation import oversampled_panel

PANEL = oversampled_panel(80, (10, 10, 0, 0, 0))


@pytest.fixture
def run(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("ssfactor.cli._fitting.keep_compiled_programs", lambda: None)
    monkeypatch.chdir(tmp_path)
    PANEL.data.to_csv("panel.csv")
    PANEL.groups.to_csv("groups.csv", index_label="series")
    return lambda line: (main(["factors", "panel.csv", *line.split()]), *capsys.readouterr())


@pytest.mark.parametrize(
    ("line", "model"),
    [
        ("--screen --weights drop-closest", ssf.PrincipalComponents(2, True, "drop_closest")),
        (
            "--groups groups.csv --from-group 2",
            ssf.PrincipalComponents(2, groups=PANEL.groups, from_groups="2"),
        ),
        ("--method lad --scale none", ssf.LADFactors(2, scale=None)),
        ("--method sparse --penalty 0.01", ssf.SparseRobustFactors(2, penalty=0.01)),
    ],
)
def test_csv_holds_the_librarys_factors(run, line, model):
    status, out, _ = run(f"{line} --factors 2 --format csv")
    assert status == 0
    expected = model.fit(ssf.read_panel("panel.csv")).factors
    np.testing.assert_allclose(pd.read_csv(io.StringIO(out), index_col="date"), expected, atol=1e-9)


@pytest.mark.parametrize("line", ["--factors eigenvalue-ratio", "--method sparse --factors bic"])
def test_json_holds_every_table(run, line):
    result = json.loads(run(f"{line} --max-factors 3 --format json")[1])
    assert result["converged"]
    assert [row["n_factors"] for row in result["criteria"]] == [1, 2, 3]
    assert [len(result[key]) for key in ("factors", "loadings", "diagnostics")] == [80, 20, 20]


def test_show_picks_the_table(run):
    assert "second_partner" in run("--show diagnostics")[1]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("--method lad --screen", "--screen belongs to --method pc"),
        ("--factors many", "'ic1'"),
        ("--factors 0", "at least 1"),
        ("--show criteria", "needs a criterion"),
        ("--from-group 1", "needs --groups"),
    ],
)
def test_mistakes_give_one_message(run, line, message):
    status, out, err = run(line)
    assert (status, out) == (2, "")
    assert message in err
