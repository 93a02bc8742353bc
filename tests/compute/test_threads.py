"""Parallel kernels survive threads and forks, and stay within the job's cores."""

import os

import pytest

from tests.processes import run_python
from tracekit.compute.threads import usable_cores

REPLAYS = """
import multiprocessing
from concurrent.futures import ThreadPoolExecutor
import tracekit as tk

trace = tk.synthesize("clustered", n_ue=16, n_rb=24, n_tti=60).compute(scheduler="synchronous")

def total(_):
    scheduler, slices = tk.scheduler("drs-parallel", threads=2), [tk.Slice("a", range(16), 1e9)]
    result = tk.replay(trace, scheduler, slices=slices)
    assert result["rounds"].mean() < 12  # so RBs were filled side by side
    return float(result["rate_bps"].sum())

alone = total(0)
with ThreadPoolExecutor(3) as pool:
    assert set(pool.map(total, range(6))) == {alone}
with multiprocessing.get_context("fork").Pool(1) as pool:
    assert pool.apply_async(total, [0]).get(60) == alone
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.parametrize("layer", ["default", "workqueue"])
def test_parallel_schedulers_run_in_threads_and_after_a_fork(layer):
    run_python(REPLAYS, NUMBA_THREADING_LAYER=layer, NUMBA_NUM_THREADS="2")


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="needs affinity")
def test_only_the_cores_of_the_job_count():
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(allowed)})
    try:
        assert usable_cores() == 1
    finally:
        os.sched_setaffinity(0, allowed)
