"""What the base station knows of the channel."""

import collections
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tracekit.base.arrays import Complexes, frozen
from tracekit.phy.gains import channel_gains

Frame = NDArray[Any]  # one TTI: h (rb, ue, antenna) or mcs (rb, ue); read-only

_NOISE_STREAM = 1


class CsiModel(NamedTuple):
    delay_tti: int
    nmse_db: float | None
    block_rbs: int  # that share the estimate of their middle RB

    def paired(self, frames: Iterator[Frame], seed: int) -> Iterator[tuple[Frame, Frame]]:
        """(true channel, CSI) for each frame. Perfect CSI ``is`` the truth."""
        measured: collections.deque[Frame] = collections.deque(maxlen=self.delay_tti + 1)
        width = self.block_rbs
        for tti, frame in enumerate(frames):
            csi = frame
            if width > 1:
                csi = frame[
                    np.minimum(np.arange(0, len(frame), width) + width // 2, len(frame) - 1)
                ]
            if self.nmse_db is not None:
                csi = _noisy(csi, self.nmse_db, np.random.default_rng([seed, _NOISE_STREAM, tti]))
            if width > 1:
                csi = frozen(csi.repeat(width, axis=0)[: len(frame)])
            measured.append(csi)
            yield frame, measured[0]


def _noisy(h: Complexes, nmse_db: float, rng: np.random.Generator) -> Complexes:
    """Entries that are out of coverage stay zero, and do not count towards the user's power."""
    if h.ndim == 4:  # each radio unit by itself
        return frozen([_noisy(one, nmse_db, rng) for one in h])
    gains = channel_gains(frozen(h))
    covered = gains > 0
    power = gains.sum(axis=0) / np.maximum(covered.sum(axis=0), 1) / h.shape[2]
    deviation = (covered * np.sqrt(power * 10 ** (nmse_db / 10) / 2)).astype(np.float32)
    error = rng.standard_normal((*h.shape[:2], 2 * h.shape[2]), np.float32)
    error *= deviation[..., None]
    return frozen(h + error.view(np.complex64))
