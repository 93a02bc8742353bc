"""An orthonormal basis of the users chosen on an RB, against which others are measured on demand.

This is Gram and Schmidt's method in float32. Where ``span`` keeps every user up to date, here a
user costs no more until ``catch_up`` is called for it, so it suits searches that rule most out.
"""

from typing import NamedTuple

import numpy as np

from tracekit.base.arrays import Complexes, Floats, Ints
from tracekit.compute.jit import inlined_kernel, inner_kernel, kernel, summing_kernel
from tracekit.phy.gains import fill_gains


class Basis(NamedTuple):
    """Callers count the chosen users, whose channels are taken at unit length."""

    vectors: Floats  # (layer, 2, float): q and j·q, with real and imaginary parts in turn
    inverse_factor: Complexes  # (layer, layer), of the Gram matrix's Cholesky factor
    amplification: Floats  # (layer,), ‖h‖² over the gain after zero forcing
    gain: Floats  # (ue,), ‖h‖²
    scale: Floats  # (ue,), 1 / ‖h‖
    along: Complexes  # (ue, layer), qᴴh
    n_seen: Ints  # (ue,), the layers that ``along`` and ``outside`` allow for
    outside: Floats  # (ue,), the share of the user's power outside their span


@kernel
def new_basis(n_ue: int, n_antenna: int, max_layers: int) -> Basis:
    return Basis(
        np.empty((max_layers, 2, 2 * n_antenna), np.float32),
        np.empty((max_layers, max_layers), np.complex128),
        np.empty(max_layers),
        np.empty(n_ue),
        np.empty(n_ue, np.float32),
        np.empty((n_ue, max_layers), np.complex64),
        np.empty(n_ue, np.int64),
        np.ones(n_ue, np.float32),
    )


@inner_kernel
def empty(basis: Basis, parts: Floats) -> None:
    """Start afresh, for the users whose channels are the rows of ``parts``."""
    fill_gains(parts, basis.gain)
    for ue, gain in enumerate(basis.gain):
        basis.scale[ue] = min(1.0 / np.sqrt(gain), 1e38)
        basis.n_seen[ue], basis.outside[ue] = 0, 1.0


@summing_kernel
def catch_up(basis: Basis, parts: Floats, ue: int, count: int, max_share: float) -> bool:
    """Measure row ``ue`` of ``parts`` against ``count`` layers, unless one holds too much of it."""
    for layer in range(basis.n_seen[ue], count):
        real = imag = np.float32(0.0)
        for at in range(parts.shape[1]):
            real += basis.vectors[np.uintp(layer), 0, at] * parts[np.uintp(ue), at]
            imag += basis.vectors[np.uintp(layer), 1, at] * parts[np.uintp(ue), at]
        along = basis.along[ue, layer] = _scaled(real, imag, basis.scale[ue])
        share = along.real**2 + along.imag**2
        if share > max_share:
            return False
        basis.outside[ue] -= share
        basis.n_seen[ue] = layer + 1
    return True


@inner_kernel
def _scaled(real: np.float32, imag: np.float32, scale: np.float32) -> complex:
    """Apart from the sums, which could else be reordered so that a square underflows."""
    return complex(real * scale, imag * scale)


@inlined_kernel
def extend(basis: Basis, parts: Floats, ue: int, count: int) -> None:
    """Make ``ue``, who has caught up, layer number ``count``."""
    factor, along = basis.inverse_factor, basis.along[ue]
    own, turned = basis.vectors[count, 0], basis.vectors[count, 1]
    scale, stretch = basis.scale[ue], np.float32(1.0) / np.sqrt(basis.outside[ue])
    for at in range(len(own)):
        own[at] = parts[np.uintp(ue), at] * scale
    _take_out(basis.vectors, along, count)
    for at in range(len(own)):
        own[at] *= stretch
    _turn(own, turned)

    for column in range(count):
        entry = 0j
        for row in range(column, count):
            entry -= along[np.uintp(row)] * factor[np.uintp(row), column]
        factor[count, column] = entry = complex(entry.real * stretch, entry.imag * stretch)
        basis.amplification[column] += entry.real**2 + entry.imag**2
    factor[count, count], basis.amplification[count] = stretch, stretch**2


@inner_kernel
def _turn(parts: Floats, turned: Floats) -> None:
    """``turned`` = j·``parts``."""
    for at in range(len(parts) // 2):
        real, imag = parts[np.uintp(2 * at)], parts[np.uintp(2 * at + 1)]
        turned[np.uintp(2 * at)], turned[np.uintp(2 * at + 1)] = -imag, real


@summing_kernel
def _take_out(vectors: Floats, along: Complexes, count: int) -> None:
    """From vector number ``count``, its parts ``along`` those before it."""
    own = vectors[count, 0]
    for layer in range(count):
        real, imag = along[layer].real, along[layer].imag
        for at in range(len(own)):
            own[at] -= real * vectors[layer, 0, at] + imag * vectors[layer, 1, at]
