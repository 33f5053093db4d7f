"""Draws each stream that leaves or enters an exported design, from a run of its testbench under Icarus Verilog.

python docs/tools/timing_diagrams.py
"""

import subprocess
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib
import schemdraw
from schemdraw.logic import TimingDiagram

from nagmimo import Config
from nagmimo.gram.link.words import MESSAGE_USER, RESULT_USER, SAMPLES_USER
from nagmimo.receiver.link import words as receiver_words
from nagmimo.wires.fields import Field, Record
from nagmimo_hw import export
from nagmimo_hw.packaging.verilog import MODULES, ports_of_top
from nagmimo_sim.simulator.toolchain import find_program

FOLDER = Path(__file__).parents[1] / "reference/streams"
#: A longer stretch has its middle left out.
_MOST_CLOCKS, _AT_EACH_END = 30, 12
_SMALL: dict[str, Any] = {"antennas": 4, "users": 2, "clusters": 1, "antenna_lanes": 2, "user_lanes": 1, "qam": 4}
_GRAM = Config(engine="gram", samplers=1, contexts=16, channel_slots=4, **_SMALL)
_RECEIVER = _GRAM.replace(receiver=True, interference_columns=0, drift_rounds=0)
_GRADIENT = Config(preset="fast", samples=1, contexts=2, **_SMALL)


class Drawing(NamedTuple):
    file: str
    stream: str
    packets: int  #: that are shown, from the first
    user: Record = Record()
    fields: tuple[str, ...] = ()  #: of TUSER


_OPERATION = Record(Field("operation", 2, ""))
RUNS = {
    (_GRAM, "du"): [
        Drawing("gram_samples", "s_axis_samples", 4, SAMPLES_USER, ("is_channel", "ends_block")),
        Drawing("gram_message", "m_axis_message", 4, MESSAGE_USER, ("kind",)),
    ],
    (_GRAM, "detector"): [
        Drawing("gram_block", "s_axis_block", 1),
        Drawing("gram_result", "m_axis_result", 3, RESULT_USER, ("ends_block",)),
    ],
    (_GRAM, "dma"): [Drawing("dma_request", "s_axis_request", 1), Drawing("dma_reply", "m_axis_reply", 1)],
    (_RECEIVER, "detector"): [
        Drawing("receiver_samples", "s_axis_samples0", 2, receiver_words.SAMPLES_USER, ("is_descriptor",)),
        Drawing("receiver_result", "m_axis_result", 1, RESULT_USER, ("ends_block",)),
    ],
    (_GRADIENT, "du"): [
        Drawing("gradient_load", "s_axis_load", 1, Record(Field("has_channel", 1, "")), ("has_channel",)),
        Drawing("gradient_request", "s_axis_request", 3, _OPERATION, ("operation",)),
        Drawing("gradient_response", "m_axis_response", 3, _OPERATION, ("operation",)),
    ],
    (_GRADIENT, "detector"): [
        Drawing("gradient_noise", "s_axis_noise", 1),
        Drawing("gradient_result", "m_axis_result", 1),
    ],
}


class Clock(NamedTuple):
    valid: int
    ready: int
    last: int
    user: int


def recorded(config: Config, top: str, drawings: list[Drawing]) -> list[list[Clock]]:
    """For each stream, every clock of the run. The testbench checks all words against the model meanwhile."""
    bench, ports = f"{MODULES[top]}_tb", ports_of_top(config, top)
    signals = [
        f"{bench}.{port}" if (port := f"{one.stream}_t{name}") in ports else "1'b1"
        for one in drawings
        for name in Clock._fields
    ]
    with tempfile.TemporaryDirectory() as scratch:
        export(config, scratch, top)
        showing = f'$display("@{" %0d" * len(signals)}", {", ".join(signals)})'
        Path(scratch, "watch.v").write_text(f"module watch; always @(posedge {bench}.aclk) {showing}; endmodule\n")
        sources = f"tb/{bench}.v", f"{MODULES[top]}.v", "watch.v"
        subprocess.run([find_program("iverilog"), "-g2005", "-o", "run.vvp", *sources], cwd=scratch, check=True)
        lines = subprocess.check_output([find_program("vvp"), "-n", "run.vvp"], cwd=scratch, text=True).splitlines()
    assert any(line.startswith("PASS") for line in lines)
    rows = [list(map(int, line.split()[1:])) for line in lines if line.startswith("@") and "x" not in line.lower()]
    size = len(Clock._fields)
    return [[Clock(*row[first : first + size]) for row in rows] for first in range(0, len(signals), size)]


def waves(clocks: list[Clock], drawing: Drawing) -> tuple[list[dict[str, Any]], int]:
    """The signals as WaveJSON, and the clocks that the gap stands for. TDATA shows each beat's place in its packet."""
    places, place, ends = [], 0, list[int]()
    for index, clock in enumerate(clocks):
        places.append(place)
        if clock.valid and clock.ready:
            place, ends = 0 if clock.last else place + 1, ends + [index] * clock.last
    first = next(index for index, clock in enumerate(clocks) if clock.valid)
    shown: list[Any] = list(range(first - 1, ends[drawing.packets - 1] + 2))
    left_out = (len(shown) - 2 * _AT_EACH_END) * (len(shown) > _MOST_CLOCKS)
    shown = [*shown[:_AT_EACH_END], None, *shown[-_AT_EACH_END:]] if left_out else shown

    def wave(name: str, value: Any, is_bus: bool = False, needs_valid: bool = True) -> dict[str, Any]:
        text, labels, before = "", [], None
        for at in shown:
            now = None if at is None else value(at) if clocks[at].valid or not needs_valid else "x"
            # A bus shows a new beat even if its label is the same.
            is_new = now != before or (is_bus and now not in ("x", None) and clocks[at - 1].ready)
            text += "|" if now is None else "." if not is_new else "=" if is_bus and now != "x" else str(now)
            labels += [str(now)] * text.endswith("=")
            before = before if now is None and not is_bus else now
        return {"name": name, "wave": text, "data": labels}

    signals = [
        {"name": "aclk", "wave": "".join("|" if at is None else "p" if at == shown[0] else "." for at in shown)},
        wave("tvalid", lambda at: clocks[at].valid, needs_valid=False),
        wave("tready", lambda at: clocks[at].ready, needs_valid=False),
        wave("tdata", places.__getitem__, is_bus=True),
        *[wave("tlast", lambda at: clocks[at].last)] * (not all(clock.last for clock in clocks)),
    ]
    for name in drawing.fields:
        is_bus = drawing.user.fields[name].bits > 1
        signals.append(wave(name, lambda at, name=name: drawing.user.unpack(clocks[at].user, name), is_bus))
    return signals, left_out


def draw(clocks: list[Clock], drawing: Drawing) -> None:
    signals, left_out = waves(clocks, drawing)
    title = drawing.stream + f", with {left_out:,} clocks left out at the break" * (left_out > 0)
    with schemdraw.Drawing(canvas="matplotlib", show=False, margin=0.5) as picture:
        TimingDiagram({"signal": signals, "head": {"text": title}}, ygap=0.2, yheight=0.4, risetime=0.1, fontsize=10)
    picture.save(str(FOLDER / f"{drawing.file}.png"), transparent=False, dpi=84)


if __name__ == "__main__":
    matplotlib.use("Agg")
    FOLDER.mkdir(parents=True, exist_ok=True)
    for (design, top), drawings in RUNS.items():
        for clocks, drawing in zip(recorded(design, top, drawings), drawings, strict=True):
            draw(clocks, drawing)
