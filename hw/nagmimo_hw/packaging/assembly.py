# amaranth: UnusedElaboratable=no
"""The whole detector: instances of the exported CU and clusters, wired by their signatures.

Each kind of part is converted once, on its own, so here it is only an ``Instance`` with that part's signature.
"""

from collections.abc import Callable, Iterator, Mapping
from functools import lru_cache
from types import SimpleNamespace
from typing import Any

from amaranth import Cat, Const, Instance, Module, Signal, Value
from amaranth.lib import wiring

from nagmimo import Config
from nagmimo.errors import CheckError
from nagmimo_hw.engine import Ports, rtl_of
from nagmimo_hw.packaging.axi import axi_ports, port_bits

CLOCK_AND_RESET: Ports = {"aclk": (True, 1), "aresetn": (True, 1)}


class WiringError(CheckError):
    """A port of a part is connected to nothing, to two things, or to a port of another shape."""


class Assembly:
    """An engine's ``connections`` place the parts, and say what becomes of every port. Anything less is an error.

    ``modules`` names each top's module. With ``is_spliced`` each link passes through a module of its own, which
    ``splices`` names with the bits of its signals, so that a test can make the link slow or faulty.
    """

    def __init__(self, config: Config, modules: Mapping[str, str], is_spliced: bool = False) -> None:
        self.config, self.module = config, Module()
        self.splices: dict[str, dict[str, int]] = {}
        self._modules, self._is_spliced = modules, is_spliced
        self._signatures: dict[str, wiring.Signature] = {}
        self._loose: dict[int, str] = {}
        boards = dict.fromkeys(board_of(config, index) for index in (None, *range(config.clusters)))
        self.clocks = {board + name: Signal(name=board + name) for board in boards for name in CLOCK_AND_RESET}
        #: Each port of the detector, and whether it is an input.
        self.ports = {name: (True, signal) for name, signal in self.clocks.items()}
        rtl_of(config).connections(self)
        if self._loose:
            raise WiringError(f"Nothing is connected to {', '.join(self._loose.values())}.")

    def cu(self) -> Any:
        return self._place("cu", "cu", None)

    def cluster(self, index: int, up: int | None) -> Any:
        """Its link leads ``up`` to that cluster, or else to the CU, whose clock the link then has."""
        cluster = self._place("cluster", f"cluster{index}", index)
        for name in CLOCK_AND_RESET if self.config.separate_boards else ():
            self.drive(getattr(cluster, f"up_{name}"), self.clocks[board_of(self.config, up) + name])
        return cluster

    def expose(self, part: Any, name: str, number: int | str = "") -> None:
        """Makes a part's stream or bus one of the detector's, with ``number`` after its name."""
        own, outer = getattr(part, name), f"{name}{number}"
        self._take(own)
        holder = SimpleNamespace(signature=wiring.Signature({outer: part.signature.members[name]}), **{outer: own})
        for port, flow, inner in axi_ports(holder):
            signal = Signal(port_bits(port, inner), name=port)
            self.ports[port] = flow == wiring.In, signal
            self.module.d.comb += inner.eq(signal) if flow == wiring.In else signal.eq(inner.as_unsigned())

    def link(self, name: str, source: Any, sink: Any) -> None:
        """One stream between two parts."""
        ends = " and ".join(self._take(end)[0].rpartition(".")[0] for end in (source, sink))
        widths = [{field: one.width for field, one in end.payload.shape()} for end in (source, sink)]
        if widths[0] != widths[1] or not _is_source(source) or _is_source(sink):
            raise WiringError(f"{ends} are not the two ends of one kind of stream: they have {widths}.")
        if self._is_spliced:
            self._splice(name, source, sink)
        else:
            wiring.connect(self.module, source, sink)

    def drive(self, port: Signal, value: Value | int) -> None:
        [name], given = self._take(port), Value.cast(value)
        if len(given) > len(port) or (isinstance(value, Value) and len(given) < len(port)):
            raise WiringError(f"{name} has {len(port)} bits, and is given {len(given)}.")
        self.module.d.comb += port.eq(given)

    def read(self, port: Signal) -> Signal:
        self._take(port)
        return port

    def leave_idle(self, port: Any) -> None:
        """An output goes nowhere, and all that a stream takes in is zero."""
        self._take(port)

    def _place(self, top: str, label: str, board: int | None) -> Any:
        if top not in self._signatures:
            self._signatures[top] = rtl_of(self.config).components[top](self.config).signature
        part = self._signatures[top].create(path=(label,))
        for path, _, value in part.signature.flatten(part):
            self._loose[id(Value.cast(value))] = ".".join([label, *map(str, path)])
        pins = [("i", name, self.clocks[board_of(self.config, board) + name]) for name in CLOCK_AND_RESET]
        pins += [_pin(name, flow == wiring.In, value) for name, flow, value in axi_ports(part)]
        self.module.submodules[label] = Instance(self._modules[top], *pins)
        return part

    def _splice(self, name: str, source: Any, sink: Any) -> None:
        pins = [("i", clock, signal) for clock, signal in self.clocks.items()]
        for end, stream in (("from", source), ("to", sink)):
            own = {field: Value.cast(stream.payload[field]) for field, _ in stream.payload.shape()}
            own |= {"valid": stream.valid, "ready": stream.ready}
            pins += [_pin(f"{name}_{end}_t{x}", (end == "from") != (x == "ready"), own[x]) for x in own]
        self.splices[name] = {field: port_bits(f"_t{field}", value) for field, value in own.items()}
        self.module.submodules[name] = Instance(f"{self._modules['detector']}_{name}", *pins)

    def _take(self, port: Any) -> list[str]:
        """Marks its signals as dealt with, and returns their names."""
        try:
            return [self._loose.pop(id(signal)) for signal in _signals(port)]
        except KeyError:
            raise WiringError(f"{port!r} is connected twice, or is no port of a part.") from None


