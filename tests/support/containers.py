"""One pandas table in every container, type and file format."""

import bz2
import lzma
import zipfile

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyreadstat
import rdata
import xlwt

from cmlmt import DS


def masked(column):
    """With nonsense under the mask."""
    gaps = column.isna().to_numpy()
    kind = getattr(column.dtype, "numpy_dtype", column.dtype) if column.dtype.kind in "biuf" else object
    data = np.full(len(column), 99).astype(kind)
    data[~gaps] = column.dropna().to_numpy(kind)
    return np.ma.masked_array(data, gaps)


def as_lists(table):
    return {name: [None if pd.isna(cell) else cell for cell in table[name].tolist()] for name in table}


CONTAINERS = {
    "pandas": lambda t: t,
    "nullable": lambda t: t.convert_dtypes(),
    "arrow types": lambda t: pa.Table.from_pandas(t, preserve_index=False).to_pandas(
        types_mapper=pd.ArrowDtype
    ),
    "objects": lambda t: t.astype(object),
    "polars": pl.from_pandas,
    "lazy polars": lambda t: pl.from_pandas(t).lazy(),
    "pyarrow": lambda t: pa.Table.from_pandas(t, preserve_index=False),
    "series": lambda t: dict(t.items()),
    "lists": as_lists,
    "masked": lambda t: {name: masked(column) for name, column in t.items()},
    "records": lambda t: t.to_records(index=False),
    "DS": DS,
    "DS of polars": lambda t: DS(pl.from_pandas(t)),
    "DS of pyarrow": lambda t: DS(pa.Table.from_pandas(t, preserve_index=False)),
    "dask": lambda t: dd.from_pandas(t.reset_index(drop=True), npartitions=2),
}


def plain(table):
    """For writers that know floats and strings alone."""
    types = {name: float if column.dtype.kind in "biuf" else object for name, column in table.items()}
    return table.astype(types).reset_index(drop=True)


def as_words(table):
    table = plain(table)
    return table.fillna({name: "" for name in table if table[name].dtype == object})


def write_xls(table, path):
    book = xlwt.Workbook()
    sheet = book.add_sheet("data")
    for k, (name, cells) in enumerate(as_lists(plain(table)).items()):
        for row, cell in enumerate([name, *cells]):
            sheet.write(row, k, cell)
    book.save(path)


def write_zip(table, path):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("README.txt", "About the data")
        archive.writestr("folder/table.parquet", table.to_parquet(index=False))


def for_r(table):
    """Text as a factor, since the writer takes no missing strings."""
    words = [name for name in table if table[name].dtype.kind not in "biuf"]
    return plain(table).assign(**{name: pd.Categorical(as_lists(table)[name]) for name in words})


WRITERS = {
    "csv": lambda t, path: plain(t).to_csv(path, index=False),
    "german.csv": lambda t, path: plain(t).to_csv(
        path, index=False, sep=";", decimal=",", float_format="%.6f"
    ),
    "tsv.bz2": lambda t, path: path.write_bytes(
        bz2.compress(plain(t).to_csv(index=False, sep="\t").encode())
    ),
    "csv.xz": lambda t, path: path.write_bytes(lzma.compress(plain(t).to_csv(index=False).encode())),
    "zip": write_zip,
    "parquet": lambda t, path: t.to_parquet(path),
    "feather": lambda t, path: t.reset_index(drop=True).to_feather(path),
    "xlsx": lambda t, path: plain(t).to_excel(path, index=False),
    "ods": lambda t, path: plain(t).to_excel(path, index=False),
    "xls": write_xls,
    "dta": lambda t, path: as_words(t).to_stata(path, write_index=False),
    "sav": lambda t, path: pyreadstat.write_sav(as_words(t), path),
    "zsav": lambda t, path: pyreadstat.write_sav(as_words(t), path, compress=True),
    "xpt": lambda t, path: pyreadstat.write_xport(as_words(t), path),
    "rds": lambda t, path: rdata.write_rds(path, for_r(t)),
    "rda": lambda t, path: rdata.write_rda(path, {"table": for_r(t), "note": "text"}, compression="xz"),
}
