"""A scheduler as it stood when its study began, whatever is edited afterwards."""

import contextlib
import dis
import functools
import importlib
import importlib.util
import io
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
        self._modules = modules
        self._sources = InputFiles(_files_of(modules - {"__main__"}))
        self._trusts_files = False
        # A copy could not resolve annotations in quotes, as it lacks the class's module.
        self._hints: dict[str, Any] = {}
        with contextlib.suppress(NameError):
            self._hints = typing.get_type_hints(type(example), include_extras=True)
        self.name = name_of(example)
        # A worker reads these only when a function imports them.
        self._late_files = InputFiles(_files_of(late))
        self.option_files = InputFiles(files_among(vars(example)))
        self.digest = fingerprint(self._code, self.option_files.digest)

    def new(self) -> Scheduler:
        return instance_of(self._source, self._options)

    def parcel(self, n_refused: int) -> "Parcel":
        """For a worker, which refuses a parcel that does not give it the pinned code.

        The first names the scheduler, and the second holds a copy of all of the user's code that it
        reaches. The last is taken on trust, and so only while the files are unchanged.
        """
        if n_refused == 0:
            return Parcel(self._by_name, None, self._code)
        if n_refused == 1 and self._copy:
            return Parcel(None, self._copy, self._code)
        if edited := self._sources.changed():
            raise TracekitError(
                f"{edited} was edited during the study, and the earlier {self.name} cannot be "
                "copied to a worker. Run the study again."
            )
        self._trusts_files = True
        return Parcel(self._by_name, self._copy, None)

    def edited_file(self) -> Path | None:
        """One that has changed, and that a run may have read since."""
        return self._late_files.changed() or (
            self._sources.changed() if self._trusts_files else None
        )

    @functools.cached_property
    def _by_name(self) -> bytes:
        return cloudpickle.dumps((self._entry, self._shared_options))

    @functools.cached_property
    def _copy(self) -> bytes | None:
        """None if something in it cannot be pickled, such as a lock."""
        registered = cloudpickle.list_registry_pickle_by_value()
        with contextlib.suppress(Exception), contextlib.ExitStack() as stack:
            for name in self._modules - registered:
                if (module := sys.modules.get(name)) and is_users(name):
                    cloudpickle.register_pickle_by_value(module)
                    stack.callback(cloudpickle.unregister_pickle_by_value, module)
            _Copier(file := io.BytesIO()).dump((self._source, self._options, self._hints))
            return file.getvalue()
        return None


class _Copier(cloudpickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        """A function under ``functools.cache`` would travel by name."""
        if isinstance(value, functools._lru_cache_wrapper) and is_users(value.__module__):
            return _cached, (value.__wrapped__, value.cache_parameters())
        return super().reducer_override(value)


def _cached(function: Any, parameters: dict[str, Any]) -> Any:
    return functools.lru_cache(**parameters)(function)


@dataclass(frozen=True)
class Parcel:
    """A pinned scheduler on its way to a worker."""

    by_name: bytes | None
    copy: bytes | None
    code: str | None  # the digest that it must have there

    def new(self) -> Scheduler | None:
        """None if it gives another scheduler than the pinned one, or none at all."""
        try:
            scheduler = self._unpacked()
        except Exception:  # such as a file that is half edited
            if self.code is None:
                raise
            return None
        return scheduler if self.code is None or self.code == _examined(scheduler)[0] else None

    def _unpacked(self) -> Scheduler:
        if self.copy:
            try:
                source, options, hints = cloudpickle.loads(self.copy)
                _resolve_annotations(source if isinstance(source, type) else type(source), hints)
                return instance_of(source, options)
            except Exception:
                if not self.by_name:
                    raise
        return instance_of(*resolved(*cloudpickle.loads(self.by_name)))


def _resolve_annotations(kind: type, hints: Mapping[str, Any]) -> None:
    for owner in kind.__mro__:
        own = vars(owner).get("__annotations__", {})
        own.update({name: hints.get(name, x) for name, x in own.items() if isinstance(x, str)})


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
