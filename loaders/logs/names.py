"""What the usual names of a log's columns mean."""

import functools
import re
from collections.abc import Iterable
from typing import NamedTuple

from tracekit.loaders.axes import axis_named, plain_name
from tracekit.loaders.logs.options import Name

REPORTS = ("cqi", "mcs", "sinr")  # the nearer to the channel's rate, the earlier
AXES = ("ru", "rb", "ue", "antenna", "ue_antenna")

# Of several columns with one role, that of the lowest rank is read. One of rank RELATED never is.
EXACT, SPELT_OUT, USUAL, UPLINK, RELATED = 0, 1, 2, 8, 9

_UNITS = {
    "s": "s sec secs second seconds",
    "min": "min mins minute minutes",
    "ms": "ms msec millis millisecond milliseconds",
    "us": "us µs μs usec micros microsecond microseconds",
    "ns": "ns nsec nanos nanosecond nanoseconds",
}
_UNIT_OF = {word: unit for unit, words in _UNITS.items() for word in words.split()}
_CLOCK = "unix|epoch|utc|local|sim|simulation|elapsed|rel|relative|log|system|report|date"
_TIME = re.compile(
    rf"({_CLOCK})*(time|timestamp|stamp|epoch|elapsed|ts|t)({_CLOCK})*(in)?"
    rf"(?P<unit>{'|'.join(_UNIT_OF)})?"
)
_NUMBER = "(number|num|no|nr|index|idx|id)?"
_OWN = "(ue|user|src|client)?"
# By role, in order of rank. A user's lasting names come before those that a cell hands out.
_PATTERNS = {
    "date": ["date"],
    "tti": ["tti", f"(tti|snapshot)(s|{_NUMBER})|time(id|idx|index)", "(time)?step"],
    "frame": [f"(sfn|frames?|systemframe){_NUMBER}"],
    "subframe": [f"(subframes?|sframe|subf|sf){_NUMBER}"],
    "slot": [f"slots?{_NUMBER}"],
    "ue": [
        "ue",
        f"(ue|user)(s|name|{_NUMBER})",
        f"{_OWN}(imsi|supi)",
        f"{_OWN}imei",
        f"{_OWN}ip(v4|v6)?(addr|address)?",
        "c?rnti(s|id|idx|index)?|uernti",
        f"(device|phone|terminal|client)(name|{_NUMBER})",
    ],
    "cell": [f"cell{_NUMBER}", "pci"],
    "link": [
        "direction|dir|link|dlul|uldl",
        "(cc|(component)?carrier|bwp)(id|idx|index)?",
    ],
    "h": ["h", "csi"],
    "real": ["real", "re|hreal|hre|csireal"],
    "imag": ["imag", "im|imaginary|himag|him|csiimag"],
}
_REPORT = re.compile(r"cqi|mcs|sinr|snr")
_QUALIFIERS = re.compile(
    r"(dl|downlink|pdsch|wb|wideband|sb|subband|index|idx|value|tb1|avg|average|mean|reported"
    r"|nr|lte|5g|ss|rs|csi|ue|in|db|lin|linear|ratio"
    r"|(?P<uplink>ul|uplink|pusch|pucch))*"
)
_NO_REPORTS = re.compile(r"tb2|table|offset|period|count|max|min|std|limit|target|valid")
_NUMBERED = {
    "ue": re.compile(
        r"(?i)(?<![a-z])(?:ue|user|imsi|rnti)[\W_]*(0x[0-9a-f]+|\d[0-9a-f]*)(?![a-z\d])"
        r"|(\d+\.\d+\.\d+\.\d+)|^(\d+)$"
    ),
    "rb": re.compile(r"(?i)(?<![a-z])(?:p?rbg?|sb|subband)(?:[\W_]*cqi)?[\W_]*(\d+)"),
}


class Meaning(NamedTuple):
    role: str
    rank: int


@functools.lru_cache(4096)
def meaning_of(name: Name) -> Meaning | None:
    plain = _plain(name)
    for role, patterns in _PATTERNS.items():
        for rank, pattern in enumerate(patterns):
            if re.fullmatch(pattern, plain):
                return Meaning(role, rank)
    if _TIME.fullmatch(plain):
        return Meaning("time", EXACT if plain == "time" else USUAL + ("time" not in plain))
    if (axis := axis_named(plain)) in AXES:
        return Meaning(str(axis), int(plain != plain_name(axis)))
    if (found := _REPORT.search(plain)) and not _NO_REPORTS.search(plain):
        kind, rest = found[0].replace("snr", "sinr"), _REPORT.sub("", plain, 1)
        if not (qualifiers := _QUALIFIERS.fullmatch(rest)):
            return Meaning(kind, RELATED)
        rank = EXACT if not rest else SPELT_OUT if plain == "mcsindex" else USUAL
        return Meaning(kind, UPLINK if qualifiers["uplink"] else rank)
    return None


def numbered(name: Name, axis: str) -> str | None:
    """The user or RB that a column of a wide table is named after, as 3 for ``cqi_ue3``."""
    found = _NUMBERED[axis].search(str(name))
    return found[found.lastindex or 0] if found else None


def is_handed_out(name: Name) -> bool:
    """Whether the network gives a user this name, and may give it another."""
    return bool(re.search(f"rnti|^{_OWN}ip", _plain(name)))


def time_unit_in(name: Name) -> str | None:
    words = re.findall(r"[^\W_]+", str(name).lower())
    if words and words[-1] in _UNIT_OF:
        return _UNIT_OF[words[-1]]
    found = _TIME.fullmatch(_plain(name))
    return _UNIT_OF.get(found["unit"]) if found and _plain(name) != "times" else None


def sinr_unit_in(name: Name) -> str | None:
    if re.search("lin|ratio", _plain(name).replace("link", "")):
        return "sinr"
    return "sinr_db" if "db" in _plain(name) else None


def _plain(name: Name) -> str:
    return plain_name(re.sub(r" #\d+$", "", str(name)))  # the mark of a repeated name


class Producer(NamedTuple):
    """A tool whose header leaves out units, and is known by its other columns."""

    title: str
    signature: str
    time_unit: str | None
    sinr: str


_PRODUCERS = (
    Producer("srsRAN", "time dlmcs dlsnr dlbrate", "ms", "sinr_db"),
    Producer("Colosseum", "timestamp imsi slicingenabled", "ms", "sinr_db"),
    Producer("ns-3", "time cellid imsi rnti rsrp sinr componentcarrierid", "s", "sinr"),
    Producer("ns-3", "time cellid imsi frame sframe rnti", "s", "sinr"),
    Producer("G-NetTrack", "timestamp operatorname networkmode snr", None, "sinr_db"),
)


def producer_of(names: Iterable[Name]) -> Producer | None:
    plain = set(map(_plain, names))
    return next((one for one in _PRODUCERS if plain.issuperset(one.signature.split())), None)
