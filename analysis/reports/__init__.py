"""One self-contained HTML page on a trace, on results, or on a study."""

import warnings
from pathlib import Path

import xarray as xr

from tracekit.analysis.reports.page import Page
from tracekit.analysis.reports.replays import describe_results, describe_studies
from tracekit.analysis.reports.traces import describe_trace
from tracekit.analysis.results.reading import Results
from tracekit.analysis.results.summary import study_table
from tracekit.base.drafts import check_writable, replacing
from tracekit.base.errors import TracekitError
from tracekit.base.files import PathLike, as_path
from tracekit.base.settings import Count, checked


def report(
    source: Results, path: PathLike = "report.html", n_tti: int = 200, *, n_block: int | None = None
) -> Path:
    """Write a page on a trace, or on anything that ``compare`` takes, and return its path.

    A trace's health is checked throughout; its figures use the first ``n_tti`` TTIs. For
    results, ``n_block`` is that of ``compare``.
    """
    if as_path(path).suffix.lower() not in (".html", ".htm"):  # nor can it then replace any data
        raise TracekitError(f"A report is a web page, unlike {path}. End its name in .html.")
    check_writable(path)
    page = Page()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        if studies := _studies(source):
            describe_studies(page, studies, n_block)
        elif isinstance(source, xr.Dataset) and "rate_bps" not in source:
            if n_block is not None:
                raise TracekitError("n_block is for results, and this is a trace. Leave it out.")
            describe_trace(page, source, checked("n_tti", n_tti, Count))
        else:
            describe_results(page, source, n_block)
    cautions = dict.fromkeys(str(one.message) for one in caught if one.category is UserWarning)
    for caution in cautions:
        warnings.warn(caution, stacklevel=2)
    with replacing(path) as draft:
        draft.write_text(page.html(cautions), "utf-8")
    return Path(path)


def _studies(source: Results) -> list[xr.Dataset]:
    """One study's table, or those of its versions; nothing if ``source`` holds anything else."""
    tables = [study_table(one) for one in (source if isinstance(source, list) else [source])]
    found = [one for one in tables if one is not None]
    return found if len(found) == len(tables) else []
