# amaranth: UnusedElaboratable=no
"""The detector's wiring is checked, and each packet has one declaration."""

import subprocess

import numpy as np
import pytest

from nagmimo import Config
from nagmimo.gram.link import words
from nagmimo.wires.fields import Field, Record
from nagmimo_hw.gram import connections
from nagmimo_hw.gram.cu import records
from nagmimo_hw.gram.engine import RTL
from nagmimo_hw.packaging import bundle, verilog
from nagmimo_hw.packaging.assembly import Assembly, WiringError

CHAIN = Config(engine="gram", antennas=2, users=1, clusters=2, qam=4, samplers=1, topology="chain")


def assembled(monkeypatch, connect):
    monkeypatch.setitem(vars(RTL), "connections", connect)
    return Assembly(CHAIN, verilog.MODULES)


@pytest.mark.parametrize(
    ("step", "loose"), [("drive", "cluster0.is_first"), ("link", "cu.link0.valid"), ("expose", "cu.bus.")]
)
def test_a_port_that_is_left_out_is_an_error(monkeypatch, step, loose):
    monkeypatch.setattr(Assembly, step, lambda *arguments: None)
    with pytest.raises(WiringError, match=f"Nothing is connected to .*{loose}"):
        assembled(monkeypatch, connections.connect)


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda parts, cu, cluster: parts.link("link0", cluster.up, cu.block), "not the two ends of one kind"),
        (lambda parts, cu, cluster: parts.link("link0", cluster.down, cu.link0), "not the two ends of one kind"),
        (lambda parts, cu, cluster: parts.drive(cluster.is_first, 2), "has 1 bits, and is given 2"),
        (lambda parts, cu, cluster: [parts.leave_idle(cu.block) for _ in range(2)], "connected twice"),
    ],
)
def test_so_is_a_mismatch(monkeypatch, mistake, message):
    with pytest.raises(WiringError, match=message):
        assembled(monkeypatch, lambda parts: mistake(parts, parts.cu(), parts.cluster(0, None)))


def test_a_new_field_reaches_the_model_the_rtl_the_header_and_the_datasheet(monkeypatch, tmp_path):
    declared = words.descriptor_fields
    for module in (words, records):
        gain = Record(Field("gain", 16, "What a new block needs", signed=True))
        monkeypatch.setattr(module, "descriptor_fields", lambda config, gain=gain: declared(config) + gain)
    monkeypatch.setattr(bundle, "to_verilog", lambda *_, **options: "module rx_detector();\nendmodule\n")
    # No other test may see this design's ports, which are cached.
    config = CHAIN.replace(separate_boards=True, timeout=777)
    pages = bundle.bundle(config, "detector", "rx", 200, 0)

    descriptor = np.zeros((), words.Words(config).descriptor)
    descriptor["gain"], descriptor["number"] = -300, 7
    layout = RTL.components["cu"](config).block.payload.shape()
    seen = layout.from_bits(int.from_bytes(descriptor.tobytes(), "little")).data
    assert (seen.descriptor.gain, seen.number) == (-300, 7)
    assert "| 10 to 11 | `gain`, signed | What a new block needs |" in pages["datasheet.md"]
    (tmp_path / "use.c").write_text(
        f"{pages['rx.h']}\n#include <stdio.h>\nint main(void) {{ uint8_t beat[RX_BLOCK_BYTES] = {{0}};\n"
        "rx_put_block_gain(beat, -300); rx_put_block_number(beat, 7); return !fwrite(beat, sizeof beat, 1, stdout); }\n"
    )
    subprocess.run(["gcc", "-std=c99", "-Wall", "-Werror", "use.c", "-o", "use"], cwd=tmp_path, check=True)
    assert subprocess.check_output(tmp_path / "use") == descriptor.tobytes()


def test_a_record_packs_what_it_unpacks_and_refuses_what_a_host_cannot_address():
    record = Record(Field("flag", 1, ""), Field("exponent", 10, "", signed=True))
    word = record.pack(flag=1, exponent=-3)
    assert (word, record.unpack(word, "exponent"), record.unpack(word, "flag")) == (0b1111111101_1, -3, 1)
    with pytest.raises(ValueError, match="cannot address flag, exponent"):
        _ = record.dtype
    with pytest.raises(ValueError, match="one name"):
        _ = record + record
