"""What the simulators' loaders find by themselves, and what they refuse."""

import numpy as np
import pytest
import scipy.io
import xarray as xr
from hypothesis import given, strategies as st

import tracekit as tk
from tests.helpers import gaussian
from tests.loaders import tool_writers as tools
from tests.loaders.test_opening import refused
from tests.loaders.tool_writers import BAND, DOWNLINK, FULL
from tests.loaders.writers import cell_of


def assert_channel(path, expected, **options):
    np.testing.assert_allclose(tk.open_trace(path, **options)["h"], expected, atol=1e-5)


@given(sizes=st.tuples(*[st.integers(1, 3)] * 6), n_rb=st.integers(1, 6), per_antenna=st.booleans())
def test_a_response_is_the_sum_over_paths(tmp_path_factory, sizes, n_rb, per_antenna):
    a = gaussian(sizes)
    tau = np.random.default_rng(0).uniform(0, 3e-6, sizes[:5])
    tau = tau if per_antenna else np.broadcast_to(tau[:, :1, :, :1], tau.shape)
    path = tmp_path_factory.mktemp("paths") / "cir.npz"
    np.savez(path, a, tau if per_antenna else tau[:, 0, :, 0])
    trace = tk.open_trace(path, **DOWNLINK, n_rb=n_rb, rb_bandwidth_hz=1e5)
    offsets_hz = np.fft.fftshift(np.fft.fftfreq(n_rb)) * n_rb * 1e5
    turns = np.exp(-2j * np.pi * tau[..., None] * offsets_hz)
    expected = np.einsum("ubsapt,ubsapr->tsruab", a, turns)
    np.testing.assert_allclose(trace["h"].values.reshape(expected.shape), expected, atol=1e-5)
    np.testing.assert_allclose(trace["frequency_offset_hz"], offsets_hz, atol=1e-6)


def test_paths_are_never_taken_for_rbs(tmp_path):
    sionna, quadriga = tools.sionna_impulse(tmp_path), tools.quadriga_shared_delays(tmp_path)
    for path in (sionna.path, quadriga.path):
        refused(path, "impulse response.*n_rb=.*rb_bandwidth_hz=", **DOWNLINK)
        refused(path, "impulse response.*n_rb=.*rb_bandwidth_hz=", **DOWNLINK, n_rb=3)
        refused(path, "impulse response, whose paths are not RBs", format="array")
    dims = "ue_antenna antenna rb tti"
    refused(quadriga.path, "paths are not RBs.*format='quadriga'", dims=dims)
    assert tk.open_trace(quadriga.path, dims=dims, holds="h").sizes["rb"] == 6
    refused(quadriga.path, "paths are not RBs", format="deepmimo")


def test_paths_under_any_name_are_sent_to_their_own_format(tmp_path):
    coeff, delay = tools.quadriga_link(1, 0)
    scipy.io.savemat(tmp_path / "link.mat", {"H": coeff, "delay": delay})
    refused(tmp_path / "link.mat", "format='quadriga'", dims="ue_antenna antenna rb tti")
    np.savez(tmp_path / "run.npz", *tools.sionna_paths())
    refused(tmp_path / "run.npz", "format='sionna'", dims="ue ue_antenna ru antenna rb tti")

    # A delay per user and antenna has by chance the shape of one per path and snapshot.
    h = FULL[:, 0, ..., 0]
    np.savez(tmp_path / "own.npz", H=h, delay=np.ones(h.shape[2:]))
    assert_channel(tmp_path / "own.npz", h, dims="tti rb ue antenna")


def test_delays_in_another_file_or_under_another_name(tmp_path):
    a, tau = tools.sionna_paths()
    np.save(tmp_path / "a_1.npy", a)
    refused(tmp_path / "a_1.npy", "no delays that fit.*delays=False", **DOWNLINK, **BAND)
    assert tk.open_trace(tmp_path / "a_1.npy", **DOWNLINK, delays=False).sizes["rb"] == 3
    np.save(tmp_path / "late.npy", tau)
    assert_channel(tmp_path / "a_1.npy", FULL, **DOWNLINK, **BAND, delays=tmp_path / "late.npy")
    np.save(tmp_path / "tau_1.npy", tau)
    assert_channel(tmp_path / "a_1.npy", FULL, **DOWNLINK, **BAND)

    path = tmp_path / "run.npz"
    np.savez(path, g_real=a.real, g_imag=a.imag, t=tau, t_ns=1e9 * tau, other=tau[1:])
    assert_channel(path, FULL, **DOWNLINK, **BAND, format="sionna", delays="t")
    for delays, message in [("t_ns", "in seconds"), ("other", "fit no path"), ("u", "neither")]:
        refused(path, message, **DOWNLINK, **BAND, format="sionna", delays=delays)


