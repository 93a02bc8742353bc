import dask
import numpy as np

import tracekit as tk

H_DIMS = ("tti", "rb", "ue", "antenna")


def gaussian(shape, seed=0):
    rng = np.random.default_rng(seed)
    return ((rng.normal(size=shape) + 1j * rng.normal(size=shape)) / 2**0.5).astype(np.complex64)


def trace_of(h, **attrs):
    """A trace whose rates in bit/s are spectral efficiencies."""
    h = np.asarray(h)
    dims = H_DIMS[:3] if h.dtype.kind in "iu" else H_DIMS
    return tk.from_array(h, dims[-h.ndim :], **{"rb_bandwidth_hz": 1.0} | attrs)


def nothing_computed():
    """A context in which computing any Dask array fails the test."""

    def refuse(*args, **kwargs):
        raise AssertionError("something was computed")

    return dask.config.set(scheduler=refuse)


class Fixed(tk.Scheduler):
    """Makes the same decision in every TTI, and keeps what it saw."""

    def __init__(self, *args, **kwargs):
        self.decision = tk.Decision(*args, **kwargs)
        self.seen = []

    def decide(self, observation):
        self.seen.append(observation)
        return self.decision


# name: path in the folder of real data, options, shape of h
REAL_FILES = {
    "agora": ("agora/recorder_32x4.hdf5", {}, (5, 304, 4, 32)),
    "rice": ("agora/16_4_16_clu2_all.hdf5", {}, (400, 1, 16, 16)),
    "deepmimo": ("deepmimo", {"n_rb": 12}, (1, 12, 5148, 32)),
    "deepmimo-stations": ("deepmimo/BS1_BS.mat", {}, (1, 52, 3, 32)),
    "kuleuven": ("kuleuven_ultradense", {}, (1, 100, 11, 64)),
    "nomadic": ("kuleuven_nomadic", {}, (240, 100, 4, 16)),
    "quadriga": ("quadriga/BERLIN_UMA_LOS.mat", {"dims": ("antenna", "ue")}, (1, 1, 2048, 32)),
    "techtile": ("techtile/techtile.nc", {}, (1, 1, 2258, 42)),
}


def without_times(dataset):
    return dataset.drop_vars([name for name in dataset.data_vars if "time" in name])


def in_turns(n_tti, rate_bps=40e3, **terms):
    """Twenty users of one slice take turns on one RB, which carries 1,326 bits in a TTI."""
    trace = trace_of(np.full((1, 20), 9), rb_bandwidth_hz=1e6)
    slices, traffic = [tk.Slice("a", range(20), 1e6, **terms)], tk.Traffic("constant", rate_bps)
    return tk.replay(trace, "round-robin", slices=slices, traffic=traffic, n_tti=n_tti)
