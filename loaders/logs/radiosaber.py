"""RadioSaber's CQI traces (Chen et al., NSDI 2023): a text file per user, a line per report."""

import re
from pathlib import Path

import numpy as np
import xarray as xr

from tracekit.base.arrays import Ints
from tracekit.base.errors import TracekitError, abridged
from tracekit.base.files import existing_path, reading
from tracekit.base.settings import Natural
from tracekit.base.text import read_text, text_head
from tracekit.loaders.base import Loader
from tracekit.loaders.containers.variables import all_zero
from tracekit.loaders.holds import Content
from tracekit.loaders.logs.header import has_known_header
from tracekit.trace.dataset import make_trace

_USER_FILE = re.compile(r"ue(\d+)\.log", re.IGNORECASE)
_REPORT_PERIOD_S = 0.04
_RB_BANDWIDTH_HZ = 180e3


class RadioSaber(Loader):
    """A RadioSaber folder of ue0.log, ue1.log and so on; each line of CQIs becomes a TTI."""

    name = "radiosaber"

    mapping: Natural | None = None

    @classmethod
    def recognises(cls, path: Path) -> bool:
        """Files of these names that start with a header are other logs."""
        files = (file for file in _entries(path) if _USER_FILE.fullmatch(file.name))
        first = min((file for file in files if file.is_file()), default=None)
        return first is not None and not has_known_header(text_head(first))

    def open(self, path: Path) -> xr.Dataset:
        matches = ((_USER_FILE.fullmatch(file.name), file) for file in _entries(path))
        files = dict(sorted((int(match[1]), file) for match, file in matches if match))
        files = files or {0: path}
        if self.mapping is not None:
            files = _mapped(existing_path(path / f"mapping{self.mapping}.config"), files)
        tables = {file: _read_table(file) for file in files.values()}
        first = next(iter(tables))
        for file, table in tables.items():
            if table.shape != tables[first].shape:
                raise TracekitError(
                    f"{file} has (lines, RBs) = {table.shape}, but {first.name} has "
                    f"{tables[first].shape}. Copy it again, or move it out of the folder."
                )
        if not any(table.any() for table in tables.values()):
            raise all_zero(path)
        return make_trace(
            np.stack([Content(one, "cqi").converted(tables[one]) for one in files.values()], -1),
            ("tti", "rb", "ue"),
            origin="unknown",
            history="RadioSaber CQI reports, as indices of mcs_table1",
            coords={"ue": list(files)},
            tti_duration_s=_REPORT_PERIOD_S,
            rb_bandwidth_hz=_RB_BANDWIDTH_HZ,
            **Content(path, "cqi").attrs(),
        )


def _entries(path: Path) -> list[Path]:
    return list(path.iterdir()) if path.is_dir() else [path]


def _mapped(config: Path, files: dict[int, Path]) -> dict[int, Path]:
    pairs = _read_table(config)
    if pairs.shape[1] != 2:
        raise TracekitError(f"{config} must hold a user and a trace on each line. Mend it.")
    if missing := sorted(set(pairs[:, 1].tolist()) - files.keys()):
        raise TracekitError(f"{config} names missing traces: {abridged(missing)}. Copy them too.")
    return {user: files[trace] for user, trace in pairs.tolist()}


def _read_table(file: Path) -> Ints:
    with reading(file):
        lines = read_text(file).split("\n")
    if not any(line.strip() for line in lines):
        raise TracekitError(f"{file} is empty. Copy it again.")
    try:
        return np.loadtxt(lines, np.int16, comments=None, ndmin=2)
    except ValueError as error:
        raise TracekitError(f"{file}, {_first_fault(lines) or error}. Mend that line.") from None


def _first_fault(lines: list[str]) -> str | None:
    rows = [(number, line.split()) for number, line in enumerate(lines, 1) if line.strip()]
    for number, words in rows:
        if wrong := [word for word in words if not re.fullmatch(r"[+-]?[0-9]{1,4}", word)]:
            return f"line {number}, holds {wrong[0][:20]!r} where a small whole number belongs"
        if len(words) != len(rows[0][1]):
            return f"line {number}, has {len(words)} values, but the first has {len(rows[0][1])}"
    return None
