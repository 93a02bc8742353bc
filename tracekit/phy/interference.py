"""What every user hears of the cells that do not serve it. Users lie across SIMD lanes."""

import numpy as np

from tracekit.base.arrays import Complexes, Floats, Ints, frozen
from tracekit.compute.jit import inner_kernel, kernel, summing_kernel
from tracekit.compute.simd import LANES, Lanes, load, load_splat, splat, total
from tracekit.phy.combining import Air
from tracekit.phy.packed import PAIR, Pair, add_product, get, new_packed, pack_rows, put


def interference(h: Complexes, air: Air, cell_of_ue: Ints) -> Complexes:
    """The covariance (rb, ue, ue_antenna, ue_antenna) of all other cells' layers, over the noise.

    ``h`` is (cell, rb, ue, antenna, ue_antenna), and is read once, but not on silent RBs.
    """
    n_cell, n_rb, n_ue, n_antenna, n_rx = h.shape
    is_foreign = np.zeros((n_cell, -(-n_ue // LANES) * LANES), np.float32)
    is_foreign[:, :n_ue] = cell_of_ue != np.arange(n_cell)[:, None]
    sums = np.zeros((n_rb, is_foreign.shape[1] // LANES, n_rx, n_rx, 2, LANES), np.float32)
    _add_cells(frozen(h).view(np.float32).reshape(-1, 2 * n_antenna * n_rx), air, is_foreign, sums)
    by_user = np.ascontiguousarray(sums.transpose(0, 1, 5, 2, 3, 4)).view(np.complex64)
    return frozen(by_user.reshape(n_rb, -1, n_rx, n_rx)[:, :n_ue])


@kernel
def _add_cells(parts: Floats, air: Air, is_foreign: Floats, sums: Floats) -> None:
    """``parts`` has a row for each cell, RB and user; ``sums`` is (rb, vector, rx, rx, 2, lane)."""
    (n_cell, n_rb, most, n_antenna), n_rx = air.weights.shape, sums.shape[2]
    n_ue, packed = len(parts) // (n_cell * n_rb), new_packed(1, n_antenna * n_rx)
    rows, weights = np.empty(LANES, np.int64), np.empty((most + 1, 2 * n_antenna), np.float32)
    arriving = np.empty((most, n_rx, PAIR), np.float32)
    for cell in range(n_cell):
        for rb in range(n_rb):
            n_layer = _put_parts(air.ues[cell, rb], air.weights[cell, rb], weights)
            first = (cell * n_rb + rb) * n_ue
            if n_layer == n_rx == 1:  # which would not repay the packing
                _add_lone_beam(parts[first : first + n_ue], weights, is_foreign[cell], sums[rb])
                continue
            for vector in range(sums.shape[1] if n_layer else 0):
                for lane in range(LANES):
                    rows[lane] = first + min(vector * LANES + lane, n_ue - 1)
                pack_rows(parts, rows, packed, 0)
                _receive(packed, weights[:n_layer], arriving)
                _add_outer(arriving[:n_layer], is_foreign[cell, vector * LANES :], sums[rb, vector])


@inner_kernel
def _put_parts(ues: Ints, weights: Complexes, parts: Floats) -> int:
    """Of the layers that are on air, which it counts."""
    count = 0
    for layer in range(len(ues)):
        if ues[layer] >= 0:
            for antenna in range(weights.shape[1]):
                parts[count, 2 * antenna] = weights[layer, antenna].real
                parts[count, 2 * antenna + 1] = weights[layer, antenna].imag
            count += 1
    return count


@summing_kernel
def _add_lone_beam(parts: Floats, weights: Floats, is_foreign: Floats, sums: Floats) -> None:
    """Two rows of ``weights`` are made into those that give h·w's real and imaginary parts.

    It walks four distant runs of users at once: one run alone leaves the memory bus half idle.
    """
    for at in range(0, parts.shape[1], 2):
        weights[1, at], weights[1, at + 1] = weights[0, at + 1], weights[0, at]
        weights[0, at + 1] = -weights[0, at + 1]
    n_ue, width = parts.shape
    run, tiled, last = -(-n_ue // 4), width - width % LANES, n_ue - 1
    for first in range(run):
        ues = first, min(first + run, last), min(first + 2 * run, last), min(first + 3 * run, last)
        a = b = c = d = (splat(0.0), splat(0.0))
        for at in range(0, tiled, LANES):
            w = load(weights, at), load(weights, width + at)
            a = _add_scaled(a, w, load(parts, ues[0] * width + at))
            b = _add_scaled(b, w, load(parts, ues[1] * width + at))
            c = _add_scaled(c, w, load(parts, ues[2] * width + at))
            d = _add_scaled(d, w, load(parts, ues[3] * width + at))
        reals = total(a[0]), total(b[0]), total(c[0]), total(d[0])
        imags = total(a[1]), total(b[1]), total(c[1]), total(d[1])
        for number in range(4):
            ue, real, imag = ues[number], reals[number], imags[number]
            for at in range(tiled, width):
                real += parts[ue, at] * weights[0, at]
                imag += parts[ue, at] * weights[1, at]
            if ue == first + number * run:  # or else the last user has only filled a gap
                power = real * real + imag * imag
                sums[ue // LANES, 0, 0, 0, ue % LANES] += power * is_foreign[ue]


@inner_kernel
def _receive(packed: Floats, weights: Floats, arriving: Floats) -> None:
    """Eight sums, four for each of two layers, hide their latency. An odd layer is done twice."""
    (n_layer, width), n_rx = weights.shape, arriving.shape[1]
    for first in range(0, n_layer, 2):
        second = min(first + 1, n_layer - 1)
        for rx in range(n_rx):
            a_real = a_imag = b_real = b_imag = (splat(0.0), splat(0.0))
            for antenna in range(width // 2):
                h = get(packed, (antenna * n_rx + rx) * PAIR)
                a, b = first * width + 2 * antenna, second * width + 2 * antenna
                a_real = _add_scaled(a_real, h, load_splat(weights, a))
                a_imag = _add_scaled(a_imag, h, load_splat(weights, a + 1))
                b_real = _add_scaled(b_real, h, load_splat(weights, b))
                b_imag = _add_scaled(b_imag, h, load_splat(weights, b + 1))
            put(arriving, (first * n_rx + rx) * PAIR, _joined(a_real, a_imag))
            put(arriving, (second * n_rx + rx) * PAIR, _joined(b_real, b_imag))


@inner_kernel
def _add_scaled(summed: Pair, value: Pair, scale: Lanes) -> Pair:
    return summed[0] + value[0] * scale, summed[1] + value[1] * scale


@inner_kernel
def _joined(by_real: Pair, by_imag: Pair) -> Pair:
    """by_real + j·by_imag."""
    return by_real[0] - by_imag[1], by_real[1] + by_imag[0]


@inner_kernel
def _add_outer(arriving: Floats, is_foreign: Floats, sums: Floats) -> None:
    n_rx, counts = len(sums), load(is_foreign, 0)
    for row in range(n_rx):
        for column in range(n_rx):
            summed = (splat(0.0), splat(0.0))
            for first in range(0, len(arriving) * n_rx, n_rx):
                one = get(arriving, (first + row) * PAIR)
                summed = add_product(summed, one, get(arriving, (first + column) * PAIR))
            at = (row * n_rx + column) * PAIR
            real, imag = get(sums, at)
            put(sums, at, (real + summed[0] * counts, imag + summed[1] * counts))
