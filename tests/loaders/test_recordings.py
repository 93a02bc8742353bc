import json

import h5py
import numpy as np
import pytest

import tracekit as tk
from tests.helpers import gaussian
from tests.loaders import writers
from tests.loaders.writers import (
    LTS,
    ZADOFF_CHU,
    delay_response,
    delayed,
    interleaved,
    sounder_slot,
    write_sounder,
)
from tracekit.loaders.measured import pilots


def test_pilots_have_their_published_values():
    first = np.fft.ifft(np.fft.ifftshift(pilots.lts()))[:2]
    np.testing.assert_allclose(first, [0.15625, -0.005121 - 0.120325j], atol=1e-6)
    assert pilots.zadoff_chu(512, 304)[105] == pytest.approx(0.918137 - 0.396262j, abs=1e-6)


@pytest.mark.parametrize("has_noise_slot", [True, False])
def test_noise_is_in_the_units_of_h(tmp_path, has_noise_slot):
    noise = 1e-3 * gaussian((8, 5, 12, 212))
    samples = delayed(sounder_slot(LTS), np.ones((8, 4, 12)), 0) + noise[:, :4]
    write_sounder(tmp_path / "a.h5", samples, noise[:, 4:] if has_noise_slot else None)
    trace = tk.open_trace(tmp_path / "a.h5", pilot_copy=1)
    assert trace.attrs["noise_w"] == pytest.approx(64e-6, rel=0.05)
    assert (abs(trace["h"].values - 1) ** 2).mean() == pytest.approx(64e-6, rel=0.05)
    assert trace.attrs["tti_duration_s"] == pytest.approx(212 * 20 / 5e6)
    assert trace["frequency_offset_hz"][25:27].values.tolist() == [-5e6 / 64, 5e6 / 64]


def test_lost_slots_and_clipping_are_reported(tmp_path, cli):
    samples = delayed(sounder_slot(LTS), gaussian((5, 2, 3)), 0)
    samples[1] = samples[3, 0, 2] = 0
    samples[4, 0, :, 50:103] = 2j
    write_sounder(tmp_path / "a.h5", samples, spare_rows=10**7)
    trace = tk.open_trace(tmp_path / "a.h5")
    assert trace["lost_slots"].values.tolist() == [0, 6, 0, 1, 0]
    assert trace["clipped_share"].values.tolist() == [0, 0, 0, 0, 0.0625]
    for command in (["info", "a.h5"], ["convert", "a.h5", "a.nc"]):
        assert "7 slots lost, in 2 of 5 frames; 1.25% of samples clipped" in cli(*command)[1]


def test_an_offset_takes_out_a_delay(tmp_path):
    write_sounder(tmp_path / "a.h5", delayed(sounder_slot(LTS), np.ones((1, 1, 1)), 20))
    np.testing.assert_allclose(tk.open_trace(tmp_path / "a.h5", offset=50)["h"], 1, atol=1e-3)
    with pytest.raises(tk.TracekitError, match="too few"):
        tk.open_trace(tmp_path / "a.h5", offset=53)


@pytest.mark.parametrize(
    ("delays", "message"),
    [
        ([-5, -3], "sample 25, 5 early.*offset=25"),
        ([18, 20], "sample 50, 20 late.*offset=48"),
        ([-9, 12], "No one offset"),
    ],
)
def test_mistimed_pilots_are_noticed_and_the_advice_mends_them(tmp_path, delays, message):
    gains, delays = gaussian((3, 2, 6)), np.array(delays)[:, None]
    samples = delayed(sounder_slot(LTS), gains, delays)
    write_sounder(tmp_path / "a.h5", samples + 1e-5 * gaussian(samples.shape))
    with pytest.warns(UserWarning, match=message):
        tk.open_trace(tmp_path / "a.h5")
    if "offset=" in message:
        trace = tk.open_trace(tmp_path / "a.h5", offset=int(message[-2:]))
        expected = delay_response(gains, delays - delays.min(), LTS)
        np.testing.assert_allclose(trace["h"], expected, atol=1e-3)


