"""An open file, decompressed on the way, whose kind is told by its first bytes."""

import bz2
import gzip
import lzma
import os
import sys
import zipfile
import zlib
from io import BufferedIOBase
from pathlib import Path
from typing import cast

from streamq.errors import StreamqError

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

# Traces shrink 3 to 50 times. Past this much output at this ratio, a file is taken for a bomb.
MAX_RATIO, RATIO_FLOOR = 250, 16 << 20
BOMB = (
    f"it expands to over {MAX_RATIO} times its size, as a compression bomb does; "
    "if you trust it, unpack it first"
)

_COMPRESSIONS = {b"\x1f\x8b": "gzip", b"\x28\xb5\x2f\xfd": "zstd", b"\x50\x2a\x4d\x18": "zstd"}
_COMPRESSIONS |= {b"\xfd7zXZ\0": "xz", b"PK\x03\x04": "zip"}
_COMPRESSIONS |= {b"BZh%d1AY" % level: "bzip2" for level in range(1, 10)}
_DAMAGE = (OSError, zlib.error, lzma.LZMAError, zstd.ZstdError, zipfile.BadZipFile)
# A workbook's shared strings and styles are loaded whole.
_LARGEST_PART = 128 << 20


def compression_of(head: bytes) -> str | None:
    return next((name for mark, name in _COMPRESSIONS.items() if head.startswith(mark)), None)


class Input:
    """A regular file.

    Attributes
    ----------
    kind
        "parquet", "xlsx" or "text".
    cut_off
        Whether compressed data ended before its end mark.
    """

    def __init__(self, path: Path) -> None:
        self.path, self.cut_off = path, False
        try:
            self.raw = path.open("rb")
            head = os.pread(self.raw.fileno(), 8, 0)
        except OSError as error:
            raise StreamqError(str(error.strerror).lower()) from None
        self.compression = compression_of(head)
        self.kind = "parquet" if head.startswith(b"PAR1") else "text"
        try:
            self._stream = self._open()
        except BaseException:
            self.raw.close()
            raise

    @property
    def can_grow(self) -> bool:
        return self.kind == "text" and self.compression is None

    def stat(self) -> os.stat_result:
        return os.fstat(self.raw.fileno())

    def read(self, start: int, size: int) -> bytes:
        """Give `size` bytes from `start`, or all that there are."""
        try:
            if self._stream is None:
                return os.pread(self.raw.fileno(), size, start)
            return self._expand(self._stream, start, size)
        except _DAMAGE as error:
            fault = (
                f"the {self.compression} data is damaged" if self._stream else "it is unreadable"
            )
            raise StreamqError(f"{fault} ({error})") from None

    def close(self) -> None:
        self.raw.close()

    def _expand(self, stream: BufferedIOBase, start: int, size: int) -> bytes:
        parts = []
        try:
            if stream.tell() != start and stream.seek(start) != start:
                return b""
            while size and (part := stream.read1(min(size, 1 << 20))):
                parts.append(part)
                size -= len(part)
        except EOFError:
            self.cut_off = True
        if start > max(RATIO_FLOOR, MAX_RATIO * self.raw.tell()):
            raise StreamqError(BOMB)
        return b"".join(parts)

    def _open(self) -> BufferedIOBase | None:
        if self.compression == "zip":
            return self._open_archive()
        if self.compression == "gzip":
            return gzip.GzipFile(fileobj=self.raw)
        kinds = {"zstd": zstd.ZstdFile, "xz": lzma.LZMAFile, "bzip2": bz2.BZ2File}
        return kinds[self.compression](self.raw) if self.compression else None

    def _open_archive(self) -> BufferedIOBase | None:
        try:
            archive = zipfile.ZipFile(self.raw)
            members = [m for m in archive.infolist() if not m.is_dir()]
            members = [m for m in members if not m.filename.startswith("__MACOSX/")]
            if "xl/workbook.xml" in archive.namelist():
                self.kind, self.compression = "xlsx", None
                _check_parts(members)
                return None
            if len(members) != 1:
                raise StreamqError(
                    f"it is an archive of {len(members)} files, and no xlsx workbook; "
                    "unpack it, or save it as xlsx or CSV"
                )
            return cast(BufferedIOBase, archive.open(members[0]))
        except (*_DAMAGE, ValueError, RuntimeError) as error:
            raise StreamqError(f"the zip or xlsx file cannot be opened ({error})") from None


def _check_parts(members: list[zipfile.ZipInfo]) -> None:
    for member in members:
        if member.file_size > max(RATIO_FLOOR, MAX_RATIO * member.compress_size):
            raise StreamqError(BOMB)
        if member.file_size > _LARGEST_PART and "worksheets/" not in member.filename:
            raise StreamqError("the workbook's text is too large to load; save the sheet as CSV")
