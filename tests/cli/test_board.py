"""`board test` against the board's own Verilog through a pseudo-terminal, and `board build`."""

import json
import os
import re
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
import serial

from nagmimo.driver import Driver, HardwareError, SerialTransport
from nagmimo.driver.serial_frames import framed, unframed
from nagmimo_cli.commands.board import _resolved
from nagmimo_cli.options import Design
from nagmimo_hw.board.bitstream import Bitstream
from nagmimo_hw.board.boards import BOARDS
from nagmimo_hw.packaging.pages import render
from nagmimo_hw.synthesis.routing import speed_grade
from nagmimo_sim.board.simulated import fastest, virtual_board
from nagmimo_sim.gram.engine import measure_timing
from tests.sim.test_driver import assert_detects_as_the_model
from tests.support import ROOT, TINY_GRAM, TINY_RECEIVER, as_json, refusal, run

FAST = "--baud", 12_500_000
#: It is killed in the middle of a frame, while it is "loading" or the board is "playing".
DOOMED_HOST = """
import contextlib, os, signal, sys, serial
from nagmimo import Config
from nagmimo.driver import Driver, HardwareError, SerialTransport

class Port(serial.Serial):
    left = sys.maxsize
    def write(self, data):
        super().write(data[: self.left])
        self.left -= len(data)
        if self.left < 0:
            os.kill(os.getpid(), signal.SIGKILL)

driver = Driver(link := SerialTransport(port := Port(sys.argv[1]), timeout=60), Config.load(sys.argv[2]), 600)
if sys.argv[3] == "loading":
    port.left = 500
link.load(driver.header()[0] + b"\\xb5\\xff\\xff\\x00" + bytes(1500))
with contextlib.suppress(HardwareError):
    link.play(2**30, 0)
port.left = 5
link.register("state")
"""


class FaultyPort(serial.Serial):
    """It drops, changes or repeats about one byte in 400, both ways."""

    random, faults = np.random.default_rng(0), 0

    def spoilt(self, data):
        kinds = self.random.integers(1200, size=len(data)).tolist()
        self.faults += sum(kind < 3 for kind in kinds)
        return b"".join(
            bytes({0: [], 1: [x ^ 16], 2: [x, x]}.get(kind, [x])) for x, kind in zip(data, kinds, strict=True)
        )

    def write(self, data):
        return super().write(self.spoilt(data))

    def read(self, size=1):
        return self.spoilt(super().read(size))


@pytest.fixture
def design(tmp_path):
    TINY_GRAM.save(tmp_path / "design.toml")
    return tmp_path / "design.toml"


@pytest.mark.slow
def test_a_virtual_board_passes_recovers_and_fails_with_one_multiplier_changed(design, tmp_path):
    """One test, so that one process writes the Verilog."""
    found = as_json("board", "test", "--virtual", "--config", design, "--frames", 60)
    assert (found["passed"], found["llrs"], found["clock_mhz"]) == (True, 240, 100)
    assert found["cycles_per_vector"] == pytest.approx(measure_timing(TINY_GRAM).cycles_per_vector, rel=0.05)

    with virtual_board(system := fastest(TINY_GRAM, 100)) as name:
        with Driver(link := SerialTransport(port := FaultyPort(name), timeout=60), TINY_GRAM, 600) as driver:
            assert_detects_as_the_model(driver, 240)
            assert port.faults > 10 and link.retries > 5 and link.register("bad_frames") > 2
        for stage in ("loading", "playing"):
            host = subprocess.run([sys.executable, "-c", DOOMED_HOST, name, design, stage])
            assert host.returncode == -9
            with closing(SerialTransport(name, timeout=60)) as link:
                assert link.register("state") & 1 == (stage == "playing")
                assert_detects_as_the_model(Driver(link, TINY_GRAM, 600), 24)
        result = run("board", "test", "--port", name, "--config", design, "--qam", 16)
        assert result.exit_code == 1 and "The hardware is not this design" in result.stderr

    start = (text := system.verilog()).index("module nagmimo_cluster_core_du_correlator(")
    (changed := tmp_path / "changed.v").write_text(text[:start] + re.sub(r" \* ", " + ", text[start:], count=1))
    result = run("board", "test", "--virtual", *FAST, "--config", design, "--frames", 24, "--verilog", changed)
    assert result.exit_code == 1 and re.search(r"FAIL: \d+ differences in 96 LLRs", result.stdout)


@pytest.mark.long
def test_a_virtual_receiver_passes(tmp_path):
    TINY_RECEIVER.save(tmp_path / "design.toml")
    found = as_json("board", "test", "--virtual", "--config", tmp_path / "design.toml")
    assert found["passed"] and found["vectors"] == 672 and found["cycles_per_vector"] > found["stream_cycles"]


def test_a_frame_survives_its_own_special_bytes_and_no_damage():
    content = bytes([0xC0, 0xDB, 0xDC, 0xDD, 0xDB, 0xDB, 0xDD, 0xC0])
    inside = framed(content)[1:-1]
    assert 0xC0 not in inside and unframed(inside) == content
    assert {unframed(inside[:at] + inside[at + 1 :]) for at in range(len(inside))} <= {b"", content}