def ports_of(kind: Callable[[Any], wiring.Component], config: Config) -> Ports:
    """The component is built only to be asked for its ports, which this file's first line tells Amaranth."""
    component = kind(config)
    return {name: (flow == wiring.In, port_bits(name, value)) for name, flow, value in axi_ports(component)}


def detector_ports(config: Config) -> Ports:
    return dict(_detector_ports(config))


def board_of(config: Config, cluster: int | None) -> str:
    """What the names of a cluster's clock and reset start with in the detector, or with no cluster the CU's."""
    return f"cluster{cluster}_" if config.separate_boards and cluster is not None else ""


def board_of_stream(config: Config, name: str) -> str:
    """The same for a stream of the detector, or of a cluster."""
    if config.separate_boards and "_axis_up" in name:
        return "up_"
    number = name.removeprefix("s_axis_samples")
    return board_of(config, int(number) if number.isdecimal() else None)


@lru_cache(maxsize=16)
def _detector_ports(config: Config) -> Ports:
    ports = Assembly(config, {top: top for top in rtl_of(config).components}).ports
    return {name: (inward, len(signal)) for name, (inward, signal) in ports.items()}


def _pin(name: str, inward: bool, value: Value) -> tuple[str, str, Value]:
    """With the bits that fill TDATA up to whole bytes."""
    spare = port_bits(name, value) - len(value)
    return ("i", name, Cat(value, Const(0, spare))) if inward else ("o", name, Cat(value, Signal(spare, name="")))


def _signals(port: Any) -> Iterator[Value]:
    if hasattr(port, "signature"):
        yield from (Value.cast(value) for _, _, value in port.signature.flatten(port))
    else:
        yield Value.cast(port)


def _is_source(stream: Any) -> bool:
    return bool(stream.signature.members["valid"].flow == wiring.Out)
