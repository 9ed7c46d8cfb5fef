"""A table of rows as one CSV, Parquet, Arrow IPC or MATLAB file."""

import os
import secrets
from collections.abc import Callable
from pathlib import Path
from typing import BinaryIO

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet as pq

from aoifast._sweeps.mat_file import write_mat

_ROWS_AT_ONCE = 2**15


def _as_text(column: pa.Array) -> pa.Array:
    """Lists as JSON, which a points file reads back."""
    if not pa.types.is_list(column.type):
        return column
    items = _as_text(column.values).cast(pa.string())
    lists = pa.ListArray.from_arrays(column.offsets, items)
    joined = pc.binary_join_element_wise("[", pc.binary_join(lists, ","), "]", "")
    return pc.if_else(column.is_valid(), joined, None)


def _write_csv(table: pa.Table, file: BinaryIO) -> None:
    for start in range(0, max(len(table), 1), _ROWS_AT_ONCE):
        some = table.slice(start, _ROWS_AT_ONCE)
        # Concatenation copies the slice, so that its lists hold no items of other rows.
        columns = [_as_text(pa.concat_arrays([pa.array([], c.type), *c.chunks])) for c in some]
        options = pyarrow.csv.WriteOptions(include_header=start == 0)
        pyarrow.csv.write_csv(pa.table(columns, names=table.column_names), file, options)


def _write_arrow(table: pa.Table, file: BinaryIO) -> None:
    with pa.ipc.new_file(file, table.schema) as writer:
        writer.write_table(table)


WRITERS: dict[str, Callable[[pa.Table, BinaryIO], None]] = {
    "csv": _write_csv,
    "parquet": pq.write_table,
    "arrow": _write_arrow,
    "mat": write_mat,
}
_SUFFIXES = {f".{name}": name for name in WRITERS} | {".feather": "arrow", ".ipc": "arrow"}


def format_of(path: Path) -> str:
    if path.suffix.lower() not in _SUFFIXES:
        raise ValueError(
            f"cannot tell the format of {path}: end its name in {', '.join(_SUFFIXES)}, or give "
            "--format"
        )
    return _SUFFIXES[path.suffix.lower()]


def write_file(table: pa.Table, path: Path, file_format: str) -> None:
    """Write the whole file, or leave what was there."""
    if path.exists() and not path.is_file():
        # A pipe or a device must be written to, never replaced.
        with path.open("wb") as stream:
            return WRITERS[file_format](table, stream)
    path = path.resolve()
    scratch = path.with_name(f".{secrets.token_hex(8)}.tmp")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with scratch.open("xb") as file:
                WRITERS[file_format](table, file)
            os.replace(scratch, path)
        finally:
            scratch.unlink(missing_ok=True)
    except OSError as error:
        raise OSError(f"cannot write {path}: {error.strerror or error}") from None
    return None
