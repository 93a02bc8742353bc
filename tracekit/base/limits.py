"""The largest sizes that tracekit accepts, so that a damaged header is refused before any work."""

import functools
import math
from collections.abc import Sequence

from tracekit.base.errors import TracekitError

MAX_VALUES = 2**38  # in a lazy array: 2 TiB of complex64
MAX_AXIS_LENGTH = 10**8
MAX_LOADED_BYTES = 8 * 2**30  # of an array whose format cannot be read in parts
MAX_FRAME_BYTES = 4 * 2**30  # of one TTI, once it is read
MAX_LISTED = 10**7  # values of a range, such as a slice's users
MAX_RUNS = 10**5  # of a study


def check_count(name: str, count: int, limit: int) -> None:
    if count > limit:
        raise TracekitError(f"{name} is {count:,}, but the limit is {limit:,}. Lower it.")


def check_memory(cause: str, n_byte: int, mend: str = "Lower it.") -> None:
    """Arrays of zeros cost nothing at first, so a run would be killed only hours later."""
    if n_byte > (total := _memory_bytes()):
        raise TracekitError(
            f"{cause} needs {n_byte / 2**30:,.0f} GiB, but the limit is this machine's "
            f"{total / 2**30:.0f} GiB. {mend}"
        )


@functools.cache
def _memory_bytes() -> int:
    import psutil

    return psutil.virtual_memory().total


def length_of(values: Sequence[object]) -> int:
    """Also of a range that is too long for ``len``."""
    if isinstance(values, range) and values:
        return (values[-1] - values[0]) // values.step + 1
    return len(values)


def check_claimed_size(owner: object, shape: Sequence[int]) -> None:
    if math.prod(shape) > MAX_VALUES or max(shape, default=0) > MAX_AXIS_LENGTH:
        raise TracekitError(
            f"{owner} claims the shape {tuple(shape)}, but the limits are {MAX_AXIS_LENGTH:.0e} "
            f"per axis and {MAX_VALUES:.1e} values in all. If that size is right, split the data."
        )
    if 0 in shape:
        raise TracekitError(f"{owner} holds no data: its shape is {tuple(shape)}. Make it again.")


def check_loadable(owner: object, n_byte: int) -> None:
    if n_byte > MAX_LOADED_BYTES:
        raise TracekitError(
            f"{owner} claims {n_byte / 2**30:.3g} GiB that must be loaded at once, but the limit "
            f"is {MAX_LOADED_BYTES // 2**30}. If that size is right, use a smaller part."
        )
