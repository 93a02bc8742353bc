"""From the paths given to ``tracekit report`` to what it reports on."""

from pathlib import Path
from typing import Any

import tracekit as tk
from tracekit.analysis.results.reading import label_of
from tracekit.base.errors import TracekitError
from tracekit.cli import inputs


def stored_results(sources: list[str]) -> Any:
    """A study's table, or results by label; None if ``sources`` is one trace."""
    paths = [path for source in sources for path in _result_files(source)]
    if not paths and len(sources) == 1:
        return None
    if strangers := [source for source in sources if not _result_files(source)]:
        raise TracekitError(f"{strangers[0]} holds no result. Give one trace, or only results.")
    results = [tk.open_result(path) for path in paths]
    if not any("scheduler" in one.dims for one in results):
        return _labelled(paths, results)
    if len(results) > 1:
        raise TracekitError("A study has a report of its own. Give just its folder.")
    return results[0]


def _result_files(source: str) -> list[Path]:
    path = Path(source).expanduser()
    files = sorted(path.glob("*.nc")) if path.is_dir() else [path]
    return [file for file in files if inputs.is_result(str(file))]


def _labelled(paths: list[Path], results: list[Any]) -> Any:
    """Files of one scheduler are its seeds, unless they share a seed."""
    seeds = {(label_of(one), one.attrs["seed"]) for one in results}
    return (
        results if len(seeds) == len(results) else dict(zip(map(str, paths), results, strict=True))
    )
