"""The sounding pilots of RENEW and Argos, and channel estimation from their raw samples.

Spectra are centred: DC is bin N / 2.
"""

from dataclasses import dataclass

import numpy as np
import scipy.fft

from tracekit.base.arrays import Complexes, Ints

FULL_SCALE = 32768

# IEEE 802.11's long training symbol, from subcarrier −26 to 26.
_LTS_SIGNS = "++--++-+-++++++--++-+-++++0+--++-+-+-----++--+-+-++++"


def lts() -> Complexes:
    spectrum = np.zeros(64, complex)
    spectrum[6:59] = [{"+": 1, "-": -1, "0": 0}[sign] for sign in _LTS_SIGNS]
    return spectrum


def zadoff_chu(fft_size: int, length: int) -> Complexes:
    """As the Sounder makes it, down to its choice of 2039 where ``length`` is itself prime."""

    def is_prime(number: int) -> bool:
        return all(number % factor for factor in range(2, int(number**0.5) + 1))

    period = 2039 if is_prime(length) else next(filter(is_prime, range(length - 1, 1, -1)))
    root = int(2 * period / 31 + 0.5)
    step = np.arange(length) % period
    spectrum = np.zeros(fft_size, complex)
    first = (fft_size - length) // 2
    spectrum[first : first + length] = np.exp(-1j * np.pi * root * step * (step + 1) / period)
    return spectrum


@dataclass(frozen=True, eq=False)
class Sounding:
    """Where the pilot's copies lie in a slot, and what was sent."""

    pilot: Complexes  # (bin,)
    starts: tuple[int, ...]  # the first sample of each copy to use
    frequency_domain: bool = False  # the samples are a spectrum already
    comb: Ints | None = None  # (ue, occupied bin): whose estimate to use, if users share a slot

    @property
    def occupied(self) -> Ints:
        return np.flatnonzero(np.abs(self.pilot) > np.abs(self.pilot).max() / 2)

    def spectra(self, iq: Ints) -> Complexes:
        """(..., copy, bin) from slots (..., 2 × sample) that alternate I and Q."""
        size = len(self.pilot)
        copies = np.stack([iq[..., 2 * start : 2 * (start + size)] for start in self.starts], -2)
        return self._transformed(copies.astype(np.float32))

    def estimate(self, iq: Ints) -> Complexes:
        """(..., occupied bin): least squares, averaged over the copies."""
        size = len(self.pilot)
        summed = np.zeros((*iq.shape[:-1], 2 * size), np.float32)
        for start in self.starts:
            summed += iq[..., 2 * start : 2 * (start + size)]
        occupied = self.occupied
        inverse = (1 / (self.pilot[occupied] * len(self.starts))).astype(np.complex64)
        return self._transformed(summed)[..., occupied] * inverse

    def by_user(self, iq: Ints) -> Complexes:
        """(..., ue, antenna, occupied bin) from (..., slot, antenna, 2 × sample)."""
        if self.comb is None:
            return self.estimate(iq)
        return self.estimate(iq[..., 0, :, :])[..., self.comb].swapaxes(-2, -3)

    def burst(self, n_cyclic: int, n_copy: int) -> Complexes:
        """The samples that were sent."""
        symbol = np.fft.ifft(np.fft.ifftshift(self.pilot))
        return np.tile(symbol[np.arange(-n_cyclic, len(symbol)) % len(symbol)], n_copy)

    def _transformed(self, iq: np.ndarray) -> Complexes:
        samples = iq.view(np.complex64) / np.float32(FULL_SCALE)
        return samples if self.frequency_domain else np.fft.fftshift(scipy.fft.fft(samples), -1)
