import numpy as np
import pytest
from hypothesis import given, strategies as st

import tracekit as tk
from tests.helpers import Fixed, gaussian, trace_of
from tests.reference import phy as reference

BUDGET = {"tx_power_w": 8.0, "noise_w": 0.5}


def play(h, *decision, link=None, slices=None, **parts):
    link = tk.Link(**BUDGET | (link or {}))
    return tk.replay(trace_of(h), Fixed(*decision, **parts), link=link, slices=slices, detail=True)


@given(
    rate=st.sampled_from(["mcs", "shannon"]),
    power_mode=st.sampled_from(["shared", "per_layer"]),
    delay=st.integers(0, 2),
    seed=st.integers(0, 999),
)
def test_sinr_and_rates_match_the_definitions(rate, power_mode, delay, seed):
    rng = np.random.default_rng(seed)
    h = gaussian((1, 5, 7, 6), seed) + 0.2 * gaussian((4, 5, 7, 6), seed + 1)
    ues = np.array([rng.permutation(7)[:4] for _ in range(5)])
    ues[rng.random(ues.shape) < 0.4] = -1
    result = play(h, ues, link={"rate": rate, "power_mode": power_mode, "csi_delay_tti": delay})

    table = tk.phy.mcs_table()
    for tti in range(4):
        csi = h[max(0, tti - delay)]
        sinr, expected = np.zeros((2, 5, 7))
        for rb, row in enumerate(ues):
            if len(on := row[row >= 0]):
                power_w = 8 / len(on) if power_mode == "shared" else 8
                sinr[rb, on] = reference.pinv_sinr(h[tti, rb, on], csi[rb, on], power_w, 0.5)
                expected[rb, on] = reference.pinv_sinr(csi[rb, on], csi[rb, on], power_w, 0.5)
        rates = reference.efficiency_of(sinr, "shannon")
        if rate == "mcs":  # chosen on the CSI, decoded on the truth
            promised = (expected[..., None] >= table.thresholds).sum(axis=0) * table.efficiency
            mcs = promised.argmax(axis=1)
            rates = (sinr >= table.thresholds[mcs]).sum(axis=0) * table.efficiency[mcs]
            rates *= promised.any(axis=1)
        np.testing.assert_allclose(result["sinr"][tti], sinr, rtol=1e-4)
        np.testing.assert_allclose(result["rate_bps"][tti], rates, rtol=1e-5)
        assert result["rbs_used"][tti] == (ues >= 0).any(axis=1).sum()


@pytest.mark.parametrize(
    ("parts", "sinr"),
    [
        ({}, [4, 8]),
        ({"power_w": [[6, 1]]}, [6, 2]),
        ({"precoder": "mrt"}, [4 / 2.5, 8 / 4.5]),
        ({"precoder": [[[2, 0], [0, 1]]]}, [8, 1 / 4.5]),
        # α = 0.5 / 4, so the beams lie along (9, −8) and (1, 9).
        ({"precoder": "rzf"}, [4 * 81 / 145 / (4 / 82 + 0.5), 4 * 100 / 82 / (4 / 145 + 0.5)]),
    ],
)
def test_precoders_and_power_on_a_worked_example(parts, sinr):
    result = play([[[1.0, 0], [1, 1]]], [[0, 1]], **parts)
    np.testing.assert_allclose(result["sinr"][0, 0], sinr, rtol=1e-6)


def test_identical_users_interfere_and_an_all_zero_user_is_taken_off_the_air():
    result = play([[[1.0, 1, 0], [1, 1, 0], [0, 0, 0]]], [[0, 2, 1]], link={"rate": "shannon"})
    np.testing.assert_allclose(result["sinr"][0, 0], [8 / 8.5, 8 / 8.5, 0], rtol=1e-6)
    assert result["scheduled"][0, 0].values.tolist() == [True, True, False]


