"""PyTorch's and Octave's files, beyond what holds for every format."""

import collections
import pickle
import zipfile

import numpy as np
import pytest

import tracekit as tk
from tests.loaders import tool_writers as tools
from tests.loaders.test_opening import Bomb, refused
from tests.loaders.tool_writers import Tensor, torch_save
from tests.loaders.writers import SEEN_DIMS, H
from tracekit.loaders.containers import lister_for

# As Octave 7.3 writes them, but for the blank lines between variables.
OCTAVE = """\
# Created by Octave 7.3.0
# name: D
# type: complex diagonal matrix
# rows: 2
# columns: 2
(0,1)
(0,2)
# name: G
# type: global matrix
# rows: 2
# columns: 3
 1 2 3
 4 NA -Inf
# name: I
# type: int8 matrix
# ndims: 2
 2 3
 1
 4
 2
 5
 3
 6
# name: R
# type: double_range
# base, limit, increment
0 0.29999999999999999 0.10000000000000001
# name: S
# type: sparse matrix
# nnz: 1
# rows: 2
# columns: 3
1 1 1
# name: e
# type: matrix
# rows: 0
# columns: 3
# name: f
# type: function handle
@<anonymous>
@(x) x + G
# length: 1
# name: G
# type: scalar
3.5
# name: s
# type: sq_string
# elements: 2
# length: 2
µ
# length: 2
#c
# name: users
# type: struct
# ndims: 2
 1 2
# length: 1
# name: h
# type: cell
# rows: 1
# columns: 2
# name: <cell-element>
# type: float complex scalar
(1,2)
# name: <cell-element>
# type: scalar
3
"""


def content_of(path):
    return {name: one.whole().tolist() for name, one in lister_for(path)(path).items()}


@pytest.mark.parametrize(("encoding", "line_end"), [("utf-8", "\n"), ("utf-16", "\r\n")])
def test_octaves_types(tmp_path, encoding, line_end):
    (tmp_path / "a").write_text(OCTAVE, encoding, newline=line_end)
    expected = {
        "D": [[1j, 0], [0, 2j]],
        "G": [[1, 2, 3], [4, np.nan, -np.inf]],
        "I": [[1, 2, 3], [4, 5, 6]],
        "R": [[0, 0.1, 0.2, 0.3]],
        "users.h": [[[1 + 2j]], [[3]]],
    }
    found = content_of(tmp_path / "a")
    assert found.keys() == expected.keys()
    for name, values in expected.items():
        np.testing.assert_allclose(found[name], values)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (" 1 2 3\n 4 NA", " 1 2\n 3 4 NA", "near line 12"),
        (" 1 2 3\n 4 NA -Inf", " 1 2\n 3 4\n 5 6", "6 values in 3 rows"),
        (" 4 NA", " 4,5 NA", "4,5"),
        (" 3\n 6\n", " 3\n", "has 5 values"),
        ("(0,2)", "(0,2,5)", "real,imaginary"),
        ("scalar\n3\n", "scalar\n3", "may be cut"),
        ("# columns: 2\n(0,1)", "(0,1)", "'columns' is missing"),
    ],
)
def test_edited_octave_text_is_refused_with_its_line(tmp_path, old, new, message):
    (tmp_path / "a").write_text(OCTAVE.replace(old, new), "utf-8")
    refused(tmp_path / "a", message)


def test_octaves_raw_dataset_keeps_h5pys_order(tmp_path):
    case = tools.octave_hdf5(tmp_path)
    with pytest.warns(UserWarning, match="reverse of Octave's"):
        trace = tk.open_trace(case.path, variable="H/value", dims=SEEN_DIMS[::-1])
    np.testing.assert_array_equal(trace["h"], H)


def test_octaves_binary_format_is_named(tmp_path):
    (tmp_path / "a.mat").write_bytes(b"Octave-1-L\x00\x01\x00\x00\x00H")
    refused(tmp_path / "a.mat", "-binary.*-v7")


@pytest.mark.parametrize("protocol", [2, 4, 5])
def test_what_a_torch_file_holds(tmp_path, protocol):
    values = np.arange(6.0).reshape(2, 3)
    content = collections.OrderedDict(
        negated=Tensor(values, neg=True),
        repeated=Tensor(values, np.arange(3, dtype="f4"), strides=(0, 1)),
        numpy=np.asfortranarray(values, ">f8"),
        ragged=[Tensor(values), Tensor(values[0])],
        spacing=30e3,
        other=Bomb(),
    )
    assert content_of(torch_save(tmp_path / "a.pt", content, protocol)) == {
        "negated": (-values).tolist(),
        "repeated": [[0, 1, 2]] * 2,
        "numpy": values.tolist(),
        "ragged[0]": values.tolist(),
        "ragged[1]": [0, 1, 2],
        "spacing": 30e3,
    }


def test_a_torch_file_is_never_unpickled(tmp_path, monkeypatch):
    case, bomb = tools.torch_tensor(tmp_path), torch_save(tmp_path / "b.pt", Bomb())
    for name in ("load", "loads", "Unpickler"):
        monkeypatch.delattr(pickle, name)
    assert tk.open_trace(case.path, **case.options)["h"].shape == H.shape
    refused(bomb, "pickled objects.*run any code")


@pytest.mark.parametrize("layout", [{"offset": 1}, {"offset": -1}, {"strides": (-1,)}])
def test_a_tensor_cannot_reach_outside_its_storage(tmp_path, layout):
    refused(torch_save(tmp_path / "a.pt", Tensor(H[0, 0, 0], **layout)), "does not fit", dims="ue")


def test_a_torch_file_that_refers_to_itself_ends(tmp_path, monkeypatch):
    monkeypatch.setattr("tracekit.loaders.containers.torch_files._MAX_NODES", 1000)
    loop, doubled = [], [None]
    loop.append(loop)
    for _ in range(60):
        doubled = [doubled, doubled]
    for content in (loop, doubled):
        refused(torch_save(tmp_path / "a.pt", content), "cannot be read")


def test_a_torch_file_that_was_zipped_again_opens(tmp_path):
    case = tools.torch_tensor(tmp_path)
    with (
        zipfile.ZipFile(case.path) as old,
        zipfile.ZipFile(tmp_path / "b.pt", "w", zipfile.ZIP_DEFLATED) as new,
    ):
        for name in old.namelist():
            new.writestr(name, old.read(name))
    np.testing.assert_array_equal(tk.open_trace(tmp_path / "b.pt", **case.options)["h"], H)
