"""Naming stored results and studies by the settings in which they differ."""

import collections
import hashlib
import json
import re
from collections.abc import Collection, Mapping, Sequence
from pathlib import PurePath
from typing import Any

import xarray as xr

from tracekit.analysis.results.reading import by_label

_LONGEST_VALUE = 40
_PLAIN_ATTRS = ("n_tti", "n_rb", "tti_duration_s", "rb_bandwidth_hz", "partial")
_SET_ASIDE = re.compile(r"\.seed\d+-[0-9a-f]{8}(?=\.nc$)")
_OPTION = re.compile(r"(\w+)=(\[.*?\]|\(.*?\)|[^,)\s]+)")


def labelled_results(files: Mapping[str, xr.Dataset]) -> dict[str, list[xr.Dataset]]:
    """Results that differ only in their seed share a label; any others never do."""
    scheduler = {id(one): label for label, own in by_label(files.values()).items() for one in own}
    versions = collections.defaultdict(set)
    for one in files.values():
        versions[scheduler[id(one)]].add(one.attrs.get("scheduler_code"))
    labels = {}
    for (file, one), own in zip(files.items(), _differences(files), strict=True):
        name = scheduler[id(one)]
        code = [f"code={one.attrs.get('scheduler_code', '?')}"] * (len(versions[name]) > 1)
        labels[file] = ", ".join([name, *code, *own]), one.attrs["seed"]
    labels = _with_releases(_without_repeats(labels, files), files)
    counts = collections.Counter(labels.values())
    runs: dict[str, list[xr.Dataset]] = {}
    for file, (label, seed) in labels.items():
        runs.setdefault(label + f" ({file})" * (counts[label, seed] > 1), []).append(files[file])
    return runs


def _without_repeats(
    labels: Mapping[str, tuple[str, int]], files: Mapping[str, xr.Dataset]
) -> dict[str, tuple[str, int]]:
    """One of the runs that took turns at a name and came out alike, as with and without detail."""
    alike: dict[Any, list[xr.Dataset]] = collections.defaultdict(list)
    kept = set()
    for file in sorted(labels, key=lambda one: bool(_SET_ASIDE.search(one))):  # the newest first
        result = files[file]
        others = alike[labels[file], _SET_ASIDE.sub("", file), result.attrs.get("backend")]
        if not any(result["rate_bps"].equals(one["rate_bps"]) for one in others):
            others.append(result)
            kept.add(file)
    return {file: label for file, label in labels.items() if file in kept}


def _with_releases(
    labels: Mapping[str, tuple[str, int]], files: Mapping[str, xr.Dataset]
) -> dict[str, tuple[str, int]]:
    """Another version of tracekit may give other numbers, so its results are no replications."""
    made_by = {
        file: f"tracekit={one.attrs.get('tracekit_version')} (format {one.attrs['format_version']})"
        for file, one in files.items()
    }
    releases = collections.defaultdict(set)
    for file, (label, _) in labels.items():
        releases[label].add(made_by[file])
    return {
        file: (label + f", {made_by[file]}" * (len(releases[label]) > 1), seed)
        for file, (label, seed) in labels.items()
    }


def study_labels(studies: Sequence[xr.Dataset]) -> list[str]:
    settings = [_flat(json.loads(one.attrs.get("study", "{}"))) for one in studies]
    names: list[list[str]] = [
        one["scheduler"].values.tolist() if "scheduler" in one.dims else [] for one in studies
    ]
    shared = set.intersection(*map(set, names))
    for own, labelled in zip(settings, names, strict=True):
        # By their labels, as the whole list is too long to show, and has its author's folders.
        if len(entries := own.get("schedulers", ())) == len(labelled):
            own["schedulers"] = [x for x, n in zip(entries, labelled, strict=True) if n in shared]
            own["further schedulers"] = " and ".join(n for n in labelled if n not in shared) or None
    labels = [", ".join(own) or "the study's own settings" for own in _distinguishing(settings)]
    return [
        label + " but other code or files" * (label in labels[:place])
        for place, label in enumerate(labels)
    ]