def test_a_silent_port_times_out_and_says_what_to_look_at():
    ends = os.openpty()
    with pytest.raises(
        HardwareError,
        match=r"No board answers on /dev/.* at 1,000,000 baud\. Check that the bitstream .* LD5 \(D0 on a ULX3S\)",
    ):
        SerialTransport(os.ttyname(ends[1]), timeout=0)
    for end in ends:
        os.close(end)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("test",), "either --port"),
        (("test", "--virtual", "--port", "x"), "either --port"),
        (("test", "--port", ROOT / "README.md"), "as a serial port"),
        (("test", "--virtual", "--config", ROOT / "examples/128x8.toml"), "serve the Gram engine"),
        (("test", "--virtual", "--baud", 0), "0 baud cannot be used. Give a whole number from 1200"),
        (("test", "--port", ROOT / "README.md", "--baud", 0), "0 baud cannot be used"),
        (("build",), "Missing option '--board'"),
        (("build", "--board", "ecpix5", "--baud", 11_800_000), "cannot make 11,800,000 baud within 2%. Try 11111111"),
        (("build", "--board", "ecpix5", "--baud", 12_500_000), "at most 12,000,000 baud. Try 11111111"),
        (("build", "--board", "ulx3s", "--baud", 5_000_000), "at most 3,000,000 baud. Try 3000000"),
        (("build", "--board", "ulx3s", "--clock-mhz", 50, "--baud", 3_000_001), "Try 2941176"),
        (("test", "--board", "ulx3s", "--port", "x", "--baud", 5_000_000), "at most 3,000,000 baud"),
        (("build", "--board", "ulx3s", "--clock-mhz", 0), "out of range"),
    ],
)
def test_bad_input_says_what_to_give(arguments, message):
    assert message in refusal("board", *arguments)


def test_a_design_that_cannot_fit_is_refused_before_any_tool_runs(tmp_path):
    result = run(
        "board", "build", "--board", "ULX3S", "--antennas", 64, "--antenna-lanes", 32, "--out", tmp_path / "out"
    )
    assert result.exit_code == 1 and re.search(
        r"cannot fit the ULX3S 85F\. It needs, by estimate.* DSPs of 156", result.stderr
    )
    assert not any(tmp_path.iterdir())


@pytest.mark.parametrize("flags", [{}, {"formats": {"llr": "s9/3"}}, {"antennas": 64, "users": 5, "clusters": 1}])
def test_the_default_design_is_the_one_whose_bitstreams_are_tested(flags):
    assert _resolved(Design(None, flags)) == _resolved(Design(ROOT / "examples/gram_small.toml", flags))


def test_the_pins_and_the_speed_grades():
    assert {name: board.pins()["rx"].site for name, board in BOARDS.items()} == {"ecpix5": "R26", "ulx3s": "M1"}
    assert [board.pins()["button"].is_inverted for board in BOARDS.values()] == [True, False]
    parts = "LFE5U-85F", "LFE5UM5G-85F", "lfe5u-45f-7bg381c", "LFE5U-85F-8BG381I"
    assert list(map(speed_grade, parts)) == [6, 8, 7, 8]


def test_the_ulx3s_keeps_its_esp32_from_loading_another_bitstream():
    def text(name, board):
        return render(f"board/{name}", board=BOARDS[board], pins=BOARDS[board].pins(), module="board", pll="")

    assert "output wifi_gpio0, input wifi_en);" in text("top.v", "ulx3s")
    assert "assign wifi_gpio0 = 1'b1;" in text("top.v", "ulx3s")
    assert 'LOCATE COMP "wifi_gpio0" SITE "L2"' in text("pins.lpf", "ulx3s")
    assert re.search(r'"wifi_en" SITE "F1";\n.*PULLMODE=UP', text("pins.lpf", "ulx3s"))
    assert "wifi" not in text("top.v", "ecpix5") + text("pins.lpf", "ecpix5")


def test_each_revision_of_the_ecpix5_has_its_command_and_the_leds_their_printed_names():
    built = Bitstream(None, BOARDS["ecpix5"], Path("a b.bit"), None, None, None)
    assert [line.split("  #")[0] for line in built.load_commands] == [
        "openFPGALoader -b ecpix5 'a b.bit'",
        "openFPGALoader -b ecpix5_r03 'a b.bit'",
    ]
    assert "0.12" in built.load_commands[1]
    # The green of LD5 to LD7, and the red of LD8.
    assert [BOARDS["ecpix5"].pins()[f"led{led}"].site for led in range(4)] == ["R21", "W21", "K24", "P21"]


@pytest.mark.long
@pytest.mark.parametrize(("board", "clock_mhz"), [("ecpix5", 100), ("ulx3s", 75)])
def test_a_bitstream_meets_its_clock(board, clock_mhz):
    out = ROOT / "build/board"
    built = as_json("board", "build", "--board", board, "--config", ROOT / "examples/gram_small.toml", "--out", out)
    print(json.dumps(built))
    assert built["fmax_mhz"] >= built["clock_mhz"] == clock_mhz
    assert b"Part: LFE5U" in (out / f"{board}.bit").read_bytes()[:64]
