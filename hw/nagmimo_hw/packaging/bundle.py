"""Everything that an export holds, as text."""

from nagmimo import Config, InputError, __version__
from nagmimo.driver.transfers import DEFAULT_STREAM_BITS, REGISTERS
from nagmimo_hw.engine import Ports, folder_of, rtl_of
from nagmimo_hw.flow.crossing import EMPTYING_CLOCKS
from nagmimo_hw.packaging.dma.extras import dma_files
from nagmimo_hw.packaging.dma.registers import constants as dma_constants
from nagmimo_hw.packaging.dma.top import transfers_of
from nagmimo_hw.packaging.pages import register_page, render
from nagmimo_hw.packaging.testbench import testbench_files
from nagmimo_hw.packaging.vendors import crossings_in
from nagmimo_hw.packaging.verilog import (
    VERILATOR_MAKE_SETTINGS,
    WAIVED_LINTS,
    module_names,
    partners,
    ports_of_top,
    to_verilog,
)

DEFAULT_CLOCK_MHZ = 200.0
FOLDERS = "tb", "vectors", "vendor"


def check_clock(clock_mhz: float) -> None:
    if not isinstance(clock_mhz, int | float) or not 1 <= clock_mhz <= 2000:
        raise InputError(f"A clock of {clock_mhz!r} MHz is out of range. Give one from 1 to 2000.")


def bundle(
    config: Config, top: str, prefix: str, clock_mhz: float, seed: int, stream_bits: int = DEFAULT_STREAM_BITS
) -> dict[str, str]:
    """Each file's text, by its path in the folder."""
    form = transfers_of(config, stream_bits) if top == "dma" else None
    module, ports, rtl = module_names(prefix)[top], ports_of_top(config, top, stream_bits), rtl_of(config)
    files = {
        f"{module}.v": to_verilog(config, top, prefix=prefix, stream_bits=stream_bits),
        "design.toml": config.to_toml(),
    }
    registers, at_reset = (REGISTERS, dma_constants(form.word_bytes)) if form else ({}, {})
    if top in ("cu", "detector", "dma"):
        files["registers.md"] = register_page(config, registers, at_reset)
    bench = testbench_files(config, top, prefix, seed, stream_bits)
    if top in ("cu", "cluster"):
        bench[f"tb/{module}_partners.v"] = partners(config, top, prefix)
    facts = {
        "config": config,
        "top": top,
        "prefix": prefix,
        "module": module,
        "version": __version__,
        "core": f"nagmimo:mimo:{module}",
        "clock_mhz": clock_mhz,
        "ports": ports,
        "clocks": [name for name in ports if name.endswith("aclk")],
        "crossings": (crossings := crossings_in(files[f"{module}.v"], module)),
        "is_apart": config.separate_boards and top not in ("du", "dma"),
        "emptying_clocks": EMPTYING_CLOCKS,
        "interfaces": _interfaces(ports),
        "registers": rtl.registers(config) | registers,
        "at_reset": rtl.at_reset(config) | at_reset,
        **rtl.facts(config, top),
        "bench_sources": [name for name in bench if name.endswith(".v")],
        "vector_files": [name for name in bench if name.endswith(".hex")],
        "waivers": [f"-Wno-{lint}" for lint in (*WAIVED_LINTS, "UNOPTFLAT")],
        "verilator_make": [*VERILATOR_MAKE_SETTINGS, "PYTHON3=python3", "CFG_CXXFLAGS_COROUTINES=-fcoroutines"],
    }
    templates = {
        "datasheet.md": f"{folder_of(config)}/datasheet.md",
        f"{prefix}.h": f"{folder_of(config)}/header.h",
        "Makefile": "Makefile",
        f"{module}.core": "fusesoc.core",
        "vendor/clock.xdc": "clock.sdc",
        **{f"vendor/{name}": name for name in ("clock.sdc", "vivado.tcl", "quartus.tcl")},
        **{f"vendor/{name}": name for name in ("crossings.xdc", "crossings.sdc") if any(crossings)},
    }
    pages = {name: render(template, **facts) for name, template in templates.items()}
    if form:
        inside = {"top": "detector", "module": module_names(prefix)["detector"], "is_inside": True}
        pages["detector.md"] = render(templates["datasheet.md"], **facts | inside)
        pages |= dma_files(form, facts)
    return files | pages | bench


def _interfaces(ports: Ports) -> dict[str, list[str]]:
    grouped: dict[str, list[str]] = {}
    for name, (inward, bits) in ports.items():
        interface, _, signal = name.rpartition("_") if "_axi" in name else (name, "", "input" if inward else "output")
        grouped.setdefault(interface, []).append(f"{signal} {bits}" if bits > 1 else signal)
    return grouped
