"""A held decision is worked out once, from the CSI of its first TTI."""

import numpy as np
import pytest

import tracekit as tk
from tests.helpers import Fixed, gaussian, trace_of

LINK = {"tx_power_w": 10, "noise_w": 1, "rate": "shannon"}


def held(decision, hold_tti, system="downlink"):
    decision.hold_tti, decision.system = hold_tti, system
    return decision


def sinr_under(beams, h):
    """Beams (antenna, layer) with their powers, on channels (layer, antenna), over unit noise."""
    received_w = np.abs(h @ beams) ** 2
    return np.diag(received_w) / (received_w.sum(axis=1) - np.diag(received_w) + 1)


def zf_beams(h, power_w):
    inverse = np.linalg.pinv(h)
    return inverse / np.linalg.norm(inverse, axis=0) * np.sqrt(power_w)


@pytest.mark.parametrize("system", ["downlink", "multi-ru"])
def test_beams_stay_those_of_the_first_tti(system):
    h = gaussian((6, 1, 2, 3))
    ues = [[0, 1]] if system == "downlink" else [[[0, 1]]]
    result = tk.replay(trace_of(h), held(Fixed(ues), 3, system), link=tk.Link(**LINK), detail=True)
    expected = [sinr_under(zf_beams(h[tti // 3 * 3, 0], 5), h[tti, 0]) for tti in range(6)]
    np.testing.assert_allclose(result["sinr"].squeeze(), expected, rtol=1e-4)


def test_a_user_who_runs_out_of_data_leaves_the_others_beams_and_powers_alone():
    h = gaussian((1, 1, 2, 3))
    result = tk.replay(
        trace_of(h, rb_bandwidth_hz=1e6),
        held(Fixed([[0, 1]]), 3),
        link=tk.Link(**LINK),
        traffic=[[10**6, 1], [0, 0], [0, 1]],
        n_tti=3,
        detail=True,
    )
    both = sinr_under(zf_beams(h[0, 0], 5), h[0, 0])
    np.testing.assert_allclose(result["sinr"].squeeze(), [both, both * [1, 0], both], rtol=1e-4)


@pytest.mark.parametrize("system", ["downlink", "multi-ru", "uplink"])
def test_a_held_decision_does_not_adapt_its_mcs_to_a_fade(system):
    parts = {"downlink": {"ues": [0]}, "multi-ru": {"ues": [[[0]]]}}.get(system)
    parts = parts or {"ues": [[0]], "beams": [0]}
    trace = trace_of(np.array([10.0, 2, 2, 10]).reshape(-1, 1, 1, 1))
    link = tk.Link(tx_power_w=1, noise_w=1)
    rate_bps = tk.replay(trace, held(Fixed(**parts), 2, system), link=link)["rate_bps"].values[:, 0]
    assert rate_bps[1] == 0
    assert 0 < rate_bps[2] == rate_bps[3] < rate_bps[0]


def test_link_adaptation_sees_no_fresher_csi_than_the_held_decision():
    trace = trace_of(np.array([10.0, 2]).reshape(-1, 1, 1, 1))
    link = tk.Link(tx_power_w=1, noise_w=1, rate="bler")
    result = tk.replay(trace, held(Fixed([0]), 2), link=link)
    assert result["new_block_failed"].values[:, 0].tolist() == [False, True]
