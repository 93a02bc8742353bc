"""The linear predictor's passes over the soundings.

``ring`` is (slot, rb, ue, antenna), and ``slots`` (ue, age) gives each user's, newest first. Sums
are in float64, as squares of received amplitudes can underflow float32.
"""

import numpy as np

from tracekit.base.arrays import Complexes, Floats, Ints
from tracekit.compute.jit import kernel


@kernel
def combine(ring: Complexes, slots: Ints, taps: Complexes) -> Complexes:
    """Σ tap × sounding, (rb, ue, antenna). Who was last out of coverage on an RB stays so."""
    h = np.zeros(ring.shape[1:], np.complex64)
    for rb in range(len(h)):
        for ue in range(len(slots)):
            row = h[rb, ue]
            if not _is_covered(ring[slots[ue, 0], rb, ue]):
                continue
            for age in range(taps.shape[1]):
                tap, sounding = taps[ue, age], ring[slots[ue, age], rb, ue]
                if tap != 0:
                    for antenna in range(len(row)):
                        row[antenna] += tap * sounding[antenna]
    return h


@kernel
def _is_covered(h: Complexes) -> bool:
    for value in h:  # noqa: SIM110, as Numba compiles no generators here
        if value != 0:
            return True
    return False


@kernel
def correlate(ring: Complexes, ues: Ints, slots: Ints) -> Complexes:
    """The inner products of each of ``ues``' newest sounding with all of its own, (ue, age)."""
    products = np.zeros(slots.shape, np.complex128)
    for index, ue in enumerate(ues):
        for rb in range(ring.shape[1]):
            newest = ring[slots[index, 0], rb, ue]
            for age in range(slots.shape[1]):
                older, total = ring[slots[index, age], rb, ue], 0j
                for antenna in range(len(newest)):
                    total += np.conj(np.complex128(newest[antenna])) * older[antenna]
                products[index, age] += total
    return products


@kernel
def misalignment(
    ring: Complexes, ues: Ints, slots: Ints, taps: Complexes, new: Complexes
) -> Floats:
    """How far ``taps``, and the latest sounding alone, were from the ``new`` one: (ue, 2).

    It is 1 − Σ|aᴴb| / √(Σ‖a‖²·Σ‖b‖²) over the RBs, as no beam minds an RB's common phase.
    """
    errors = np.zeros((len(ues), 2))
    for index, ue in enumerate(ues):
        overlap, power, new_power = np.zeros(2), np.zeros(2), 0.0
        for rb in range(len(new)):
            with_filtered = with_latest = 0j
            for antenna in range(new.shape[2]):
                filtered, heard = 0j, np.complex128(new[rb, index, antenna])
                for age in range(taps.shape[1]):
                    filtered += taps[index, age] * ring[slots[index, age], rb, ue, antenna]
                latest = np.complex128(ring[slots[index, 0], rb, ue, antenna])
                with_filtered += np.conj(heard) * filtered
                with_latest += np.conj(heard) * latest
                power[0] += filtered.real**2 + filtered.imag**2
                power[1] += latest.real**2 + latest.imag**2
                new_power += heard.real**2 + heard.imag**2
            overlap[0] += abs(with_filtered)
            overlap[1] += abs(with_latest)
        if new_power > 0 and power.min() > 0:
            errors[index] = 1 - overlap / np.sqrt(power * new_power)
    return errors
