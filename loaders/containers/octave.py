"""Octave's own formats: the text of a plain ``save``, and ``save -hdf5``.

Variables are named as in MATLAB files.
"""

import io
import math
import re
import zlib
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from tracekit.base.errors import TracekitError
from tracekit.base.files import HeldFile
from tracekit.base.limits import check_loadable
from tracekit.base.text import read_text, text_head
from tracekit.loaders.containers import hdf5
from tracekit.loaders.containers.nesting import Found, cell_in_column_order, named
from tracekit.loaders.containers.sniff import head, starts_with
from tracekit.loaders.containers.stored import in_memory

_NUMERIC_TYPE = re.compile(
    r"(?:float |(?P<integer>u?int\d+) )?(?P<complex>complex )?"
    r"(?P<form>scalar|matrix|diagonal matrix)|bool(?P<bools> matrix)?"
)
_VARIABLE = re.compile(rb"[#%] *name: *(\S[^\n]*?)\s*\n[ \t]*[#%] *type: *(?:global )?([^\n]*)\n")
_KEYWORD = re.compile(rb"\s*[#%] *(?!name:)(\w+): *([^\n]*)\n")
_COMMENTS = re.compile(rb"(?:\s|[#%](?! *(?:name|type):)[^\n]*)*+")
_VALUES = re.compile(rb"[^#%]*")
_LINE = re.compile(rb"\s*([^\n]*)\n")
_PAIRS = re.compile(rb"(?:\s*+\([^\s(),]++,[^\s(),]++\))*+\s*")


def is_text(path: Path) -> bool:
    return bool(_VARIABLE.search(text_head(path).encode()))


def is_zipped(path: Path) -> bool:
    if not starts_with(path, b"\x1f\x8b"):
        return False
    try:
        start = zlib.decompressobj(wbits=31).decompress(head(path, 2**12), 2**12)
    except zlib.error:
        return False
    return start.startswith((b"Octave-1-", b"MATLAB ")) or bool(_VARIABLE.search(start))


def text_arrays(path: Path) -> Found:
    check_loadable(path, path.stat().st_size)
    try:
        content = read_text(path).encode()
    except TracekitError:  # only strings and comments can be in a legacy code page
        content = read_text(path, "latin-1").encode("latin-1")
    return _Text(path, content).arrays()


