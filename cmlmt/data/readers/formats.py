"""Open a file by what it holds, not by its name."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from . import archives, arrow, gauss, packages, sheets
from .delimited import read_text
from .options import Options
from .table import Scratch, Table

_SAS = bytes(12) + bytes.fromhex("c2ea8160b31411cf")


def open_table(path: Path, options: Options) -> Table:
    if not path.exists() and path.with_name(f"{path.name}.dat").is_file():  # as GAUSS names a data set
        path = path.with_name(f"{path.name}.dat")
    if path.is_dir():
        raise IsADirectoryError(
            f"{path} is a folder. For one of Parquet files, use DS(dask.dataframe.read_parquet(path))."
        )
    start, path = _start(path), path.resolve()
    if not archives.is_packed(path, start, options):
        return _open_plain(path, start, options)
    scratch = Scratch()
    inner = archives.unpack(path, start, scratch.folder, options)
    if archives.is_packed(inner, start := _start(inner), options):
        # R packs its own files. Any more layers could multiply the limit.
        options = replace(options, member=None)
        (folder := scratch.folder / "unpacked").mkdir()
        inner = archives.unpack(inner, start, folder, options)
        if archives.is_packed(inner, start := _start(inner), options):
            raise ValueError(f"{path.name} is packed more than twice. Unpack it first.")
    table = _open_plain(inner, start, replace(options, member=None))
    table.scratch = scratch
    return table


def _start(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(512)


def _open_plain(path: Path, start: bytes, options: Options) -> Table:
    suffix = path.suffix.lower()
    rds = re.match(rb"X\n\0\0\0[\x02\x03]", start) or (suffix == ".rds" and start.startswith(b"A\n"))
    readers: tuple[tuple[str, object, Callable[[Path, Options], Table]], ...] = (
        ("Parquet", start.startswith(b"PAR1\x15"), arrow.read_parquet),
        ("Feather", start.startswith((b"ARROW1\0\0", b"FEA1\0")), arrow.read_feather),
        ("Excel", start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")), sheets.read_workbook),
        (
            "Stata",
            start.startswith(b"<stata_dta>") or (suffix == ".dta" and b"\0" in start[:4]),
            packages.read_stata,
        ),
        ("SPSS", start.startswith((b"$FL2", b"$FL3")), packages.readstat("sav", "SPSS")),
        ("SPSS", b"SPSS PORT FILE" in start, packages.readstat("por", "SPSS")),
        ("SAS", start.startswith(_SAS), packages.readstat("sas7bdat", "SAS")),
        ("SAS", start.startswith(b"HEADER RECORD*******LIB"), packages.readstat("xport", "SAS")),
        ("R", rds, packages.read_rds),
        ("R", re.match(rb"RD[XA][23]\r?\n", start), packages.read_rda),
        ("GAUSS", start.startswith(gauss.SIGNATURE[:8]), lambda path, _: gauss.GaussTable(path)),
    )
    for kind, matches, read in readers:
        if matches:
            options.check_for(kind)
            return read(path, options)
    gauss.refuse_older(path, start)
    options.check_for("text")
    return read_text(path, options)
