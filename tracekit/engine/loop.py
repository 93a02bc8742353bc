"""The replay loop."""

import contextlib
import dataclasses
import time

from tracekit.base.errors import TracekitError
from tracekit.base.progress import progress_bar
from tracekit.base.stopping import stop_point
from tracekit.compute.jit import CompileClock
from tracekit.engine.episode import Episode
from tracekit.engine.referees.rules import BrokenRule
from tracekit.engine.result import Recorder
from tracekit.engine.scheduler import Scheduler, name_of
from tracekit.engine.setup import Setup
from tracekit.engine.waste import WasteWatch


def play(
    setup: Setup, scheduler: Scheduler, n_tti: int, recorder: Recorder, progress: bool | None
) -> None:
    hold_tti = scheduler.hold_tti
    # A held decision keeps its MCS, whoever chose it; but not against the outer loop.
    holds_mcs = hold_tti > 1 and not setup.cell.rates.has_harq
    # LAPACK and the like write into read-only arrays, and the CSI may be the trace's own memory.
    copy_csi = not type(scheduler).__module__.startswith("tracekit.")
    waste = WasteWatch(setup.cell, setup.system, hold_tti)
    scheduler.start(setup.cell)
    due_tti = 0  # even in an uplink slot, as the first decision's report names the variables
    with (
        contextlib.closing(Episode(setup, n_tti, held=hold_tti > 1)) as episode,
        progress_bar(name_of(scheduler), n_tti, progress) as show_progress,
        CompileClock() as compiling,
    ):
        for tti in range(n_tti):
            stop_point()
            episode.advance()
            if tti == 0:
                recorder.attrs["trace_first_tti_sha256"] = episode.first_tti_digest
            decision_time_s = 0.0
            if is_due := tti == due_tti:
                due_tti += setup.cell.rates.slots.span_tti(tti, hold_tti)
                observation = episode.observe(copy_csi)
                start_s = time.perf_counter() - compiling.elapsed_s
                decision = scheduler.decide(observation)
                decision_time_s = time.perf_counter() - compiling.elapsed_s - start_s
            try:
                if hold_tti > 1 and is_due:
                    decision = episode.pinned(decision)
                outcome, columns = episode.apply(decision)
                columns["decision_time_s"] = decision_time_s
                recorder.record(outcome, columns, decision.report)
            except BrokenRule as rule:
                raise TracekitError(
                    f"{name_of(scheduler)} broke a rule in TTI {tti}: {rule}."
                ) from None
            if holds_mcs and is_due:
                decision = dataclasses.replace(decision, mcs=outcome.mcs)
            waste.see(outcome)
            show_progress(tti + 1)
    waste.warn(name_of(scheduler), setup.budget)
