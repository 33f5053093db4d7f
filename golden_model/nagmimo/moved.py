"""Keeps released modules and names working where they were, with a warning that says where they are now."""

import importlib
import sys
import warnings
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import ModuleType
from typing import Any

from nagmimo.former_names import HOMES, NAMES


def warn_of_move(former: str, present: str) -> None:
    """It points at the first caller outside this file and the import system, which is whose line must change."""
    frame, level = sys._getframe(), 1  # noqa: SLF001
    while frame.f_back and (frame.f_globals.get("__name__") or "").startswith((__name__, "importlib", "_frozen")):
        level += "_bootstrap" not in frame.f_code.co_filename
        frame = frame.f_back
    warnings.warn(f"{former} is now {present}.", DeprecationWarning, stacklevel=level)


def renamed_to(name: str) -> Any:
    """A class's member, under its former name."""
    return _FormerMember(name)


def chosen_backend(backend: str, engine: str | None) -> str:
    """``engine`` was this argument's name."""
    if engine is not None:
        warnings.warn("The argument engine= is now backend=.", DeprecationWarning, stacklevel=3)
    return backend if engine is None else engine


class _FormerMember:
    def __init__(self, present: str) -> None:
        self._present = present

    def __set_name__(self, owner: type, name: str) -> None:
        self._names = f"{owner.__name__}.{name}", f"{owner.__name__}.{self._present}"

    def __get__(self, instance: object, owner: type) -> Any:
        # A port exists only on an instance, and tools that list a class ask for every member.
        if instance is None and not hasattr(owner, self._present):
            return self
        if instance is not None:
            warn_of_move(*self._names)
        return getattr(owner if instance is None else instance, self._present)


def _answer_to_former_names(module: ModuleType) -> None:
    def __getattr__(name: str) -> Any:
        if (present := NAMES[module.__name__].get(name)) is None:
            raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")
        home, _, own = present.rpartition(":")
        home, own = home or module.__name__, own or name
        warn_of_move(f"{module.__name__}.{name}", f"{home}.{own}")
        return getattr(importlib.import_module(home), own)

    vars(module)["__getattr__"] = __getattr__


class _WithFormerNames(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        _answer_to_former_names(module)


class Forwarder(MetaPathFinder, Loader):
    """Both names of a module give the same object, so its classes and caches exist once."""

    def find_spec(self, name: str, path: Any = None, target: object = None) -> ModuleSpec | None:
        if name in NAMES and (spec := PathFinder.find_spec(name, path)) and type(spec.loader) is SourceFileLoader:
            spec.loader = _WithFormerNames(name, spec.loader.path)
            return spec
        return ModuleSpec(name, self) if name in HOMES else None

    def exec_module(self, module: ModuleType) -> None:
        warn_of_move(module.__name__, HOMES[module.__name__])
        sys.modules[module.__name__] = importlib.import_module(HOMES[module.__name__])


def install() -> None:
    # First, or the usual finder would load a moved package's modules a second time.
    sys.meta_path.insert(0, Forwarder())
    for name in NAMES.keys() & sys.modules.keys():
        _answer_to_former_names(sys.modules[name])
