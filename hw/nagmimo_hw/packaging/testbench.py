"""The plain Verilog testbench of an export, and its hex files."""

from dataclasses import dataclass

from nagmimo import Config
from nagmimo.driver.transfers import DEFAULT_STREAM_BITS
from nagmimo_hw.engine import Ports, rtl_of
from nagmimo_hw.packaging.assembly import board_of_stream
from nagmimo_hw.packaging.dma.top import transfers_of
from nagmimo_hw.packaging.dma.vectors import dma_vectors
from nagmimo_hw.packaging.pages import render
from nagmimo_hw.packaging.script import Action, Beat
from nagmimo_hw.packaging.verilog import module_names, ports_of_top

#: From the top of a line of a hex file to its bottom. Each has whole digits.
_FIELDS = ("phase", "user", "dest", "id", "keep", "last", "data")
_PHASE_BITS = 4


@dataclass(frozen=True)
class StreamPort:
    name: str
    file: str
    fields: dict[str, int]  #: the bits of each signal
    beats: list[Beat]
    board: str = ""  #: starts the names of its clock and reset

    @property
    def is_input(self) -> bool:
        return self.name.startswith("s_")

    @property
    def bits(self) -> int:
        return 4 * sum(map(_digits, self.fields.values()))

    def slices(self) -> list[tuple[str, int, int]]:
        """Each signal, with its highest and lowest bit in a line."""
        found, top = [], self.bits
        for name, bits in self.fields.items():
            top -= 4 * _digits(bits)
            found.append((name, top + bits - 1, top))
        return found

    def hex_text(self) -> str:
        lines = (
            "_".join(f"{beat.get(name, 0):0{_digits(bits)}x}" for name, bits in self.fields.items())
            for beat in self.beats
        )
        return "\n".join([f"// {'_'.join(self.fields)}", *lines, ""])


def testbench_files(
    config: Config, top: str, prefix: str, seed: int, stream_bits: int = DEFAULT_STREAM_BITS
) -> dict[str, str]:
    """A CU or a cluster is tested inside a whole detector."""
    tested, rtl = top if top in ("du", "dma") else "detector", rtl_of(config)
    vectors = (
        dma_vectors(transfers_of(config, stream_bits), seed) if top == "dma" else rtl.vectors(config, tested, seed)
    )
    ports, names = ports_of_top(config, tested, stream_bits), module_names(prefix)
    address_bits = ports["s_axi_awaddr"][1] if vectors.script else 0
    streams = [
        StreamPort(
            name,
            f"vectors/{names[top]}_{name.split('_')[-1]}.hex",
            _fields(name, ports),
            beats,
            board_of_stream(config, name),
        )
        for name, beats in vectors.streams.items()
    ]
    files = {stream.file: stream.hex_text() for stream in streams}
    script_file = f"vectors/{names[top]}_bus.hex"
    if vectors.script:
        legend = ", ".join(f"{action.value} {action.name.lower()}" for action in Action)
        lines = [
            f"{action:x}_{address:0{_digits(address_bits)}x}_{word:08x}" for action, address, word in vectors.script
        ]
        files[script_file] = "\n".join([f"// action_address_word: {legend}", *lines, ""])
    bench = render(
        "testbench.v",
        module=names[top],
        tested=names[tested],
        ports=ports,
        boards=[name.removesuffix("aclk") for name in ports if name.endswith("_aclk")],
        streams=streams,
        script=vectors.script,
        script_file=script_file,
        actions=Action,
        address_bits=address_bits,
        patience=rtl.patience(config),
    )
    return {f"tb/{names[top]}_tb.v": bench} | files


def _fields(stream: str, ports: Ports) -> dict[str, int]:
    found = {name: ports[f"{stream}_t{name}"][1] for name in _FIELDS if f"{stream}_t{name}" in ports}
    return {"phase": _PHASE_BITS} | found if stream.startswith("s_") else found


def _digits(bits: int) -> int:
    return -(-bits // 4)
