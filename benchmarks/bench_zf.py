"""ZF SINR for 52 RBs × 16 users × 64 antennas, against batched NumPy in complex64."""

import numpy as np

from benchmarks.measure import median_times_s, show, show_target
from tests.helpers import gaussian
from tests.reference import phy as reference
from tracekit.base.arrays import frozen
from tracekit.phy.zf import zf_gains


def main() -> None:
    h = frozen(gaussian((52, 16, 64)))
    ues = np.tile(np.arange(16), (52, 1))
    np.testing.assert_allclose(zf_gains(h, ues)[0], reference.zf_gains(h), rtol=1e-4)
    ours_s, plain_s = median_times_s(
        lambda: 10 * zf_gains(h, ues)[0], lambda: 10 * reference.zf_gains(h)
    )
    show("kernel", f"{ours_s * 1e6:.0f} µs")
    show("NumPy, Gram and inverse", f"{plain_s * 1e6:.0f} µs")
    show_target("speed-up", plain_s / ours_s, "×", at_least=5)
