"""Other programs read the same rows, from the folder and from exported files."""

import csv
import io
import json

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import scipy.io

import aoifast as aoi
from sweeps.support import contents, study

KEYS = study(
    {"users": None, "age_cap": None},
    policies=["dpp", "forp"],
    age_pmf=True,
    sweep={"success": [[0.1], [0.6, 0.9]], "age_cap": [8, 10]},
)


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    out = tmp_path_factory.mktemp("results")
    for number in range(3):
        aoi.sweep(KEYS, out, shard=(number, 3))
    return out


@pytest.mark.parametrize(
    "read",
    [
        pq.read_table,
        lambda data: pa.Table.from_pandas(pd.read_parquet(data)),
        lambda data: pl.read_parquet(data).to_arrow(),
        lambda data: pa.table(duckdb.read_parquet(str(data))),
    ],
    ids=["pyarrow", "pandas", "polars", "duckdb"],
)
def test_data_reads_the_same_everywhere(read, results):
    found = read(results / "data").sort_by("row_id").to_pylist()
    assert found == aoi.load(results).sort_by("row_id").to_pylist()


@pytest.mark.parametrize(
    ("name", "read"),
    [("r.parquet", pq.read_table), ("r.ARROW", lambda path: pa.ipc.open_file(path).read_all())],
)
def test_arrow_formats_keep_everything(name, read, results, tmp_path, cli):
    assert cli("export", results, tmp_path / name).code == 0
    assert read(tmp_path / name).equals(aoi.load(results))


def test_csv_keeps_every_digit(results, tmp_path, cli, monkeypatch):
    monkeypatch.setattr("aoifast._sweeps.export._ROWS_AT_ONCE", 3)
    cli("export", results, "--out", tmp_path / "r.csv")
    text = cli("export", results).out
    assert text == (tmp_path / "r.csv").read_text()
    lines = csv.DictReader(io.StringIO(text))
    for line, row in zip(lines, aoi.load(results).to_pylist(), strict=True):
        for name, value in row.items():
            cell = line[name]
            assert (cell if isinstance(value, str) else json.loads(cell or "null")) == value


def test_exported_columns_read_back_as_points(results, tmp_path, out, cli):
    cli("export", results, tmp_path / "p.csv", "--columns", "success_by_user, age_cap")
    aoi.sweep(KEYS | {"sweep": {}, "points": tmp_path / "p.csv"}, out)
    assert aoi.load(out).equals(aoi.load(results))


def test_matlab(results, tmp_path, cli):
    cli("export", results, tmp_path / "r.mat")
    saved, table = scipy.io.loadmat(tmp_path / "r.mat"), aoi.load(results)
    assert {len(saved[name]) for name in table.column_names} == {8}
    assert [cell.item() for cell in saved["policy"][:, 0]] == table["policy"].to_pylist()
    assert ["".join(cell) or None for cell in saved["note"][:, 0]] == table["note"].to_pylist()
    np.testing.assert_array_equal(saved["cost"][:, 0], table["cost"].to_numpy())
    np.testing.assert_array_equal(saved["row_id"][:, 0], table["row_id"].to_numpy())
    np.testing.assert_array_equal(saved["success_by_user"][1:3], [[0.1, np.nan], [0.6, 0.9]])
    assert saved["age_pmf_by_user"].shape == (8, 2, 10)
    assert saved["age_pmf_by_user"][2, :, :8].tolist() == table["age_pmf_by_user"][2].as_py()


@pytest.mark.parametrize("name", ["r.csv", "r.parquet", "r.arrow", "r.mat"])
def test_a_folder_with_no_rows_yet_exports_with_a_warning(name, tmp_path, out, cli):
    aoi.sweep(study(), out, shard=(500, 1000))
    done = cli("export", out, tmp_path / name)
    assert (done.code, (tmp_path / name).exists()) == (0, True)
    assert "lacks 2 points" in done.err


@pytest.mark.parametrize("name", ["data/r.parquet", "manifest.json", "r.xlsx"])
def test_export_never_harms_the_folder(name, results, cli):
    before = contents(results)
    options = ["--format", "csv"] if name == "manifest.json" else []
    assert cli("export", results, results / name, *options).code == 2
    assert contents(results) == before
