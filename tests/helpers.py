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
