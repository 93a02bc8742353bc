"""A study reuses a run only if nothing has changed, and never mixes two versions."""

import os
import sys
from pathlib import Path

import distributed
import numpy as np
import pytest

import tracekit as tk
from tests.helpers import trace_of
from tests.loaders import writers
from tracekit.base import installation
from tracekit.study.entries import with_class
from tracekit.study.folder import plans_in, unfinished_table
from tracekit.study.pinned import PinnedScheduler

OWN = """
from __future__ import annotations
import pathlib
import tracekit as tk
from tracekit.base.settings import Count
from params import MARK

class Own(tk.Scheduler):
    n_step: Count = 1

    def start(self, cell):
        pass  # on start

    def decide(self, observation):
        return tk.Decision([0], report={"mark": MARK})
"""
STUDY = {"trace": {"model": "mcs", "n_rb": 1, "n_ue": 2}, "n_tti": 2, "schedulers": ["own.py:Own"]}


@pytest.fixture
def marks(tmp_path, monkeypatch, capsys):
    """Runs a study of own.py; gives what each run reported, and whether any was reused."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    Path("own.py").write_text(OWN)
    Path("params.py").write_text("MARK = 1")

    def run(cluster=None, **keys):
        table = tk.sweep(STUDY | keys, out="out", workers=1, cluster=cluster)
        return table["mark"].values.ravel().tolist(), "reused" in capsys.readouterr().err

    yield run
    sys.modules.pop("params", None)


@pytest.mark.parametrize(
    "source",
    [OWN, OWN.replace("from params import MARK", "import params").replace(": M", ": params.M")],
)
def test_an_edit_to_an_imported_constant_is_run_and_a_comment_is_not(marks, source):
    Path("own.py").write_text(source)
    assert marks() == ([1], False)
    Path("params.py").write_text("MARK = 2")
    assert marks() == ([2], False)
    Path("own.py").write_text(source + "# a remark")
    assert marks() == ([2], True)


def test_an_import_within_a_method_counts(marks):
    late = OWN.replace("from params import MARK", "")
    Path("own.py").write_text(
        late.replace("        return", "        from params import MARK\n        return")
    )
    assert marks() == ([1], False)
    sys.modules["params"].MARK = 2
    assert [marks(), marks()] == [([2], False), ([2], True)]


def test_two_folders_each_keep_their_own_neighbours(marks):
    Path("other").mkdir()
    Path("other/own.py").write_text(OWN)
    schedulers = ["own.py:Own", {"name": "other/own.py:Own", "label": "other"}]
    for mark in (5, 6):
        Path("other/params.py").write_text(f"MARK = {mark}")
        assert marks(schedulers=schedulers[::-1])[0] == [mark, 1]


def test_edits_in_a_live_notebook_are_run(marks):
    cell = {"__name__": "__main__"}
    source = OWN.replace("from __future__ import annotations", "").replace(
        "from params import MARK", "MARK = 1"
    )

    def after(code):
        exec(code, cell)
        return marks(schedulers=[cell["Own"]])

    assert [after(source), after(source)] == [([1], False), ([1], True)]
    assert after("MARK = 2") == ([2], False)
    assert after(source.replace(": MARK", ": -MARK")) == ([-1], False)
    assert after("Own.decide = lambda *_: tk.Decision([0], report={'mark': 7})") == ([7], False)


def test_an_edit_to_tracekit_expires_runs(marks, monkeypatch, tmp_path):
    monkeypatch.setattr(installation, "PACKAGE", tmp_path / "package")
    (file := tmp_path / "package/engine/loop.py").parent.mkdir(parents=True)
    reused = []
    for code in ("a = 1", "a = 1", "a = 2"):
        file.write_text(code)
        os.utime(file, (0, 0))
        reused.append(marks()[1])
    assert reused == [False, True, False]


@pytest.mark.parametrize("on_worker", [False, True])
def test_a_scheduler_edited_during_a_study_runs_as_it_began(marks, on_worker):
    edits = (
        "here = pathlib.Path(__file__).parent; (here / 'params.py').write_text('MARK = 22'); "
        "(here / 'own.py').write_text('half an edit')"
    )
    cached = "import functools\nmark = functools.cache(lambda: MARK)\nMARK = 1"
    Path("params.py").write_text(cached)
    source = OWN.replace("import MARK", "import mark").replace(": MARK", ": mark()")
    Path("own.py").write_text(source.replace("pass", edits))
    options = {"processes": False, "threads_per_worker": 1, "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(
        n_workers=1, host="127.0.0.1", protocol="tcp", **options
    ) as cluster:
        assert marks(cluster if on_worker else None, seeds=range(3))[0] == [1] * 3


def test_a_worker_never_takes_an_edited_file_for_what_cannot_be_copied(marks):
    locked = OWN.replace("pass", "LOCK") + "import threading\nLOCK = threading.Lock()\n"
    Path("own.py").write_text(locked)
    pinned = PinnedScheduler("own.py:Own", with_class("own.py:Own"), {})
    assert pinned.parcel(0).new() is not None
    Path("params.py").write_text("MARK = 22")
    Path("own.py").write_text(locked + "MARK = 3")
    assert pinned.parcel(0).new() is None
    with pytest.raises(tk.TracekitError, match="edited during the study"):
        pinned.parcel(1)


def test_a_trace_edited_during_a_study_adds_nothing_to_its_table(marks):
    tk.save(trace_of(np.full((2, 1, 2), 5)), "t.nc")
    edit = "cell.seed == 1 and tk.save(tk.from_array([[[9, 9]]] * 2, ('tti', 'rb', 'ue')), 't.nc')"
    Path("own.py").write_text(
        OWN.replace("pass", edit.replace("[[[9, 9]]] * 2", "np.full((2, 1, 2), 9)"))
        + "import numpy as np"
    )
    with pytest.warns(UserWarning, match=r"2 of 3 runs failed.*t\.nc has changed since"):
        found, _ = marks(trace={"path": "t.nc"}, seeds=[0, 1, 2])
    np.testing.assert_array_equal(found, [1, np.nan, np.nan])
    assert len(list(Path("out/runs").iterdir())) == 1


def test_a_failed_run_names_the_line_of_the_scheduler(marks):
    Path("own.py").write_text(OWN.replace("pass", "1 / cell.seed"))
    with pytest.warns(UserWarning, match=r"ZeroDivisionError.*own\.py, line 12, in start"):
        marks(seeds=[0, 1])


def test_forced_runs_neither_mix_with_the_earlier_ones_nor_replace_them(marks):
    unseen = "int(pathlib.Path('mark.txt').read_text())"
    stop = "if cell.seed == 1 and pathlib.Path('stop').exists(): raise KeyboardInterrupt"
    Path("own.py").write_text(OWN.replace(": MARK", f": {unseen}").replace("pass", stop))
    Path("mark.txt").write_text("1")
    for _ in range(2):
        tk.sweep(STUDY | {"seeds": [0, 1]}, out="out", workers=1, force=True)
    assert len(list(Path("out/runs").iterdir())) == 2

    Path("mark.txt").write_text("2")
    Path("stop").touch()
    with pytest.raises(KeyboardInterrupt):
        tk.sweep(STUDY | {"seeds": [0, 1]}, out="out", workers=1, force=True)
    [plan] = plans_in(Path("out"))
    np.testing.assert_array_equal(unfinished_table(plan)["mark"], [[2, np.nan]])
    Path("stop").unlink()
    assert marks(seeds=[0, 1]) == ([2, 2], True)
    behind = {
        table["mark"].mean().item(): {
            tk.open_result(f"out/{file}")["mark"].mean().item() for file in table["file"].values[0]
        }
        for table in map(tk.open_result, Path("out").glob("summary*.nc"))
    }
    assert behind == {1: {1}, 2: {2}}


def test_an_edit_to_the_scheduler_that_measures_the_capacity_is_run(marks):
    Path("own.py").write_text(OWN.replace("[0]", "[MARK - 1]"))
    traffic = {"kind": "constant", "load": 0.5, "capacity_of": "own.py:Own"}
    study = STUDY | {"schedulers": ["round-robin"], "traffic": traffic}
    for mark in (1, 2):
        Path("params.py").write_text(f"MARK = {mark}")
        file = tk.sweep(study, out="out", workers=1)["file"].item()
        assert tk.open_result(f"out/{file}")["arrived_bits"].sum("tti").values.argmax() == mark - 1


def test_files_in_an_option_count_and_a_change_during_the_study_is_told(marks):
    source = OWN.replace("n_step: Count = 1", "weights: list[str] = []").replace(
        ": MARK", ": int(pathlib.Path(self.weights[0]).read_text())"
    )
    retrain = "cell.seed == 1 and pathlib.Path('w.txt').write_text('333')"
    Path("own.py").write_text(source.replace("pass", retrain))
    schedulers = [{"name": "own.py:Own", "weights": ["w.txt"]}]
    for mark in (1, 22):
        Path("w.txt").write_text(str(mark))
        assert marks(schedulers=schedulers) == ([mark], False)
    with pytest.warns(UserWarning, match=r"w\.txt, which an option of Own names, has changed"):
        marks(schedulers=schedulers, seeds=[0, 1])


def test_calibration_that_arrives_beside_a_trace_is_run(tmp_path):
    study = {"trace": {"path": writers.dichasus(tmp_path).path}, "schedulers": ["round-robin"]}
    [offsets] = tmp_path.glob("reftx-*")
    away = offsets.rename(tmp_path / "away")
    with pytest.warns(UserWarning, match="uncalibrated"):
        tk.sweep(study, out=tmp_path / "out")
    away.rename(offsets)
    file = tk.sweep(study, out=tmp_path / "out")["file"].item()
    assert "applied to 1 of 1" in tk.open_result(tmp_path / "out" / file).attrs["trace_history"]
