"""Studies on real local Dask clusters."""

import os
import signal
import socket
import subprocess
import sys
import threading
import time

import distributed
import psutil
import pytest
import xarray as xr

import tracekit as tk
from tests.helpers import without_times
from tracekit.compute.threads import usable_cores

STUDY = {
    "trace": {"model": "mcs", "n_ue": 5},
    "n_tti": 20,
    "seeds": [0, 1, 2],
    "schedulers": ["pf", "gpf"],
}

# Seed 1 kills its first worker, and seed 2 waits for as long as the file "hold" exists.
TROUBLE = """
import os, pathlib, time
import tracekit as tk

class Trouble(tk.Scheduler):
    def start(self, cell):
        here = pathlib.Path(__file__).parent
        with (here / "started").open("a") as log:
            log.write(str(cell.seed))
        if cell.seed == 1 and not (here / "killed").exists():
            (here / "killed").touch()
            os.kill(os.getpid(), 9)
        while cell.seed == 2 and (here / "hold").exists():
            time.sleep(0.05)

    def decide(self, observation):
        return tk.Decision(observation.mcs.argmax(axis=1))
"""


def test_workers_give_the_serial_answer_also_for_a_class_defined_here():
    class First(tk.Scheduler):
        def decide(self, observation):
            is_on_worker = threading.current_thread() is not threading.main_thread()
            if is_on_worker and usable_cores() < 4:  # none is left for a reader
                assert not any("prefetch" in one.name for one in threading.enumerate())
            return tk.Decision([0] * 100)

    study = STUDY | {"schedulers": ["pf", "gpf", First]}
    serial = without_times(tk.sweep(study, workers=1))
    xr.testing.assert_identical(without_times(tk.sweep(study, workers=2)), serial)
    options = {"n_workers": 1, "processes": False, "host": "127.0.0.1", "protocol": "tcp"}
    with distributed.LocalCluster(dashboard_address="127.0.0.1:0", **options) as cluster:
        xr.testing.assert_identical(
            without_times(tk.sweep(study, cluster=cluster.scheduler_address)), serial
        )


def test_an_address_without_a_cluster_is_explained(monkeypatch):
    monkeypatch.setattr("tracekit.study.cluster._CONNECT_TIMEOUT_S", 0.5)
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        with pytest.raises(tk.TracekitError, match="No Dask scheduler answers"):
            tk.sweep(STUDY, cluster=f"tcp://127.0.0.1:{reserved.getsockname()[1]}")


def test_killing_a_worker_or_the_whole_command_loses_no_finished_run(tmp_path):
    (tmp_path / "trouble.py").write_text(TROUBLE)
    (tmp_path / "hold").touch()
    (tmp_path / "s.toml").write_text(
        "schedulers = ['trouble.py:Trouble']\nseeds = [0, 1, 2]\nn_tti = 3\ntrace.model = 'mcs'"
    )
    # A script without a __main__ guard, as users write them.
    (tmp_path / "script.py").write_text(
        "import tracekit as tk\ntk.sweep('s.toml', out='out', workers=2)"
    )
    command = subprocess.Popen([sys.executable, "script.py"], cwd=tmp_path, start_new_session=True)
    try:
        deadline_s = time.monotonic() + 600
        while len(list(tmp_path.glob("out/runs/*.nc"))) < 2:
            assert command.poll() is None
            assert time.monotonic() < deadline_s
            time.sleep(0.1)
        parent = psutil.Process(command.pid)
        sockets = [
            one for process in (parent, *parent.children(True)) for one in process.net_connections()
        ]
        assert {one.laddr.ip for one in sockets if one.status == "LISTEN"} == {"127.0.0.1"}
    finally:
        os.killpg(command.pid, signal.SIGKILL)
        command.wait()

    assert (tmp_path / "killed").exists()
    (tmp_path / "hold").unlink()
    (tmp_path / "started").unlink()
    assert (tk.sweep(tmp_path / "s.toml", out=tmp_path / "out")["rate_bps"] > 0).all()
    assert (tmp_path / "started").read_text() == "2"
