"""The replay loop. Nothing in it touches xarray or Dask."""

import contextlib
import dataclasses
import hashlib
import itertools
import time

import numpy as np
import xarray as xr

from tracekit.arrays import frozen
from tracekit.engine.contract import Observation
from tracekit.engine.frames import frame_batches
from tracekit.engine.result import Recorder, provenance
from tracekit.engine.rules import BrokenRule
from tracekit.engine.scheduler import Scheduler, name_of
from tracekit.engine.setup import Setup
from tracekit.errors import TracekitError
from tracekit.jit import CompileClock
from tracekit.progress import progress_bar


def play(
    setup: Setup, scheduler: Scheduler, n_tti: int, detail: bool, progress: bool | None
) -> xr.Dataset:
    cell, referee = setup.cell, setup.referee
    recorder = Recorder(setup, n_tti, detail)
    past_rate_bps = frozen(recorder.rate_bps)
    delivered_bits = np.zeros(cell.n_ue)
    hold_tti = scheduler.hold_tti
    scheduler.start(cell)

    with (
        contextlib.closing(frame_batches(setup.trace, cell.link, n_tti, cell.seed)) as batches,
        progress_bar(name_of(scheduler), n_tti, progress) as show_progress,
        CompileClock() as compiling,
    ):
        for tti, (truth, csi) in enumerate(itertools.chain.from_iterable(batches)):
            if tti == 0:
                digest = hashlib.sha256(truth.data).hexdigest()
            decision_time_s = 0.0
            if tti % hold_tti == 0:
                delivered_bits.flags.writeable = False
                recent_rate_bps = past_rate_bps[max(0, tti - hold_tti) : tti]
                observation = Observation(cell, tti, csi, delivered_bits, recent_rate_bps)
                start_s = time.perf_counter() - compiling.elapsed_s
                decision = scheduler.decide(observation)
                decision_time_s = time.perf_counter() - compiling.elapsed_s - start_s
            try:
                outcome = referee.score(decision, truth, csi)
                recorder.record(tti, outcome, decision_time_s, decision.report)
            except BrokenRule as rule:
                raise TracekitError(
                    f"{name_of(scheduler)} broke a rule in TTI {tti}: {rule}."
                ) from None
            if hold_tti > 1 and tti % hold_tti == 0:  # the MCS is held too, whoever chose it
                decision = dataclasses.replace(decision, mcs=outcome.mcs)
            delivered_bits = delivered_bits + outcome.rate_bps * cell.tti_duration_s
            show_progress(tti + 1)
    return recorder.result(provenance(setup, scheduler, digest))
