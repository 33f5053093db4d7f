"""Modules that put a caller's own Verilog in the place of a link's wires."""

from collections.abc import Iterable, Mapping

from nagmimo_hw.engine import Wire


def splice(module: str, link: str, signals: Mapping[str, int], clocks: Iterable[str], wire: Wire) -> str:
    """Inside it, the link's two ends and the detector's clocks and resets have their usual names."""
    ports = [f"  input {clock}" for clock in clocks] + [
        f"  {'input' if (end == 'from') != (signal == 'ready') else 'output'} [{bits - 1}:0] {link}_{end}_t{signal}"
        for end in ("from", "to")
        for signal, bits in signals.items()
    ]
    payload = {signal: bits for signal, bits in signals.items() if signal not in ("valid", "ready")}
    return "\n".join([f"module {module} (", ",\n".join(ports), ");", wire(link, payload), "endmodule", ""])
