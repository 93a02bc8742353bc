"""The uplink and multi-RU referees, against their definitions."""

import numpy as np
import pytest

import tracekit as tk
from tests.helpers import Fixed, gaussian
from tracekit.phy.codebook import codebook

BUDGET = {"rb_bandwidth_hz": 1.0, "tx_power_w": 2.0, "noise_w": 0.5}
SHANNON = tk.Link(rate="shannon")


class Uplink(Fixed):
    system = "uplink"


class MultiRu(Fixed):
    system = "multi-ru"


def test_beams_shift_phases_only_and_cover_their_sectors():
    beams, sines = codebook(128, 32), (np.arange(2048) + 0.5) / 1024 - 1
    gain = np.abs(beams.conj() @ np.exp(1j * np.pi * np.arange(128)[:, None] * sines)) ** 2
    np.testing.assert_allclose(abs(beams), 128**-0.5, rtol=1e-5)
    np.testing.assert_array_equal(gain.argmax(axis=0), ((sines + 1) * 16).astype(int))
    np.testing.assert_allclose(codebook(8, 8) @ codebook(8, 8).conj().T, np.eye(8), atol=1e-6)


@pytest.fixture
def uplink_trace():
    """Users 0 and 1 lie on beams 2 and 3 of 12, with UE beams 1 and 0."""
    h = codebook(8, 12)[[2, 3], :, None] * codebook(2, 2)[[1, 0], None] + 0.03 * gaussian(
        (2, 2, 8, 2)
    )
    return tk.from_array(h, ("rb", "ue", "antenna", "ue_antenna"), **BUDGET)


def test_uplink_sinr_counts_the_noise_that_combining_colours(uplink_trace):
    spy = Uplink([[0, 1], [0, -1]], beams=[2, 3], power_w=[[0.5, 2], [1.5, 0]])
    result = tk.replay(uplink_trace, spy, link=tk.Link(bs_beams=12, rate="shannon"), detail=True)
    at_antennas = np.einsum("ruab,ub->rau", uplink_trace["h"][0], codebook(2, 2)[[1, 0]].conj())
    analog = codebook(8, 12)[[2, 3]].conj()
    np.testing.assert_allclose(spy.seen[0].h[..., [2, 3]], (analog @ at_antennas).mT, atol=1e-6)
    whole = np.linalg.inv(analog @ at_antennas[0]) @ analog
    shared = [0.5, 2] / (0.5 * np.linalg.norm(whole, axis=1) ** 2)
    alone = 1.5 * abs(analog[0] @ at_antennas[1, :, 0]) ** 2 / 0.5
    np.testing.assert_allclose(result["sinr"][0], [shared, [alone, 0]], rtol=1e-4)


@pytest.mark.parametrize(
    ("ues", "options", "message"),
    [
        ([[0, 1, -1]] * 2, {"beams": [2, 3, 4]}, "each of 2 RF chains"),
        ([[0, 1]] * 2, {"beams": [2, 2]}, "distinct"),
        ([[0, 1]] * 2, {"beams": [3, 2]}, "user 0 is not matched with beam 3"),
        ([[0, 0]] * 2, {"beams": [2, 3]}, "user 0 has several on RB 0"),
        ([[0, 1]] * 2, {"beams": [2, 3], "power_w": [[1, 1], [1.1, 1]]}, "user 0 uses 2.1 W"),
        ([[0, 1]] * 2, {}, "gives beams"),
    ],
)
def test_uplink_rules(uplink_trace, ues, options, message):
    with pytest.raises(tk.TracekitError, match=f"TTI 0: .*{message}"):
        tk.replay(uplink_trace, Uplink(ues, **options), link=tk.Link(bs_beams=12, rf_chains=2))


