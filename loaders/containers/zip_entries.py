"""The bytes of a zip file's entries, mapped where they are not compressed."""

import io
import struct
import zipfile
import zlib
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from tracekit.base.files import HeldFile
from tracekit.base.limits import check_loadable

# Checking a longer entry would mean reading all of it for the sake of one part.
_MAX_CHECKED_BYTES = 64 * 2**20


class _RawFile(io.FileIO):
    def __del__(self) -> None:
        """In a cycle of references, this may be collected before its holder has closed it."""
        self.close()


def held_raw(path: Path) -> HeldFile:
    return HeldFile(path, _RawFile)


class ZipEntry:
    def __init__(self, source: HeldFile, info: zipfile.ZipInfo) -> None:
        self._source, self._info = source, info
        self._inflated: NDArray[np.uint8] | None = None
        # PyTorch can be told to write no checksums, and then leaves zeros.
        self._needs_check = info.CRC != 0 and info.file_size <= _MAX_CHECKED_BYTES

    @property
    def n_byte(self) -> int:
        return self._info.file_size

    def content(self) -> NDArray[np.uint8]:
        with self._source.opened() as raw:
            if self._info.compress_type == zipfile.ZIP_STORED and self.n_byte:
                return self._mapped(raw)
            if self._inflated is None:  # it cannot be read in parts, so it is kept
                check_loadable(self._source.path, self.n_byte)
                with zipfile.ZipFile(raw) as archive:
                    self._inflated = np.frombuffer(archive.read(self._info.filename), np.uint8)
            return self._inflated

    def _mapped(self, raw: IO[bytes]) -> NDArray[np.uint8]:
        """Anew for each read, so that pages already used do not count as this process's memory."""
        # The local header is 30 bytes that end in the lengths of two further fields.
        raw.seek(self._info.header_offset + 26)
        offset = self._info.header_offset + 30 + sum(struct.unpack("<HH", raw.read(4)))
        content = np.memmap(raw, np.uint8, "r", offset, self.n_byte)
        if self._needs_check and zlib.crc32(content.data) != self._info.CRC:
            raise ValueError(f"the checksum of {self._info.filename} is wrong")
        self._needs_check = False
        return content

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_inflated": None}
