"""Files that Sionna, PyTorch, QuaDRiGa, Octave and DeepMIMO wrote, against their own answers."""

import numpy as np
import pytest

import tracekit as tk
from tests.helpers import nothing_computed

DOWNLINK = {"direction": "downlink"}
BAND = {"n_rb": 16, "rb_bandwidth_hz": 360e3}
RAYS = {"n_rb": 16, "bs_array": (4, 2), "ue_array": (2, 1)}
OPTIONS = {
    "sionna_uma_downlink.npz": DOWNLINK | BAND,
    "sionna_uma_uplink.npz": BAND | {"direction": "uplink", "format": "sionna"},
    "sionna_uma_batch.npz": DOWNLINK | BAND | {"batch": 2},
    "sionna_rt_cfr.npy": DOWNLINK,
    "sionna_rt_cfr.mat": DOWNLINK,
    "sionna_rt_cir.npz": DOWNLINK | {"n_rb": 16, "numerology": 1},
    "torch_tensor.pt": DOWNLINK,
    "torch_dict.pt": DOWNLINK,
    "torch_view.pt": {"dims": "tti rb ue antenna"},
    "quadriga_link_coeff_delay.mat": DOWNLINK | BAND,
    "quadriga_link_shared_delay.mat": DOWNLINK | {"n_rb": 16, "bandwidth_hz": 5.76e6},
    "quadriga_mat_save.mat": DOWNLINK | BAND,
    "quadriga_mat_save_3bs.mat": DOWNLINK | BAND | {"format": "quadriga"},
    "quadriga_fr_cell.mat": DOWNLINK | {"format": "quadriga"},
    "octave_hdf5.h5": {"dims": "ue antenna rb"},
    "octave_text.mat": {"dims": "ue antenna rb"},
    "deepmimo_v4_npz": RAYS,
    "deepmimo_v4_mat": RAYS,
    "deepmimo_matlab_3bs.mat": {},
}


@pytest.fixture
def producers(real_data):
    return real_data / "producers"


def assert_as_produced(h, expected_file):
    expected = np.load(expected_file)
    assert h.shape == expected.shape
    np.testing.assert_allclose(h, expected, rtol=0, atol=1e-5 * abs(expected).max())


def test_every_file_has_a_case(producers):
    names = {one.name for one in producers.iterdir() if ".expected" not in one.name}
    assert names - {"README.md"} == OPTIONS.keys()


@pytest.mark.parametrize("name", OPTIONS)
def test_gives_the_producers_answer(producers, name):
    with nothing_computed():
        h = tk.open_trace(producers / name, **OPTIONS[name])["h"]
    # From rays, |h|² is the path gain; DeepMIMO itself divides that by its FFT size.
    h = h / 512**0.5 if OPTIONS[name] is RAYS else h
    assert_as_produced(h, (producers / name).with_suffix(".expected.npy"))


@pytest.mark.parametrize(
    ("name", "options", "expected"),
    [
        ("torch_dict.pt", BAND | {"variable": "a"}, "torch_dict"),
        (
            "quadriga_link_coeff_delay.mat",
            BAND | {"centred": True},
            "quadriga_link_coeff_delay.centred",
        ),
    ],
)
def test_other_answers_of_the_same_files(producers, name, options, expected):
    trace = tk.open_trace(producers / name, **DOWNLINK, **options)
    assert_as_produced(trace["h"], producers / f"{expected}.expected.npy")
    assert trace["frequency_offset_hz"].values.tolist() == [k * 360e3 for k in range(-8, 8)]


@pytest.mark.parametrize("name", [name for name in OPTIONS if "direction" in OPTIONS[name]])
def test_no_simulators_file_opens_on_a_guess(producers, name):
    needed = "n_rb=.*rb_bandwidth_hz=" if "n_rb" in OPTIONS[name] else "direction=|'quadriga'"
    with pytest.raises(tk.TracekitError, match=needed):
        tk.open_trace(producers / name)


def test_what_the_files_say_of_the_radio_is_kept(producers):
    for name, spacing_hz, carrier_hz in [
        ("torch_dict.pt", 360e3, None),
        ("quadriga_mat_save.mat", 360e3, 3.5e9),
        ("deepmimo_v4_npz", 625e3, 3.5e9),
        ("deepmimo_matlab_3bs.mat", 625e3, 3.5e9),
    ]:
        attrs = tk.open_trace(producers / name, **OPTIONS[name]).attrs
        assert (attrs["rb_bandwidth_hz"], attrs.get("carrier_hz")) == (spacing_hz, carrier_hz)
        assert "rb_bandwidth_hz" not in attrs["assumed"]


def test_deepmimos_two_generators_agree_on_the_users(producers):
    rays = tk.open_trace(producers / "deepmimo_v4_npz", **RAYS)
    cells = tk.open_trace(producers / "deepmimo_matlab_3bs.mat")
    assert np.flatnonzero(~rays["reachable"].values).tolist() == [27, 28, 30, 31, 32, 34, 35]
    for name in ("x_m", "y_m", "z_m", "reachable"):
        np.testing.assert_allclose(cells[name], rays[name][18:], atol=1e-4)
