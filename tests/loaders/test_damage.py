"""Seeded random cuts and flipped bytes: a clear error or a trace, and never a crash or a hang."""

import gzip
import io
import os
import warnings
import zipfile

import numpy as np
import pandas as pd
import pytest
import scipy.io

import tracekit as tk
from tests.loaders import tool_writers as tools, writers

N_TRIAL = int(os.environ.get("TRACEKIT_DAMAGE_TRIALS", 25))

# Where the format has checksums, a trace that opens must also be right.
CHECKED = [tools.torch_conjugated_view, tools.sionna_impulse, writers.dichasus]
UNCHECKED = [
    tools.octave_text_cell,
    tools.quadriga_shared_delays,
    tools.quadriga_ragged_cells,
    writers.deepmimo_channels,
    writers.matlab5_struct_array,
    writers.npy_with_parts_axis,
]


def flipped(content, rng):
    """Half of the flips hit the ends, where the headers are."""
    damaged = bytearray(content)
    for _ in range(rng.integers(1, 4)):
        near_an_end = rng.integers(-200, 400) % len(content)
        damaged[near_an_end if rng.random() < 0.5 else rng.integers(len(content))] ^= int(
            rng.choice([1 << rng.integers(8), rng.integers(1, 256)])
        )
    return bytes(damaged)


def outcome(case):
    """The channel, or None after an error that names the file."""
    try:
        with (
            warnings.catch_warnings(action="ignore"),
            tk.open_trace(case.path, **case.options) as trace,
        ):
            channel = trace["h" if "h" in trace else "mcs"]
            return channel[:10_000].compute(scheduler="synchronous").values
    except tk.TracekitError as error:
        message = str(error)
    assert case.path.name in message
    assert not (case.path.suffix == ".csv" and "cannot be read" in message), message
    return None


@pytest.fixture(autouse=True)
def _spare_the_search_for_plug_ins(monkeypatch):
    monkeypatch.setattr("tracekit.loaders.opening.plugged_in", lambda *arguments: {})


@pytest.mark.parametrize("writer", CHECKED + UNCHECKED, ids=lambda writer: writer.__name__)
def test_cuts_and_flips(tmp_path, writer):
    case, rng = writer(tmp_path), np.random.default_rng(0)
    content, whole = case.path.read_bytes(), outcome(case)
    n_refused = 0
    for trial in range(2 * N_TRIAL):
        is_cut = trial % 2
        case.path.unlink()
        case.path.write_bytes(
            content[: rng.integers(len(content))] if is_cut else flipped(content, rng)
        )
        h = outcome(case)
        n_refused += h is None
        # A TFRecord file that is cut between two records is a whole, shorter one.
        if h is not None and (is_cut or writer in CHECKED) and h.shape == whole.shape:
            np.testing.assert_array_equal(h, whole)
    assert n_refused > 0.8 * N_TRIAL


def test_damage_behind_a_torch_files_checksums(tmp_path):
    case, rng = tools.torch_conjugated_view(tmp_path), np.random.default_rng(0)
    with zipfile.ZipFile(case.path) as archive:
        entries = {name: archive.read(name) for name in archive.namelist()}
    index, n_refused = entries["archive/data.pkl"], 0
    for _ in range(4 * N_TRIAL):
        case.path.unlink()
        with zipfile.ZipFile(case.path, "w") as archive:
            for name, content in (entries | {"archive/data.pkl": flipped(index, rng)}).items():
                archive.writestr(name, content)
        n_refused += outcome(case) is None
    assert n_refused > N_TRIAL


def test_a_matlab_element_of_unknown_type_is_refused(tmp_path):
    """SciPy alone ends the process on it."""
    scipy.io.savemat(tmp_path / "a.mat", {"h": writers.H[0, 0]})
    content = bytearray((tmp_path / "a.mat").read_bytes())
    assert content[176] == 7  # the real parts are single floats
    content[176] = 11
    (tmp_path / "a.mat").write_bytes(content)
    with pytest.raises(tk.TracekitError, match="malformed"):
        tk.open_trace(tmp_path / "a.mat", dims="ue antenna")


LOG = "".join(f"{n / 4},10.0.0.{n % 2},{n % 16},x\n" for n in range(40))
LOGS = {
    "long.csv": "time,ip,cqi,note\n" + LOG,
    "spaces.csv": "% time ip cqi note\n" + LOG.replace(",", "  "),
    "quotes.csv": "time,ip,cqi,note\n" + LOG.replace("x", '"a,b"'),
    "dates.csv": "date;time;snr_db\n"
    + "".join(f"13.02.2024;23:59:{n:02},5;-{n},5\n" for n in range(40)),
    "frames.csv": "sfn,sf,mcs\n"
    + "".join(f"{(1022 + n // 10) % 1024},{n % 10},5\n" for n in range(40)),
    "ue0.log": "5 6 7\n" * 40,
    "wide_cqi.csv": "5,6,7\n" * 40,
}


def packed_log(name):
    frame, content = pd.read_csv(io.StringIO(LOGS["long.csv"])), io.BytesIO()
    if name.endswith(".gz"):
        return gzip.compress(LOGS["long.csv"].encode(), mtime=0)
    frame.to_excel(content) if name.endswith(".xlsx") else frame.to_parquet(content)
    return content.getvalue()


@pytest.mark.parametrize("name", [*LOGS, "a.gz", "a.xlsx", "a.parquet"])
def test_cuts_and_flips_of_logs(tmp_path, name):
    """Text has no checksum, and cut between two rows it is a whole, shorter log."""
    content = LOGS[name].encode() if name in LOGS else packed_log(name)
    case, rng = writers.Case(tmp_path / name, None), np.random.default_rng(0)
    case.path.write_bytes(content)
    whole, n_refused = outcome(case), 0
    assert len(whole) > 10
    for trial in range(2 * N_TRIAL):
        cut = content[: rng.integers(len(content))]
        case.path.write_bytes(cut if trial % 2 else flipped(content, rng))
        values = outcome(case)
        n_refused += values is None
        if values is not None and name.endswith((".gz", ".xlsx")):
            np.testing.assert_array_equal(values, whole)
    assert n_refused > N_TRIAL / 2
