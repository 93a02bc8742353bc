"""Finding misspelt names in a study's ``show``.

Which figures there are depends on what the schedulers report, so only a run can tell.
"""

import difflib
import functools
import warnings
from collections.abc import Sequence

from tracekit.analysis.results.comparison import USUAL_METRICS
from tracekit.analysis.results.summary import summarize
from tracekit.api.replay import replay
from tracekit.base.errors import TracekitError, unknown_name
from tracekit.study.files import built_in_studies, load_study
from tracekit.study.runs import Run

_TRIAL_TTIS = 2


def check_show(show: Sequence[str], runs: Sequence[Run]) -> None:
    """Before the study: refuse a near miss of a familiar name, and warn of any other unknown one.

    The others may yet be right, for a figure that a scheduler reports only later in a run.
    """
    if not (strange := _unfamiliar(show)):
        return
    figures = _tried_figures(strange, runs)
    for name in (one for one in strange if figures and one not in figures):
        complaint = unknown_name("figure in the study's show:", name, figures)
        if difflib.get_close_matches(name, _familiar(), cutoff=0.85):
            raise TracekitError(complaint)
        warnings.warn(f"After a trial of {_TRIAL_TTIS} TTIs: {complaint}", stacklevel=3)


def _tried_figures(sought: Sequence[str], runs: Sequence[Run]) -> dict[str, None]:
    """Those of short trials, which end once all of ``sought`` are found; none if one fails."""
    figures: dict[str, None] = {}
    for run in _first_and_last_of_each(runs):
        if figures.keys() >= set(sought):
            break
        try:
            with warnings.catch_warnings(action="ignore"):
                arguments = run.arguments(only_checking=True)
                arguments["n_tti"] = _TRIAL_TTIS
                result = replay(scheduler=run.new_scheduler(), progress=False, **arguments)
                figures |= dict.fromkeys(map(str, summarize(result)))
        except Exception:  # the run itself will report that
            return {}
    return figures


def _first_and_last_of_each(runs: Sequence[Run]) -> list[Run]:
    first = {id(run.scheduler): run for run in reversed(runs)}
    last = {id(run.scheduler): run for run in runs}
    return [*first.values(), *last.values()]


def _unfamiliar(names: Sequence[str]) -> list[str]:
    unusual = [name for name in names if name not in USUAL_METRICS]
    familiar = _familiar() if unusual else set()
    return [name for name in unusual if name not in familiar]


@functools.cache
def _familiar() -> set[str]:
    """Spelt right, though not every scheduler has them."""
    return {*USUAL_METRICS, *(one for name in built_in_studies() for one in load_study(name).show)}