class _Text:
    """A variable is its name, its type, keywords such as ``# rows: 2``, and then its values."""

    def __init__(self, path: Path, content: bytes) -> None:
        self._path, self._content, self._at = path, content, 0

    def arrays(self) -> Found:
        variables = {}
        try:
            while self._take(_COMMENTS).end() < len(self._content):
                name, variables[name] = self._variable()
        except (ValueError, KeyError, OverflowError, RecursionError) as error:
            cause = f"the keyword {error} is missing" if isinstance(error, KeyError) else error
            line = self._content.count(b"\n", 0, self._at) + 1
            raise TracekitError(
                f"{self._path}, near line {line}, is not as Octave writes it ({cause}). It may be "
                "truncated or edited: save it again."
            ) from error
        return named(variables, "")

    def _take(self, pattern: re.Pattern[bytes]) -> re.Match[bytes]:
        match = pattern.match(self._content, self._at)
        if match is None:
            text = self._content[self._at : self._at + 30].decode(errors="replace")
            raise ValueError(f"{text!r} is out of place" if text.strip() else "it ends too soon")
        self._at = match.end()
        return match

    def _variable(self) -> tuple[str, Found]:
        self._take(_COMMENTS)
        name, kind = (one.decode().strip() for one in self._take(_VARIABLE).groups())
        if kind.endswith("string"):
            self._skip_strings()
            return name, {}
        if kind.endswith("range"):
            self._take(_COMMENTS)
            return name, _range(self._path, *map(float, self._take(_LINE)[1].split()[:3]))
        keywords = self._keywords()
        shape = self._shape(keywords)
        if number := _NUMERIC_TYPE.fullmatch(kind):
            return name, _found(self._numbers(number, shape, by_row="rows" in keywords))
        if kind == "cell":
            elements = [self._variable()[1] for _ in range(math.prod(shape))]
            return name, cell_in_column_order(elements, shape)
        if kind == "lazy_index":  # the outcome of find
            return name, self._variable()[1]
        # Structs have members, as have objects, and function handles that captured variables.
        keywords |= self._keywords()
        while self._take(_VALUES)[0].strip():
            keywords |= self._keywords()
        is_struct = kind.endswith("struct")
        n_member = int(keywords["length"] if is_struct else keywords.get("length", 0))
        members = dict(self._variable() for _ in range(n_member))
        return name, named(members, ".") if is_struct else {}

    def _keywords(self) -> dict[str, str]:
        found = {}
        while _KEYWORD.match(self._content, self._at):
            key, value = self._take(_KEYWORD).groups()
            found[key.decode()] = value.decode(errors="replace")
        return found

    def _shape(self, keywords: dict[str, str]) -> tuple[int, ...]:
        if "ndims" in keywords:
            shape = tuple(map(int, self._take(_LINE)[1].split()))
            if len(shape) != int(keywords["ndims"]):
                raise ValueError(f"{keywords['ndims']} axes have the sizes {shape}")
        elif keywords.keys() & {"rows", "columns"}:
            shape = int(keywords["rows"]), int(keywords["columns"])
        else:
            shape = (1, 1)
        if min(shape) < 0:
            raise ValueError(f"an array has the sizes {shape}")
        return shape

    def _skip_strings(self) -> None:
        """By their lengths, since a string may hold anything."""
        key, value = self._take(_KEYWORD).groups()
        if key == b"ndims":
            self._skip(math.prod(self._shape({"ndims": value.decode()})))
        else:
            for _ in range(int(value)):
                self._skip(int(self._take(_KEYWORD)[2]))

    def _skip(self, n_byte: int) -> None:
        if not 0 <= n_byte <= len(self._content) - self._at:
            raise ValueError("a string is longer than the file")
        self._at += n_byte

    def _numbers(self, kind: re.Match[str], shape: tuple[int, ...], by_row: bool) -> NDArray[Any]:
        first, text = self._at, self._take(_VALUES)[0]
        last, self._at = self._at, first  # errors point at the first value
        if kind["complex"]:
            if not _PAIRS.fullmatch(text):
                raise ValueError("a value is not of the form (real,imaginary)")
            text = text.translate(bytes.maketrans(b"(,)", b"   "))
        elif text[-1:].strip():
            raise ValueError("its last number lacks a line end, and may be cut")
        values = np.empty((0, 0))
        if text.strip():
            numbers = io.BytesIO(re.sub(rb"NA\b", b"NaN", text))
            values = np.loadtxt(numbers, kind["integer"] or float, comments=None, ndmin=2)
        values = values.view(complex) if kind["complex"] else values
        diagonal = kind["form"] == "diagonal matrix"
        n_value = min(shape) if diagonal else math.prod(shape)
        if values.size != n_value or (
            by_row and n_value and not diagonal and values.shape != shape
        ):
            raise ValueError(
                f"an array of shape {shape} has {values.size} values in {len(values)} rows"
            )
        self._at = last
        if diagonal:
            check_loadable(self._path, 16 * math.prod(shape))
            full = np.zeros(shape, values.dtype)
            np.fill_diagonal(full, values.ravel())
            return full
        values = values.reshape(shape, order="C" if by_row else "F")
        return values if kind["form"] else values.astype(np.uint8)


def _found(values: NDArray[Any]) -> Found:
    return {"": in_memory(values, from_matlab=True)} if values.size else {}


def _range(path: Path, *numbers: float) -> Found:
    base, limit, step = numbers
    # The allowance keeps the last value of a range such as 0:0.1:0.3.
    count = max(0, math.floor((limit - base) / step + 1e-9) + 1) if step else 0
    check_loadable(path, 8 * count)
    return _found(base + step * np.arange(count)[None])


def is_hdf5(path: Path) -> bool:
    with h5py.File(path, "r") as file:
        return any("OCTAVE_NEW_FORMAT" in getattr(node, "attrs", ()) for node in file.values())


def hdf5_arrays(path: Path) -> Found:
    source = hdf5.held(path)
    with source.opened() as file:
        return named({name: _in_hdf5(source, node) for name, node in file.items()}, "")


def _in_hdf5(source: HeldFile, node: Any) -> Found:
    """A variable is a group of its ``type`` and its ``value``."""
    if not isinstance(node, h5py.Group) or "OCTAVE_NEW_FORMAT" not in node.attrs:
        return {}
    kind, value = node["type"][()].decode(), node["value"]
    if isinstance(value, h5py.Group):
        members = {name: _in_hdf5(source, one) for name, one in value.items()}
        if kind == "cell":
            del members["dims"]
            elements = [members[name] for name in sorted(members, key=lambda name: int(name[1:]))]
            return cell_in_column_order(elements, tuple(value["dims"][()][::-1].tolist()))
        return named(members, ".") if kind.endswith("struct") else {}
    if kind.endswith("range"):
        return _range(source.path, *value[()].tolist())
    if not _NUMERIC_TYPE.fullmatch(kind) or value.ndim == 1:  # an empty array holds its sizes
        return {}
    if value.ndim == 0:
        return _found(hdf5.window_of(value, ()).reshape(1, 1))
    stored = hdf5.in_column_order(source, value)
    return {"": stored} if stored else {}
