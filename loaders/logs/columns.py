"""Which column of a table is the time, which the user, and which hold the reports."""

import dataclasses
from collections import defaultdict
from collections.abc import Sequence

from tracekit.base.errors import TracekitError, abridged, unknown_name
from tracekit.loaders.axes import axis_named, plain_name
from tracekit.loaders.logs import names as usual
from tracekit.loaders.logs.names import AXES, EXACT, RELATED, REPORTS, UPLINK, USUAL
from tracekit.loaders.logs.options import AmbiguousError, LogOptions, Name, NoLogError
from tracekit.loaders.logs.sources import bare_name
from tracekit.loaders.logs.tables import Table

Names = tuple[Name, ...]

CLOCKS = ("time", "tti", "frame", "subframe", "slot")
_VALUES = ("cqi", "mcs", "sinr_db", "sinr", "h", "real", "imag")
_MAX_LISTED = 24
_ROLES = (*CLOCKS, *AXES, *_VALUES)


@dataclasses.dataclass
class Plan:
    """The columns to read."""

    kind: str  #: as ``holds``, or ``"sinr?"`` while the unit is open
    values: Names  #: one, the real and imaginary parts, or those of a wide table
    wide: str | None  #: the axis along which a wide table's columns lie
    clock: dict[str, Names]
    axes: dict[str, Names]
    # What else the header offers.
    aliases: Names = dataclasses.field(default=(), compare=False)  #: other names of the user
    cell: Names = dataclasses.field(default=(), compare=False)
    links: Names = dataclasses.field(default=(), compare=False)  #: directions and carriers
    rivals: Names = dataclasses.field(default=(), compare=False)  #: more reports of the same kind
    counters: Names = dataclasses.field(default=(), compare=False)  #: of frames and subframes
    unread_users: Names = dataclasses.field(default=(), compare=False)  #: where none is the ue
    is_plain: bool = dataclasses.field(default=False, compare=False)  #: not to be read by its times

    @property
    def used(self) -> list[Name]:
        groups = (*self.clock.values(), *self.axes.values(), self.values)
        return [name for group in groups for name in group]


def find_column(table: Table, wanted: Name) -> Name:
    """By its name, whatever its case and punctuation, or by its position from 0."""
    if isinstance(wanted, int) and wanted < len(table.names):
        return table.names[wanted]
    alike = [name for name in table.names if plain_name(name) == plain_name(wanted)]
    if wanted in table.names or len(alike) == 1:
        return wanted if wanted in table.names else alike[0]
    raise NoLogError(unknown_name(f"column of {table.path}", wanted, map(str, table.names)))