def test_a_silent_user_has_no_timing(tmp_path):
    samples = delayed(sounder_slot(LTS), np.array([[[1], [0]]]), 16)
    write_sounder(tmp_path / "a.h5", samples + 1e-2 * gaussian(samples.shape))
    assert tk.open_trace(tmp_path / "a.h5").sizes["ue"] == 2


def test_early_argos_pilots_are_noticed(tmp_path):
    writers.write_argos(tmp_path / "a.h5", gaussian((3, 2, 6)), -4)
    with pytest.warns(UserWarning, match="4 early.*offset=43"):
        tk.open_trace(tmp_path / "a.h5")


@pytest.mark.parametrize(
    ("counts", "n_file", "n_column", "is_agora"),
    [
        ([6], 1, 8, False),  # two clients have a downlink slot
        ([5], 2, 3, False),
        ([4], 3, 2, False),
        ([4, 4], 1, 8, False),
        ([8, 4], 1, 12, False),
        ([3, 5], 4, 2, False),
        ([4, 4], 1, 8, True),
        ([2, 5], 2, 4, True),
    ],
)
def test_only_antennas_that_exist_are_kept(tmp_path, counts, n_file, n_column, is_agora):
    gains = gaussian((3, len(counts), 2, max(counts)))
    columns = np.zeros((3, len(counts), 2, n_file * n_column), complex)
    for cell, count in enumerate(counts):
        gains[:, cell, :, count:] = 0
        first = sum(counts[:cell]) if is_agora else 0
        columns[:, cell, :, first : first + count] = gains[:, cell, :, :count]
    attrs = {} if is_agora else {"BS_ANT_NUM_PER_CELL": np.array(counts, "S")}
    for first in range(0, n_file * n_column, n_column):
        path = tmp_path / f"run_{first}_{first + n_column - 1}.hdf5"
        samples = delayed(sounder_slot(LTS), columns[..., first : first + n_column], 0)
        write_sounder(path, samples, ANT_OFFSET=first, ANT_TOTAL=sum(counts), **attrs)
    trace = tk.open_trace(path)
    expected = np.repeat(gains[:, :, None], 52, axis=2)
    np.testing.assert_allclose(trace["h"], expected.squeeze(), atol=1e-3)
    assert not trace["lost_slots"].values.any()
    if len(set(counts)) > 1:
        assert trace["n_antenna"].values.tolist() == counts


def write_agora(path, spectra, config, lead=30, **attrs):
    """One symbol per slot, ``lead`` samples in; spectra are (frame, slot, antenna, bin)."""
    symbols = np.fft.ifft(np.fft.ifftshift(spectra, -1))
    samples = np.zeros((*spectra.shape[:-1], 30 + 16 + 512 + 22), complex)
    samples[..., lead : lead + 528] = symbols[..., np.arange(-16, 512)]
    attrs |= {"OFDM_PILOT_F": interleaved(ZADOFF_CHU), "CONFIG": np.bytes_(json.dumps(config))}
    write_sounder(path, samples, FFT_SIZE=512, **attrs)