@pytest.mark.parametrize(
    ("mcs", "rate", "used"), [(None, 2 * 3.3223, 20), ([28], 5.5547, 28), ([3], 3 * 0.4902, 3)]
)
def test_an_rb_below_the_users_mcs_carries_nothing(mcs, rate, used):
    result = tk.replay(trace_of([[28], [20], [3], [-1]]), Fixed([0] * 4, mcs=mcs), detail=True)
    assert result["rate_bps"].item() == pytest.approx(rate)
    assert (result["mcs"].item(), result["rbs_used"].item()) == (used, 3)


@pytest.mark.parametrize(
    ("ues", "parts", "rule"),
    [
        ([0, 1, 2], {}, "with 2 RBs"),
        ([0.0, 1.0], {}, "must hold integers"),
        ([[True], [False]], {}, "must hold integers"),
        ([[0, 1], [0]], {}, "rectangular"),
        ([0, 4], {}, "RB 1 names user 4"),
        ([-2, 0], {}, "RB 0 names user -2"),
        ([[0, 1], [2, 2]], {}, "user 2 has several on RB 1"),
        ([[0, 1, 2], [0, -1, -1]], {}, r"one layer per antenna \(2\)"),
        ([[0, 1], [0, 3]], {}, "private slice 'own' shares no RB, but RB 1"),
        ([[3, 1], [0, 1]], {}, "private slice 'own' shares no RB, but RB 0"),
        ([0, 1], {"mcs": np.zeros((2, 4), int)}, "one MCS per user"),
        ([0, 1], {"mcs": [0, 29, 0, 0]}, "user 1 has MCS 29"),
        ([[0, 1], [0, 1]], {"power_w": [[4, 4], [4, 4.1]]}, "8 W per RB, but RB 1 uses 8.1 W"),
        ([0, 1], {"power_w": [1, -1]}, "not negative"),
        ([0, 1], {"power_w": [1, np.nan]}, "finite"),
        ([0, 1], {"power_w": [1, 1, 1]}, "power_w must have shape"),
        ([0, 1], {"precoder": [[3, 0], [0, 1]]}, "RB 0 uses 9 W"),
        ([0, 1], {"precoder": np.eye(2), "power_w": [1, 1]}, "carry their own power"),
        ([0, 1], {"precoder": "ZF"}, "Did you mean 'zf'"),
        ([0, 1], {"report": {"rate_bps": 1e9}}, "name of its own"),
        ([0, 1], {"report": {"gap": [1, 2]}}, "one per user"),
    ],
)
def test_broken_rules(ues, parts, rule):
    with pytest.raises(tk.TracekitError, match=f"Fixed broke a rule in TTI 0: .*{rule}"):
        play(gaussian((2, 4, 2)), ues, slices=[tk.Slice("own", [3], private=True)], **parts)


def test_the_error_names_the_tti_in_which_the_rule_broke():
    class Drifting(tk.Scheduler):
        def decide(self, observation):
            return tk.Decision([observation.tti])

    with pytest.raises(tk.TracekitError, match="Drifting broke a rule in TTI 3"):
        tk.replay(trace_of(gaussian((1, 3, 2))), Drifting(), n_tti=9)


@pytest.mark.parametrize(
    ("scheduler", "link", "message"),
    [
        (Fixed([[0, 1]]), {}, "one layer per antenna"),
        (Fixed([0], power_w=[1]), {}, "neither power_w nor weights"),
        (Fixed([0]), {"rate": "shannon"}, "Leave rate out"),
        (Fixed([0]), {"mcs_table": "mcs_table2"}, "MCS 28 in TTI 1, but mcs_table2 ends at 27"),
        ("drs", {}, "needs complex channels"),
    ],
)
def test_what_an_mcs_trace_cannot_do(scheduler, link, message):
    with pytest.raises(tk.TracekitError, match=message):
        tk.replay(trace_of([[[3, 4]], [[28, 4]]]), scheduler, link=tk.Link(**link))
