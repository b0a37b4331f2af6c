"""What is peculiar to archives, workbooks and the files of other packages."""

import bz2
import datetime
import gzip
import lzma
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest
import rdata

from cmlmt import DS, ols
from cmlmt.data.readers import archives
from tests.support.containers import WRITERS

TABLE = pd.DataFrame({"y": np.random.default_rng(0).normal(size=300), "g": np.resize([1.0, 2, 3], 300)})


@pytest.mark.parametrize(
    "suffix", ["tsv.bz2", "csv.xz", "zip", "feather", "ods", "xls", "sav", "zsav", "xpt", "rds", "rda"]
)
def test_a_file_cut_short_is_refused(suffix, tmp_path):
    WRITERS[suffix](TABLE, path := tmp_path / f"t.{suffix}")
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2 + 1])
    with pytest.raises(ValueError, match="cut short"):
        DS.from_file(path)


def zipped(path, **members):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return path


def test_the_member_of_an_archive(tmp_path):
    path = zipped(
        tmp_path / "t.zip", **{"../a.csv": "x\n1\n", "b.csv": "x\n2\n", "Metadata_Country.csv": "x\n3\n"}
    )
    with pytest.raises(ValueError, match=r"several files: '../a.csv', 'b.csv'. Pass member"):
        DS.from_file(path)
    assert [DS.from_file(path, member=name).x[0] for name in ("../a.csv", "b.csv")] == [1, 2]
    (tmp_path / "plain.csv").write_text("x\n1\n")
    with pytest.raises(ValueError, match="member does not apply"):
        DS.from_file(tmp_path / "plain.csv", member="b.csv")


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress, None])
def test_the_limit_on_the_unpacked_size(pack, tmp_path, monkeypatch):
    monkeypatch.setattr(archives, "_ANY_FILE", 10_000)
    content, path = b"x\n" + b"1\n" * 100_000, tmp_path / "t.packed"
    path.write_bytes(pack(content)) if pack else zipped(path, t=content)
    with pytest.raises(ValueError, match=r"unpacks to .* max_unpacked"):
        DS.from_file(path)
    assert DS.from_file(path, max_unpacked=1e6).x.size == 100_000


def test_formulas_without_stored_values(tmp_path):
    book = openpyxl.Workbook()
    for row in (["x", "y", "z"], [1, 2, 3], ["=A2+1", "=A3*2", 4], [3, 5, 6], ["=A4+1", None, None]):
        book.active.append(row)
    book.save(path := tmp_path / "a.xlsx")
    for options in ({}, {"missing": "drop"}):
        with pytest.raises(ValueError, match=r"formula =A2\+1 at line 3, with no value stored"):
            DS.from_file(path, ["x", "y"], **options)
    assert DS.from_file(path, "z", missing="drop").z.tolist() == [3, 4, 6]


def test_unusual_columns_of_parquet(tmp_path):
    columns = [pa.array([[1, 2], [3]]), pa.array([1, 2]), pa.array([3, 4]), pa.array([5, 6])]
    pq.write_table(pa.Table.from_arrays(columns, ["list", "a", "a", "b"]), path := tmp_path / "t.parquet")
    assert DS.from_file(path, [1, 2, 3]).data_matrix.tolist() == [[1, 3, 5], [2, 4, 6]]
    data = DS.from_file(path)
    assert data.b.tolist() == [5, 6]
    with pytest.raises(ValueError, match="not one value in each row"):
        data.list  # noqa: B018


def test_the_levels_of_polars(tmp_path):
    labels = np.resize(["c", "a", "b"], 300)
    table = pl.DataFrame({"y": TABLE.y.to_numpy(), "sorted": pl.Series(labels, dtype=pl.Categorical)})
    table = table.with_columns(stated=pl.Series(labels, dtype=pl.Enum(["b", "c", "a"])))
    table.write_parquet(path := tmp_path / "t.parquet")
    for data in (table, DS.from_file(path)):
        assert ols("y ~ sorted", data).par.names[1:] == ("b[sorted[T.b]]", "b[sorted[T.c]]")
        assert ols("y ~ stated", data).par.names[1:] == ("b[stated[T.c]]", "b[stated[T.a]]")


@pytest.mark.parametrize("suffix", ["sav", "dta"])
def test_value_labels(suffix, tmp_path):
    table, path = TABLE.astype({"g": "int32"}), tmp_path / f"t.{suffix}"
    getattr(pyreadstat, f"write_{suffix}")(table, path, variable_value_labels={"g": {1: "low", 2: "high"}})
    assert DS.from_file(path).g[:3].tolist() == [1, 2, 3]
    assert ols("y ~ g", DS.from_file(path, value_labels=True)).par.names[1:] == ("b[g[T.high]]", "b[g[T.3]]")


def test_the_missing_values_and_dates_of_spss(tmp_path):
    table = TABLE.assign(day=[datetime.date(2020 + k % 2, 1, 1) for k in range(300)])
    pyreadstat.write_sav(table, path := tmp_path / "t.sav", missing_ranges={"g": [3]})
    out = ols("y ~ g + day.dt.year", DS.from_file(path), missing="drop")
    assert out.num_obs == 200


def test_the_tables_and_factors_of_r(tmp_path):
    table = TABLE.assign(g=pd.Categorical(np.resize(["low", "high"], 300), ["low", "high"]))
    rdata.write_rda(path := tmp_path / "t.rda", {"first": table, "second": np.eye(2)})
    with pytest.raises(ValueError, match="several tables: 'first', 'second'"):
        DS.from_file(path)
    assert ols("y ~ g", DS.from_file(path, sheet="first")).par.names[1] == "b[g[T.high]]"
    assert DS.from_file(path, sheet=1).data_matrix.tolist() == [[1, 0], [0, 1]]


def test_a_transport_file_cut_at_the_end_of_a_record(tmp_path):
    WRITERS["xpt"](TABLE.assign(z=1.5), path := tmp_path / "t.xpt")
    path.write_bytes(path.read_bytes()[:-80])
    with pytest.raises(ValueError, match="cut short"):
        DS.from_file(path)
