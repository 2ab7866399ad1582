"""Parquet and Stata files, whose columns have types, to a DataFrame."""

import io

import pandas as pd

from ssfactor.data.io._limits import LIMITS, require_within
from ssfactor.data.io._workbook import damage_reported
from ssfactor.errors import InputError

_OLD_STATA = (104, 105, 108, 110, 111, 113, 114, 115)  # a first byte, followed by 1 or 2, 1 and 0


def typed_frame(content: bytes) -> pd.DataFrame | None:
    """None for any other format."""
    if content.startswith(b"PAR1"):
        return _parquet(content)
    old = content[1:4] in (b"\1\1\0", b"\2\1\0") and content[0] in _OLD_STATA
    return _stata(content) if old or content.startswith(b"<stata_dta>") else None


def _stata(content: bytes) -> pd.DataFrame:
    def read(rows: int, labelled: bool) -> pd.DataFrame:
        with pd.read_stata(io.BytesIO(content), iterator=True) as reader:
            return reader.read(rows, convert_categoricals=labelled)

    with damage_reported("Stata file"):
        width = read(1, False).shape[1]
        frame = read(min(LIMITS["rows"], LIMITS["cells"] // width) + 1, False)
        require_within("The part of the file that was read", rows=len(frame), cells=frame.size)
        # Labelled numbers name the series where dates repeat, and are series where they do not.
        dates = frame.select_dtypes("datetime").iloc[:, :1]
        dates = frame.filter(["year"]) if dates.empty and "month" not in frame else dates
        return read(len(frame), True) if dates.duplicated().any() else frame


def _parquet(content: bytes) -> pd.DataFrame:
    import pyarrow as pa
    import pyarrow.parquet as pq

    # pandas registers its period type with pyarrow only when it first needs it.
    pd.array([], dtype="period[M]").__arrow_array__()
    with damage_reported("Parquet file"):
        meta = pq.read_metadata(pa.BufferReader(content))
        groups = [meta.row_group(number) for number in range(meta.num_row_groups)]
        chunks = [group.column(number) for group in groups for number in range(meta.num_columns)]
        require_within(
            "Unpacked, the file",
            rows=meta.num_rows,
            columns=meta.num_columns,
            cells=max(meta.num_rows * meta.num_columns, sum(each.num_values for each in chunks)),
            bytes=sum(each.total_uncompressed_size for each in chunks),
        )
        schema = meta.schema.to_arrow_schema()
        for field in schema:
            if pa.types.is_nested(field.type) or pa.types.is_fixed_size_binary(field.type):
                raise InputError(f"Column {field.name!r} holds {field.type}, not numbers.")
        # As a dictionary, a long text that every row repeats is held once.
        texts = [each.path for each in meta.schema if each.physical_type == "BYTE_ARRAY"]
        file = pq.ParquetFile(pa.BufferReader(content), read_dictionary=texts)
        return file.read(use_threads=False).to_pandas(use_threads=False)
