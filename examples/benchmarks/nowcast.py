"""A script that nowcasts GDP from FRED-MD with two global and eight group factors."""

import inspect
import json
import tempfile
from pathlib import Path

import numpy as np

import ssfactor as ssf
from examples._tables import print_table
from examples.benchmarks import _memory
from examples.benchmarks._report import duration
from examples.benchmarks._timing import in_new_process

VINTAGE, START, ROUNDS = "2020-02", "2000-01", 3

# Both scripts fit one model to the same tables: a VAR(1) in all ten factors, and AR(1) errors.
_READ = """
import json, pandas as pd
months, quarters = (pd.read_parquet(f"{name}.parquet") for name in ("months", "quarters"))
groups = pd.read_parquet("groups.parquet")["group"]
"""
_OURS = """
import ssfactor as ssf
model = ssf.DynamicFactor(10, error_lags=1, blocks=groups.groupby(groups).groups)
fit = model.fit(ssf.join(months, quarters))
fit.nowcast("GDPC1")
loglik = fit.loglik if fit.converged else float("nan")
"""
_STATSMODELS = """
from statsmodels.tsa.statespace.dynamic_factor_mq import DynamicFactorMQ
model = DynamicFactorMQ(
    months,
    endog_quarterly=quarters,
    factors={name: ["first", "second", group] for name, group in groups.items()},
    factor_orders={("first", "second", *groups.unique()): 1},
)
result = model.fit(disp=False)
result.get_forecast(2).conf_int()
loglik = model.loglike(result.params)
"""
_END = inspect.getsource(_memory) + "print(json.dumps([loglik, peak_gigabytes()]))"


def run(data: Path) -> None:
    print(f"\n{__doc__}")
    months, quarters = (
        ssf.read_vintages(data / f"vintages/fred_{kind}_2019_to_2021.zip")[VINTAGE].between(START)
        for kind in ("md", "qd")
    )
    groups = ssf.read_groups(data / "fred_md_groups.csv")[months.names]
    groups["GDPC1"] = groups["INDPRO"]
    tables = {
        "months": months.stationary(),
        "quarters": quarters.select("GDPC1").stationary(),
        "groups": groups.to_frame(),
    }

    def once(script: str) -> tuple[float, float, float]:
        with tempfile.TemporaryDirectory() as folder:  # which is also an empty cache
            for name, table in tables.items():
                table.to_parquet(Path(folder, f"{name}.parquet"))
            seconds, output = in_new_process(["-c", _READ + script + _END], folder)
        return seconds, *json.loads(output)

    rounds = [(once(_OURS), once(_STATSMODELS)) for _ in range(ROUNDS)]
    ours, theirs = np.median(rounds, axis=0)
    rows = [
        (name, duration(seconds), f"{seconds / ours[0]:.1f}", f"{loglik:.1f}", f"{peak:.2f} GB")
        for name, (seconds, loglik, peak) in (("DynamicFactor", ours), ("DynamicFactorMQ", theirs))
    ]
    print_table(("model", "time", "time over ours", "log-likelihood", "peak memory"), rows)
