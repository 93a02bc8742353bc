"""A scheduler as it stood when its study began, whatever is edited afterwards."""

import contextlib
import dis
import importlib
import importlib.util
import sys
import typing
import uuid
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from types import FunctionType
from typing import Any

import cloudpickle

from tracekit.base.digests import Digest, code_within
from tracekit.base.errors import TracekitError
from tracekit.base.user_code import is_users
from tracekit.engine.scheduler import Scheduler, name_of
from tracekit.study.entries import instance_of, resolved
from tracekit.study.fingerprint import InputFiles, files_among, fingerprint


class PinnedScheduler:
    """Holds the class itself, so that runs in this process never read its file again."""

    def __init__(self, entry: Any, loaded: Any, shared_options: Mapping[str, Any]) -> None:
        """``loaded`` is ``entry`` with a class in the place of its name."""
        self._entry, self._shared_options = entry, dict(shared_options)
        self._source, self._options = resolved(loaded, shared_options)
        example = self.new()
        self._code, modules, late = _examined(example)
        self._modules = [sys.modules[name] for name in sorted(modules) if name in sys.modules]
        self._sources = InputFiles(_files_of(modules - {"__main__"}))
        self._parcels: dict[bool, Parcel] = {}
        self.name = name_of(example)
        #: of modules that it imports within functions, which a worker reads only then
        self.late_files = InputFiles(_files_of(late))
        self.digest = fingerprint(self._code, InputFiles(files_among(vars(example))).digest)

    def new(self) -> Scheduler:
        return instance_of(self._source, self._options)

    def parcel(self, by_value: bool) -> "Parcel":
        """For a worker: by name, or else with a copy of all of the user's code that it reaches."""
        if by_value not in self._parcels:
            self._parcels[by_value] = self._by_value() if by_value else self._by_name(self._code)
        return self._parcels[by_value]

    def _by_name(self, code: str | None) -> "Parcel":
        return Parcel(cloudpickle.dumps((self._entry, self._shared_options)), code)

    def _by_value(self) -> "Parcel":
        registered = cloudpickle.list_registry_pickle_by_value()
        kind = self._source if isinstance(self._source, type) else type(self._source)
        try:
            with contextlib.ExitStack() as stack:
                for module in self._modules:
                    if module.__name__ not in registered and is_users(module.__name__):
                        cloudpickle.register_pickle_by_value(module)
                        stack.callback(cloudpickle.unregister_pickle_by_value, module)
                # Annotations in quotes could not be resolved without the class's module.
                hints = typing.get_type_hints(kind, include_extras=True)
                return Parcel(cloudpickle.dumps((self._source, self._options, hints)), None, True)
        except Exception as error:
            if changed := self._sources.changed():
                raise TracekitError(
                    f"{changed} was edited during the study, and the earlier {self.name} cannot be "
                    f"sent to a worker ({error}). Run the study again."
                ) from error
            return self._by_name(None)  # the files are the same, so only its state has moved on


@dataclass(frozen=True)
class Parcel:
    """A pinned scheduler on its way to a worker."""

    content: bytes
    code: str | None  # the digest that it must have there
    by_value: bool = False

    def new(self) -> Scheduler | None:
        """None if the worker's files give another scheduler than the pinned one."""
        if self.by_value:
            source, options, hints = cloudpickle.loads(self.content)
            _resolve_annotations(source if isinstance(source, type) else type(source), hints)
            return instance_of(source, options)
        try:
            scheduler = instance_of(*resolved(*cloudpickle.loads(self.content)))
        except Exception:  # such as a file that is half edited
            if self.code is None:
                raise
            return None
        return scheduler if self.code in (None, _examined(scheduler)[0]) else None


def _resolve_annotations(kind: type, hints: Mapping[str, Any]) -> None:
    for owner in kind.__mro__:
        own = vars(owner).get("__annotations__", {})
        own.update({name: hints[name] for name, one in own.items() if isinstance(one, str)})


def _examined(scheduler: Scheduler) -> tuple[str, set[str], set[str]]:
    """Its digest, the modules that it reaches, and those of them that it imports late."""
    # A plug-in's code counts, though it lies among the libraries.
    homes = {kind.__module__.partition(".")[0] for kind in type(scheduler).__mro__}
    homes -= {"tracekit", *sys.stdlib_module_names}
    digest = Digest(lambda name: name.partition(".")[0] in homes or is_users(name))
    late: set[str] = set()
    try:
        code = digest.of(scheduler)
        for function in digest.functions:  # which grows, as their functions may import too
            for name, members in _late_imports(function):
                late.add(name)
                code = digest.of(members)
    except RecursionError:  # too deep to be told apart, so it is never taken for another
        code = uuid.uuid4().hex
    return code, digest.modules, late


def _late_imports(function: FunctionType) -> Iterator[tuple[str, list[Any]]]:
    """The user's modules that it imports when called, and what it may take from them."""
    for code in code_within(function.__code__):
        steps = [one for one in dis.get_instructions(code) if one.opname != "EXTENDED_ARG"]
        for place, step in enumerate(steps):
            if step.opname != "IMPORT_NAME":
                continue
            level, taken = steps[place - 2].argval, steps[place - 1].argval or ()
            with contextlib.suppress(Exception):  # the scheduler will meet that itself, or not
                package = function.__globals__.get("__package__")
                name = importlib.util.resolve_name("." * level + step.argval, package)
                if _is_users_import(name.partition(".")[0]):
                    __import__(name, fromlist=taken)
                    members = vars(sys.modules[name])
                    yield name, [members[one] for one in code.co_names if one in members]


def _is_users_import(package: str) -> bool:
    if package in sys.modules:
        return is_users(package)
    spec = importlib.util.find_spec(package)
    return spec is not None and spec.has_location and is_users(package, spec.origin)


def _files_of(modules: set[str]) -> list[Path]:
    files = (getattr(sys.modules.get(name), "__file__", None) for name in sorted(modules))
    return [Path(file) for file in files if file]