@pytest.mark.parametrize(
    ("precoder", "split_band"), [("mrt", False), ("mrt", True), ("zf", True), ("zf", False)]
)
def test_multi_ru_rates_follow_equation_2(precoder, split_band):
    h = gaussian((2, 3, 4)).astype(complex)
    ues, power_w = [[0, 2], [2, 1]], [[0.5, 1.5], [1.2, 0.3]]
    scheduler = MultiRu(
        np.array(ues)[:, None],
        power_w=np.array(power_w)[:, None],
        precoder=precoder,
        split_band=split_band,
    )
    result = tk.replay(tk.from_array(h, ("ru", "ue", "antenna"), **BUDGET), scheduler, link=SHANNON)
    streams = []
    for ru in range(2):
        beams = h[ru, ues[ru]].conj() if precoder == "mrt" else np.linalg.pinv(h[ru, ues[ru]]).T
        streams += [
            (ru, ue, w * p**0.5 / np.linalg.norm(w))
            for ue, w, p in zip(ues[ru], beams, power_w[ru], strict=True)
        ]
    expected, part = np.zeros(3), 0.5 if split_band else 1
    for ru, ue, w in streams:
        heard = sum(
            abs(h[other, ue] @ v) ** 2 for other, _, v in streams if other == ru or not split_band
        )
        signal = abs(h[ru, ue] @ w) ** 2
        expected[ue] += part * np.log2(1 + signal / (heard - signal + 0.5 * part))
    np.testing.assert_allclose(result["rate_bps"][0], expected, rtol=1e-4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"power_w": [[[1.0]], [[2.5]]]}, "RB 0 of unit 1 uses 2.5 W"),
        ({"split": [[0.5, 0.6]]}, "sum to 1"),
    ],
)
def test_multi_ru_rules(options, message):
    trace = tk.from_array(gaussian((2, 1, 2)), ("ru", "ue", "antenna"), **BUDGET)
    with pytest.raises(tk.TracekitError, match=message):
        tk.replay(trace, MultiRu([[[0]], [[0]]], **options))


def test_antennas_split_by_count_or_by_label():
    h = gaussian((3, 4))
    trace = tk.from_array(h, ("ue", "antenna"))
    np.testing.assert_array_equal(tk.split_antennas(trace, 2)["h"][0, 1, 0], h[:, 2:])
    np.testing.assert_array_equal(
        tk.split_antennas(trace, list("baab"))["h"].sel(ru="b")[0, 0], h[:, [0, 3]]
    )
    for units in (3, 8, "abc", list("aaab")):
        with pytest.raises(tk.TracekitError, match="units"):
            tk.split_antennas(trace, units)


def test_the_models_have_their_path_loss(monkeypatch):
    wide = tk.synthesize(
        "mmwave", n_tti=200, n_rb=3, block_rbs=2, n_ue=3, n_antenna=4, n_ue_antenna=2
    )
    gain_db = 10 * np.log10((abs(wide["h"]) ** 2).mean(["tti", "rb", "antenna", "ue_antenna"]))
    np.testing.assert_allclose(gain_db, -wide["path_loss_db"], atol=0.7)

    units = tk.synthesize("multi-ru", n_tti=250, shadowing_db=0, radius_m=60)
    km = (
        np.hypot(np.hypot(units["ru_x_m"] - units["x_m"], units["ru_y_m"] - units["y_m"]), 8.5)
        / 1e3
    )
    expected_db = (
        -140.7
        - 35 * np.log10(km)
        + 20 * (km < 0.01) * np.log10(km / 0.01)
        + 15 * (km < 0.05) * np.log10(km / 0.05)
    )
    np.testing.assert_allclose(
        10 * np.log10((abs(units["h"]) ** 2).mean(["tti", "rb", "antenna"])), expected_db, atol=0.3
    )

    whole = tk.synthesize("multi-ru", n_tti=130, redraw_tti=7)["h"].values
    monkeypatch.setattr("tracekit.trace.chunks.CHUNK_BYTES", 11 * whole[0].nbytes)
    np.testing.assert_array_equal(tk.synthesize("multi-ru", n_tti=130, redraw_tti=7)["h"], whole)
