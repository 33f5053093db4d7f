"""Writes a page for each hardware block of the Gram engine and the receiver, from the block as it is built.

    python docs/tools/block_pages.py

What a block computes, and which function of the model it equals, come from its docstring.
"""

import inspect
import re
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import tomlkit
from amaranth import Shape
from amaranth.hdl import Fragment
from amaranth.lib import data, stream, wiring

from nagmimo import files
from nagmimo.gram.design.config import GramConfig
from nagmimo_hw.arithmetic.survey import Survey, modules_of
from nagmimo_hw.engine import rtl_of
from nagmimo_hw.gram.cu.timing import Timing
from nagmimo_hw.gram.du.correlator import Correlator
from nagmimo_hw.gram.irc_drift import timing as irc_drift
from nagmimo_hw.receiver import timing
from nagmimo_hw.receiver.records import Reader

ROOT = Path(__file__).parents[2]
FOLDER = ROOT / "docs/reference/blocks"
#: Each block's title, design, latency and rate in words, and what each port is for.
TEXTS: dict[str, Any] = tomlkit.parse(Path(__file__).with_name("blocks.toml").read_text()).unwrap()
_VECTORS = 10
#: The clocks that a block's ``latency`` text speaks of, where they are not its ``LATENCY`` or its ``latency(config)``.
_CLOCKS: dict[str, Callable[[GramConfig, Any], float]] = {
    **{
        block: lambda config, _, name=name: getattr(Timing(config), name)
        for block, name in {
            **{"Factoriser": "entry", "Inverter": "lmmse", "ForwardSolver": "whitened", "BackSolver": "estimate"},
            **{"Drawer": "drawn", "Sweeper": "opinions", "Voter": "llrs", "SlopeScaler": "drift"},
            **{"Traveller": "travel", "Corrector": "whitened"},
        }.items()
    },
    **dict.fromkeys(["Correlator", "PairedCorrelator"], lambda config, _: Correlator.latency(config)),
    "Products": lambda config, _: irc_drift.correlating_latency(config, _VECTORS),
    "Rejector": lambda config, block: block.latency(config, _VECTORS),
    "Worker": lambda config, block: block.clocks(config, _VECTORS),
    "Eliminator": lambda _, block: block.latency,
    "Meter": lambda config, _: timing.metering_clocks(config, timing.usual_group(config)),
    "Pivots": lambda config, block: block.loading_clocks(16) + block.clocks(config, 16),
    **dict.fromkeys(["Reporter", "ReportReader", "Dispatcher"], lambda *_: 1),
    "CrcGenerator": lambda *_: 0,
    "PipelinedUnit": lambda config, _: timing.du_figures(config).latency,
}
#: The clocks that its ``rate`` text may speak of.
_RATES: dict[str, Callable[[GramConfig], float]] = {
    "column": lambda config: config.groups * config.tiles,
    "users": lambda config: config.users,
    "factorising": lambda config: config.users * (config.users + 1),
    "inverting": lambda config: config.users**2,
    "correlating": lambda config: irc_drift.correlating_clocks(config, _VECTORS, sharing=4),
    "rejecting": lambda config: irc_drift.rejecting_clocks(config, _VECTORS),
    **{
        name: lambda config, name=name: getattr(timing, f"{name}_clocks")(config, timing.usual_group(config))
        for name in ("loading", "fitting", "filtering", "sending", "group")
    },
}


class Built(NamedTuple):
    config: GramConfig
    block: Any
    fragment: Any


def pages() -> dict[Path, str]:
    found = {FOLDER / f"{_file(name)}.md": _page(name, text) for name, text in TEXTS["blocks"].items()}
    rows = []
    for name, text in TEXTS["blocks"].items():
        first, *_ = _description(_built(name).block).splitlines()
        rows.append(f"| [{text['title']}]({_file(name)}.md) | {text['place']} | {first} |")
    index = [TEXTS["introduction"], "| Block | Where | What it does |", "|---|---|---|", *rows, ""]
    return found | {FOLDER / "README.md": "\n".join(index)}


