"""Reading FRED-MD, and files with ten times its rows or its columns."""

import tempfile
import tracemalloc
from functools import partial
from pathlib import Path

import pandas as pd

import ssfactor as ssf
from examples._tables import print_table
from examples.benchmarks._report import duration
from examples.benchmarks._timing import medians


def enlarged(source: Path, folder: Path) -> dict[str, Path]:
    """The file, its enlargements and its long forms, all with the same cells and dates."""
    table = pd.read_csv(source, index_col=0, dtype=str).dropna(how="all")
    long = pd.concat([table[:1], *[table[1:]] * 10])
    months = pd.period_range("1959-01", periods=len(long) - 1, freq="M")
    long.index = pd.Index([table.index[0], *(f"{month.month}/1/{month.year}" for month in months)])
    wide = pd.concat([table.add_suffix(f" {copy}") for copy in range(10)], axis=1)
    paths = {"FRED-MD": source}
    for name, frame in (("ten times the rows", long), ("ten times the columns", wide)):
        paths[name] = folder / f"{name}.csv"
        frame.to_csv(paths[name], index_label="sasdate")
    tidy = table[1:].rename_axis("date").reset_index().melt("date", var_name="series").dropna()
    tenth = tidy[tidy["series"].isin(table.columns[::10])]
    tenfold = pd.concat([tenth.assign(series=tenth["series"] + f" {copy}") for copy in range(10)])
    for name, frame in (("a long file", tenth), ("a long file, ten times the rows", tenfold)):
        paths[name] = folder / f"{name}.csv"
        frame.to_csv(paths[name], index=False)
    return paths


def peak_bytes(path: Path) -> int:
    tracemalloc.start()
    try:
        ssf.read_panel(path)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def run(data: Path) -> None:
    print(f"\n{__doc__}")
    source = data / "fred_md_2019-10.csv"
    ssf.read_panel(source)
    with tempfile.TemporaryDirectory() as folder:
        paths = enlarged(source, Path(folder))
        time = medians({name: partial(ssf.read_panel, path) for name, path in paths.items()}, 3)
        memory = {name: peak_bytes(path) for name, path in paths.items()}
    rows = []
    for name in paths:
        base = "a long file" if "long" in name else "FRED-MD"
        ratios = (f"{cost[name] / cost[base]:.1f}" for cost in (time, memory))
        rows.append((name, duration(time[name]), f"{memory[name] / 1e6:.1f} MB", *ratios))
    print_table(("file", "time", "peak allocation", "time ratio", "memory ratio"), rows)