def test_several_responses_in_one_file(tmp_path):
    a, tau = tools.sionna_paths()
    path = tmp_path / "run.npz"
    np.savez(path, a_1=a, tau_1=0 * tau, a_2=a, tau_2=tau)
    refused(path, "several impulse responses: a_1, a_2", **DOWNLINK, **BAND)
    assert_channel(path, FULL, **DOWNLINK, **BAND, variable="a_2")

    frequencies = np.arange(-2, 3) * 30e3
    np.savez(path, a=a, tau=tau, H=2 * FULL.transpose(3, 5, 1, 4, 0, 2), frequencies=frequencies)
    assert_channel(path, 2 * FULL, **DOWNLINK)
    assert tk.open_trace(path, **DOWNLINK).attrs["rb_bandwidth_hz"] == 30e3
    assert_channel(path, FULL, **DOWNLINK, **BAND)


def test_sionna_rt_has_no_batch_and_its_taps_are_no_response(tmp_path):
    case = tools.sionna_rt_response(tmp_path)
    refused(case.path, "Sionna RT's.*dims=.*direction=")
    refused(case.path, "no batch", **DOWNLINK, batch=0)
    np.save(tmp_path / "taps.npy", FULL)
    refused(tmp_path / "taps.npy", "taps are not RBs", **DOWNLINK)


def test_six_axes_with_names_are_not_sionnas(tmp_path):
    dims = ("tti", "ru", "rb", "ue", "antenna", "ue_antenna")
    xr.Dataset({"csi": (dims, FULL)}).to_netcdf(tmp_path / "a.nc", auto_complex=True)
    assert_channel(tmp_path / "a.nc", FULL)


def test_options_that_cannot_act_say_so(tmp_path):
    case = tools.quadriga_ragged_cells(tmp_path)
    with pytest.raises(tk.TracekitError, match="only one of the two"):
        tk.open_trace(case.path, **case.options, bandwidth_hz=1e6)
    with pytest.warns(UserWarning, match="'average' has no effect"):
        tk.open_trace(case.path, **case.options, rb_method="average")
    scipy.io.savemat(tmp_path / "fr.mat", {"H": FULL[0, 0]})
    refused(tmp_path / "fr.mat", "Leave centred", format="quadriga", centred=True, **DOWNLINK)


@pytest.mark.parametrize("writer", [tools.quadriga_mat_save, tools.quadriga_mat_save_flat_uplink])
def test_mat_save_gives_the_carrier_and_the_users_places(tmp_path, writer):
    case = writer(tmp_path)
    trace = tk.open_trace(case.path, **case.options)
    assert (trace.attrs["carrier_hz"], trace["x_m"].values.tolist()) == (3.5e9, [0, 1, 2, 3])


def test_mat_save_without_telling_names_follows_its_array(tmp_path):
    case = tools.quadriga_mat_save(tmp_path, channel_00002_Name="Tx0_Rx0")
    assert_channel(case.path, FULL, **case.options)


@pytest.mark.parametrize(
    ("changed", "message"),
    [
        ({"CenterFrequency": 28e9}, "one carrier"),
        ({"Name": "UMa_Tx0_Rx1_seg0002"}, "Call merge"),
        ({"Name": "Tx9_Rx1"}, "Generate all pairs"),
        ({"Coeffs": np.ones((2, 6, 6), complex), "Delays": np.zeros((6, 1))}, "links .* differ"),
        ({"Delays": np.zeros((4, 3))}, "do not fit"),
        ({"Delays": np.zeros((0, 0))}, "lacks channel_00002_Delays"),
    ],
)
def test_mat_save_files_that_are_no_one_trace(tmp_path, changed, message):
    changed = {f"channel_00002_{name}": value for name, value in changed.items()}
    case = tools.quadriga_mat_save(tmp_path, **changed)
    refused(case.path, message, **case.options)


