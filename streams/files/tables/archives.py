"""Opens a file, and the zip, gzip, bzip2 and xz archives around its tables."""

import bz2
import gzip
import io
import lzma
import zipfile
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from rampwatch.streams.errors import InputError
from rampwatch.streams.files import limits

_STREAMS: dict[bytes, Callable[..., Any]] = {b"\x1f\x8b": gzip.open, b"BZh9": bz2.open, b"\xfd7zXZ": lzma.open}
_DAMAGE = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, OSError, NotImplementedError, ValueError)
_NO_TABLES = (".pdf", ".png", ".jpg", ".html", ".htm", ".md", ".doc", ".docx")
_CHUNK_BYTES = 4 * 2**20


def read_bytes(path: Path, max_bytes: int = limits.MAX_BYTES) -> bytes:
    try:
        with Path(path).open("rb") as stream:
            # A pipe has no size, so it is read up to the limit.
            size = Path(path).stat().st_size
            data = None if size > max_bytes else stream.read() if size else _read_up_to(stream, max_bytes)
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: {getattr(error, 'strerror', error)}; check the path and its permissions") from None
    if data is None:
        raise InputError(f"{path}: the file is over the limit of {max_bytes // 2**20:,} MiB; split it")
    return data


def is_workbook(data: bytes) -> bool:
    if data.startswith(b"PK\x03\x04"):
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            return not {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}.isdisjoint(archive.namelist())
    return data.startswith(b"\xd0\xcf\x11\xe0")


def unpack(name: str, data: bytes) -> Iterator[tuple[str, bytes]]:
    """Each file inside, under a name that says where it lies. Anything but an archive gives itself."""
    return _Unpacker(len(data)).files(name, data, depth=0)


class _Unpacker:
    """Keeps one allowance of bytes and members for all the levels of an archive."""

    def __init__(self, packed_bytes: int) -> None:
        by_ratio = max(limits.ALWAYS_UNPACKED_BYTES, limits.MAX_PACKING_RATIO * packed_bytes)
        self._bytes_left = min(limits.MAX_BYTES, by_ratio)
        self._members_left = limits.MAX_MEMBERS

    def files(self, name: str, data: bytes, depth: int) -> Iterator[tuple[str, bytes]]:
        try:
            inner = self._open(name, data)
            if inner is None:
                yield name, data
                return
            if depth == limits.MAX_ARCHIVE_DEPTH:
                raise InputError(f"{name}: archives are nested past the limit of {depth}; unpack the file first")
            for inner_name, inner_data in inner:
                yield from self.files(inner_name, inner_data, depth + 1)
        except InputError:
            raise
        except _DAMAGE as error:
            raise InputError(f"{name}: the archive is damaged or cut short ({error}); download it again") from None

    def _open(self, name: str, data: bytes) -> Iterator[tuple[str, bytes]] | None:
        for magic, opener in _STREAMS.items():
            if data.startswith(magic):
                return iter([(name, self._read(name, opener(io.BytesIO(data))))])
        if not data.startswith((b"PK\x03\x04", b"PK\x05\x06")):
            return None
        archive = zipfile.ZipFile(io.BytesIO(data))
        members = archive.infolist()
        self._members_left -= len(members)
        if self._members_left < 0:
            raise InputError(f"{name}: the archive is over the limit of {limits.MAX_MEMBERS:,} files; split it")
        if (declared_bytes := sum(member.file_size for member in members)) > self._bytes_left:
            raise _too_large(name)
        if any(member.flag_bits & 1 for member in members):
            raise InputError(f"{name}: the archive has a password; unpack it first")
        if is_workbook(data):
            self._bytes_left -= declared_bytes
            return None
        wanted = sorted((member for member in members if _may_hold_table(member)), key=lambda member: member.filename)
        return ((f"{name}: {member.filename}", self._read(name, archive.open(member))) for member in wanted)

    def _read(self, name: str, stream: Any) -> bytes:
        with stream:
            data = _read_up_to(stream, self._bytes_left)
        if data is None:
            raise _too_large(name)
        self._bytes_left -= len(data)
        return data


def _may_hold_table(member: zipfile.ZipInfo) -> bool:
    path = Path(member.filename)
    hidden = path.name.startswith((".", "~$")) or "__MACOSX" in path.parts
    return member.file_size > 0 and not hidden and path.suffix.lower() not in _NO_TABLES


def _read_up_to(stream: Any, max_bytes: int) -> bytes | None:
    buffer = io.BytesIO()
    while chunk := stream.read(_CHUNK_BYTES):
        if buffer.tell() + len(chunk) > max_bytes:
            return None
        buffer.write(chunk)
    return buffer.getvalue()


def _too_large(name: str) -> InputError:
    return InputError(
        f"{name}: unpacked, it is over the limit of {limits.MAX_BYTES // 2**30} GiB or of "
        f"{limits.MAX_PACKING_RATIO} times its packed size; unpack it yourself, and split it if need be"
    )
