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


def across(system, *args, **kwargs):
    return type("Fixed", (Fixed,), {"system": system})(*args, **kwargs)


def units(h):
    return tk.from_array(h, ("tti", "ru", "ue", "antenna"), tx_power_w=1, noise_w=1)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("hold_tti", [1, 2])
def test_a_layer_that_power_control_turns_off_is_not_wasted(hold_tti):
    scheduler = across("multi-ru", [[[0, 1, 2]]], power_w=[[[1.0, 0, 0]]], split_band=True)
    scheduler.hold_tti = hold_tti
    result = tk.replay(units(np.tile(10 * np.eye(3), (30, 1, 1, 1))), scheduler)
    assert (result["rate_bps"] > 0).all("tti").values.tolist() == [True, False, False]


@pytest.mark.filterwarnings("error")
def test_the_advice_for_radio_units_mends_the_replay():
    trace = tk.synthesize("multi-ru", n_tti=5, seed=7)
    with pytest.warns(UserWarning, match="interfere too much.* lower n_path"):
        tk.replay(trace, tk.scheduler("num-fra", design="mrt"))
    tk.replay(trace, tk.scheduler("num-fra", design="mrt", n_path=1))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("name", "model", "size"),
    [("jfcs", "multi-ru", {}), ("hbf-online", "mmwave", {"n_rb": 24, "n_ue": 6, "seed": 21})],
)
def test_stale_csi_is_not_referred_to_a_rate_that_the_system_refuses(name, model, size):
    trace = tk.synthesize(model, n_tti=10, **size).compute()
    with pytest.warns(UserWarning, match="late, noisy or held CSI.*rate='shannon'"):
        tk.replay(trace, name, link=tk.Link(csi_delay_tti=1))
    tk.replay(trace, name, link=tk.Link(csi_delay_tti=1, rate="shannon"))