@pytest.mark.parametrize(("n_ue", "group", "n_slot"), [(3, 8, 1), (8, 8, 2), (4, 4, 1)])
def test_agoras_users_on_a_comb_are_told_apart(tmp_path, n_ue, group, n_slot):
    """Groups of as many subcarriers as users are those of Agora before 2023."""
    h = gaussian((2, 304 // group, n_ue, 6))
    spectra = np.zeros((2, n_slot, 6, 512), complex)
    for ue in range(n_ue):
        spectra[..., 104 + ue : 408 : group] = h[:, None, :, ue].mT
    config = {"freq_orthogonal_pilot": True}
    write_agora(tmp_path / "a.h5", spectra * ZADOFF_CHU, config, CL_NUM=n_ue)
    trace = tk.open_trace(tmp_path / "a.h5")
    np.testing.assert_allclose(trace["h"], h.repeat(group, axis=1), atol=2e-3)


@pytest.mark.parametrize(
    ("config", "lead"), [({"ofdm_rx_zero_prefix_bs": 41}, 41), ({}, 0), ({}, 30)]
)
def test_agora_looks_where_its_receiver_does(tmp_path, config, lead):
    write_agora(tmp_path / "a.h5", ZADOFF_CHU[None, None, None], config | {"fft_size": 512}, lead)
    np.testing.assert_allclose(tk.open_trace(tmp_path / "a.h5")["h"], 1, atol=2e-3)


def test_agoras_fft_in_the_radio_is_read_only_where_the_samples_confirm_it(tmp_path):
    case = writers.agora_spectra(tmp_path)
    with h5py.File(case.path, "a") as file:
        file["Data"].attrs["CONFIG"] = ['{"fft_in_rru": true}']
    np.testing.assert_allclose(tk.open_trace(case.path)["h"], case.expected, atol=case.atol)
    with h5py.File(case.path, "a") as file:
        samples = file["Data/Pilot_Samples"]
        samples[:] = np.roll(samples[:] / 32768, 512, -1).astype("f2").view("i2")
    with pytest.raises(tk.TracekitError, match="fft_in_rru"):
        tk.open_trace(case.path)


def test_a_missing_part_is_never_skipped_in_silence(tmp_path):
    case = writers.sounder_split(tmp_path)
    assert tk.open_trace(tmp_path).sizes["antenna"] == 6
    (tmp_path / "run_0_1.hdf5").unlink()
    with pytest.raises(tk.TracekitError, match="6 antennas, but its folder has antennas 2–5"):
        tk.open_trace(case.path)
    assert tk.open_trace(case.path, join_antennas=False).sizes["antenna"] == 4


@pytest.mark.parametrize(
    ("pilot", "attrs", "message"),
    [
        (0 * LTS, {}, "only zeros"),
        (LTS, {"RECIPROCAL_CALIB": 1}, "calibration recording"),
        (LTS, {"FFT_SIZE": 2**30}, "claims an FFT"),
        (
            np.fft.fftshift(writers.ZADOFF_CHU),
            {"FFT_SIZE": 512, "DATA_SUBCARRIER_NUM": 304},
            "another pilot was sent",
        ),
    ],
)
def test_recordings_that_would_be_misread_are_refused(tmp_path, pilot, attrs, message):
    write_sounder(tmp_path / "a.h5", delayed(sounder_slot(pilot), np.ones((2, 1, 1)), 0), **attrs)
    with pytest.raises(tk.TracekitError, match=message):
        tk.open_trace(tmp_path / "a.h5")


def test_the_correlation_data_set_is_mapped_calibrated_and_cut_into_locations(tmp_path):
    (tmp_path / "raw_traces").mkdir()
    kept = [*range(67, 35, -1), *range(31, -1, -1)]
    expected = []
    for name, user, node, length, level in [
        ("LOS_cluster2", 0, 3, 4, 1),
        ("NLOS_cluster1", 3, 0, 3, 0.3),
    ]:
        channels = 0.5 * gaussian((201 + 2 * length, 4, 72), seed=length)
        channels[:, node] = 0.7
        drift = np.exp(2j * np.pi * np.random.default_rng(0).random((len(channels), 1, 72)))
        delays = np.where(np.arange(4) == user, 3, 1)[:, None]
        path = tmp_path / f"raw_traces/channe14_{name}.hdf5"
        writers.write_argos(path, level * channels * drift, delays, noise_rms=level / 80)
        by_location = np.stack([channels[n : n + 3, user, kept] for n in (200, 200 + length)], 1)
        expected.append(10 * writers.delay_response(by_location, 2, LTS))  # the noise is 0.1²

    trace = tk.open_trace(tmp_path, n_location=2)
    np.testing.assert_allclose(trace["h"], np.concatenate(expected, 2), rtol=0.02, atol=0.03)
    assert trace["cluster"].values.tolist() == [1, 1, 4, 4]
    assert trace["los"].values.tolist() == [True, True, False, False]
    with pytest.raises(tk.TracekitError, match="has 210 frames"):
        tk.open_trace(tmp_path)


def test_argos_attributes_that_do_not_fit_are_refused(tmp_path):
    case = writers.argos(tmp_path)
    with h5py.File(case.path, "a") as file:
        file.attrs["measured_noise"] = 0
    with pytest.raises(tk.TracekitError, match="does not fit 4 users"):
        tk.open_trace(case.path)
