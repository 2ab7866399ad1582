"""A script that nowcasts GDP from FRED-MD with two global and eight group factors."""

import json
import tempfile
from pathlib import Path

import ssfactor as ssf
from examples._tables import print_table
from examples.benchmarks._report import duration
from examples.benchmarks._timing import in_new_process

VINTAGE, START = "2020-02", "2000-01"

# Both scripts fit one model to the same tables: a VAR(1) in all ten factors, and AR(1) errors.
_READ = """
import json, resource, pandas as pd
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
_END = "print(json.dumps([loglik, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss]))"


def run(data: Path) -> None:
    print(f"\n{__doc__}")
    months, quarters = (
        ssf.read_vintages(data / f"vintages/fred_{kind}_2019_to_2021.zip")[VINTAGE].between(START)
        for kind in ("md", "qd")
    )
    groups = ssf.read_groups(data / "fred_md_groups.csv")[months.names]
    groups["GDPC1"] = groups["INDPRO"]
    with tempfile.TemporaryDirectory() as folder:
        months.stationary().to_parquet(Path(folder, "months.parquet"))
        quarters.select("GDPC1").stationary().to_parquet(Path(folder, "quarters.parquet"))
        groups.to_frame().to_parquet(Path(folder, "groups.parquet"))
        runs = {
            name: in_new_process(["-c", _READ + script + _END], folder)
            for name, script in (("DynamicFactor", _OURS), ("DynamicFactorMQ", _STATSMODELS))
        }
    rows = []
    for name, (seconds, output) in runs.items():
        loglik, kilobytes = json.loads(output)
        ratio = seconds / runs["DynamicFactor"][0]
        memory = f"{kilobytes / 1e6:.2f} GB"
        rows.append((name, duration(seconds), f"{ratio:.1f}", f"{loglik:.1f}", memory))
    print_table(("model", "time", "time over ours", "log-likelihood", "peak memory"), rows)
