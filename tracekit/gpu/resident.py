"""The CSI on the device: each run of TTIs goes there once, while the run before it plays."""

import collections
import contextlib
import itertools
from collections.abc import Generator, Iterator
from typing import Any

from numpy.typing import NDArray

from tracekit.gpu import device
from tracekit.trace.chunks import prefetched

Pair = tuple[NDArray[Any], NDArray[Any]]  # the true channel and the CSI

# The run in play, the one being uploaded, and the one whose end is still being scored.
_RUNS_KEPT = 3
_SHARE_OF_FREE_MEMORY = 0.5

# By the address of the host's frame: that frame, which keeps the address taken; its copy; and the
# event after which the copy is whole.
_resident: dict[int, tuple[NDArray[Any], Any, Any]] = {}


def on_device(values: NDArray[Any]) -> Any:
    """The resident copy of a frame of CSI, under any shape; or else a new copy."""
    entry = _resident.get(values.ctypes.data)
    if entry is None or entry[0].nbytes != values.nbytes:
        return device.copied(values, values.dtype)
    _, copy, arrived = entry
    arrived.synchronize()
    return copy.reshape(values.shape)


def uploaded_batches(pairs: Iterator[Pair], longest: int) -> Generator[list[Pair]]:
    uploads = _uploads(pairs, longest, device.cupy().cuda.Device().id)
    with contextlib.closing(uploads), contextlib.closing(prefetched(uploads)) as batches:
        yield from itertools.takewhile(len, batches)


def _uploads(pairs: Iterator[Pair], longest: int, device_number: int) -> Generator[list[Pair]]:
    """Ends in empty batches, so that the last frames stay resident until it is closed."""
    import cupyx

    cuda = device.cupy().cuda
    cuda.Device(device_number).use()  # the current device is each thread's own
    first = next(pairs)
    frame, free_bytes = first[1], cuda.runtime.memGetInfo()[0]
    length = min(longest, int(free_bytes * _SHARE_OF_FREE_MEMORY) // (_RUNS_KEPT * frame.nbytes))
    if length == 0:
        raise device.too_little_memory(f"{free_bytes:,} bytes, for TTIs of {frame.nbytes:,} each")
    stream, shape = cuda.Stream(non_blocking=True), (length, *frame.shape)
    pinned, buffers = (
        cupyx.empty_pinned(shape, frame.dtype),
        [device.empty(shape, frame.dtype) for _ in range(_RUNS_KEPT)],
    )
    entered: collections.deque[dict[int, Any]] = collections.deque()
    pairs = itertools.chain([first], pairs)
    try:
        for buffer in itertools.cycle(buffers):
            batch = list(itertools.islice(pairs, length))
            if len(entered) == _RUNS_KEPT:
                _forget(entered.popleft())
            stream.synchronize()  # the pinned memory is free again
            frames = {csi.ctypes.data: csi for _, csi in batch}
            for place, csi in enumerate(frames.values()):
                pinned[place] = csi
            if frames:
                buffer[: len(frames)].set(pinned[: len(frames)], stream=stream)
            arrived = stream.record()
            entered.append(
                {key: (csi, buffer[n], arrived) for n, (key, csi) in enumerate(frames.items())}
            )
            _resident.update(entered[-1])
            yield batch
    finally:
        stream.synchronize()
        for entries in entered:
            _forget(entries)


def _forget(entries: dict[int, Any]) -> None:
    """A looped trace brings the same frame again, and then the newer copy stays."""
    for key, entry in entries.items():
        if _resident.get(key) is entry:
            del _resident[key]
