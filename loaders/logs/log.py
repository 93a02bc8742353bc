"""Logs and other tables: a row per report, or a column per user."""

import contextlib
import math
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from tracekit.base.errors import TracekitError, abridged
from tracekit.base.limits import MAX_VALUES, check_claimed_size
from tracekit.base.text import text_head
from tracekit.loaders.axes import plain_name
from tracekit.loaders.containers.sniff import is_workbook
from tracekit.loaders.logs import sources
from tracekit.loaders.logs.columns import Plan, Planner, find_column
from tracekit.loaders.logs.header import find_header, first_lines
from tracekit.loaders.logs.labels import Axis, is_lasting, last_of_each_user, row_axes, wide_labels
from tracekit.loaders.logs.options import AmbiguousError, LogOptions, NoLogError
from tracekit.loaders.logs.placing import Placer
from tracekit.loaders.logs.plain import check_one_user, plain_plan
from tracekit.loaders.logs.rows import Rows
from tracekit.loaders.logs.tables import Table, read_table
from tracekit.loaders.logs.values import read_reports
from tracekit.trace.dataset import make_trace


class Log(LogOptions):
    """Logs of CQI, MCS, SINR or CSI in text, gzip, xlsx or Parquet: a file, or one per user."""

    name = "csv"

    @classmethod
    def recognises(cls, path: Path) -> bool:
        if path.is_dir():
            return any(map(cls.recognises, sources.files_in(path)))
        # By its name too, so that a file with a wrong header is told so.
        if path.suffix.lower() in (".csv", ".tsv") or is_workbook(path):
            return True
        if sources.is_packed(path) or sources.is_parquet(path):
            return True
        text = text_head(path)
        return "\0" not in text and find_header(first_lines(text.encode())) is not None

    def open(self, path: Path) -> xr.Dataset:
        files = sources.files_in(path) if path.is_dir() else [path]
        if self.sheet is not None and not any(map(is_workbook, files)):
            raise TracekitError(f"{path} is no workbook, so sheet cannot act. Leave it out.")
        try:
            return self._of_folder(path, files) if path.is_dir() else self._of_file(path)
        except AmbiguousError as doubt:
            raise doubt.with_calls(self) from None

    def _of_file(self, path: Path) -> xr.Dataset:
        table = read_table(path, self)
        plain, planner = plain_plan(table, self), Planner(table, self, in_folder=False)
        with contextlib.suppress(TracekitError):
            plain = None if plain == planner.plan() else plain
        if plain:
            with contextlib.suppress(TracekitError):
                return self._trace(Rows(path, [table]), plain)
        return self._trace(Rows(path, [table]), planner.plan())

    def _of_folder(self, path: Path, files: list[Path]) -> xr.Dataset:
        planned, skipped = [], {}
        for file in files:
            try:
                table = read_table(file, self)
                planned.append((table, Planner(table, self, in_folder=True).plan()))
            except NoLogError as error:
                skipped[file.name] = error
        if not planned:
            raise next(iter(skipped.values()), TracekitError(f"{path} holds no logs. Check it."))
        first, plan = planned[0]
        for table, own in planned:
            if own != plan:
                raise TracekitError(
                    f"{table.path} has the columns {abridged(own.used)}, but {first.path.name} has "
                    f"{abridged(plan.used)}. Open one file, or keep each kind in its own folder."
                )
        tables = [table for table, _ in planned]
        rows = Rows(path, tables)
        if skipped:
            rows.notes.append(f"files without reports left out: {', '.join(skipped)}")
            warnings.warn(
                f"{path}: left out {abridged(skipped)}. {next(iter(skipped.values()))}",
                stacklevel=2,
            )
        return self._trace(rows, plan)

    def _load(self, rows: Rows, plan: Plan) -> None:
        shared = set.intersection(*(set(table.names) for table in rows.tables))
        plan.aliases, plan.cell, plan.links = (
            tuple(name for name in names if name in shared)
            for names in (plan.aliases, plan.cell, plan.links)
        )
        wanted = {find_column(rows.tables[0], k): str(v) for k, v in (self.where or {}).items()}
        labels = {name for dim, names in plan.axes.items() if dim != "rb" for name in names}
        numbers = [name for name in (*plan.used, *plan.counters) if name not in labels]
        labels |= {*plan.aliases, *plan.cell, *plan.links, *plan.unread_users, *wanted} - {*numbers}
        for table in rows.tables:
            table.load(numbers, labels)
            self._check_first_row(table, plan)
        for name, text in wanted.items():
            codes, texts = rows.distinct(name)
            if text not in texts:
                raise TracekitError(
                    f"{rows.path} has no row whose {name} is {text!r}. In where, choose from: "
                    f"{abridged(texts)}."
                )
            rows.keep(codes == texts.index(text))
            rows.notes.append(f"kept the {len(rows)} rows whose {name} is {text}")

    def _check_first_row(self, table: Table, plan: Plan) -> None:
        if self.header is None and isinstance(table.names[0], int) and len(table.names) > 1:
            cells = [cell for cell in table.head(1).iloc[0] if cell]
            if len(cells) > 1 and cells == list(map(str, range(len(cells)))) and not plan.clock:
                warnings.warn(
                    f"The first row of {table.path} counts from 0, and is read as reports. If it "
                    "numbers the columns, give header=True; otherwise header=False.",
                    stacklevel=2,
                )

    def _trace(self, rows: Rows, plan: Plan) -> xr.Dataset:
        self._load(rows, plan)
        check_one_user(rows, plan)
        reports, attrs = read_reports(rows, plan, self)
        axes = row_axes(rows, plan)
        coords: dict[str, Any] = (
            {plan.wide: wide_labels(plan.values, plan.wide)} if plan.wide else {}
        )
        coords |= {dim: axis.labels for dim, axis in axes.items()}
        if math.prod(shape := [len(one) for one in coords.values()]) > MAX_VALUES:
            check_claimed_size(rows.path, shape)
        values, line = Placer(rows, plan, axes, reports, coords, self).placed()
        dims = ["tti", *coords]
        if line.ttis is not None:
            coords["tti"] = pd.RangeIndex.from_range(line.ttis)
        if "ue" not in coords:
            rows.notes.append("one user, as no column names any")
        coords |= _aliases(rows, plan, axes)
        _remark_on_unused(rows, plan)
        step: dict[str, Any] = {"tti_duration_s": line.step_s}
        return make_trace(
            values,
            dims,
            origin="unknown",
            history="; ".join([_title(rows, plan), *dict.fromkeys(rows.notes)]),
            coords=coords,
            assumed=step,
            **attrs | ({} if line.is_assumed else step),
        )


