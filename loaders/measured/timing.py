"""Whether the pilots lie where they are looked for."""

import warnings

import numpy as np
import scipy.fft

from tracekit.base.arrays import Complexes, Ints
from tracekit.loaders.measured.recording import Recording

# Of a slot's energy, what the strongest path must hold for its time to count. Noise gives 1/length.
_CLEAR_SHARE = 0.15
_MAX_ANTENNAS = 16


def arrivals(recording: Recording, burst: Complexes) -> Ints:
    """The sample at which ``burst`` starts, for each cell and user in which it is clearly seen."""
    n_sample = recording.shape[-1] // 2
    size = scipy.fft.next_fast_len(n_sample + len(burst))
    matched = scipy.fft.fft(burst / np.linalg.norm(burst), size).conj().astype(np.complex64)
    match, energy = np.zeros((*recording.shape[1:3], size)), np.zeros(recording.shape[1:3])
    for frame in recording.sampled_frames():
        iq = recording.read_pilots(frame, frame + 1)[0]
        slots = iq[:, :, :: -(-iq.shape[2] // _MAX_ANTENNAS)].astype(np.float32, "C").view("c8")
        match += (np.abs(scipy.fft.ifft(scipy.fft.fft(slots, size) * matched)) ** 2).sum(axis=2)
        energy += (np.abs(slots) ** 2).sum(axis=(2, 3))
    lags = match.argmax(axis=-1)[match.max(axis=-1) > _CLEAR_SHARE * energy]
    return np.where(lags < n_sample, lags, lags - size)


def warn_if_mistimed(
    recording: Recording, found: Ints, offset: int, may_lead: int, may_lag: int
) -> None:
    """Beyond those two margins, a copy's FFT takes in samples of something else."""
    if not len(found):
        return
    first, last = int(found.min()), int(found.max())
    if first < offset - may_lead:
        fault = f"start at sample {first}, {offset - first} early"
    elif last > offset + may_lag:
        fault = f"start at sample {last}, {last - offset} late"
    else:
        return
    mend = f"Give offset={first}."
    if first < 0 or last - first > may_lead + may_lag:
        mend = f"No one offset suits them, as they start at samples {first} to {last}."
    warnings.warn(
        f"Pilots in {recording.path} {fault}, which distorts the estimated channel. {mend}",
        stacklevel=2,
    )
