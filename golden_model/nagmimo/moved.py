"""Keeps a released module importable under its first name. Nothing inside nagmimo uses those names."""

import importlib
import sys
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

#: By package and folder, the modules that lie under the package's ``gradient``. An empty name is the folder.
_INTO_GRADIENT = {
    "nagmimo": {
        "algorithm": " cu du randomness registers scaling soft",
        "design": "algorithm datapath formats hardware",
        "kernel": "cu du launch memory plan randomness scaling",
        "link": " packets register_map stimulus traffic words",
    },
    "nagmimo_hw": {
        "cu": " admission control dispatcher lane preprocessor randomness records registers results sender soft "
        "unit users vectors",
        "du": " contexts loader meter projection requests residual sequencer storage streams unit",
        "network": "__init__ cluster junction link",
    },
    "nagmimo_sim": {"benches": "closed_loop counters detector detector_bench du_bench port"},
}
HOMES = {
    f"{package}.{folder}.{name}".rstrip("."): f"{package}.gradient.{folder}.{name}".rstrip(".")
    for package, folders in _INTO_GRADIENT.items()
    for folder, names in folders.items()
    for name in names.replace("__init__", "").split(" ")
} | {
    "nagmimo_hw.handoff.vectors": "nagmimo_hw.gradient.vectors",
    "nagmimo_hw.cu.dealer": "nagmimo_hw.gradient.cu.batches",
    "nagmimo_sim.benches.blocks": "nagmimo_sim.gradient.benches.du",
    "nagmimo_sim.channels.link": "nagmimo_sim.channels.uplink",
    "nagmimo_sim.coded.extra": "nagmimo_sim.extra",
    "nagmimo_sim.coded.uma": "nagmimo_sim.channels.uma",
    "nagmimo_sim.paper.laboratory": "nagmimo_sim.paper.campaign",
    "nagmimo_sim.plots.word_lengths": "nagmimo_sim.bitwidths.figures",
    "nagmimo_sim.rtl.build": "nagmimo_sim.simulator.build",
    "nagmimo_sim.rtl.coverage": "nagmimo_sim.simulator.coverage",
    "nagmimo_sim.rtl.estimates": "nagmimo_sim.gradient.estimates",
    "nagmimo_sim.rtl.harness": "nagmimo_sim.gradient.harness",
    "nagmimo_sim.rtl.links": "nagmimo_sim.gradient.slow_links",
    "nagmimo_sim.rtl.timing": "nagmimo_sim.gradient.timing",
    "nagmimo_sim.rtl.toolchain": "nagmimo_sim.simulator.toolchain",
    "nagmimo_sim.rtl.wrapper": "nagmimo_sim.gradient.wrapper",
    "nagmimo_sim.tuning.space": "nagmimo.gradient.tuning",
}


class Forwarder(MetaPathFinder, Loader):
    """Both names give the same module object, so its classes and caches exist once."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in HOMES else None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(HOMES[module.__name__])


def install() -> None:
    # First, or the usual finder would load a moved package's modules a second time.
    sys.meta_path.insert(0, Forwarder())
