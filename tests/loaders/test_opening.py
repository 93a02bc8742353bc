"""Detection, plug-ins, and the files that must be refused."""

import ast
import pickle
import re

import h5py
import numcodecs
import numpy as np
import pytest
import scipy.io
import zarr
from hypothesis import given, strategies as st

import tracekit as tk
from tests.loaders import writers
from tests.loaders.writers import H


class Bomb:
    def __reduce__(self):
        return pytest.fail, ("a user's file was unpickled",)


def refused(path, message, **options):
    with pytest.raises(tk.TracekitError, match=message) as error:
        tk.open_trace(path, **options).compute()
    assert path.name in str(error.value)


def test_ambiguity_lists_the_content_and_shows_the_call(tmp_path):
    path = tmp_path / "a.mat"
    scipy.io.savemat(path, {"H": H, "G": H[0], "cqi": writers.CQI * 1.0, "x": H.real})
    refused(path, r"H \(3 × 5 × 4 × 6, complex64\), G \(5 × 4 × 6.*variable='H'")
    refused(path, r"A guess.*variable='G', dims=.*would mean 5 ue, 4 antenna, 6 rb", variable="G")
    refused(path, "Did you mean 'cqi'", variable="cqis")
    refused(path, "Give 4 different names", variable="H", dims="ue antenna")
    refused(path, "real numbers.*holds=", variable="x", dims="tti rb ue antenna")
    refused(path, "same axes", variable=("cqi", "H"), dims="tti rb ue")
    trace = tk.open_trace(path, variable="cqi", dims="tti rb ue", holds="cqi")
    np.testing.assert_array_equal(trace["mcs"], writers.MCS_OF_CQI[writers.CQI])


@given(
    shape=st.lists(st.sampled_from([1, 2, 3, 8]), min_size=1, max_size=7),
    kind=st.sampled_from("cfi"),
)
def test_suggested_dims_open_the_array_as_they_say(tmp_path_factory, shape, kind):
    path = tmp_path_factory.mktemp("hint") / "values.npy"
    np.save(path, np.ones(shape, {"c": "c8", "f": "f4", "i": "i1"}[kind]))
    with pytest.raises(tk.TracekitError, match="does not say what the axes are") as error:
        tk.open_trace(path, format="array")
    n_long = sum(size > 1 for size in shape)
    guess = re.search(r"A guess .*dims=(\(.*?\)) would mean (.*?)\.", str(error.value))
    assert guess or not 1 <= n_long <= (3 if kind == "i" else 6) or (kind, n_long) == ("f", 1)
    if guess:
        holds = "h" if kind == "f" else None
        sizes = tk.open_trace(path, dims=ast.literal_eval(guess[1]), holds=holds).sizes
        for size, dim in map(str.split, guess[2].split(", ")):
            assert int(size) == (2 if dim == "re_im" else sizes[dim])


@pytest.mark.parametrize("name", ["cqi", "dl_CQI", "wbcqi", "cqis"])
@pytest.mark.parametrize("dtype", [int, float])
def test_cqis_are_known_by_their_name(tmp_path, name, dtype):
    np.savez(tmp_path / "a.npz", **{name: writers.CQI.astype(dtype)})
    np.save(tmp_path / f"{name}.npy", writers.CQI.astype(dtype))
    expected = tk.open_trace(tmp_path / "a.npz", dims="tti rb ue", holds="cqi")["mcs"]
    assert (expected != writers.CQI).any()
    for file in ("a.npz", f"{name}.npy"):
        trace = tk.open_trace(tmp_path / file, dims="tti rb ue")
        np.testing.assert_array_equal(trace["mcs"], expected)


@pytest.mark.parametrize("name", ["sinr_db", "snr", "mcs_of_cqi"])
def test_integers_with_another_name_are_not_taken_for_mcs(tmp_path, name):
    np.savez(tmp_path / "a.npz", **{name: writers.CQI})
    refused(tmp_path / "a.npz", "in doubt.*holds=", dims="tti rb ue")
    trace = tk.open_trace(tmp_path / "a.npz", dims="tti rb ue", holds="mcs")
    np.testing.assert_array_equal(trace["mcs"], writers.CQI)


def test_the_users_dims_beat_a_formats_layout(tmp_path):
    case = writers.rice_narrowband(tmp_path)
    assert tk.open_trace(case.path, dims="antenna ue rb")["h"].shape == (1, 4, 6, 3)


