"""Finding misspelt names in a study's ``show``.

Which figures there are depends on what the schedulers report, so only a run can tell.
"""

import difflib
import warnings
from collections.abc import Sequence

import xarray as xr

from tracekit.analysis.results.comparison import USUAL_METRICS
from tracekit.analysis.results.summary import summarize
from tracekit.api.replay import replay
from tracekit.base.errors import TracekitError, unknown_name
from tracekit.study.files import built_in_studies, load_study
from tracekit.study.runs import Run

_TRIAL_TTIS = 2


def refuse_slips(show: Sequence[str], runs: Sequence[Run]) -> None:
    """Before the study: a name that is nearly a familiar one, and that a short trial lacks."""
    if not (strange := _unfamiliar(show)):
        return
    familiar = _familiar()
    slips = [name for name in strange if difflib.get_close_matches(name, familiar, cutoff=0.85)]
    figures: dict[str, None] = {}
    for run in _first_and_last_of_each(runs):
        if figures.keys() >= set(slips):
            return
        try:
            with warnings.catch_warnings(action="ignore"):
                arguments = run.arguments(only_checking=True)
                arguments["n_tti"] = _TRIAL_TTIS
                result = replay(scheduler=run.new_scheduler(), progress=False, **arguments)
                figures |= dict.fromkeys(map(str, summarize(result)))
        except Exception:  # the run itself will report that
            return
    for name in slips:
        if name not in figures:
            raise TracekitError(unknown_name("figure in the study's show:", name, figures))


def warn_of_unknown(show: Sequence[str], table: xr.Dataset) -> None:
    """After the study, whose results are worth more than an error."""
    for name in _unfamiliar([name for name in show if name not in table]):
        known = map(str, table.data_vars)
        warnings.warn(unknown_name("figure in the study's show:", name, known), stacklevel=3)


def _first_and_last_of_each(runs: Sequence[Run]) -> list[Run]:
    first = {id(run.scheduler): run for run in reversed(runs)}
    last = {id(run.scheduler): run for run in runs}
    return [*first.values(), *last.values()]


def _unfamiliar(names: Sequence[str]) -> list[str]:
    unusual = [name for name in names if name not in USUAL_METRICS]
    familiar = _familiar() if unusual else set()
    return [name for name in unusual if name not in familiar]


def _familiar() -> set[str]:
    """Spelt right, though not every scheduler has them."""
    return {*USUAL_METRICS, *(one for name in built_in_studies() for one in load_study(name).show)}
