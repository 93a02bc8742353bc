"""Interrupts commands at random moments, and checks what they leave.

``python -m tests.interruptions.rounds 200`` runs so many rounds; a second number is the first
round. Each is seeded by its number. Commands are forked from here, which spares their imports.
"""

import collections
import contextlib
import io
import mmap
import os
import random
import resource
import select
import shutil
import signal
import sys
import tempfile
import time
import traceback
from pathlib import Path

import dask
import psutil
import xarray as xr

import tracekit as tk
import tracekit.engine.result
import tracekit.trace.chunks
from tests.helpers import without_times
from tracekit.cli import main

FAULTS = ("SIGINT", "SIGTERM", "SIGKILL", "full disk")
STUDY = "schedulers = ['round-robin']\nseeds = [0, 1, 2]\ntrace = { model = 'mcs', n_ue = 4 }"
REPLAY = "replay synthetic:mcs,n_tti=1500,n_rb=8,n_ue=6 -s round-robin --detail --seed"
# What has been run before, the command that is interrupted, and the file that both write.
TASKS = {
    "replay": (f"{REPLAY} 0", f"{REPLAY} 1", "results/round-robin.nc"),
    "save": (
        "convert synthetic:mcs,n_tti=5 t.nc",
        "convert synthetic:rayleigh,n_tti=200,n_rb=8,n_ue=8,n_antenna=16 t.nc",
        "t.nc",
    ),
    "study": (
        "run s.toml --workers 1 --set n_tti=5",
        "run s.toml --workers 1 --set n_tti=300",
        "results/s/summary.nc",
    ),
}
TASKS["workers"] = tuple(one.replace("--workers 1", "--workers 2") for one in TASKS["study"])
PATIENCE_S = 600

n_played = memoryview(mmap.mmap(-1, 8)).cast("q")  # shared with the forked command


def count_played_ttis():
    record = tracekit.engine.result.Recorder.record

    def counting(*arguments):
        record(*arguments)
        n_played[0] += 1

    tracekit.engine.result.Recorder.record = counting


def run_here(command):
    with (
        contextlib.redirect_stdout(io.StringIO()),
        contextlib.redirect_stderr(io.StringIO()) as said,
    ):
        try:
            main(command.split())
        except SystemExit as end:
            status = end.code
    assert status == 0, said.getvalue()


def content(path):
    opener = tk.open_trace if path.name == "t.nc" else tk.open_result
    with opener(path) as stored:
        return without_times(stored.load()).assign_attrs(source="", study="")


class Undisturbed:
    """A folder as the earlier command leaves it, and what the later one makes of that."""

    def __init__(self, task, scratch):
        earlier, command, output = TASKS[task]
        self.before = scratch / task
        self.before.mkdir()
        (self.before / "s.toml").write_text(STUDY)
        with contextlib.chdir(self.before):
            run_here(earlier)
        with contextlib.chdir(shutil.copytree(self.before, scratch / f"{task}-after")):
            start_s = time.process_time()
            run_here(command)
            self.cpu_s = time.process_time() - start_s
            self.result = content(Path(output))
            self.largest_bytes = max(one.stat().st_size for one in Path().rglob("*.nc"))


def forked(command, room_bytes):
    """The command in a process group of its own, and the pipe that it prints to."""
    (said, saying), (ready, readying) = os.pipe(), os.pipe()
    if pid := os.fork():
        os.close(saying), os.close(readying), os.read(ready, 1), os.close(ready)
        return psutil.Process(pid), said
    status = 1
    try:
        os.setsid()
        os.dup2(saying, 1), os.dup2(saying, 2)
        sys.stdout, sys.stderr = os.fdopen(1, "w"), os.fdopen(2, "w", 1)  # ours may be files
        signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
        if room_bytes is not None:
            resource.setrlimit(resource.RLIMIT_FSIZE, (room_bytes, room_bytes))
        os.close(readying)
        main(command.split())
    except SystemExit as end:
        status = end.code
    except KeyboardInterrupt:  # just before or after the command
        status = 130
    except BaseException:
        traceback.print_exc()
    finally:
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        sys.stderr.flush()
        os._exit(status)


def wait_for_the_moment(task, process, cpu_s, rng):
    """By work done and not by the clock, so that a busy machine changes nothing."""
    due_s, n_file = rng.uniform(0, cpu_s), rng.randint(4, 6)  # 3 earlier runs, and a plan
    while process.status() != psutil.STATUS_ZOMBIE:
        if task == "workers":
            if len(list(Path("results/s/runs").glob("[!.]*"))) >= n_file:
                time.sleep(rng.uniform(0, 4 if n_file == 4 else 0.1))
                return
        elif sum(process.cpu_times()[:2]) >= due_s:
            time.sleep(rng.uniform(0, 0.01))
            return
        time.sleep(0.005)


