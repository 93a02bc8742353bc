"""TFRecord files of ``tf.train.Example`` messages, without TensorFlow."""

import math
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any, NamedTuple

import google_crc32c
import numpy as np
from numpy.typing import NDArray

from tracekit.base.errors import TracekitError

HEADER_BYTES = 12
_CHECKSUM_BYTES = 4
_TENSOR_TYPES = {1: ("<f4", 5), 2: ("<f8", 6)}  # by type number: layout, and field of packed values


class Record(NamedTuple):
    offset: int  # of the payload
    length: int


def payload_length(header: bytes) -> int | None:
    """None unless the header's checksum holds."""
    if len(header) < HEADER_BYTES:
        return None
    length, checksum = struct.unpack("<QI", header)
    return length if checksum == _masked_crc(header[:8]) else None


def records(path: Path) -> Iterator[Record]:
    n_byte, offset = path.stat().st_size, 0
    with path.open("rb", buffering=0) as file:
        while offset < n_byte:
            file.seek(offset)
            length = payload_length(file.read(HEADER_BYTES))
            if length is None or offset + HEADER_BYTES + length + _CHECKSUM_BYTES > n_byte:
                raise TracekitError(
                    f"{path} is truncated or damaged in the record at byte {offset}. Download it "
                    "again."
                )
            yield Record(offset + HEADER_BYTES, length)
            offset += HEADER_BYTES + length + _CHECKSUM_BYTES


def checked_payload(file: IO[bytes], record: Record) -> memoryview:
    file.seek(record.offset)
    payload = file.read(record.length)
    if struct.unpack("<I", file.read(_CHECKSUM_BYTES))[0] != _masked_crc(payload):
        raise ValueError(f"the checksum of the record at byte {record.offset} is wrong")
    return memoryview(payload)


def features(payload: memoryview) -> dict[str, memoryview]:
    """Each feature by name, still encoded. Skips over their content without touching it."""
    entries = (dict(_fields(entry)) for _, entry in _fields(dict(_fields(payload))[1]))
    return {bytes(entry[1]).decode(): entry[2] for entry in entries}


def numbers(feature: memoryview) -> NDArray[Any]:
    """A feature that holds a serialised tensor, or a list of floats."""
    ((kind, listed),) = _fields(feature)
    if kind == 2:
        return np.frombuffer(b"".join(value for _, value in _fields(listed)), "<f4")
    if kind != 1:
        raise ValueError("a feature holds integers where floats are expected")
    tensor = dict(_fields(dict(_fields(listed))[1]))
    layout, packed_field = _TENSOR_TYPES[tensor[1]]
    shape = [dict(_fields(axis)).get(1, 0) for _, axis in _fields(tensor.get(2, b""))]
    values = np.frombuffer(tensor[4] if 4 in tensor else tensor[packed_field], layout)
    if values.size != math.prod(shape):
        raise ValueError(f"a tensor claims the shape {tuple(shape)} but has {values.size} values")
    return values.reshape(shape)


def _masked_crc(content: bytes) -> int:
    crc = google_crc32c.value(content)
    return ((crc >> 15 | crc << 17) + 0xA282EAD8) % 2**32


def _fields(message: memoryview) -> Iterator[tuple[int, Any]]:
    """The (number, value) pairs of a protocol buffer: integers, or views of bytes."""
    at = 0
    while at < len(message):
        key, at = _varint(message, at)
        if key & 7 == 0:
            value, at = _varint(message, at)
            yield key >> 3, value
            continue
        length, at = _varint(message, at) if key & 7 == 2 else ({1: 8, 5: 4}[key & 7], at)
        yield key >> 3, message[at : at + length]
        at += length


def _varint(message: memoryview, at: int) -> tuple[int, int]:
    value = 0
    for place in range(10):
        value |= (message[at + place] & 0x7F) << 7 * place
        if message[at + place] < 0x80:
            return value, at + place + 1
    raise ValueError("an integer is malformed")
