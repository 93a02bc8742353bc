"""Checking the structure of a MATLAB v5 file. SciPy trusts it, and can crash on a damaged one.

After a header, the file is a sequence of elements: a type, a length, and the content. That of an
array is again elements: flags, shape, name, and then its values or its member arrays.
"""

import math
import mmap
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

_HEADER_BYTES = 128
_BLOCK_BYTES = 2**16
_ARRAY, _COMPRESSED = 14, 15
_VALUE_BYTES = {1: 1, 2: 1, 3: 2, 4: 2, 5: 4, 6: 4, 7: 4, 9: 8, 12: 8, 13: 8, 16: 1, 17: 2, 18: 4}
_CELL, _STRUCT, _OBJECT, _CHAR, _SPARSE, _FUNCTION, _OPAQUE = 1, 2, 3, 4, 5, 16, 17
_COMPLEX_FLAG = 0x800


class _Element(NamedTuple):
    type: int
    start: int  # of the content
    n_byte: int


def check_structure(path: Path) -> None:
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        walk = _Walk(content, "<" if content[126:128] == b"IM" else ">")
        for element in walk.elements(_HEADER_BYTES, len(content), padded=False):
            if element.type == _COMPRESSED:
                walk.check_compressed(element)
            else:
                walk.check_array(element)


class _Walk:
    def __init__(self, content: mmap.mmap | bytes, order: str) -> None:
        self._content, self._order = content, order

    def elements(self, at: int, end: int, padded: bool = True) -> Iterator[_Element]:
        while at < end:
            kind, n_byte = struct.unpack_from(f"{self._order}II", self._content, at)
            if kind >> 16:  # up to four bytes share their eight with the type and the length
                element, after = _Element(kind & 0xFFFF, at + 4, kind >> 16), at + 8
            else:
                element = _Element(kind, at + 8, n_byte)
                after = at + 8 + n_byte + -n_byte % 8 * padded
            _require(element.start + element.n_byte <= min(after, end), element)
            yield element
            at = after

    def check_compressed(self, element: _Element) -> None:
        """Its checksum vouches for what is inside."""
        inflater, end = zlib.decompressobj(), element.start + element.n_byte
        for at in range(element.start, end, _BLOCK_BYTES):
            inflater.decompress(self._content[at : min(at + _BLOCK_BYTES, end)])
        if not inflater.eof:  # some writers leave the checksum out
            inside = zlib.decompressobj().decompress(self._content[element.start : end])
            walk = _Walk(inside, self._order)
            for array in walk.elements(0, len(inside)):
                walk.check_array(array)

    def check_array(self, array: _Element) -> None:
        _require(array.type == _ARRAY, array)
        parts = list(self.elements(array.start, array.start + array.n_byte))
        if not parts:
            return
        plain = [part for part in parts if part.type != _ARRAY]
        members = parts[len(plain) :]
        _require(len(plain) >= 3 and parts[0].n_byte == 8, array)
        _require(all(part.type in _VALUE_BYTES for part in plain), array)
        flags = self._integers(parts[0])[0]
        if flags & 0xFF not in (_FUNCTION, _OPAQUE):
            n_plain, n_member = self._counts(flags, plain)
            _require((len(plain), len(members)) == (n_plain, n_member), array)
        for member in members:
            self.check_array(member)

    def _counts(self, flags: int, plain: list[_Element]) -> tuple[int, int]:
        """How many plain elements and member arrays an array must have."""
        kind, n_value = flags & 0xFF, math.prod(self._integers(plain[1]))
        n_part = 2 if flags & _COMPLEX_FLAG else 1
        if kind == _CELL:
            return 3, n_value
        if kind in (_STRUCT, _OBJECT):  # which end in the length of a field's name, and the names
            n_field = plain[-1].n_byte // max(self._integers(plain[-2])[0], 1)
            return 5 + (kind == _OBJECT), n_value * n_field
        if kind == _SPARSE:
            return 5 + n_part, 0
        if kind == _CHAR:
            return 4, 0
        for part in plain[3:]:
            _require(part.n_byte == n_value * _VALUE_BYTES[part.type], part)
        return 3 + n_part, 0

    def _integers(self, element: _Element) -> tuple[int, ...]:
        layout = f"{self._order}{element.n_byte // 4}I"
        return struct.unpack_from(layout, self._content, element.start)


def _require(condition: bool, element: _Element) -> None:
    if not condition:
        raise ValueError(f"the element at byte {element.start} is malformed")
