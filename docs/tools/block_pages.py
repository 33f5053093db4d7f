"""Writes the pages on the hardware blocks of the Gram engine and the receiver, from the blocks as they are built.

    python docs/tools/block_pages.py

What a block computes, and which function of the model it equals, come from its docstring.
"""

import inspect
import re
from collections import Counter
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import tomlkit
from amaranth.hdl import Fragment
from amaranth.lib import stream, wiring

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
#: Each block's page, title, design, latency and rate in words, and what each port is for.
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


class Port(NamedTuple):
    name: str
    kind: str
    purpose: str

    def item(self, direction: str = "") -> str:
        return f"- `{self.name}`, {self.kind}{direction}: {self.purpose}."


def pages() -> dict[Path, str]:
    found, index = {}, [TEXTS["introduction"], "| Page | Blocks |", "|---|---|"]
    for file, page in TEXTS["pages"].items():
        own = {name: text for name, text in TEXTS["blocks"].items() if text["page"] == file}
        found[FOLDER / f"{file}.md"] = _page(page, own)
        index.append(f"| [{page['title']}]({file}.md) | {', '.join(text['title'] for text in own.values())} |")
    return found | {FOLDER / "README.md": "\n".join([*index, ""])}


def _page(page: dict[str, str], blocks: dict[str, Any]) -> str:
    """A port that several blocks have is described once."""
    uses = Counter(port for name in blocks for port in _ports(name))
    shared = [port for port, count in uses.items() if count > 1]
    lines = [f"# {page['title']}\n", f"Covers: {page['covers']}. See also [the terms](README.md).\n"]
    lines += ["| Block | In the example | Latency | Rate | Multipliers |\n|---|---|---|---|---|"]
    lines += [*map(_figures, blocks), *(_section(name, shared) for name in blocks)]
    if shared:
        lines += ["\n## Shared ports\n", *(port.item() for port in shared)]
    return "\n".join([*lines, ""])


def _figures(name: str) -> str:
    (config, block, fragment), text = _built(name), TEXTS["blocks"][name]
    survey = Survey(config.multiplier_bits)
    for _, module in modules_of(fragment):
        survey.add(module)
    clocks = {key: f"{_RATES[key](config):,.0f}" for key in re.findall(r"{(\w+)}", text["rate"])}
    source = Path(inspect.getfile(type(block))).relative_to(ROOT).as_posix()
    return (
        f"| [{text['title']}](../../../{source}) | `{text['design']}` "
        f"| {text['latency'].format(f'{_latency(name, config, block):,.0f}')} "
        f"| {text['rate'].format(**clocks)} | {survey.counts['dsps']:,} |"
    )


def _section(name: str, shared: list[Port]) -> str:
    block, ports, sentences = _built(name).block, _ports(name), []
    for verb, is_input in ("takes", True), ("gives", False):
        if names := [f"`{port.name}`" for port, own in ports.items() if port in shared and own == is_input]:
            sentences.append(f"{verb} {', '.join(names)}")
    of_shared = f" Of [the shared ports](#shared-ports) it {' and '.join(sentences)}." * bool(sentences)
    items = [port.item(" in" if is_input else " out") for port, is_input in ports.items() if port not in shared]
    parts = [f"\n## {TEXTS['blocks'][name]['title']}", _description(block), _model(block) + of_shared, "\n".join(items)]
    return "\n\n".join(filter(None, parts))


def _built(name: str) -> Built:
    text = TEXTS["blocks"][name]
    return _blocks(text["design"], text["top"])[name]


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
    return "It changes no value."


def _markdown(text: str) -> str:
    return " ".join(re.sub(r":\w+:`", "`", text).replace("``", "`").split())


def _ports(name: str) -> dict[Port, bool]:
    """And whether each is an input. A memory's is one at the block that has the memory."""
    found, purposes = {}, TEXTS["ports"] | TEXTS["blocks"][name].get("ports", {})
    for port, member in _built(name).block.signature.members.items():
        if member.is_port:
            kind = "wires"
        elif isinstance(member.signature, stream.Signature):
            kind = "event" if member.signature.always_ready else "stream"
        else:
            assert isinstance(member.signature, Reader)
            kind = "reads"
        found[Port(port, kind, purposes[re.sub(r"[0-9]+$", "", port)])] = member.flow == wiring.In
    return found


if __name__ == "__main__":
    for path, text in pages().items():
        files.write_text(path, text)