def _title(rows: Rows, plan: Plan) -> str:
    files = f" in {len(rows.tables)} files" * (len(rows.tables) > 1)
    kind = {"parts": "h", "sinr?": "sinr"}.get(plan.kind, plan.kind)
    parts = {kind: plan.values} | plan.axes
    listed = ", ".join(f"{role} from column {abridged(names, 3)}" for role, names in parts.items())
    return f"a table of {len(rows)} rows{files}, {listed}"


def _aliases(rows: Rows, plan: Plan, axes: dict[str, Axis]) -> dict[str, Any]:
    """A user's other names, as coordinates."""
    coords = {}
    for name in plan.aliases:
        labels, changes = last_of_each_user(rows, name, axes["ue"])
        if plain_name(name) != "ue":
            coords[plain_name(name)] = "ue", labels
            rows.notes.append(f"each user's last {name} kept as the coordinate {plain_name(name)}")
        if changes and is_lasting(name):
            warnings.warn(
                f"In {rows.path}, one {plan.axes['ue'][0]} has more than one {name}. If that names "
                f"the users, give columns={{'ue': {name!r}}}.",
                stacklevel=2,
            )
    return coords


def _remark_on_unused(rows: Rows, plan: Plan) -> None:
    used = {*plan.used, *plan.aliases}
    names = np.array([one for one in rows.tables[0].names if one not in used], object)
    if ignored := [name for name in names if not str(name).startswith(" #")]:
        rows.notes.append(f"columns ignored: {abridged(ignored, 100)}")
    if plan.rivals:
        kind = plan.kind.replace("?", "_db")
        warnings.warn(
            f"Of {rows.path}, {abridged(plan.values)} is read, and not {abridged(plan.rivals)}. "
            f"Say which you mean, as in columns={{{kind!r}: {plan.values[0]!r}}}.",
            stacklevel=2,
        )
