"""Unpack gzip, bz2, xz and zip, up to a limit."""

from __future__ import annotations

import bz2
import gzip
import lzma
import re
import zipfile
from collections.abc import Callable
from pathlib import Path, PurePosixPath
from typing import Any

from ..._checks import UnknownName, hint, listing
from .libraries import damage
from .options import Options

_ANY_FILE = 256 * 2**20  # bytes that any file may unpack to: a second's work
_MOST_GROWTH = 100  # tables pack to a tenth or so; a file that grows far more is a mistake or a trap
_BLOCK = 2**20
_STREAMS: tuple[tuple[bytes, Callable[..., Any]], ...] = (
    (rb"\x1f\x8b", gzip.open),
    (rb"BZh[1-9](1AY&SY|\x17rE8P)", bz2.open),
    (rb"\xfd7zXZ\x00", lzma.open),
)
_ZIP = (b"PK\x03\x04", b"PK\x05\x06")
_WORKBOOKS = {"xl/workbook.xml": "xlsx", "xl/workbook.bin": "xlsb", "content.xml": "ods"}
_BESIDE_THE_DATA = re.compile(
    r"(readme|licen[cs]e|metadata|codebook).*|.*(metadata\.\w+|\.(pdf|md|html|docx?))", re.IGNORECASE
)


def is_packed(path: Path, start: bytes, options: Options) -> bool:
    if start.startswith(_ZIP):
        return workbook_kind(path, options) is None
    return any(re.match(mark, start) for mark, _ in _STREAMS)


def workbook_kind(path: Path, options: Options) -> str | None:
    """A workbook is a zip archive too, and is held to the same limit."""
    with damage(path, "zip or Excel"), zipfile.ZipFile(path) as archive:
        members = archive.infolist()
    kind = next((_WORKBOOKS[member.filename] for member in members if member.filename in _WORKBOOKS), None)
    if kind is not None:
        _check_size(sum(member.file_size for member in members), path, options)
    return kind


def unpack(path: Path, start: bytes, folder: Path, options: Options) -> Path:
    """The table's own file, written into `folder`."""
    if start.startswith(_ZIP):
        with zipfile.ZipFile(path) as archive:
            member = _choose_member(archive, path, options)
            _check_size(member.file_size, path, options)
            name = re.sub(r"[\\:]|^\.+$", "_", PurePosixPath(member.filename).name)
            return _copy(lambda: archive.open(member), folder / name, path, options)
    if options.member is not None:
        raise ValueError(f"member does not apply to {path.name}, which is no zip archive.")
    opener = next(opener for mark, opener in _STREAMS if re.match(mark, start))
    name = path.stem if path.suffix.lower() in (".gz", ".bz2", ".xz") else path.name
    return _copy(lambda: opener(path), folder / name, path, options)


def _copy(opened: Callable[[], Any], target: Path, path: Path, options: Options) -> Path:
    with damage(path, "packed"):
        source = opened()
    with source, target.open("wb") as file:
        while True:
            with damage(path, "packed"):
                block = source.read(_BLOCK)
            if not block:
                return target
            _check_size(file.tell() + len(block), path, options)
            file.write(block)


def _check_size(size: int, path: Path, options: Options) -> None:
    limit = options.max_unpacked or max(_ANY_FILE, _MOST_GROWTH * path.stat().st_size)
    if size > limit:
        raise ValueError(
            f"{path.name} unpacks to {size:,} bytes or more, past the limit of {limit:,}. Pass a larger "
            "max_unpacked if that is meant."
        )


def _choose_member(archive: zipfile.ZipFile, path: Path, options: Options) -> zipfile.ZipInfo:
    members = {
        member.filename: member
        for member in archive.infolist()
        if not (
            member.is_dir()
            or member.filename.startswith("__MACOSX")
            or PurePosixPath(member.filename).name.startswith(".")
        )
    }
    if options.member is not None:
        if options.member not in members:
            raise UnknownName(
                f"{path.name} has no member {options.member!r}. {hint(options.member, members)}"
            )
        return members[options.member]
    tables = [name for name in members if not _BESIDE_THE_DATA.fullmatch(PurePosixPath(name).name)] or list(
        members
    )
    if not tables:
        raise ValueError(f"{path.name} holds no files.")
    if len(tables) > 1:
        raise ValueError(
            f"{path.name} holds several files: {listing(map(repr, tables))}. Pass member, such as "
            f"member={tables[0]!r}."
        )
    return members[tables[0]]
