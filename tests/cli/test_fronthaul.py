"""`receive` of a pcap, and `transmit` into one."""

import re
import subprocess
import tracemalloc
from pathlib import Path

import numpy as np
import pytest

import nagmimo
from nagmimo_sim.captures.capture import Capture
from nagmimo_sim.datafiles.grids import GridHints
from tests.cli.lab import SLOT, ethernet, message, passed, pdu, received, request, save_log, save_packets, sent, u_plane
from tests.support import receiver, refusal, run

[SENT] = sent(SLOT)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def grid_in(file, slot=SLOT, **options):
    return Capture(Path(file), slot, GridHints(), **options).read(0, slot)


@pytest.mark.parametrize("header", [False, True])
@pytest.mark.parametrize("bits", [8, 9, 10, 11, 12, 13, 14, 16])
def test_every_encoding_gives_its_samples(bits, header):
    packets, carried = u_plane(SENT.grid, bits=bits, header=header, section_prbs=1 + bits % 7, vlan=bits % 2)
    np.testing.assert_array_equal(grid_in(save_packets("one.pcap", packets.values())), carried)


@pytest.mark.parametrize("file", ["one.pcap", "one.pcapng"])
def test_a_shuffled_capture_among_other_traffic_decodes_as_its_grid(file):
    packets, carried = u_plane(SENT.grid, eaxcs=[3, 4, 0x100, 0x101], vlan=True)
    body = packets[0, 0][30:]
    downlink, prach, control = ({"first_byte": 0x90}, {"first_byte": 0x13}, {"kind": 2})
    others = [ethernet(message(9, 17, 6, 0, body, **kind)) for kind in (downlink, prach, control)]
    every = [*packets.values(), *others, ethernet(b"\0" * 44, kind=0x88F7), b"\1" * 9]
    save_packets(file, [every[place] for place in np.random.default_rng(0).permutation(len(every))])
    # The packets give the slot its number.
    report, result = received(file, SLOT.replace(slot=0))
    assert "56 U-plane messages of 9-bit block floating point, eAxC IDs 3-4, 256-257, 8 PRBs" in report["grid"]
    assert (report["warnings"], result["slot_number"]) == ([], 6)
    np.testing.assert_array_equal(result["ue0_transport_block"], SENT.transport_blocks[0])
    np.save("grid.npy", carried)
    np.testing.assert_array_equal(result["ue0_llrs"], received("grid.npy", SLOT)[1]["ue0_llrs"])
    np.testing.assert_array_equal(grid_in(file, eaxcs=[4, 256]), carried[1:3])


def test_a_whole_carrier_in_one_section_and_messages_that_share_a_packet():
    grid = np.random.default_rng(0).normal(size=(2, 14, 273 * 24)).view(complex)
    packets, carried = u_plane(grid, section_prbs=273, bits=8)
    # A count of zero stands for all PRBs, and a message that another follows is padded to four bytes.
    own = {key: packet[14:29] + b"\0" + packet[30:] for key, packet in packets.items()}
    joined = [ethernet(b"\x11" + own[0, at][1:] + b"\0" * (-len(own[0, at]) % 4) + own[1, at]) for at in range(14)]
    np.testing.assert_array_equal(grid_in(save_packets("wide.pcap", joined)), carried)


def test_a_lost_packet_is_no_signal_where_a_zero_would_fail():
    slot = SLOT.replace(ue=[SLOT.ue[0].replace(code_rate=0.85)])
    [own] = sent(slot)
    packets, carried = u_plane(own.grid)
    lost = [(0, 0), (1, 4), (2, 5), (0, 7), (1, 7), (3, 11)]
    report, result = received(
        save_packets("lossy.pcap", [one for key, one in packets.items() if key not in lost]), slot
    )
    [warning] = report["warnings"]
    assert "48 scheduled PRBs" in warning and "frame 17, slot 6, symbol 0, eAxC ID 0" in warning
    np.testing.assert_array_equal(result["ue0_transport_block"], own.transport_blocks[0])
    carried[tuple(zip(*lost, strict=True))] = 0
    assert not nagmimo.receive(carried, slot, receiver(4, users=1), diagnose=False).ues[0].crc_passed


def test_a_symbol_that_no_antenna_has_gives_llrs_of_zero():
    packets = [one for key, one in u_plane(SENT.grid)[0].items() if key[1] != 1]
    report, result = received(save_packets("lossy.pcap", packets), SLOT)
    assert passed(report) == [1]
    assert result["ue0_llrs"].reshape(12, -1).any(axis=1).tolist() == [True, False, *[True] * 10]


@pytest.mark.parametrize("file", ["cut.pcap", "cut.pcapng"])
@pytest.mark.parametrize("cut", [1, 100, 262, 5000])
def test_a_truncated_capture_gives_its_whole_slots(file, cut):
    grids = [one.grid for one in sent([SLOT.later(n) for n in range(3)])]
    save_packets(file, [one for n, grid in enumerate(grids) for one in u_plane(grid, slot=6 + n)[0].values()])
    Path(file).write_bytes(Path(file).read_bytes()[:-cut])
    report, result = received(file, SLOT)
    assert (passed(report), result["slot_number"].tolist()) == ([2], [6, 7])
    assert "last whole packet ends at byte" in report["warnings"][0] and "frame 17, slot 8" in report["warnings"][1]


