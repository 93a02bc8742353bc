import json
import threading
import time
import tracemalloc
from typing import Annotated

import numba
import numpy as np
import pytest
import xarray as xr
from pydantic import Field

import tracekit as tk
from tests.helpers import Fixed, gaussian, trace_of, without_times
from tracekit.trace.chunks import lazy_runs


def test_csi_is_late_and_read_only_and_past_results_are_given():
    h = gaussian((6, 1, 2, 3))
    spy = Fixed([1])
    result = tk.replay(trace_of(h).chunk(tti=2), spy, link=tk.Link(csi_delay_tti=3))
    np.testing.assert_array_equal([seen.h for seen in spy.seen], h[[0, 0, 0, 0, 1, 2]])
    last, rates = spy.seen[-1], result["rate_bps"].values
    np.testing.assert_allclose(last.delivered_bits, rates[:5].sum(axis=0) * 1e-3)
    np.testing.assert_array_equal(last.recent_rate_bps, rates[4:5])
    for array in (last.h, last.gain, last.mcs, last.delivered_bits, last.recent_rate_bps):
        assert not array.flags.writeable


def test_csi_noise_has_the_stated_level_for_each_user():
    h = gaussian((20, 30, 3, 16)) * np.float32([1, 1e-6, 0])[:, None]
    spy = Fixed([0] * 30)
    tk.replay(trace_of(h), spy, link=tk.Link(csi_nmse_db=-10))
    error = np.array([seen.h for seen in spy.seen]) - h
    error_power, power = ((abs(x) ** 2).mean(axis=(0, 1, 3)) for x in (error, h))
    np.testing.assert_allclose(error_power, 0.1 * power, rtol=0.04)
    assert abs(np.vdot(error[0], error[1])) < 0.2 * np.vdot(error[0], error[0]).real


def test_the_seed_decides_the_result_and_the_chunking_does_not():
    trace = tk.synthesize("clustered", n_tti=9, n_rb=5, n_ue=12, n_antenna=8)
    link = tk.Link(csi_nmse_db=-15, csi_delay_tti=2, rate="shannon")
    scheduler = tk.scheduler("drs", max_layers=3)
    runs = [
        without_times(tk.replay(one, scheduler, link=link, seed=seed, detail=True))
        for one, seed in [
            (trace, 1),
            (trace.chunk(tti=2, ue=5), 1),
            (trace.compute(), 1),
            (trace, 2),
        ]
    ]
    xr.testing.assert_identical(runs[0], runs[1])
    xr.testing.assert_identical(runs[0], runs[2])
    assert not runs[0].equals(runs[3])


@pytest.mark.parametrize("cache_bytes", [0, 10**6])
def test_a_short_trace_loops_with_a_warning(cache_bytes, monkeypatch):
    monkeypatch.setattr("tracekit.engine.frames._MAX_LOOP_CACHE_BYTES", cache_bytes)
    h, spy = gaussian((3, 1, 1, 2)), Fixed([0])
    with pytest.warns(UserWarning, match="3 TTIs, so it loops to fill 7"):
        tk.replay(trace_of(h), spy, n_tti=7)
    np.testing.assert_array_equal([seen.h for seen in spy.seen], h[[0, 1, 2, 0, 1, 2, 0]])


def test_the_next_chunk_is_read_while_this_one_plays_and_no_more(monkeypatch):
    monkeypatch.setattr("tracekit.compute.threads.usable_cores", lambda: 2)
    monkeypatch.setattr("tracekit.trace.chunks.CHUNK_BYTES", 1)
    was_read = [threading.Event() for _ in range(6)]

    def read(start, stop):
        was_read[start].set()
        return np.ones((1, 1, 1), np.int8)

    class Waiting(tk.Scheduler):
        def decide(self, observation):
            assert was_read[min(observation.tti + 1, 4)].wait(30)
            assert not any(event.is_set() for event in was_read[observation.tti + 2 :])
            return tk.Decision([0])

    tk.replay(
        tk.from_array(lazy_runs(read, (6, 1, 1), np.int8), ("tti", "rb", "ue")), Waiting(), n_tti=5
    )
    assert not was_read[5].is_set()


def test_on_one_core_no_decision_takes_turns_with_the_reader(monkeypatch):
    monkeypatch.setattr("tracekit.compute.threads.usable_cores", lambda: 1)
    monkeypatch.setattr("tracekit.trace.chunks.CHUNK_BYTES", 1)
    readers = []

    def read(start, stop):
        readers.append(threading.current_thread())
        return np.ones((1, 1, 1), np.int8)

    tk.replay(tk.from_array(lazy_runs(read, (6, 1, 1), np.int8), ("tti", "rb", "ue")), Fixed([0]))
    assert readers == [threading.current_thread()] * 6


def test_decision_time_covers_the_scheduler_but_not_compilation():
    spans_s = []

    class Compiling(tk.Scheduler):
        def decide(self, observation):
            start_s = time.perf_counter()
            numba.njit(lambda x: np.sort(x))(np.ones(2))
            spans_s.append(time.perf_counter() - start_s)
            time.sleep(0.01)
            return tk.Decision([0])

    measured_s = tk.replay(trace_of([[1]]), Compiling())["decision_time_s"].item()
    assert 0.01 <= measured_s < 0.01 + spans_s[0] / 2


