"""Each hot kernel's share of what one core can do. Run it with OPENBLAS_NUM_THREADS=1.

A kernel's limit is the longer of two times: its bytes at the rate at which BLAS reads memory, and
its arithmetic at that of fused multiply-adds in registers. Only the leading terms of the work are
counted, and only the bytes that are read, as what is written may stay in a cache.
"""

import itertools
from typing import Any, NamedTuple

import numpy as np

import tracekit as tk
from benchmarks.measure import median_times_s, show
from tracekit.base.arrays import frozen
from tracekit.compute.jit import inner_kernel
from tracekit.compute.normal import add_normal
from tracekit.compute.simd import WIDE_LANES, splat_wide, total
from tracekit.engine.selection_kernels import Sharing, Users, select_layers
from tracekit.engine.setup import set_up
from tracekit.link.prediction_kernels import combine
from tracekit.phy.combining import Air
from tracekit.phy.correlation import summed_correlation
from tracekit.phy.gains import channel_gains
from tracekit.phy.interference import interference
from tracekit.phy.transmission import layer_sinr, layer_weights
from tracekit.phy.zf import zf_gains
from tracekit.trace.dataset import checked_trace

N_RB, N_UE, N_ANTENNA, N_LAYER = 52, 200, 64, 16
COMPLEX_FMA = 8  # operations
IN_FLOAT64 = 2  # a vector holds half as many


class Work(NamedTuple):
    call: Any
    n_byte: float
    n_flop: float


@inner_kernel
def multiply_and_add(n_step, factor):
    """Eight chains that differ, so that none is merged and none waits for its last result."""
    x = splat_wide(factor)
    a, b, c, d = splat_wide(2.0), splat_wide(3.0), splat_wide(4.0), splat_wide(5.0)
    e, f, g, h = splat_wide(6.0), splat_wide(7.0), splat_wide(8.0), splat_wide(9.0)
    for _ in range(n_step):
        a, b, c, d = a * x + x, b * x + x, c * x + x, d * x + x
        e, f, g, h = e * x + x, f * x + x, g * x + x, h * x + x
    return total(a + b + c + d + e + f + g + h)


def machine_rates(n_step=10**7):
    """Bytes a second from beyond the caches, and float32 operations a second."""
    long = np.ones(2**27, np.float32)
    calls = lambda: long @ long, lambda: multiply_and_add(n_step, 0.5)
    read_s, arithmetic_s = median_times_s(*calls, repeats=1)
    return long.nbytes / read_s, n_step * 8 * 2 * WIDE_LANES / arithmetic_s


def one_cell():
    trace = tk.synthesize("clustered", n_tti=48).compute()
    h, rng = frozen(trace["h"].values), np.random.default_rng(0)
    frames, frame_bytes, product = itertools.cycle(h), h[0].nbytes, COMPLEX_FMA * N_ANTENNA
    yield "gains", Work(lambda: channel_gains(next(frames)), frame_bytes, 4 * h[0].size)
    pairs = N_RB * N_UE * (N_UE + 1) / 2
    yield "correlation", Work(lambda: summed_correlation(h[0]), frame_bytes, pairs * product)

    rates = set_up(checked_trace(trace), tk.Link(), (), seed=0).cell.rates
    users = Users(np.ones(N_UE), np.zeros(N_UE), np.full(N_UE, np.inf))
    sharing = Sharing(N_LAYER, 0.5, True, frozen(np.full(N_UE, -1)))
    terms = users, sharing, rates.packed, rates.capacity_curve, False
    ttis = itertools.cycle([(frame, 100 * channel_gains(frame), *terms) for frame in h])
    yield "choice of users", Work(lambda: select_layers(*next(ttis)), frame_bytes, 4 * h[0].size)

    ues = np.array([rng.choice(N_UE, N_LAYER, replace=False) for _ in range(N_RB)])
    free = frozen(tk.synthesize("rayleigh", n_tti=1, n_ue=N_UE, n_antenna=64, n_rb=N_RB)["h"][0])
    square = N_RB * N_LAYER**2 * product
    yield "ZF gains", Work(lambda: zf_gains(free, ues), 0, square / 2)
    sending = free, ues, np.ones(ues.shape), "zf", 1.0
    yield "ZF beams", Work(lambda: layer_weights(*sending), 0, 1.5 * square * IN_FLOAT64)
    weights = layer_weights(*sending)
    yield "SINR", Work(lambda: layer_sinr(free, ues, weights, 1.0), 0, square * IN_FLOAT64)

    rows = itertools.cycle(h.view(np.float32).reshape(len(h), N_RB * N_UE, -1))
    noise = np.ones(N_RB * N_UE), np.uint64(1)
    yield "CSI noise", Work(lambda: add_normal(next(rows), *noise), frame_bytes, 0)
    ring, taps = h.reshape(N_UE, -1, N_RB, N_ANTENNA), np.ones((N_UE, 4), np.complex64)
    slots = itertools.cycle(np.arange(len(h)).reshape(-1, 1, 4).repeat(N_UE, axis=1))
    yield "prediction", Work(lambda: combine(ring, next(slots), taps), 4 * frame_bytes, 0)


def network(n_layer=4):
    trace = tk.synthesize("3gpp", n_site=7, n_tti=2)
    h, cells = frozen(trace["h"].values[..., None]), trace["serving_ru"].values
    frames, shape = itertools.cycle(h), (*h.shape[1:3], n_layer)
    air = Air(np.zeros(shape, np.int64), np.ones((*shape, h.shape[4]), complex))
    n_flop = h[0].size * n_layer * COMPLEX_FMA
    yield "interference", Work(lambda: interference(next(frames), air, cells), h[0].nbytes, n_flop)
    # A link has 400 rays on 24 taps at the most, and RBs share the sum over taps in pairs.
    n_flop = h[0].size * COMPLEX_FMA * (400 / N_RB + 24 / 2)
    first = trace["h"].data[:1]
    yield "sum of rays", Work(lambda: first.compute(scheduler="synchronous"), h[0].nbytes, n_flop)


def main() -> None:
    bytes_per_s, flop_per_s = machine_rates()
    show("one core", f"{bytes_per_s / 1e9:.0f} GB/s, {flop_per_s / 1e9:.0f} GFLOP/s in float32")
    for label, work in itertools.chain(one_cell(), network()):
        [time_s] = median_times_s(work.call, rounds=5, repeats=3)
        limits_s = {"memory": work.n_byte / bytes_per_s, "arithmetic": work.n_flop / flop_per_s}
        bound = max(limits_s, key=limits_s.get)
        show(label, f"{time_s * 1e3:.3g} ms, {limits_s[bound] / time_s:.0%} of its limit ({bound})")
