"""Detection, plug-ins, and the files that must be refused."""

import pickle

import h5py
import numcodecs
import numpy as np
import pytest
import scipy.io
import zarr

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
    scipy.io.savemat(path, {"H": H, "G": H[0], "cqi": writers.CQI * 1.0})
    refused(path, r"H \(3 × 5 × 4 × 6, complex64\), G \(5 × 4 × 6.*variable='H'")
    refused(path, r"variable='G', dims=\('tti', 'rb', 'ue'\)", variable="G")
    refused(path, "Did you mean 'cqi'", variable="cqis")
    refused(path, "Give 4 different names", variable="H", dims="ue antenna")
    refused(path, "real numbers.*holds=", variable="cqi", dims="tti rb ue")
    refused(path, "same axes", variable=("cqi", "H"), dims="tti rb ue")
    trace = tk.open_trace(path, variable="cqi", dims="tti rb ue", holds="cqi")
    np.testing.assert_array_equal(trace["mcs"], writers.MCS_OF_CQI[writers.CQI])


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


def test_a_package_adds_a_format_by_entry_point(tmp_path, monkeypatch):
    (tmp_path / "lab_format.py").write_text(
        "import tracekit as tk\n"
        "class Lab(tk.Loader):\n"
        "    gain: float = 1\n"
        "    recognises = classmethod(lambda cls, path: path.read_bytes() == b'LAB')\n"
        "    def open(self, path): return tk.from_array([self.gain], ['ue'])\n"
    )
    (tmp_path / "lab-1.dist-info").mkdir()
    (tmp_path / "lab-1.dist-info/METADATA").write_text("Name: lab\nVersion: 1\n")
    points = "[tracekit.loaders]\nlab = lab_format:Lab\nbroken = lab_format:Missing\n"
    (tmp_path / "lab-1.dist-info/entry_points.txt").write_text(points)
    (tmp_path / "capture").write_bytes(b"LAB")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.warns(UserWarning, match="'broken'.* is skipped"):
        assert tk.open_trace(tmp_path / "capture", gain=3)["h"].values == 3