def test_a_held_decision_keeps_its_users_and_mcs():
    class Best(tk.Scheduler):
        def decide(self, observation):
            return tk.Decision(
                observation.mcs.argmax(axis=1), report={"n": len(observation.recent_rate_bps)}
            )

    mcs = [[[9, 0]], [[28, 0]], [[5, 28]], [[0, 4]]]
    result = tk.replay(trace_of(mcs), Best(hold_tti=3))
    np.testing.assert_allclose(result["rate_bps"], [[1.3262, 0], [1.3262, 0], [0, 0], [0, 0.6016]])
    assert (result["decision_time_s"] > 0).values.tolist() == [True, False, False, True]
    assert result["n"].values.tolist() == [0, 0, 0, 3]


def test_a_saved_result_can_be_run_again_from_its_attributes(tmp_path):
    trace = tk.synthesize("clustered", n_tti=6, n_rb=4, n_ue=6, n_antenna=4)
    tk.save(trace.assign_coords(ue=list("abcdef")), tmp_path / "trace.nc")
    result = tk.replay(
        tk.open_trace(tmp_path / "trace.nc"),
        tk.scheduler("drs", max_layers=2),
        link=tk.Link(snr_db=12, csi_nmse_db=-20),
        slices=[tk.Slice("x", ["a", "f"], 1e6, private=True), tk.Slice("y", ["b"], 5e5)],
        n_tti=5,
        seed=7,
        detail=True,
        out=tmp_path / "result.nc",
    )
    assert result["slice"].values.tolist() == ["x", "y", "", "", "", "x"]
    saved = tk.open_result(tmp_path / "result.nc")
    xr.testing.assert_identical(saved, result)

    attrs = saved.attrs
    again = tk.replay(
        tk.open_trace(attrs["trace_source"]),
        tk.scheduler(attrs["scheduler"], **json.loads(attrs["scheduler_options"])),
        link=tk.Link(**json.loads(attrs["link"])),
        slices=[tk.Slice(**one) for one in json.loads(attrs["slices"])],
        **{key: attrs[key] for key in ("n_tti", "seed", "backend", "detail")},
    )
    del result.attrs["trace_content"]  # which only a stored result has
    xr.testing.assert_identical(without_times(again), without_times(result))


def test_an_unwritable_output_is_refused_before_the_run(tmp_path):
    (tmp_path / "file").touch()
    spy = Fixed([0])
    with pytest.raises(tk.TracekitError, match="cannot be written"):
        tk.replay(trace_of([[1]]), spy, out=tmp_path / "file" / "result.nc")
    assert not spy.seen


def test_a_schedulers_options_are_its_annotated_attributes():
    class Mine(tk.Scheduler):
        depth: Annotated[int, Field(ge=1)] = 3

    assert (Mine().depth, Mine(depth="5").depth) == (3, 5)
    with pytest.raises(tk.TracekitError, match="Mine: depth is 0"):
        Mine(depth=0)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"scheduler": "dsr"}, "Unknown scheduler 'dsr'. Did you mean 'dr[so]'"),
        ({"scheduler": Fixed}, "an instance"),
        ({"slices": [tk.Slice("a", [0, 7, 8])]}, "'a' names users that the trace lacks: 7, 8"),
        ({"slices": [tk.Slice("a", [0, 1]), tk.Slice("b", [1])]}, "'a' and 'b' overlap in users 1"),
        ({"slices": [tk.Slice("a", [0]), tk.Slice("a", [1])]}, "named 'a'"),
        ({"slices": [range(2)]}, "list of tk.Slice"),
        ({"link": {"snr_db": 3}}, "must be a tk.Link"),
        ({"n_tti": 0}, "n_tti is 0"),
        ({"seed": -1}, "seed is -1"),
        ({"backend": "tpu"}, "backend is 'tpu'"),
        ({"trace": np.ones(3)}, "not a ndarray"),
        (
            {"trace": tk.from_array(np.ones((2, 3)), ("ue", "ue_antenna")), "scheduler": "jfcs"},
            "isel",
        ),
    ],
)
def test_mistakes(arguments, message):
    with pytest.raises(tk.TracekitError, match=message):
        tk.replay(**{"trace": trace_of(gaussian((1, 3, 2))), "scheduler": "drs"} | arguments)


def test_an_unknown_option_suggests_the_nearest():
    with pytest.raises(tk.TracekitError, match=r"drs option 'layers'\. Did you mean 'max_layers'"):
        tk.scheduler("drs", layers=4)


def test_a_trace_in_memory_is_read_in_place_and_left_as_it_was():
    trace = tk.synthesize("rayleigh", n_tti=100, n_rb=20, n_ue=16, n_antenna=32).load()
    before = trace["h"].values.copy()
    tk.replay(trace, "pf", n_tti=2)
    tracemalloc.start()
    try:
        tk.replay(trace, "pf")
        peak_bytes = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak_bytes < before.nbytes / 2
    assert trace["h"].values.flags.writeable
    np.testing.assert_array_equal(trace["h"].values, before)
