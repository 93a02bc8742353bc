"""Files of ``torch.save``, without PyTorch and without unpickling.

Such a file is a zip of raw storages, and of a pickle that says how each tensor lies in its storage.
"""

import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tracekit.base.errors import TracekitError, abridged
from tracekit.loaders.containers.nesting import Found, gathered, named
from tracekit.loaders.containers.pickle_outline import Call, Name, outline
from tracekit.loaders.containers.stored import NUMERIC_KINDS, Stored, Window, as_complex, in_memory
from tracekit.loaders.containers.zip_entries import ZipEntry, held_raw

_INDEX = "/data.pkl"
_MAX_NODES = 10**6  # a pickle can refer to one list many times over

# By the name of a storage class, or of a dtype for the types that have no such class.
_TYPES = {
    "ComplexFloatStorage": "c8",
    "ComplexDoubleStorage": "c16",
    "HalfStorage": "f2",
    "FloatStorage": "f4",
    "DoubleStorage": "f8",
    "ByteStorage": "u1",
    "CharStorage": "i1",
    "ShortStorage": "i2",
    "IntStorage": "i4",
    "LongStorage": "i8",
    "uint16": "u2",
    "uint32": "u4",
    "uint64": "u8",
    "BFloat16Storage": "u2",
    "complex32": "f2,f2",
}
_WIDENED = {"BFloat16Storage": np.float32, "complex32": np.complex64}  # NumPy lacks these


def is_torch(path: Path) -> bool:
    with zipfile.ZipFile(path) as archive:
        return any(name.endswith(_INDEX) for name in archive.namelist())


def arrays(path: Path) -> Found:
    source = held_raw(path)
    with source.opened() as raw, zipfile.ZipFile(raw) as archive:
        entries = {info.filename: ZipEntry(source, info) for info in archive.infolist()}
    root = min((name for name in entries if name.endswith(_INDEX)), key=len).removesuffix(_INDEX)
    order = entries.get(f"{root}/byteorder")
    byte_order = {b"little": "<", b"big": ">"}[order.content().tobytes()] if order else "<"
    search = _Search(entries, root, byte_order)
    found = search.arrays_in(outline(entries[root + _INDEX].content().tobytes()))
    if not found and search.skipped:
        raise TracekitError(
            f"{path} holds pickled objects ({abridged(sorted(search.skipped))}), which tracekit "
            "never loads, as that can run any code. Save the channel as a plain dense tensor."
        )
    return {name.removeprefix(".") or "array": stored for name, stored in found.items()}


class _Search:
    """Finds the arrays in a pickle's outline."""

    def __init__(self, entries: dict[str, ZipEntry], root: str, byte_order: Any) -> None:
        self._entries, self._root, self._byte_order = entries, root, byte_order
        self._n_node = 0
        self.skipped: set[str] = set()

    def arrays_in(self, node: Any) -> Found:
        self._n_node += 1
        if self._n_node > _MAX_NODES:
            raise ValueError(f"it lists over {_MAX_NODES} objects")
        if isinstance(node, Call):
            return self._in_call(node)
        if isinstance(node, dict):
            return named({str(key): self.arrays_in(value) for key, value in node.items()}, ".")
        if type(node) in (list, tuple) and node:
            if all(type(one) in (int, float) for one in node):
                return _of_numbers(np.array(node))
            return gathered([self.arrays_in(one) for one in node], (len(node),), "[]")
        return _of_numbers(np.array(node)) if type(node) in (int, float) else {}

    def _in_call(self, call: Call) -> Found:
        arguments = call.arguments
        match call.name:
            case "OrderedDict" | "defaultdict":
                return self.arrays_in(call.items)
            case "_rebuild_parameter" | "_rebuild_parameter_with_state":
                return self.arrays_in(arguments[0])
            case "_rebuild_from_type_v2":  # a tensor with attributes of its own
                return self.arrays_in(Call(arguments[0], arguments[2]))
            case "_rebuild_tensor_v2":
                return self._tensor(arguments[0].arguments[1], *arguments[:4], *arguments[6:])
            case "_rebuild_tensor_v3":
                return self._tensor(arguments[6], *arguments[:4], *arguments[7:])
            case "_reconstruct" if call.callee.module.startswith("numpy"):
                if found := _numpy_array(*call.state[1:]):
                    return found
            case "_frombuffer":  # a NumPy array under protocol 5
                content, kind, shape, order = arguments[:4]
                if order in "CF":
                    return _numpy_array(shape, kind, order == "F", content)
        self.skipped.add(str(call.name))
        return {}

    def _tensor(
        self,
        kind: Name,
        storage: Call,
        offset: int,
        shape: tuple[int, ...],
        strides: tuple[int, ...],
        flags: dict[str, bool] | None = None,
    ) -> Found:
        if kind.name not in _TYPES or 0 in shape:
            self.skipped.add(str(kind.name))
            return {}
        entry = self._entries[f"{self._root}/data/{storage.arguments[2]}"]
        stored_as = np.dtype(_TYPES[kind.name]).newbyteorder(self._byte_order)
        last = offset + sum((size - 1) * step for size, step in zip(shape, strides, strict=True))
        if min(offset, 0, *shape, *strides) < 0 or (last + 1) * stored_as.itemsize > entry.n_byte:
            raise ValueError(f"a tensor of shape {shape} does not fit its storage")
        view = _View(entry, kind.name, stored_as, offset, shape, strides, flags or {})
        return {"": Stored(shape, np.dtype(_WIDENED.get(kind.name, stored_as)), view)}


@dataclass(frozen=True, eq=False)
class _View:
    """A tensor's place in its storage, counted in elements."""

    entry: ZipEntry
    kind: str
    stored_as: np.dtype[Any]
    offset: int
    shape: tuple[int, ...]
    strides: tuple[int, ...]
    flags: dict[str, bool]  # PyTorch conjugates and negates by a flag, and leaves the storage as is

    def __call__(self, window: Window) -> NDArray[Any]:
        size = self.stored_as.itemsize
        strides = [step * size for step in self.strides]
        content = self.entry.content().data
        whole = np.ndarray(self.shape, self.stored_as, content, self.offset * size, strides)
        values = np.array(whole[window])
        if self.kind == "BFloat16Storage":  # the upper half of a float32
            values = (values.astype(np.uint32) << 16).view(np.float32)
        elif self.kind == "complex32":
            values = as_complex(values["f0"], values["f1"])
        values = values.conj() if self.flags.get("conj") else values
        return -values if self.flags.get("neg") else values


def _numpy_array(shape: tuple[int, ...], kind: Call, fortran_order: bool, content: Any) -> Found:
    """From the state of a NumPy array, which lies within the pickle."""
    if kind.arguments[0][0] not in NUMERIC_KINDS or 0 in shape:
        return {}
    if isinstance(content, Call):  # protocol 2 has no bytes, and writes them as text
        content = content.arguments[0].encode("latin-1")
    values = np.frombuffer(content, kind.state[1] + kind.arguments[0])
    return _of_numbers(values.reshape(shape, order="F" if fortran_order else "C"))


def _of_numbers(values: NDArray[Any]) -> Found:
    return {"": in_memory(values)} if values.dtype.kind in NUMERIC_KINDS else {}
