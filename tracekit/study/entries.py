"""The entries of a study's list of schedulers."""

from collections.abc import Mapping
from typing import Any

from tracekit.api import registry
from tracekit.base.errors import TracekitError, unknown_name
from tracekit.engine.scheduler import Scheduler, name_of, options_model, options_of
from tracekit.study.spec import Study, Table, under


def label_of(entry: Any) -> str:
    table = entry_table(entry)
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


def check_shared_options(study: Study) -> None:
    with under("schedulers"):
        classes = [class_and_options(one)[0] for one in study.schedulers]
    known = {key: None for one in classes for key in options_model(one).model_fields}
    with under("scheduler_options"):
        for key in study.scheduler_options.keys() - known.keys():
            raise TracekitError(unknown_name("option of its schedulers", key, known))


def entry_table(entry: Any) -> Table:
    table = dict(entry) if isinstance(entry, Mapping) else {"name": entry}
    name = table.get("name")
    if not (
        isinstance(name, str | Scheduler)
        or (isinstance(name, type) and issubclass(name, Scheduler))
    ):
        raise TracekitError(f"Each of schedulers is a name, or a table with a name, not {entry!r}.")
    return table


def class_and_options(entry: Any) -> tuple[type[Scheduler], Table]:
    options = entry_table(entry)
    name, _ = options.pop("name"), options.pop("label", None)
    if isinstance(name, str):
        return registry.scheduler_class(name), options
    return name if isinstance(name, type) else type(name), options