def _page(name: str, text: dict[str, Any]) -> str:
    (config, block, fragment), design = _built(name), text["design"]
    survey = Survey(config.multiplier_bits)
    for _, module in modules_of(fragment):
        survey.add(module)
    clocks = {key: f"{_RATES[key](config):,.0f}" for key in re.findall(r"{(\w+)}", text["rate"])}
    dsps, source = survey.counts["dsps"], Path(inspect.getfile(type(block))).relative_to(ROOT).as_posix()
    return "\n".join(
        [
            f"# {text['title']}\n",
            f"Covers: {text['covers']}. See also [the terms](README.md).\n",
            f"{_description(block)}\n",
            f"| In | [`{design}`](../../../examples/{design}.toml) |\n|---|---|",
            f"| Latency | {text['latency'].format(f'{_latency(name, config, block):,.0f}')} |",
            f"| Rate | {text['rate'].format(**clocks)} |",
            f"| Multipliers | {f'{dsps:,} of 25 by 18 bits, counted before synthesis' if dsps else 'None'} |",
            f"| In the model | {_model(block)} |",
            f"| Source | [`{name}`](../../../{source}) |\n",
            "| Port | Direction | Kind | Fields, with their bits | Purpose |\n|---|---|---|---|---|",
            *_ports(block, TEXTS["ports"] | text.get("ports", {})),
            "",
        ]
    )


def _built(name: str) -> Built:
    text = TEXTS["blocks"][name]
    return _blocks(text["design"], "cu" if text["place"] == "CU" else "cluster")[name]


@cache
def _blocks(design: str, top: str) -> dict[str, Built]:
    """The first of each kind. The CU's further cores would only add time."""
    config, found = GramConfig.load(ROOT / f"examples/{design}.toml"), dict[str, Built]()
    for _, fragment in modules_of(Fragment.get(rtl_of(config).components[top](config.replace(cores=1)), None)):
        for block in fragment.origins or ():
            found.setdefault(type(block).__name__, Built(config, block, fragment))
    return found


def _latency(name: str, config: GramConfig, block: Any) -> float:
    if name in _CLOCKS:
        return _CLOCKS[name](config, block)
    return block.LATENCY if hasattr(block, "LATENCY") else block.latency(config)


def _description(block: Any) -> str:
    """The docstring before its ports. An indented paragraph is equations."""
    paragraphs = inspect.cleandoc(type(block).__doc__ or "").split("\n\nPorts")[0].split("\n\n")
    return "\n\n".join(
        f"```\n{inspect.cleandoc(chr(10) + one)}\n```" if one.startswith(" ") else _markdown(one) for one in paragraphs
    )


def _model(block: Any) -> str:
    for kind in type(block).__mro__:
        if found := re.search(r"(?s)Bit-exact\s+with\s+(.*)", kind.__doc__ or ""):
            return f"It is bit-exact with {_markdown(found[1])}"
    return "Nothing. It only checks, marks or moves data, and changes no value"


def _markdown(text: str) -> str:
    return " ".join(re.sub(r":\w+:`", "`", text).replace("``", "`").split())


def _ports(block: Any, purposes: dict[str, str]) -> Iterator[str]:
    for name, member in block.signature.members.items():
        kind, direction = "Wires", "In" if member.flow == wiring.In else "Out"
        if member.is_port:
            fields = _fields(member.shape)
        elif isinstance(member.signature, stream.Signature):
            kind = "Event" if member.signature.always_ready else "Stream"
            fields = _fields(member.signature.members["payload"].shape)
        else:
            assert isinstance(member.signature, Reader)
            kind, direction = "Memory", "Serves" if member.flow == wiring.In else "Reads"
            fields = f"{_fields(member.signature.address)}; and the data, {_fields(member.signature.data)}"
        yield f"| `{name}` | {direction} | {kind} | {fields} | {purposes[re.sub(r'[0-9]+$', '', name)]} |"


def _fields(shape: Any) -> str:
    if isinstance(shape, data.StructLayout) and len(shape.members) <= 16:
        return ", ".join(f"`{name}` {_bits(one)}" for name, one in shape.members.items())
    return _bits(shape)


def _bits(shape: Any) -> str:
    if isinstance(shape, data.ArrayLayout):
        return f"{shape.length} x {_bits(shape.elem_shape)}"
    return f"{Shape.cast(shape).width:,}"


def _file(name: str) -> str:
    return re.sub(r"(?<!^)(?=[A-Z])", "_", name).lower()


if __name__ == "__main__":
    for path, text in pages().items():
        files.write_text(path, text)
