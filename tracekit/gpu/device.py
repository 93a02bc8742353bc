"""Finding a device, and launching the kernels of a ``.cu`` file on it."""

import contextlib
import functools
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numba.core import event

from tracekit.base.errors import TracekitError

# Without fused multiply-adds the kernels round as the emulation does.
NVRTC_OPTIONS = ("--std=c++17", "--fmad=false")

_INSTEAD = "or use backend='cpu'"


def cupy() -> Any:
    try:
        import cupy
    except ImportError:
        raise TracekitError(
            "The GPU back end needs CuPy. Install tracekit with the extra cuda12 or cuda13, "
            f"whichever nvidia-smi shows, {_INSTEAD}."
        ) from None
    return cupy


def require_device() -> None:
    runtime = cupy().cuda.runtime
    try:
        count = runtime.getDeviceCount()
    except (runtime.CUDARuntimeError, RuntimeError, OSError) as error:
        if "NoDevice" not in str(error):
            raise TracekitError(
                f"No NVIDIA driver fit for this CuPy was found ({error}). Install or update the "
                f"driver, {_INSTEAD}."
            ) from None
        count = 0
    if count == 0:
        raise TracekitError(f"No NVIDIA GPU is visible. Check CUDA_VISIBLE_DEVICES, {_INSTEAD}.")


def too_little_memory(need: str) -> TracekitError:
    return TracekitError(
        f"The GPU has too little free memory ({need}). Close other programs, keep fewer users or "
        f"RBs, {_INSTEAD}."
    )


@contextlib.contextmanager
def allocating() -> Iterator[Any]:
    """Yields CuPy, and words its complaint about memory."""
    library = cupy()
    try:
        yield library
    except library.cuda.memory.OutOfMemoryError as error:
        raise too_little_memory(str(error).rstrip(".")) from None


def empty(shape: Any, dtype: Any) -> Any:
    with allocating() as library:
        return library.empty(shape, dtype)


def copied(values: Any, dtype: Any) -> Any:
    with allocating() as library:
        return library.asarray(np.ascontiguousarray(values, dtype))


def source_of(path: Path) -> str:
    return "\n".join(
        one.read_text("utf-8") for one in (Path(__file__).with_name("common.cuh"), path)
    )


@functools.cache
def _kernel(path: Path, name: str) -> Any:
    # Announced as Numba's compilations are, which keeps it out of decision times.
    with event.trigger_event("numba:compiler_lock"):
        return cupy().RawModule(code=source_of(path), options=NVRTC_OPTIONS).get_function(name)


def launch(
    path: Path,
    name: str,
    grid: tuple[int, ...],
    block: tuple[int, ...],
    *arguments: Any,
    shared_bytes: int = 0,
) -> None:
    """CuPy passes ``int`` as ``long long`` and ``float`` as ``double``, as the kernels declare."""
    if all(grid):
        _kernel(path, name)(grid, block, arguments, shared_mem=shared_bytes)


def blocks_for(count: int, per_block: int) -> int:
    return -(-count // per_block)