def test_a_capture_that_starts_and_stops_within_slots_leaves_those_out():
    grids = [one.grid for one in sent([SLOT.later(n) for n in range(3)])]
    by_symbol = [
        sorted(u_plane(grid, slot=6 + n)[0].items(), key=lambda one: one[0][1]) for n, grid in enumerate(grids)
    ]
    report, result = received(save_packets("cut.pcap", [one for slot in by_symbol for _, one in slot][8:-8]), SLOT)
    assert (passed(report), result["slot_number"], len(report["warnings"])) == ([1], 7, 2)


def test_a_log_that_is_longer_than_the_packets_frame_numbers_is_matched_by_its_crcs():
    requests = [request(sfn % 1024, 19, pdu(rnti=1 + sfn // 256)) for sfn in range(700, 1400, 2)]
    slots = nagmimo.load_schedule(save_log("log.jsonl", *requests))[160:164]
    frames = [slot.frame for slot in slots]
    packets = [u_plane(one.grid, frame, 19)[0].values() for one, frame in zip(sent(slots), frames, strict=True)]
    report, _ = received(save_packets("four.pcap", [one for slot in packets for one in slot]), "log.jsonl")
    assert frames == [1020, 1022, 0, 2] and [(ue["rnti"], ue["crc_passed"]) for ue in report["ues"]] == [(4, 2), (5, 2)]
    assert report["warnings"] == ["346 of the schedule's 350 slots are not in the capture."]
    save_log("log.jsonl", request(5, 3, pdu()))
    assert "starts in frame 252, slot 19" in refusal("receive", "four.pcap", "--slot", "log.jsonl")


def test_advice_for_a_capture_whose_slots_are_numbered_otherwise_works():
    save_packets("one.pcap", u_plane(SENT.grid, slot=9)[0].values())
    assert received("one.pcap", SLOT)[0]["warnings"][0].endswith("The file fits --slot-step 1.")
    assert passed(received("one.pcap", SLOT, "--slot-step", 1)[0]) == [1]


@pytest.mark.parametrize(
    ("change", "flags", "words"),
    [
        (lambda packet: packet[:100], [], "Capture whole packets"),
        (lambda packet: packet[:12] + b"\x08\0" + packet[14:], [], "no uplink U-plane message"),
        (lambda packet: packet[:30] + b"\x93" + packet[31:], [], "udCompMeth = 3"),
        (lambda packet: packet[:25] + b"\xc0" + packet[26:], [], "wider spacing"),
        (bytes, ["--eaxc", "0,9"], "no samples with eAxC ID 9"),
        (bytes, ["--antennas", 8], "Give --eaxc"),
        (bytes, ["--fft-size", 256], "Leave out --fft-size"),
    ],
)
def test_a_capture_that_cannot_be_read_is_refused(change, flags, words):
    SLOT.save("slot.toml")
    save_packets("bad.pcap", map(change, u_plane(SENT.grid, header=True)[0].values()))
    assert words in refusal("receive", "bad.pcap", *flags) and not Path("result.npz").exists()


def test_a_long_capture_takes_the_memory_of_a_short_one():
    SLOT.save("slot.toml")

    def peak(slots):
        run("transmit", "--antennas", 4, "--slots", slots, "--out", "many.pcap", "--snr", 30)
        tracemalloc.start()
        result = run("receive", "many.pcap")
        assert f"{slots} of {slots} pass" in result.stdout
        return tracemalloc.get_traced_memory()[1], tracemalloc.stop()

    _, (few, _), (many, _) = map(peak, (2, 10, 60))
    assert many < 1.1 * few


@pytest.mark.slow
@pytest.mark.parametrize("bits", [9, 14, 16])
def test_wireshark_reads_the_same_samples_from_our_packets(bits):
    slot = SLOT.replace(slot=19, ue=[SLOT.ue[0].replace(prbs=60)])
    slot.save("slot.toml")
    run("transmit", "--antennas", 2, "--out", "ours.pcap", "--iq-bits", bits)
    method = "No Compression" if bits == 16 else "Block Floating Point Compression"
    options = "-o", f"oran_fh_cus.oran.iq_bitwidth_up:{bits}", "-o", f"oran_fh_cus.oran.ud_comp_up:{method}"
    text = subprocess.run(
        ["tshark", "-r", "ours.pcap", "-V", *options], capture_output=True, text=True, check=True
    ).stdout
    theirs = np.full((2, 14, 60, 24), np.nan)
    for packet in re.split(r"(?m)^Frame \d+:", text)[1:]:
        names = "RU Port ID", "Start Symbol ID", "Starting PRB of User Plane Section", "Subframe ID", "Slot ID"
        antenna, symbol, first, *time = (int(re.search(rf"{name}: (\d+)", packet)[1]) for name in names)
        raw = np.array([int(one, 16) for one in re.findall(r"[iq]Sample: \S+ +0x(\w+)", packet)]).reshape(-1, 24)
        exponents = np.array(re.findall(r"Exponent: (\d+)", packet) or [0], int)[:, None]
        theirs[antenna, symbol, first : first + len(raw)] = (raw - (raw >> bits - 1 << bits)) << exponents
        assert time == [9, 1] and "Malformed" not in packet
    np.testing.assert_array_equal(theirs.view(complex).reshape(2, 14, -1), grid_in("ours.pcap", slot))
