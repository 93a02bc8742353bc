"""The public surface as flat facts, such as ``"tk.replay(seed)": "keyword = 0"``.

``python -m tests.surface.surface > tests/surface/NAME.json`` records a release.
"""

import dataclasses
import inspect
import json
import typing

import typer.main

import tracekit as tk
import tracekit.gym
from tracekit.cli.commands import app
from tracekit.engine.contract import Uplink
from tracekit.engine.scheduler import options_model
from tracekit.loaders.opening import formats
from tracekit.loaders.synthetic import MODELS
from tracekit.schedulers import BUILT_IN
from tracekit.study.files import built_in_studies
from tracekit.study.runs import Users
from tracekit.study.spec import Study
from tracekit.trace.dataset import Radio

REQUIRED = "required"

_MODULES = {"tk": tk, "tk.phy": tk.phy, "tk.analysis": tk.analysis, "tracekit.gym": tracekit.gym}
_MADE_BY_THE_ENGINE = (tk.Cell, tk.Observation)
_METHODS = {
    "tk.Scheduler": ("start", "decide"),
    "tk.Loader": ("recognises", "open"),
    "tk.phy.McsTable": ("highest_mcs",),
    "tracekit.gym.SchedulingEnv": ("reset", "step", "close"),
}


def surface():
    facts = {}
    for prefix, module in _MODULES.items():
        for name in module.__all__:
            facts |= _object(f"{prefix}.{name}", getattr(module, name))
    facts |= _attributes("cell.uplink", Uplink._fields)
    for name, scheduler in BUILT_IN.items():
        facts |= {f"scheduler {name}": scheduler.system}
        facts |= _options(f"scheduler {name}", options_model(scheduler))
    for kind, named in {"model": MODELS, "format": formats()}.items():
        for name, settings in named.items():
            facts |= {f"{kind} {name}": "present"} | _options(f"{kind} {name}", settings)
    for title, settings in {"study": Study, "study users": Users, "trace": Radio}.items():
        facts |= _options(title, settings)
    facts |= {f"built-in study {name}": "present" for name in built_in_studies()}
    command = typer.main.get_command(app)
    for name, one in {"": command, **command.commands}.items():
        facts |= _flags(f"tracekit {name}".strip(), one)
    return facts


def _object(title, value):
    facts = {title: "present"}
    if inspect.isfunction(value):
        return facts | _parameters(title, value)
    if not inspect.isclass(value) or value is tk.TracekitError:
        return facts
    if value not in _MADE_BY_THE_ENGINE:
        facts |= _parameters(title, value.__init__)
    if hasattr(value, "model_fields"):
        return facts | _options(title, value) | _methods(title, value)
    if issubclass(value, tk.Scheduler):
        facts |= _options(title, options_model(value))
    fields = dataclasses.fields(value) if dataclasses.is_dataclass(value) else ()
    names = [*vars(value), *(one.name for one in fields)]
    return facts | _attributes(title, names) | _methods(title, value)


def _methods(title, owner):
    return {
        key: fact
        for name in _METHODS.get(title, ())
        for key, fact in _parameters(f"{title}.{name}", getattr(owner, name)).items()
    }


def _attributes(title, names):
    return {f"{title}.{name}": "present" for name in names if not name.startswith("_")}


def _parameters(title, function):
    facts = {}
    for place, one in enumerate(inspect.signature(function).parameters.values()):
        if one.kind is one.VAR_KEYWORD:
            facts[f"{title}(**)"] = "present"
        elif one.name != "self":
            position = "keyword" if one.kind is one.KEYWORD_ONLY else f"place {place}"
            default = REQUIRED if one.default is one.empty else f"= {one.default!r}"
            facts[f"{title}({one.name})"] = f"{position} {default}"
    return facts


def _options(title, settings):
    facts = {}
    for name, field in settings.model_fields.items():
        default = field.get_default(call_default_factory=True)
        facts[f"{title}: {name}"] = REQUIRED if field.is_required() else f"= {default!r}"
        for choice in _choices(field.annotation):
            facts[f"{title}: {name} takes {choice!r}"] = "present"
    return facts


def _choices(annotation):
    arguments = typing.get_args(annotation)
    if typing.get_origin(annotation) is typing.Literal:
        return arguments
    return [choice for one in arguments for choice in _choices(one)]


def _flags(title, command):
    facts = {title: "present"}
    arguments = [one for one in command.params if one.param_type_name == "argument"]
    for one in command.params:
        default = REQUIRED if one.required else f"= {one.default}"
        repeats = "repeated " * bool(one.multiple or one.nargs == -1)
        for name in [f"argument {arguments.index(one)}"] if one in arguments else one.opts:
            facts[f"{title} {name}"] = repeats + default
    return facts


if __name__ == "__main__":
    print(json.dumps(surface(), indent=0, sort_keys=True, ensure_ascii=False))
