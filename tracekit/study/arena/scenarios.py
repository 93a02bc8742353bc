"""The arena's scenarios: what is played, by whom, and how it is scored."""

import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import xarray as xr
from pydantic import Field

from tracekit.base.errors import TracekitError, unknown_name
from tracekit.base.installation import own_folder
from tracekit.base.settings import Settings, Share
from tracekit.study.spec import Table

VERSION = 1
FOLDER = own_folder("data") / "arena" / f"v{VERSION}"
TUNED = FOLDER / "tuned.toml"


class Scenario(Settings, title="scenario"):
    """An entry of ``rules.toml``. The rest is a study without schedulers, in a file of its name."""

    name: str
    score: str
    lower_is_better: bool = False
    least_sla_share: Share | None = None  # of each slice, in each seed, to be ranked at all
    beside: list[str] = Field(default_factory=list)
    rivals: list[str]

    def study(self, schedulers: Sequence[Any]) -> Table:
        return {
            "extends": FOLDER / f"{self.name}.toml",
            "schedulers": list(schedulers),
            "show": [self.score, *self.beside],  # for tracekit report on its folder
        }

    def tuned_rivals(self) -> list[Table]:
        tuned = read(TUNED)[self.name]
        return [{"name": name, "label": name, **tuned.get(name, {})} for name in self.rivals]

    def falls_short(self, summary: xr.Dataset) -> xr.DataArray:
        """Where a run does not count, as it has saved RBs by leaving a slice short."""
        if self.least_sla_share is None:
            return xr.zeros_like(summary["rate_bps"], bool)
        owed_bps = self.least_sla_share * summary["sla_bps"]
        return (summary["slice_rate_bps"] < owed_bps).any("slice_name")


def read(path: Path) -> Table:
    return tomllib.loads(path.read_text("utf-8"))


def chosen_scenarios(names: str | Sequence[str] | None = None) -> list[Scenario]:
    """In the arena's own order; all of them for None."""
    known = read(FOLDER / "rules.toml")["scenarios"]
    asked = list(known) if names is None else [names] if isinstance(names, str) else names
    if not isinstance(asked, list | tuple) or not asked:
        raise TracekitError(
            f"scenarios is {names!r}. Give some of these names: {', '.join(known)}."
        )
    for name in asked:
        if not isinstance(name, str) or name not in known:
            raise TracekitError(unknown_name("scenario", name, known))
    return [Scenario(name=name, **keys) for name, keys in known.items() if name in asked]
