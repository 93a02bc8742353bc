"""The warning for a replay whose layers mostly carry nothing."""

import warnings

import numpy as np
import pytest

import tracekit as tk
from tests.helpers import Fixed, gaussian, trace_of

ALIKE = gaussian((1, 4, 1, 4)) + 0.01 * gaussian((10, 4, 4, 4), 1)
FADING = gaussian((10, 4, 4, 4))
EVERYONE = [[0, 1, 2, 3]] * 4


@pytest.mark.parametrize(
    ("h", "decision", "link", "cause"),
    [
        (ALIKE, Fixed(EVERYONE), {}, "Too many users share an RB"),
        (ALIKE, Fixed(EVERYONE), {"rate": "shannon", "snr_db": 10}, "Too many users share an RB"),
        (ALIKE, Fixed(EVERYONE), {"rate": "bler"}, "Too many users share an RB"),
        (FADING, Fixed([0] * 4), {"snr_db": -20}, "too weak. .*mean SNR -20 dB"),
        (FADING, Fixed(EVERYONE), {"snr_db": 40, "csi_delay_tti": 1}, "late, noisy or held CSI"),
        (np.full((10, 4, 1), 5), Fixed([0] * 4, mcs=[6]), {}, "one MCS on all of its RBs"),
    ],
)
def test_it_comes_once_and_names_the_cause(h, decision, link, cause):
    with pytest.warns(UserWarning, match=f"layers that Fixed scheduled .*{cause}") as caught:
        tk.replay(trace_of(h), decision, link=tk.Link(**link))
    assert len(caught) == 1
    assert caught[0].filename == __file__


def test_half_is_not_most():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        result = tk.replay(trace_of(np.tile([[5], [6]], (20, 1, 1))), Fixed([0, 0], mcs=[6]))
    np.testing.assert_allclose(result["rate_bps"], tk.phy.mcs_table().efficiency[6])