def ending(process, pipe):
    """Its status and output, once every process that it started has let go of the pipe."""
    output = b""
    while select.select([pipe], [], [], PATIENCE_S)[0]:
        if not (more := os.read(pipe, 2**16)):
            os.close(pipe)
            return int(process.wait()), output.decode()
        output += more
    os.killpg(process.pid, signal.SIGKILL)
    raise AssertionError(f"it hangs, after {output.decode()}")


def check_remains(task, fault, undisturbed):
    output = Path(TASKS[task][2])
    files = {path: path.read_bytes() for path in Path().rglob("[!.]*") if path.is_file()}
    earlier = {path.read_bytes(): path for path in undisturbed.before.rglob("*.*")}
    for data, path in earlier.items():
        if data not in files.values():
            assert task == "save", f"{path.name} is lost"
            xr.testing.assert_identical(content(output), undisturbed.result)
    assert output in files
    stored = [content(x) for x, data in files.items() if x.suffix == ".nc" and data not in earlier]
    assert fault == "SIGKILL" or not list(Path().rglob(".*")), "a draft is left"
    if task == "replay" and fault in ("SIGINT", "SIGTERM") and n_played[0]:
        [kept] = [one for one in stored if one.attrs["seed"] == 1]
        assert kept.sizes["tti"] >= n_played[0], "played TTIs are lost"
        assert kept.attrs["partial"] or kept.sizes == undisturbed.result.sizes
        xr.testing.assert_equal(kept, undisturbed.result.isel(tti=slice(kept.sizes["tti"])))


def play_round(number, task, fault, undisturbed):
    """Whether the fault struck before the command had ended."""
    rng, (_, command, output) = random.Random(number), TASKS[task]
    room_bytes = rng.randrange(undisturbed.largest_bytes) if fault == "full disk" else None
    n_played[0] = 0
    process, pipe = forked(command, room_bytes)
    if room_bytes is None:
        wait_for_the_moment(task, process, undisturbed.cpu_s, rng)
        # A terminal signals the whole group; kill and batch systems may signal just its head.
        send = os.killpg if fault == "SIGINT" or rng.random() < 0.5 else os.kill
        send(process.pid, getattr(signal, fault))
    status, said = ending(process, pipe)
    expected = {"SIGINT": 130, "SIGTERM": -15, "SIGKILL": -9, "full disk": 2}[fault]
    assert status in (0, expected), f"status {status}: {said}"
    assert fault == "SIGKILL" or "Traceback" not in said, said
    assert fault != "full disk" or status == 0 or "cannot be written" in said, said
    check_remains(task, fault, undisturbed)

    run_here(command.replace("--workers 2", "--workers 1"))
    xr.testing.assert_identical(content(Path(output)), undisturbed.result)
    assert not list(Path().rglob(".*")), "a draft outlives the rerun"
    return status != 0


def task_and_fault(number):
    """Starting workers takes long, so few rounds do."""
    if number % 16 == 12:
        return "workers", FAULTS[number // 16 % 3]
    return ("replay", "save", "study")[number % 3], FAULTS[number % 4]


def play_rounds(n_round, first=0):
    # Small parts, so that many writes are under way when a fault strikes.
    tracekit.engine.result._STREAMED_BYTES = tracekit.trace.chunks.CHUNK_BYTES = 2**15
    dask.config.set(scheduler="synchronous")  # a pool's threads would not survive the fork
    count_played_ttis()
    tally = collections.Counter()
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        undisturbed = {task: Undisturbed(task, scratch) for task in ("replay", "save", "study")}
        undisturbed["workers"] = undisturbed["study"]
        for number in range(first, first + n_round):
            task, fault = task_and_fault(number)
            folder = shutil.copytree(undisturbed[task].before, scratch / str(number))
            try:
                with contextlib.chdir(folder):
                    struck = play_round(number, task, fault, undisturbed[task])
                outcome, why = "held" if struck else "ended first", ""
            except Exception:
                outcome, why = "FAILED", traceback.format_exc()
            tally[outcome] += 1
            print(number, task, fault, outcome, why, flush=True)
            shutil.rmtree(folder)
    print(dict(tally))
    return tally["FAILED"] == 0 and tally["held"] >= n_round / 2


if __name__ == "__main__":
    sys.exit(not play_rounds(*map(int, sys.argv[1:])))