def test_axes_of_length_one_need_no_name(tmp_path):
    np.save(tmp_path / "a.npy", H[0, 0][None, :, None])
    np.testing.assert_array_equal(
        tk.open_trace(tmp_path / "a.npy", dims="ue antenna")["h"], H[:1, :1]
    )


def test_sionna_needs_a_direction_and_a_drop(tmp_path):
    case = writers.sionna_downlink(tmp_path)
    refused(case.path, "direction='downlink'")
    refused(case.path, "8 independent drops", direction="uplink")


def test_pickles_are_never_loaded(tmp_path):
    bomb = np.array([Bomb()])
    np.save(tmp_path / "a.npy", bomb)
    np.savez(tmp_path / "a.npz", h=bomb)
    (tmp_path / "a.pkl").write_bytes(pickle.dumps(bomb))
    codec = numcodecs.Pickle()
    zarr.create_array(tmp_path / "z", shape=(2,), dtype="c8", compressors=codec, zarr_format=2)
    (tmp_path / "z" / "0").write_bytes(pickle.dumps(bomb))
    for name in ("a.npy", "a.npz", "a.pkl", "z"):
        refused(tmp_path / name, "run any code", dims="ue")


def test_zeros_and_noise_are_refused(tmp_path):
    np.save(tmp_path / "a.npy", 0 * H)
    refused(tmp_path / "a.npy", "only zeros", dims="tti rb ue antenna")
    np.save(tmp_path / "b.npy", np.arange(50) // 49 * 1j)
    assert tk.open_trace(tmp_path / "b.npy", dims="ue")["h"].sum() == 1j
    (tmp_path / "zeros").write_bytes(bytes(999))
    refused(tmp_path / "zeros", "zero bytes")
    (tmp_path / "noise").write_bytes(np.random.default_rng(0).bytes(999))
    refused(tmp_path / "noise", "none of the known formats")
    for format in ("sounder", "argos", "rice", "techtile", "dichasus", "csv", "array", "tracekit"):
        refused(tmp_path / "noise", "noise", format=format)
        refused(tmp_path / "b.npy", "b.npy", format=format)


def test_absurd_sizes_are_refused_at_once(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("h", (10**7, 10**7), "c8", chunks=(1, 8))
    refused(tmp_path / "a.h5", "limits are", dims="tti ue")
    with (tmp_path / "a.npy").open("wb") as file:
        header = {"descr": "<c8", "fortran_order": False, "shape": (10**5, 10**5)}
        np.lib.format.write_array_header_1_0(file, header)
    refused(tmp_path / "a.npy", "truncated", dims="tti ue")
    with pytest.raises(tk.TracekitError, match="limits are"):
        tk.synthesize("rayleigh", n_ue=10**12)


def test_folders_that_mix_shapes_name_the_odd_file(tmp_path):
    case = writers.kuleuven(tmp_path)
    trace = tk.open_trace(case.path)
    assert trace["x_m"].sel(ue=10) == 0.03
    assert trace["corrupt"].values.tolist() == [False, True, False, False]
    for odd in (H[0, :, 0], H[0, 0]):  # the same size in bytes, and another
        np.save(case.path / "samples/channel_measurement_000011.npy", odd)
        refused(case.path, "000011.npy holds complex64 of shape")

    writers.radiosaber(tmp_path / "DIS/samples")
    (tmp_path / "DIS/samples/ue2.log").write_text("1 2 3\n")
    refused(tmp_path / "DIS/samples", r"ue2.log has \(lines, RBs\) = \(1, 3\)", format="radiosaber")


def test_radiosaber_mapping(tmp_path):
    case = writers.radiosaber(tmp_path)
    np.testing.assert_array_equal(
        tk.open_trace(tmp_path, mapping=1)["mcs"], case.expected[..., [3, 0, 3]]
    )


def test_dichasus_positions_time_and_damage(tmp_path):
    case = writers.dichasus(tmp_path)
    assert tk.open_trace(tmp_path)["x_m"].values.tolist() == [0, 1, 2, 3]
    moving = tk.open_trace(case.path, records="tti")
    assert (moving.sizes["tti"], moving.attrs["tti_duration_s"]) == (4, 0.25)
    (tmp_path / "reftx-offsets-dichasus-0152.json").unlink()
    with pytest.warns(UserWarning, match="uncalibrated"):
        tk.open_trace(case.path)
    content = bytearray(case.path.read_bytes())
    content[200] ^= 1
    case.path.write_bytes(content)
    refused(case.path, "checksum", offsets=False)


@pytest.mark.parametrize(
    ("part", "data_set"),
    [("0152", "015x"), ("0c64-outdoortest", "0c5x"), ("cf12", "cf1x-part1"), ("cf02-rev2", "cf02")],
)
def test_dichasus_parts_share_their_data_sets_offsets(tmp_path, part, data_set):
    case = writers.dichasus(tmp_path, f"dichasus-{part}", f"dichasus-{data_set}")
    (tmp_path / "reftx-offsets-dichasus-005x.json").write_text("{}")
    trace = tk.open_trace(case.path)
    np.testing.assert_allclose(trace["h"], case.expected, atol=1e-6)
    assert f"dichasus-{data_set}.json" in trace.attrs["history"]


def test_dichasus_offsets_of_another_data_set_are_not_applied(tmp_path):
    case = writers.dichasus(tmp_path, "dichasus-cf12", "dichasus-015x")
    with pytest.warns(UserWarning, match="only reftx-offsets-dichasus-015x.json.*uncalibrated"):
        tk.open_trace(case.path)
    for part in (1, 2):
        writers.dichasus(tmp_path, "dichasus-cf12", f"dichasus-cf1x-part{part}")
    refused(case.path, "may belong to .*part1.*part2.*offsets=")


def test_dichasus_gnss_positions_become_metres(tmp_path):
    """At 45° N, a degree is 111,132 m of latitude and 78,847 m of longitude."""
    trace = tk.open_trace(writers.dichasus(tmp_path, gnss=True).path)
    np.testing.assert_allclose(trace["x_m"], [7.8847, 0, 0, 0], atol=1e-3)
    np.testing.assert_allclose(trace["y_m"], [0, 0, 0, 11.1132], atol=1e-3)
    assert trace["z_m"].values.tolist() == [0, 0, 0, 1]
    assert trace["latitude_deg"][0] == 45


def test_kuleuvens_antenna_positions_under_another_name(tmp_path):
    folder = writers.kuleuven(tmp_path).path
    np.save(folder / "antenna_positions_ura.npy", np.full((6, 3), 70.0))
    assert tk.open_trace(folder)["antenna_x_m"][0] == 0.07
    np.save(folder / "antenna_positions_ula.npy", np.zeros((6, 3)))
    refused(folder, "Rename the one for this scenario")
    np.save(folder / "antenna_positions_dis.npy", np.full((6, 3), 500.0))
    assert tk.open_trace(folder)["antenna_x_m"][0] == 0.5


def test_a_package_adds_a_format_by_entry_point(tmp_path, monkeypatch):
    (tmp_path / "lab_format.py").write_text(
        "import tracekit as tk\n"
        "class Lab(tk.Loader):\n"
        "    gain: float = 1\n"
        "    recognises = classmethod(lambda cls, path: path.read_bytes() == b'LAB')\n"
        "    def open(self, path): return tk.from_array([self.gain], ['ue'], holds='h')\n"
    )
    (tmp_path / "lab-1.dist-info").mkdir()
    (tmp_path / "lab-1.dist-info/METADATA").write_text("Name: lab\nVersion: 1\n")
    points = "[tracekit.loaders]\nlab = lab_format:Lab\nbroken = lab_format:Missing\n"
    (tmp_path / "lab-1.dist-info/entry_points.txt").write_text(points)
    (tmp_path / "capture").write_bytes(b"LAB")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.warns(UserWarning, match="'broken'.* is skipped"):
        assert tk.open_trace(tmp_path / "capture", gain=3)["h"].values == 3


def test_an_option_of_another_format_is_not_taken_for_a_slip(tmp_path):
    """QuaDRiGa's bandwidth_hz is the whole band's, so rb_bandwidth_hz would be bad advice."""
    path = tmp_path / "h.npy"
    np.save(path, H)
    refused(path, "has the format 'array'; .*format=", dims="tti rb ue antenna", bandwidth_hz=1e6)
    with pytest.raises(tk.TracekitError, match="Did you mean 'rb_bandwidth_hz'"):
        tk.open_trace(path, dims="tti rb ue antenna", rb_bandwith_hz=1e6)
