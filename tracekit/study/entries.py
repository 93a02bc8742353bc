"""The entries of a study's list of schedulers."""

import copy
from collections.abc import Mapping
from typing import Any

from tracekit.api import registry
from tracekit.base.errors import TracekitError, unknown_name
from tracekit.engine.scheduler import Scheduler, made, name_of, options_model, options_of
from tracekit.study.spec import Study, Table, under, with_nones


def label_of(entry: Any) -> str:
    table = _entry(entry)
    name = table["name"]
    if not isinstance(name, str):
        name = _instance_label(name) if isinstance(name, Scheduler) else name.name or name.__name__
    elif registry.source_file(name):
        name = name.rpartition(":")[2]
    options = [f"{key}={value}" for key, value in table.items() if key not in ("name", "label")]
    return str(table.get("label", ",".join([name, *options])))


def _instance_label(scheduler: Scheduler) -> str:
    """Its name, and the plain options that are not at their defaults."""
    changed = [
        f"{key}={value}"
        for key, value in options_of(scheduler).items()
        if isinstance(value, str | int | float) and value != getattr(type(scheduler), key, None)
    ]
    return ",".join([name_of(scheduler), *changed])


def with_class(entry: Any) -> Table:
    table = _entry(entry)
    return table | (
        {"name": _class_and_options(entry)[0]} if isinstance(table["name"], str) else {}
    )


def resolved(entry: Any, shared: Mapping[str, Any]) -> tuple[type[Scheduler] | Scheduler, Table]:
    """An entry's class or instance, and its options with those of ``shared`` that it knows."""
    with under("schedulers"):
        kind, own = _class_and_options(entry)
        known, named = options_model(kind).model_fields, _entry(entry)["name"]
        options = with_nones({key: one for key, one in shared.items() if key in known} | own)
        if isinstance(named, Scheduler) and options:
            raise TracekitError(
                f"{name_of(named)} is an instance, whose {next(iter(options))} is already set. "
                "List its class or name instead."
            )
    return named if isinstance(named, Scheduler) else kind, options


def instance_of(source: type[Scheduler] | Scheduler, options: Table) -> Scheduler:
    """A new one each time, so that no run inherits another's state."""
    with under("schedulers"):
        return made(source, **options) if isinstance(source, type) else copy.deepcopy(source)


def check_shared_options(study: Study) -> None:
    with under("schedulers"):
        classes = [_class_and_options(one)[0] for one in study.schedulers]
    known = {key: None for one in classes for key in options_model(one).model_fields}
    with under("scheduler_options"):
        for key in study.scheduler_options.keys() - known.keys():
            raise TracekitError(unknown_name("option of its schedulers", key, known))


def is_set_by_each(study: Study, option: str) -> bool:
    """Whether all schedulers that have the option set it themselves."""
    entries = map(_class_and_options, study.schedulers)
    found = [option in own for kind, own in entries if option in options_model(kind).model_fields]
    return bool(found) and all(found)


def _entry(entry: Any) -> Table:
    table = dict(entry) if isinstance(entry, Mapping) else {"name": entry}
    name = table.get("name")
    if not (
        isinstance(name, str | Scheduler)
        or (isinstance(name, type) and issubclass(name, Scheduler))
    ):
        raise TracekitError(f"Each of schedulers is a name, or a table with a name, not {entry!r}.")
    return table


def _class_and_options(entry: Any) -> tuple[type[Scheduler], Table]:
    options = _entry(entry)
    name, _ = options.pop("name"), options.pop("label", None)
    if isinstance(name, str):
        return registry.scheduler_class(name), options
    return name if isinstance(name, type) else type(name), options
