"""The outcome of the arena, and the ways to show it."""

import json
from collections.abc import Iterator, Mapping, Sequence
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr

from tracekit.analysis.reports.page import Page
from tracekit.analysis.results.latex import tabular
from tracekit.base.drafts import replacing
from tracekit.base.errors import TracekitError, unknown_name
from tracekit.base.files import PathLike, as_path
from tracekit.base.version import __version__
from tracekit.study.arena import tables
from tracekit.study.arena.ranking import CONFIDENCE, ranked
from tracekit.study.arena.scenarios import VERSION, chosen_scenarios
from tracekit.study.arena.tradeoff import plot_tradeoff

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FILES = ("report.html", "table.md", "table.tex")
MARK = "Made by tracekit"  # near the end of each, so that the command may replace it

_HOW_TO_READ = (
    f"Margins are {CONFIDENCE:.0%} intervals over the seeds, and differences are paired by seed. "
    "Two schedulers are level where the interval of their difference holds zero."
)
_TRADEOFF = (
    "Score against decision time. Bars are the margins of the differences from the first, and the "
    "grey line joins those that no faster scheduler beats."
)


class Standings:
    """What ``tk.arena`` returns.

    Attributes
    ----------
    table
        As from ``tk.analysis.compare``, with ``scenario`` leading the index and differences from
        each scenario's first. It adds ``place`` (0 for none), ``level_with`` and ``fault``.
    studies
        Each scenario's figures by seed, as from ``tk.sweep``.
    left_out
        The scenarios that could not be played, each with the reason.
    """

    def __init__(
        self,
        studies: Mapping[str, xr.Dataset],
        left_out: Mapping[str, str],
        entrants: Sequence[str],
        short: bool,
    ) -> None:
        self.studies, self.left_out = dict(studies), dict(left_out)
        self._entrants = list(entrants)
        self._scenarios = {one.name: one for one in chosen_scenarios(list(studies))}
        self._rankings = {name: ranked(studies[name], one) for name, one in self._scenarios.items()}
        self.table = pd.concat(self._rankings, names=["scenario"])
        self.title = f"The tracekit arena, version {VERSION}" + ", short form" * short

    def ranking(self, scenario: str | None = None) -> pd.DataFrame:
        """One scenario's table as text; or, for None, the scores and places in all of them."""
        if scenario is None:
            return tables.overview(self._rankings)
        return tables.scenario_table(self._ranking(scenario))

    def to_latex(self, scenario: str | None = None) -> str:
        """What ``ranking`` gives, as a ``tabular`` for booktabs, under a caption in a comment."""
        shown = self.ranking(scenario)
        notes = "".join(f"% {' '.join(one.split())}\n" for one in self.notes(scenario))
        return f"% {self.title}\n{notes}{tabular(shown, stacked=True)}"

    def plot(self, scenario: str, ax: "Axes | None" = None) -> "Axes":
        """The scores against the decision times."""
        return plot_tradeoff(self._ranking(scenario), ax)

    def notes(self, scenario: str | None = None) -> list[str]:
        """What a reader needs beside that ``ranking``."""
        if scenario is None:
            by_aim: dict[str, list[str]] = {}
            for name in self.studies:
                by_aim.setdefault(self._aim(name), []).append(name)
            return [
                *(f"Ranked by {aim}: {', '.join(names)}." for aim, names in by_aim.items()),
                "In brackets is the place, widened to those that the seeds cannot tell it from.",
                *(
                    f"The scenario {name} was left out: {why}"
                    for name, why in self.left_out.items()
                ),
            ]
        rows, keys = tables.score_rows(self._ranking(scenario)), self._keys(scenario)
        return [
            f"{keys['description']}. {len(keys['seeds'])} seeds of {keys['n_tti']} TTIs, with "
            f"{keys['warmup_tti']} of them for warm-up. Ranked by {self._aim(scenario)}.",
            *(f"{label} {fault.rstrip('.')}." for label, fault in rows["fault"].items() if fault),
            *self._zeros(scenario),
        ]

    def save(self, folder: PathLike) -> list[Path]:
        """Write ``report.html``, and all tables in ``table.md`` and ``table.tex``."""
        paths = [as_path(folder, "a folder") / name for name in FILES]
        latex = "\n".join(map(self.to_latex, [None, *self.studies]))
        texts = (
            self._page(),
            "\n\n".join([*self._markdown(), f"<!-- {MARK} {__version__} -->\n"]),
            f"{latex}% {MARK} {__version__}\n",
        )
        for path, text in zip(paths, texts, strict=True):
            with replacing(path) as draft:
                draft.write_text(text, "utf-8")
        return paths

    def _ranking(self, scenario: str) -> pd.DataFrame:
        if not isinstance(scenario, str) or scenario not in self._rankings:
            reason = self.left_out.get(str(scenario))
            unknown = unknown_name("scenario of these standings", scenario, self._rankings)
            raise TracekitError(f"{scenario} was left out: {reason}" if reason else unknown)
        return self._rankings[scenario]

    def _keys(self, scenario: str) -> dict[str, Any]:
        return json.loads(self.studies[scenario].attrs["study"])

    def _aim(self, name: str) -> str:
        scenario, (title, _) = self._scenarios[name], tables.score_unit(self._rankings[name])
        title = title.partition(" (")[0]  # the tables' heads have the units
        aim = title if title[1].isupper() else title[0].lower() + title[1:]
        aim += ", the fewer the better" * scenario.lower_is_better
        if share := scenario.least_sla_share:
            aim += f", if no slice is short of {share:.0%} of its SLA"
        return aim

    def _zeros(self, scenario: str) -> Iterator[str]:
        """They would otherwise show only as a low mean with a wide margin."""
        if (score := self._scenarios[scenario].score) == "geometric_mean_rate_bps":
            counts = (self.studies[scenario][score] == 0).sum("seed").to_series()
            for label, count in counts[counts > 0].items():
                yield f"{label} left a user with nothing in {count} of the seeds, which scores 0."

    def _tuned_options(self, scenario: str) -> dict[str, str]:
        return {
            entry["label"]: ", ".join(f"{key}={value}" for key, value in options.items())
            for entry in self._keys(scenario)["schedulers"][: len(self._scenarios[scenario].rivals)]
            if (options := {k: v for k, v in entry.items() if k not in ("name", "label")})
        }

    def _markdown(self) -> Iterator[str]:
        yield f"{self.title}. {_HOW_TO_READ}"
        for scenario in [None, *self.studies]:
            if scenario:
                yield f"### {scenario.capitalize()}"
            yield " ".join(map(tables.markdown_text, self.notes(scenario)))
            yield tables.markdown(self.ranking(scenario))

    def _page(self) -> str:
        page = Page()
        page.title = self.title
        notes = self.notes()
        n_kept = len(notes) - len(self.left_out)
        page.table(self.ranking())
        page.text(" ".join([*notes[:n_kept], _HOW_TO_READ]))
        if self._entrants:
            page.text(f"Entered as given, without tuning: {'; '.join(self._entrants)}.")
        for name in self.studies:
            first, *faults = self.notes(name)
            page.heading(name.capitalize())
            page.text(first)
            page.table(self.ranking(name))
            if faults:
                page.text(" ".join(faults))
            page.figure(_TRADEOFF, lambda ax, name=name: self.plot(name, ax))  # type: ignore[misc]
            page.text("The rivals' options, tuned on other seeds, where they are not the defaults:")
            page.facts(self._tuned_options(name))
        return page.html(notes[n_kept:])

    def __repr__(self) -> str:
        return "\n".join([self.title, self.ranking().to_string(), *self.notes()])

    def _repr_html_(self) -> str:
        return f"{self.ranking().to_html()}<p>{escape(' '.join(self.notes()))}</p>"
