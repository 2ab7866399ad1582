"""Figures of Kristensen's papers, to their printed digits."""

import numpy as np
import pytest

import ssfactor as ssf


@pytest.mark.slow
def test_benchmarks_of_the_reduced_rank_table(data_dir):
    panel = ssf.read_panel(data_dir / "ludvigson_ng_2010.csv").between("1964-07")
    printed = {
        "ar1": (ssf.AutoRegression(1), [7.8860, 6.6591, 5.6572]),
        "ar4": (ssf.AutoRegression(4), [7.5325, 5.5766, 5.5720]),
        "pc1": (ssf.PrincipalComponentRegression(1), [7.5276, 4.3798, 5.3724]),
        "pc4": (ssf.DiffusionIndex(ssf.PrincipalComponents(4), 1), [8.7357, 5.5082, 7.0886]),
    }
    result = ssf.backtest(
        {name: model for name, (model, _) in printed.items()},
        panel,
        ["ips10", "a0m051", "mtq"],
        12,
        origins=("1990-01", "2006-12"),
        outcome="growth",
    )
    assert result.problems.empty
    expected = [figures for _, figures in printed.values()]
    np.testing.assert_allclose(result.msfe().T, expected, rtol=0, atol=5e-5)


@pytest.mark.slow
def test_benchmarks_of_the_lad_table(data_dir):
    panel = ssf.read_panel(data_dir / "kristensen_fred_2012.csv").between("1971-02", "2012-10")
    result = ssf.backtest(
        {"ar": ssf.AutoRegression(range(7)), "pc": ssf.PrincipalComponentRegression(4)},
        panel,
        ["INDPRO", "W875RX1", "PAYEMS", "CPILFESL", "PCEPI", "PPIFGS"],
        12,
        origins=("1981-01", "2011-10"),
        outcome="growth",
    )
    assert result.problems.empty
    msfe = result.msfe()
    np.testing.assert_allclose(
        [np.sqrt(msfe["ar"]), msfe["pc"] / msfe["ar"]],
        [
            [4.3246, 2.9236, 1.5522, 1.1548, 1.5543, 4.1868],
            [0.9779, 0.9136, 1.0048, 1.9076, 2.1877, 2.0729],
        ],
        rtol=0,
        atol=5e-5,
    )
