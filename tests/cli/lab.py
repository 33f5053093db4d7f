"""What a lab's equipment writes, made from the specifications' text and with none of the readers' code."""

import json
import struct
from pathlib import Path

import dpkt
import numpy as np

from nagmimo import Slot
from nagmimo_sim import Channel, transmit
from tests.support import as_json, receiver

SLOT = Slot(slot=6, dmrs_symbols=[2, 11], ue=[{"rnti": 4711, "prbs": 8, "ports": [0], "qam": 64, "code_rate": 0.6}])


def sent(slots, antennas=4, snr_db=30, seed=0, **channel):
    return list(transmit(slots, receiver(antennas, users=2), snr_db, Channel(**channel), seed))


def received(file, slot, *flags):
    if isinstance(slot, Slot):
        slot.save("slot.toml")
        slot = "slot.toml"
    return as_json("receive", file, "--slot", slot, *flags), dict(np.load("result.npz"))


def passed(report):
    return [ue["crc_passed"] for ue in report["ues"]]


def compressed(prb, bits):
    """A PRB's bytes, and the samples that they stand for."""
    values = [round(part) for sample in prb for part in (sample.real, sample.imag)]
    exponent = max(0, max(abs(value) for value in values).bit_length() + 1 - bits)
    mantissas = [value >> exponent for value in values]
    data = int("".join(f"{value % (1 << bits):0{bits}b}" for value in mantissas), 2).to_bytes(3 * bits)
    return bytes([exponent]) * (bits < 16) + data, (np.array(mantissas, float) * 2**exponent).view(complex)


def ethernet(payload, vlan=False, kind=0xAEFE, source=2):
    tag = struct.pack(">HH", 0x8100, 7) * vlan
    return (bytes([2, 0, 0, 0, 0, 1, 2, 0, 0, 0, 0, source]) + tag + kind.to_bytes(2) + payload).ljust(60, b"\0")


def message(eaxc, frame, slot, symbol, body, first_byte=0x10, kind=0):
    """At 30 kHz."""
    time = (slot // 2 << 12 | slot % 2 << 6 | symbol).to_bytes(2)
    payload = eaxc.to_bytes(2) + bytes([0, 0x80, first_byte, frame % 256]) + time + body
    return bytes([0x10, kind]) + len(payload).to_bytes(2) + payload


def u_plane(grid, frame=17, slot=6, bits=9, header=False, section_prbs=99, eaxcs=range(99), vlan=False):
    """A packet for each antenna and symbol, and the grid that they carry."""
    scaled = (grid * 2000 / np.abs(grid).std()).reshape(len(grid), 14, -1, 12)
    packets, carried = {}, np.zeros(scaled.shape, complex)
    for antenna, symbol in np.ndindex(scaled.shape[:2]):
        body = b""
        for first in range(0, scaled.shape[2], section_prbs):
            own = scaled[antenna, symbol, first : first + section_prbs]
            data, carried[antenna, symbol, first : first + len(own)] = zip(
                *(compressed(prb, bits) for prb in own), strict=True
            )
            body += (1 << 20 | first << 8 | len(own) % 256).to_bytes(4) + bytes(
                [bits % 16 << 4 | (bits < 16), 0]
            ) * header
            body += b"".join(data)
        packets[antenna, symbol] = ethernet(message(eaxcs[antenna], frame, slot, symbol, body), vlan)
    return packets, carried.reshape(grid.shape)


def save_packets(path, packets):
    with Path(path).open("wb") as file:
        writer = (dpkt.pcapng if str(path).endswith("ng") else dpkt.pcap).Writer(file, snaplen=65535)
        for packet in packets:
            writer.writepkt(packet, 0)
    return path


def in_time(grids, slot, fft_size, carrier_hz=0.0):
    """TS 38.211, 5.3.1 and 5.4, for slots in a row. Times are in Tc, and the samples as the carrier leaves them."""
    mu, tc = (slot.spacing_khz // 15).bit_length() - 1, 1 / (480e3 * 4096)
    useful, per_subframe = 2048 * 64 >> mu, 14 << mu
    prefixes = [(144 * 64 >> mu) + 16 * 64 * (symbol in (0, 7 << mu)) for symbol in range(per_subframe)]
    hertz = 1e3 * slot.spacing_khz * (np.arange(grids[0].shape[2]) - grids[0].shape[2] // 2)
    pieces = []
    for number, symbol in np.ndindex(len(grids), 14):
        own = (14 * (slot.slot + number) + symbol) % per_subframe
        times = tc * np.arange(-prefixes[own], useful, useful / fft_size)
        phase = np.exp(-2j * np.pi * carrier_hz * tc * (sum(prefixes[: own + 1]) + own * useful))
        pieces.append(phase * grids[number][:, symbol] @ np.exp(2j * np.pi * np.outer(hertz, times)))
    return np.concatenate(pieces, axis=1), pieces


def with_phases(grid, slot, carrier_hz):
    """As an FFT leaves it."""
    size, width = 128 * (grid.shape[2] // 128 + 1), grid.shape[2]
    symbols = [np.fft.fft(piece[:, -size:]) for piece in in_time([grid], slot, size, carrier_hz)[1]]
    return np.fft.fftshift(np.stack(symbols, axis=1), axes=2)[..., (size - width) // 2 : (size + width) // 2]


def pdu(**changes):
    """As OpenAirInterface has it: 64-QAM on 8 PRBs, with pilots on symbols 2 and 11."""
    data = {"rv_index": 0, "harq_process_id": 0, "new_data_indicator": 1}
    fields = {
        "pdu_bit_map": 1,
        "rnti": 4711,
        "bwp_size": 106,
        "bwp_start": 0,
        "subcarrier_spacing": 1,
        "cyclic_prefix": 0,
    }
    fields |= {"target_code_rate": 6160, "qam_mod_order": 6, "mcs_index": 21, "mcs_table": 0, "transform_precoding": 1}
    fields |= {"data_scrambling_id": 33, "nrOfLayers": 1, "ul_dmrs_symb_pos": 2052, "dmrs_config_type": 0}
    fields |= {"ul_dmrs_scrambling_id": 34, "scid": 0, "num_dmrs_cdm_grps_no_data": 2, "dmrs_ports": 1}
    fields |= {
        "resource_alloc": 1,
        "rb_start": 0,
        "rb_size": 8,
        "frequency_hopping": 0,
        "tx_direct_current_location": 0,
    }
    return fields | {"start_symbol_index": 0, "nr_of_symbols": 14, "pusch_data": data} | changes


def request(sfn, slot, *pdus):
    return {"SFN": sfn, "Slot": slot, "pdus_list": [{"pdu_type": 1, "pusch_pdu": one} for one in pdus]}


def save_log(path, *requests):
    Path(path).write_text("".join(json.dumps(one) + "\n" for one in requests))
    return path
