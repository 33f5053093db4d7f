"""The copy of the host's driver that an export has, which needs only NumPy and Python 3.10.

It is the driver's own source, and all of the model that it imports, under another package name. The modules that need
pydantic are left out. What is imported from them comes from ``settings.py``, which has this one design's values.
"""

import ast
import re
from collections.abc import Iterator
from functools import cached_property
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from pprint import pformat
from typing import Any

from nagmimo import Format, Slot, __version__
from nagmimo.gram.design.config import RUN_TIME, GramConfig
from nagmimo.nr.slot import Ue
from nagmimo_hw.packaging.pages import render

_ROOT = "nagmimo"
#: The driver, and what ``settings.py`` imports.
_WANTED = "driver", "design.decoders", "nr.mcs", "nr.slot_rules", "numerics.format", "qam"
_IMPORT = re.compile(rf"(?m)^( *from ){_ROOT}\b([\w.]*)(?= import )")
#: Python 3.10 lacks ``Self`` and generic named tuples, which only the annotations need.
_FOR_PYTHON_3_10 = {
    r"(?m)^(from typing import .*?)(?:, Self\b|\bSelf, )(.*)$": r"\1\2\nfrom typing import Any as Self",
    r"\(NamedTuple, Generic\[\w+\]\)": "(NamedTuple)",
}
#: ``settings.py`` has classes of these names. Any other class stands only in annotations.
_OWN_CLASSES = "Config", "GramConfig", "Slot", "Ue"


def host_files(config: GramConfig, package: str) -> dict[str, str]:
    sources, stood_in = _closure()

    def renamed(found: re.Match[str]) -> str:
        return found[1] + package + (".settings" if _ROOT + found[2] in stood_in else found[2])

    files = {}
    for module, text in sources.items():
        for pattern, replacement in _FOR_PYTHON_3_10.items():
            text = re.sub(pattern, replacement, text)
        files[f"{package}/{_path(module).relative_to(_path(_ROOT).parent).as_posix()}"] = _IMPORT.sub(renamed, text)
    others = {name: getattr(import_module(module), name) for module, names in stood_in.items() for name in names}
    facts = {
        "package": package,
        "version": __version__,
        "config": config,
        "values": _values(config),
        "formats": pformat(dict(config.formats)),
        "build": config.build_number(RUN_TIME),
        "others": {name: _source(value) for name, value in sorted(others.items()) if name not in _OWN_CLASSES},
        "rules": {kind.__name__: pformat(dict(_rules(kind)), sort_dicts=False) for kind in (Ue, Slot)},
    }
    return files | {f"{package}/{name}": render(f"dma/{name}", **facts) for name in ("__init__.py", "settings.py")}


def _closure() -> tuple[dict[str, str], dict[str, set[str]]]:
    """The text of each module that is copied; and for each that is left out, the names that are wanted of it."""
    sources, stood_in, waiting = dict[str, str](), dict[str, set[str]](), [f"{_ROOT}.{name}" for name in _WANTED]
    while waiting:
        if (module := waiting.pop()) in sources or module == _ROOT:
            continue
        sources[module] = _path(module).read_text(encoding="utf-8")
        waiting.append(module.rpartition(".")[0])
        for node in ast.parse(sources[module]).body:
            if isinstance(node, ast.ImportFrom) and node.module and node.module.split(".")[0] == _ROOT:
                names = [alias.name for alias in node.names]
                if "from pydantic" in _path(node.module).read_text(encoding="utf-8"):
                    stood_in.setdefault(node.module, set()).update(names)
                    continue
                is_package = _path(node.module).stem == "__init__"
                waiting += [
                    node.module,
                    *(f"{node.module}.{x}" for x in names if is_package and find_spec(f"{node.module}.{x}")),
                ]
    return dict(sorted(sources.items())), stood_in


def _path(module: str) -> Path:
    return Path(str(import_module(module).__file__))


def _values(config: GramConfig) -> dict[str, str]:
    """Its settings, and all that follows from them and is plain data."""
    kinds = [kind for kind in type(config).__mro__ if kind.__module__.startswith(_ROOT)]
    derived = [
        name for kind in kinds for name, one in vars(kind).items() if isinstance(one, property | cached_property)
    ]
    values = {name: getattr(config, name) for name in ("engine", *type(config).model_fields, *sorted(derived))}
    return {name: pformat(value) for name, value in values.items() if _is_plain(value)}


def _is_plain(value: Any) -> bool:
    if isinstance(value, dict):
        return all(map(_is_plain, value.values()))
    return isinstance(value, int | float | str | Format)


def _source(value: Any) -> str:
    if isinstance(value, set):
        return f"set({sorted(value)})"
    return "Any" if isinstance(value, type) else repr(value)


def _rules(kind: Any) -> Iterator[tuple[str, dict[str, Any]]]:
    for name, schema in kind.model_json_schema()["properties"].items():
        yield name, {key: schema[key] for key in ("type", "default", "minimum", "maximum", "enum") if key in schema}