def test_deepmimo_cells_of_every_depth(tmp_path):
    path = tmp_path / "d.mat"
    for cells, expected in [
        (tools.deepmimo_cells(FULL[0, :1]), FULL[:1, 0]),
        (tools.deepmimo_cells(FULL[0, :, :, :1]), FULL[:1, :, :, :1]),
        (cell_of([tools.deepmimo_cells(scene) for scene in FULL]), FULL),
        (cell_of([tools.deepmimo_cells(scene[:1]) for scene in FULL]), FULL[:, 0]),
        (cell_of([{"user": {"channel": h.transpose(1, 3, 2, 0)}} for h in FULL[0]]), FULL[:1]),
    ]:
        scipy.io.savemat(path, {"dataset": cells})
        assert_channel(path, expected)


def test_deepmimo_1_has_no_axis_for_the_users_antennas(tmp_path):
    users = cell_of([{"channel": FULL[0, 0, :, ue, :, 0].T} for ue in range(4)])
    content = {"DeepMIMO_dataset": cell_of([{"user": users}])}
    scipy.io.savemat(tmp_path / "d.mat", content)
    refused(tmp_path / "d.mat", "if DeepMIMO 1 made it")
    scipy.io.savemat(tmp_path / "d.mat", content | {"params": {"num_ant_x": 1.0}})
    assert_channel(tmp_path / "d.mat", FULL[:1, 0, ..., 0])


def test_deepmimos_band(tmp_path):
    case = tools.deepmimo_matlab(tmp_path)
    trace = tk.open_trace(case.path)
    assert trace["frequency_offset_hz"].values.tolist() == [k * 625e3 for k in range(5)]
    assert trace["x_m"].values.tolist() == [0, 1, 2, 3]
    assert tk.open_trace(case.path, bandwidth_hz=20e6).attrs["rb_bandwidth_hz"] == 1250e3
    refused(case.path, "FFT of 64", fft_size=512)
    refused(tools.deepmimo_matlab(tmp_path, generate_OFDM_channels=0.0).path, "time-domain")

    np.save(tmp_path / "h.npy", FULL[0, 0].transpose(1, 3, 2, 0))
    for fft_size, spacing_hz in [(None, 2e6), (100, 1e5)]:
        trace = tk.open_trace(
            tmp_path / "h.npy", format="deepmimo", bandwidth_hz=1e7, fft_size=fft_size
        )
        assert trace.attrs["rb_bandwidth_hz"] == spacing_hz


def test_deepmimos_list_of_stations_saved_as_one_array_is_noticed(tmp_path):
    np.save(tmp_path / "h.npy", FULL[0].transpose(0, 2, 4, 3, 1))
    with pytest.warns(UserWarning, match="dims='ru ue ue_antenna antenna rb'"):
        tk.open_trace(tmp_path / "h.npy", format="deepmimo")
    assert_channel(tmp_path / "h.npy", FULL[:1], dims="ru ue ue_antenna antenna rb")


def test_deepmimo_4_stations_files_and_scenes(tmp_path):
    (folder := tmp_path / "scene_0").mkdir()
    case = tools.deepmimo_v4(folder)
    second = tk.open_trace(folder, bs=2, **case.options)
    np.testing.assert_allclose(second["h"], case.expected[:, 1], atol=1e-9)
    assert (second.attrs["carrier_hz"], second["los"].values.any()) == (28e9, False)
    assert tk.open_trace(folder, bs=1)["los"].values.tolist() == [True, False, True]
    one_file = tk.open_trace(folder / "delay_t000_tx001_r002.npz", **case.options)
    np.testing.assert_array_equal(one_file["h"], second["h"].isel(ue=[2]))
    refused(folder, "base stations: 1, 2", bs=3)
    refused(tmp_path, "folders scene_0")
    (folder / "phase_t000_tx001_r001.npz").unlink()
    refused(folder, "lacks phase_t000_tx001_r001.npz")
