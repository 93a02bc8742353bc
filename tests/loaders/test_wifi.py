"""The unused subcarriers of a Wi-Fi capture."""

import re

import numpy as np
import pytest

import tracekit as tk
from tests.helpers import gaussian

UNUSED = [0, 1, 2, 3, 32, 60, 61, 62, 63]


def capture(filler, n_tti=12):
    h = gaussian((n_tti, 64, 3, 2))
    h[:, UNUSED] = filler
    h[: n_tti // 4, :, 1] = 0  # a user who joins late
    h[5:6] = 0  # a lost frame
    return tk.from_array(h, ("tti", "rb", "ue", "antenna"))


@pytest.mark.parametrize(
    ("filler", "n_tti", "mask"),
    [
        (0, 12, "empty_rb"),
        (0.5 - 1j, 12, "junk_rb"),
        (gaussian((9, 3, 2)), 12, "junk_rb"),
        (0.5 - 1j, 1, "junk_rb"),
        (40 * gaussian((12, 9, 3, 2)), 12, "junk_rb"),
    ],
)
def test_they_are_flagged_and_the_replays_advice_drops_them(filler, n_tti, mask, monkeypatch):
    monkeypatch.setattr("tracekit.trace.chunks.CHUNK_BYTES", 7000)
    trace = capture(filler, n_tti)
    health = tk.analysis.health_check(trace)
    assert np.flatnonzero(health[mask]).tolist() == UNUSED
    assert health["empty_rb"].sum() + health["junk_rb"].sum() == len(UNUSED)
    with pytest.warns(UserWarning, match="unused subcarriers.* 9 are") as caught:
        tk.replay(trace, "round-robin", link=tk.Link(snr_db=10))
    advised = eval(re.search(r"trace\.isel\(.*\)", str(caught[0].message))[0])
    assert advised.equals(trace.drop_isel(rb=UNUSED))
    tk.replay(advised, "round-robin", link=tk.Link(snr_db=10))


@pytest.mark.parametrize("shape", [(12, 64, 3, 2), (1, 64, 3, 2), (12, 1, 3, 2), (1, 64, 1, 1)])
def test_static_and_flat_channels_are_healthy(shape):
    h = np.broadcast_to(gaussian(shape), (12, 64, 3, 2))
    health = tk.analysis.health_check(tk.from_array(h, ("tti", "rb", "ue", "antenna")))
    assert not (health["empty_rb"] | health["junk_rb"]).any()