def _differences(files: Mapping[str, xr.Dataset]) -> list[list[str]]:
    settings = [_conditions(one.attrs) for one in files.values()]
    contents = collections.defaultdict(set)
    for one in settings:
        contents[one["trace"], one["history"]].add(one["content"])
    for one in settings:  # it tells apart only versions of one file, and older results lack it
        content = one.pop("content")
        if len(contents[one["trace"], one["history"]] - {None}) > 1:
            one["trace_content"] = content
    if len({one["trace"] for one in settings}) > 1:  # then the rest about it goes without saying
        shared = set.intersection(*(set(one) for one in settings))
        settings = [
            {key: x for key, x in one.items() if key in shared or not key.startswith("trace.")}
            for one in settings
        ]
    if len({PurePath(one["trace"]).name for one in settings}) == len(
        {x["trace"] for x in settings}
    ):
        settings = [one | {"trace": PurePath(one["trace"]).name} for one in settings]
    # The rest of the history tells apart only what nothing else does.
    steps = collections.defaultdict(set)
    histories = [one.pop("history") for one in settings]
    for one, history in zip(settings, histories, strict=True):
        steps[repr(one)].add(history)
    if any(len(own) > 1 for own in steps.values()):
        settings = [one | {"history": x} for one, x in zip(settings, histories, strict=True)]
    return _distinguishing(settings)


def _conditions(attrs: Mapping[str, Any]) -> dict[str, Any]:
    """But for seeds, a model's included, which is what replications differ in."""
    history = re.sub(r"seed[= ]\d+", "", attrs["trace_history"])
    model = re.match(r"synthesize\('(.*?)'", history)
    slices, traffic = json.loads(attrs["slices"]), json.loads(attrs["traffic"])
    made = dict(_OPTION.findall(history)) | {
        f"n_{dim}": size for dim, size in json.loads(attrs["trace_sizes"]).items()
    }
    return {
        "trace": attrs["trace_source"] or (model[1] if model else attrs["trace_origin"]),
        **{f"trace.{key}": one for key, one in made.items() if key not in _PLAIN_ATTRS},
        **json.loads(attrs["link"]),
        **_flat({"traffic": dict(enumerate(traffic)) if isinstance(traffic, list) else traffic}),
        **{f"slices.{key}": [one.get(key) for one in slices] for key in _slice_keys(slices)},
        **{name: attrs.get(name) or None for name in _PLAIN_ATTRS},
        "history": history,
        "content": None if model else attrs.get("trace_content"),
    }


def _slice_keys(slices: list[dict[str, Any]]) -> list[str]:
    return list(slices[0]) if slices else []


def _flat(table: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in table.items():
        is_table = isinstance(value, Mapping)
        flat |= _flat(value, f"{prefix}{key}.") if is_table else {prefix + key: value}
    return flat


def _distinguishing(settings: Sequence[Mapping[str, Any]]) -> list[list[str]]:
    """For each, those of its settings that are not the same in all."""

    def n_kind(keys: list[str]) -> int:
        return len({repr([one.get(key) for key in keys]) for one in settings})

    chosen: list[str] = []
    for key in dict.fromkeys(key for one in settings for key in one):
        # Within these, one change brings others, as another kind of traffic does its rate.
        table = next((one for one in ("slices.", "traffic.") if key.startswith(one)), None)
        related = [one for one in chosen if table and one.startswith(table)]
        if n_kind([*related, key]) > n_kind(related):
            chosen.append(key)
    return [
        [f"{key}={_brief(one[key])}" for key in chosen if one.get(key) is not None]
        for one in settings
    ]


def short_labels(labels: Collection[str]) -> dict[str, str]:
    """Where the settings would crowd a figure, a number stands for them."""
    if all(len(one) <= _LONGEST_VALUE or ", " not in one for one in labels):
        return {one: one for one in labels}
    return {one: f"{one.partition(', ')[0]}, #{place}" for place, one in enumerate(labels, 1)}


def _brief(value: Any) -> str:
    text = f"{value:.10g}" if type(value) is float else str(value)
    if len(text) <= _LONGEST_VALUE:
        return text
    return f"…{text[-_LONGEST_VALUE + 8 :]} #{hashlib.sha256(text.encode()).hexdigest()[:4]}"
