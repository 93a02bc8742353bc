"""What a page rests on, as short texts: the trace, the link, the traffic and the SLAs."""

import json
import re
from collections.abc import Mapping
from typing import Any

import xarray as xr

from tracekit.base.errors import abridged
from tracekit.base.notation import rate_in
from tracekit.link.options import Link

_USUAL_LINK = Link().model_dump(mode="json")
_SEED = re.compile(r",? ?\bseed[= ]\d+")


def file_name(path: str) -> str:
    """A page gets passed on, and the folders of its author's machine should not go with it."""
    return re.split(r"[/\\]", path.rstrip("/\\"))[-1]


def without_folders(text: str, path: str) -> str:
    return text.replace(path, file_name(path)) if path else text


def result_setup(result: xr.Dataset) -> dict[str, str]:
    """Without seeds, which is what the results under one label differ in."""
    attrs = result.attrs
    source, history = attrs["trace_source"], _SEED.sub("", attrs["trace_history"])
    link = {k: v for k, v in json.loads(attrs["link"]).items() if v != _USUAL_LINK.get(k)}
    slices = [
        {"size": len(one.pop("ues"))} | _unusual_of_slice(one)
        for one in json.loads(attrs["slices"])
    ]
    facts = {
        "trace": without_folders(f"{source}\n{history}".strip(), source),
        "link": _link(link, json.loads(attrs["link"])["rate"]),
        "SLAs": _slices(slices),
    }
    return {name: text for name, text in facts.items() if text}


def _unusual_of_slice(keys: dict[str, Any]) -> dict[str, Any]:
    idle = {"private": False, "policy": "max-rate", "delay_s": None}
    if keys.get("delay_s") is None:
        keys.pop("delay_risk", None)
    return {key: one for key, one in keys.items() if key not in idle or one != idle[key]}


def study_setup(study: xr.Dataset) -> dict[str, str]:
    """Its keys, and then what the grid puts in their place."""
    keys = json.loads(study.attrs.get("study", "{}"))
    if "trace" not in keys:
        return {}
    grid = _flat(keys.get("grid", {}))
    varied = {".".join(path[start:]) for path in grid for start in range(len(path))}

    def fixed(name: str, table: Mapping[str, Any]) -> dict[str, Any]:
        own = {".".join(path): one for path, one in _flat(table).items()}
        # A named case may leave a key alone, so only a plain axis is sure to replace it.
        return {k: v for k, v in own.items() if f"{name}.{k}" not in map(".".join, grid)}

    trace, link = fixed("trace", keys["trace"]), fixed("link", keys.get("link", {}))
    named = [f"model {trace.pop('model')}"] if "model" in trace else []
    named += [_value("path", trace.pop("path"))] if "path" in trace else []
    traffic = keys.get("traffic") or []
    traffic = traffic if isinstance(traffic, list) else [traffic]
    has_traffic = any(one.startswith("traffic") for one in varied)
    varies_link = any(one.startswith("link") for one in varied)
    rate = None if "link.rate" in map(".".join, grid) else _USUAL_LINK["rate"]
    slices = _slices([fixed("slices", one) for one in keys.get("slices", [])])
    axes = {path: f"{'.'.join(path)} = {_value(path[-1], one)}" for path, one in grid.items()}
    slas = [axes.pop(path) for path in grid if path[-1].endswith(("sla_bps", "slices"))]
    facts = {
        "trace": ", ".join(filter(None, [*named, _options(trace)])),
        "users": _options(fixed("users", keys.get("users", {}))),
        "link": ", ".join(
            filter(None, [_link(link, rate), "with changes by the grid" * varies_link])
        ),
        "traffic": "\n".join(_options(fixed("traffic", one)) for one in traffic)
        or ("see the grid" if has_traffic else "full buffers"),
        "SLAs": "\n".join([*slas, slices]).strip() or "none",
        "TTIs": _options({key: keys.get(key) or None for key in ("n_tti", "warmup_tti")}),
        "grid": "\n".join(axes.values()),
    }
    return {name: text for name, text in facts.items() if text}


def _flat(table: Mapping[str, Any], above: tuple[str, ...] = ()) -> dict[tuple[str, ...], Any]:
    flat: dict[tuple[str, ...], Any] = {}
    for key, value in table.items():
        flat |= (
            _flat(value, (*above, key)) if isinstance(value, Mapping) else {(*above, key): value}
        )
    return flat


def _link(options: Mapping[str, Any], rate: str | None) -> str:
    return _options({"rate": rate} | {".".join(k): v for k, v in _flat(options).items()})


def _slices(slices: list[dict[str, Any]]) -> str:
    def line(
        number: int, name: str = "", size: Any = None, sla_bps: Any = None, **rest: Any
    ) -> str:
        users = "" if size is None else f"{size} user{'s' * (size != 1)}"
        owed = "" if sla_bps is None else _value("sla_bps", sla_bps)
        said = ", ".join(filter(None, [owed, users, _options(rest)]))
        return f"{name or f'slice-{number}'}: {said}"

    return "\n".join(line(number, **one) for number, one in enumerate(slices))


def _options(table: Mapping[str, Any]) -> str:
    return ", ".join(f"{key} = {_value(key, one)}" for key, one in table.items() if one is not None)


def _value(key: str, value: Any) -> str:
    if isinstance(value, list):
        is_rates = key.endswith("_bps") and all(isinstance(one, int | float) for one in value)
        texts = [f"{one / 1e6:g}" if is_rates else _value(key, one) for one in value]
        return f"[{abridged(texts, 12)}]" + " Mbit/s" * is_rates
    if isinstance(value, Mapping):
        return f"({_options(value)})"
    if key.endswith("_bps") and isinstance(value, str):
        value = rate_in(value) or value
    if isinstance(value, str):
        is_file = key.endswith("path") or re.match(r"/|~|[A-Za-z]:\\", value)
        return file_name(value) if is_file else value
    if key.endswith("_bps") and isinstance(value, int | float):
        return f"{value / 1e6:g} Mbit/s"
    return f"{value:g}" if isinstance(value, float) else str(value)