class Planner:
    def __init__(self, table: Table, options: LogOptions, in_folder: bool) -> None:
        self._table, self._options, self._in_folder = table, options, in_folder
        self._given: dict[str, Names] = {}
        for role, wanted in (options.columns or {}).items():
            if role not in _ROLES:
                raise TracekitError(unknown_name("key of columns", role, _ROLES))
            several = wanted if isinstance(wanted, tuple) else () if wanted is None else (wanted,)
            if len(several) > 1 and role not in ("time", "ue", *_VALUES[:5]):
                raise TracekitError(f"columns names {len(several)} for the {role}; give one.")
            self._given[role] = tuple(find_column(table, one) for one in several)
        taken = [name for names in self._given.values() for name in names]
        if len(set(taken)) < len(taken):
            raise TracekitError(
                f"columns names a column of {table.path} twice; give each one role."
            )
        self._free = [name for name in table.names if name not in set(taken)]
        self._ranks: dict[str, dict[Name, int]] = defaultdict(dict)
        for name in self._free:
            if meaning := usual.meaning_of(name):
                self._ranks[meaning.role][name] = meaning.rank

    def plan(self) -> Plan:
        clock = self._clock()
        return self._with(clock, {axis: names for axis in AXES if (names := self._best(axis))})

    def plain_plan(self) -> Plan | None:
        """By the columns that are named after a trace's axes alone, if one is for each."""
        axes: dict[str, Names] = {}
        for dim in ("tti", *AXES):
            found = [name for name in self._free if axis_named(name) == dim]
            found = [name for name in found if plain_name(name) == plain_name(dim)] or found
            if len(found) > 1:
                return None
            axes |= {dim: tuple(found)} if found else {}
        if not axes:
            return None
        index = axes.pop("tti", ())
        if index and index[0] in self._ranks["time"]:
            clock = {"time": index}
        else:
            clock = {"tti": index} | self._time_beside_index() if index else {}
        plan = self._with(clock, axes)
        plan.counters, plan.is_plain = (*self._ranks["frame"], *self._ranks["subframe"]), True
        plan.unread_users = () if "ue" in axes else tuple(self._ranks["ue"])
        return plan

    def _with(self, clock: dict[str, Names], axes: dict[str, Names]) -> Plan:
        kind, values = self._given_values() or self._found_values(clock, axes)
        is_wide = len(values) > 1 and kind != "parts"
        wide = self._wide_axis(values, axes) if is_wide else None
        rivals = self._ranks[kind[:4]] if self._given.keys().isdisjoint(_VALUES) else {}
        return Plan(
            kind,
            values,
            wide,
            clock,
            axes,
            aliases=tuple(one for one in self._ranks["ue"] if one not in axes.get("ue", (one,))),
            cell=tuple(self._ranks["cell"])[:1],
            links=tuple(self._ranks["link"]),
            rivals=tuple(n for n, rank in rivals.items() if n not in values and rank != UPLINK),
        )

    def _best(self, role: str, key: str | None = None) -> Names:
        if role in self._given:
            return self._given[role]
        ranks = self._ranks[role]
        best = tuple(name for name, rank in ranks.items() if rank == min(ranks.values()))
        if len(best) > 1:
            raise AmbiguousError(
                f"{self._table.path}: the columns {abridged(best)} could each be the {role}.",
                {f"for {name}": {"columns": {key or role: name}} for name in best[:3]},
            )
        return best

    def _clock(self) -> dict[str, Names]:
        given = {role: self._given[role] for role in CLOCKS if self._given.get(role)}
        if given and given.keys() <= {"time", "tti"}:
            return given
        if not given and (index := self._best("tti")):
            return {"tti": index} | self._time_beside_index()
        roles = CLOCKS[2:] if given else CLOCKS
        clock = {role: names for role in roles if (names := self._best(role))}
        if self._date() and not given and "time" not in self._given:
            clock["time"] = self._date() + clock.get("time", ())
        counters = [role for role in CLOCKS[2:] if role in clock]
        if "time" in clock and len(counters) > 1:
            return {"time": clock["time"]}
        if len(counters) == 1 and ("time" in clock or "sfn" not in plain_name(clock[counters[0]])):
            clock["tti"] = clock.pop(counters[0])  # alone, it counts the TTIs
        return clock

    def _time_beside_index(self) -> dict[str, Names]:
        times = sorted(self._ranks["time"], key=self._ranks["time"].__getitem__)
        return {"time": (*self._date(), times[0])} if times and "time" not in self._given else {}

    def _date(self) -> Names:
        return tuple(self._ranks["date"])[:1]

    def _given_values(self) -> tuple[str, Names] | None:
        kinds = [kind for kind in _VALUES if self._given.get(kind)]
        if kinds == ["real", "imag"]:
            return "parts", self._given["real"] + self._given["imag"]
        if len(kinds) > 1 or set(kinds) & {"real", "imag"}:
            raise TracekitError(
                f"columns names {' and '.join(kinds)}, but a trace holds one of cqi, mcs, sinr_db, "
                "sinr, h, or real and imag. Name one."
            )
        if kinds and self._asked() not in (None, kinds[0]):
            raise TracekitError(f"columns names the {kinds[0]}; leave out holds and variable.")
        return (kinds[0], self._given[kinds[0]]) if kinds else None

    def _asked(self) -> str | None:
        holds, variable = self._options.holds, self._options.variable
        if variable is not None and (variable not in _VALUES[:5] or holds not in (None, variable)):
            raise TracekitError(
                f"{self._table.path} is a table, so variable is one of {', '.join(_VALUES[:5])}, "
                f"as holds is. To name a column, give columns={{'cqi': {variable!r}}}."
            )
        return holds or variable

    def _found_values(self, clock: dict[str, Names], axes: dict[str, Names]) -> tuple[str, Names]:
        asked, path = self._asked(), self._table.path
        best = {role: min(ranks.values()) for role, ranks in self._ranks.items() if ranks}
        if "real" in best and "imag" in best:
            best.setdefault("h", EXACT)
        kinds = [kind for kind in ("h", *REPORTS) if best.get(kind, RELATED) < RELATED]
        plain = [k for k in ("cqi", "mcs", "h") if k in kinds and (best[k] < USUAL or k == "h")]
        is_timed = clock and "tti" not in clock
        if asked is None and len(plain) > 1 and ("h" in plain or not is_timed):
            raise AmbiguousError(
                f"{path} holds {' and '.join(plain)}.",
                {f"for the {kind}": {"variable": kind} for kind in plain},
            )
        kinds = plain + kinds
        kinds = [kind for kind in kinds if asked is None or asked.startswith(kind)]
        subbands = self._numbered("rb") if "rb" not in axes else ()
        if not kinds or (subbands and "ue" in axes and not plain):
            return self._wide_values(asked, clock, axes)
        kind = min(kinds, key=lambda one: best[one] == UPLINK)
        if kind == "h" and not self._ranks["h"]:
            return "parts", self._best("real") + self._best("imag")
        values = self._best(kind, asked or ("sinr_db" if kind == "sinr" else kind))
        return self._with_unit(kind, values[0]), values

    def _with_unit(self, kind: str, name: Name) -> str:
        if kind != "sinr":
            return kind
        holds, named = self._options.holds, usual.sinr_unit_in(name)
        producer = usual.producer_of(self._table.names)
        if self._options.variable == "sinr_db":
            return "sinr_db"
        return holds or named or (producer.sinr if producer else "sinr?")

    def _numbered(self, axis: str) -> Names:
        """Columns named after users or RBs: those of the best kind of report, if they say."""
        found = [name for name in self._free if usual.numbered(name, axis)]
        asked = self._asked()
        for kind in [asked[:4]] if asked else REPORTS:
            if of_kind := [name for name in found if name in self._ranks[kind]]:
                return tuple(of_kind)
        words = {plain_name(n).replace(plain_name(usual.numbered(n, axis)), "") for n in found}
        is_bare = words <= {"", "ue", "user", "imsi", "rnti", "rb", "prb", "rbg", "sb", "subband"}
        return tuple(found) if is_bare else ()

    def _wide_values(
        self, asked: str | None, clock: dict[str, Names], axes: dict[str, Names]
    ) -> tuple[str, Names]:
        path, has_header = self._table.path, isinstance(self._table.names[0], str)
        values = self._numbered("rb" if "ue" in axes else "ue") or self._numbered("rb")
        used = {name for names in (clock | axes).values() for name in names}
        rest = tuple(name for name in self._free if name not in used and str(name)[:2] != " #")
        if not values:
            raise self._no_values(asked, rest)
        in_name = [k for k in ("cqi", "mcs") if k in plain_name(bare_name(path))]
        meaning = usual.meaning_of(values[0])
        kind = asked or (meaning.role if meaning else "".join(in_name))
        if kind not in _VALUES:
            layout = "numbered columns" if has_header else "no header"
            raise AmbiguousError(
                f"{path} has {layout}, and does not say what its numbers are.",
                {
                    "for CQIs": {"holds": "cqi"},
                    "for MCS indices": {"holds": "mcs"},
                    "for SINRs in dB": {"holds": "sinr_db"},
                },
            )
        if not has_header and len(values) > 1 and (self._in_folder or "ue" in axes):
            raise AmbiguousError(
                f"{path} has no header, and {len(values)} columns that may hold a user's reports.",
                {
                    "if each is an RB": {"columns": {kind: list(values)}},
                    "if the first is the time": {"columns": {"time": 0, kind: values[-1]}},
                },
            )
        return self._with_unit(kind, values[0]), values

    def _no_values(self, asked: str | None, rest: Sequence[Name]) -> TracekitError:
        related = [(kind, name) for kind in REPORTS for name in self._ranks[kind]]
        kind = asked or (related[0][0].replace("sinr", "sinr_db") if related else "cqi")
        likely = [name for of, name in related if kind.startswith(of)] or list(rest) or ["..."]
        calls = [self._options.call_with({"columns": {kind: likely[0 if related else -1]}})]
        if len(likely) > 1:
            listed = likely if len(likely) <= _MAX_LISTED else [*likely[:3], "..."]
            call = self._options.call_with({"columns": {kind: listed}})
            calls.append(f"{call} if each of those is a user or an RB")
        return NoLogError(
            f"{self._table.path} has the columns {abridged(self._table.names, 12)}, and none is "
            f"clearly the {asked or 'cqi, mcs, sinr, h, or real and imag'}. Name it, and the time "
            f"and ue if theirs are unusual too, as in {', or '.join(calls)}."
        )

    def _wide_axis(self, values: Names, axes: dict[str, Names]) -> str:
        of_users = isinstance(values[0], str) and usual.numbered(values[0], "ue")
        is_of_one_user = "ue" in axes or (self._in_folder and not of_users)
        axis = "rb" if is_of_one_user or usual.numbered(values[0], "rb") else "ue"
        if axis in axes:
            raise TracekitError(
                f"{self._table.path} has a column for the {axis}, so its reports are in one "
                f"column, not {len(values)}. Name that in columns."
            )
        return axis
