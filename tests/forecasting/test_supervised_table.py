"""A row of Table 1 of Boldrini and Hillebrand (2015), on their panel."""

import pytest

import ssfactor as ssf


@pytest.mark.filterwarnings("ignore::ssfactor.errors.DataWarning")
@pytest.mark.slow
def test_federal_funds_rate_against_stock_and_watson(data_dir, optimised):
    panel = ssf.read_panel(data_dir / "jurado_ludvigson_ng_2013.csv")
    result = ssf.backtest(
        {"supervised": ssf.SupervisedFactor(1), "two-step": ssf.StockWatson(1)},
        panel.drop(["Agg wkly hours", "Reserves nonbor"]).between("1960-03", "2011-12"),
        "Fed Funds",
        [1, 3, 6, 9],
        origins=("1986-01", "2010-12"),
        window=311,
    )
    comparison = result.compare("two-step")
    assert comparison["windows"].tolist() == [300] * 4
    assert comparison["ratio"].tolist() == pytest.approx([1.11, 0.82, 0.83, 0.98], abs=0.01)
