"""A gNB's log as the schedule."""

import json
from pathlib import Path

import numpy as np
import pytest

import nagmimo
from nagmimo import ConfigError, Slot
from tests.cli.lab import passed, pdu, received, request, save_log, sent
from tests.support import run

UE = {"rnti": 4711, "data_id": 33, "dmrs_id": 34, "prbs": 8, "ports": [0], "qam": 64, "code_rate": 616 / 1024}
SLOT = Slot(frame=5, slot=6, dmrs_symbols=[2, 11], ue=[UE])
SRSRAN = {"pdu_bit_map": "pdu_bitmap", "subcarrier_spacing": "scs", "data_scrambling_id": "nid_pusch", "scid": "nscid"}
SRSRAN |= {
    "nrOfLayers": "num_layers",
    "dmrs_config_type": "dmrs_type",
    "ul_dmrs_scrambling_id": "pusch_dmrs_scrambling_id",
}
AERIAL = {"nrOfLayers": "num_of_layers", "ul_dmrs_symb_pos": "ul_dmrs_sym_pos", "nr_of_symbols": "num_of_symbols"}
AERIAL |= {"num_dmrs_cdm_grps_no_data": "num_dmrs_cdm_groups_no_data", "subcarrier_spacing": "scs"}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def spelt(names, **changes):
    return {names.get(name, name): value for name, value in pdu(**changes).items()}


def slot_of(*pdus):
    [slot] = nagmimo.load_schedule(save_log("log.jsonl", request(5, 6, *pdus)))
    return slot


@pytest.mark.parametrize(
    "fields",
    [
        pdu(),
        pdu(rnti="0x1267", rb_size=8.0, mcs_index=None),
        pdu(target_code_rate=616, mcs_index=None, dmrs_ports=0),
        pdu(resource_alloc=0, rb_bitmap=[255, 0], rb_size=0),
        spelt(SRSRAN, transform_precoding=False),
        spelt(SRSRAN, transform_precoding=0),
        spelt(AERIAL, bwp={"bwp_start": 0}),
        {name.title().replace("_", ""): value for name, value in pdu().items()},
    ],
)
def test_each_stacks_spelling_gives_the_same_slot(fields):
    assert slot_of(fields) == SLOT


def test_json_in_any_layout_and_among_other_pdus():
    others = [{"pdu_type": 2, "pusch_pdu": pdu(rnti=0), "pucch_pdu": {"rnti": 9}}, pdu(dl_dmrs_symb_pos=4)]
    whole = request(5, 6, pdu()) | {"others": others}
    for text in json.dumps(whole, indent=1), json.dumps([whole]), json.dumps(pdu(sfn=5, slot=6)):
        Path("log.txt").write_text(text)
        assert nagmimo.load_schedule("log.txt") == [SLOT]


@pytest.mark.parametrize(
    ("fields", "meant"),
    [
        (pdu(transform_precoding=0), {"transform_precoding": True}),
        (spelt(SRSRAN, transform_precoding=1), {"transform_precoding": True}),
        (pdu(qam_mod_order=4, mcs_index=10), {"qam": 16, "code_rate": 340 / 1024}),
        (pdu(mcs_table=1, mcs_index=20, qam_mod_order=8), {"qam": 256, "code_rate": 682.5 / 1024}),
        (pdu(mcs_index=31, target_code_rate=300), {"qam": 64, "code_rate": 30 / 1024}),
        (pdu(dmrs_ports=12, nrOfLayers=2, bwp_start=3, rb_start=2), {"ports": (2, 3), "start_prb": 5}),
        (pdu(pdu_bit_map=5), {"ptrs": True}),
        (pdu(pdu_bit_map=2), {"has_block": False}),
        (
            pdu(pusch_data={"new_data": False, "rv_index": 2, "tb_size": 99}),
            {"new_data": False, "rv": 2, "tb_bytes": 99},
        ),
        (
            pdu(pdu_bit_map=3, pusch_uci={"harq_ack_bit_length": 2, "csi_part_1_bit_length": 7, "alpha_scaling": 2})
            | {"betaOffsetHarqAck": 11, "beta_offset_csi_1": 13},
            {"harq_ack_bits": 2, "csi_part1_bits": 7, "alpha": 0.8, "beta_harq_ack": 20, "beta_csi_part1": 6.25},
        ),
    ],
)
def test_fapis_conventions(fields, meant):
    ue = slot_of(fields).ue[0]
    assert {name: getattr(ue, name) for name in meant} == meant


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        (pdu(qam_mod_order=64), "counts a symbol's bits"),
        (pdu(qam_mod_order=4, mcs_index=3), "is 16-QAM"),
        (pdu(dmrs_config_type=2), "from 0 to 1"),
        (pdu(subcarrier_spacing=30), "from 0 to 3"),
        (pdu(ul_dmrs_symb_pos=[2, 11]), "not a whole number"),
        (pdu(dmrs_ports=3), "bitmap"),
        (pdu(ports=[0]), "nagmimo's name"),
        (pdu(data_scrambling_id=None), "no data_scrambling_id or nid_pusch"),
        (pdu(resource_alloc=0, rb_bitmap=[5]), "no gap"),
        (pdu(cyclic_prefix=1), "not served"),
        (pdu(RNTI=1), "twice"),
        (pdu(pdu_bit_map=3, flag_csi_part2=65535), "Add csi_part2_bit_length"),
    ],
)
def test_what_could_be_misread_is_refused_with_its_line(fields, words):
    with pytest.raises(ConfigError, match=f"line 2.*{words}"):
        nagmimo.load_schedule(save_log("log.jsonl", request(5, 5, pdu()), request(5, 6, fields)))


def test_ues_with_their_own_symbols_and_pilots_in_one_slot():
    early = pdu(rnti=1, nr_of_symbols=7, ul_dmrs_symb_pos=4, tx_direct_current_location=48)
    late = pdu(rnti=2, start_symbol_index=7, nr_of_symbols=7, ul_dmrs_symb_pos=1 << 7)
    beside = pdu(rnti=3, rb_start=8, dmrs_config_type=1, num_dmrs_cdm_grps_no_data=1, nr_of_symbols=13)
    slot = slot_of(early, late, beside)
    assert (slot.dc_subcarrier, len(slot.parts()), slot.layers_by_prb.max()) == (48, 3, 1)
    run("transmit", "log.jsonl", "--antennas", 4, "--snr", 25, "--out", "three.pcap")
    report, result = received("three.pcap", "log.jsonl")
    assert (passed(report), report["warnings"]) == ([1, 1, 1], [])
    assert (result["slot0_interference"] < result["slot0_noise"]).all()
    Path("saved.toml").write_text(str(result["slot"]))
    assert nagmimo.load_schedule("saved.toml") == [slot]


def test_grids_may_be_of_the_logged_slots_or_of_all_and_advice_is_in_the_logs_terms():
    slots = nagmimo.load_schedule(save_log("log.jsonl", request(1023, 19, pdu()), request(0, 1, pdu())))
    for listed in slots, [slots[0], None, slots[1], None]:
        np.save("grids.npy", [one.grid for one in sent(listed)])
        assert passed(received("grids.npy", "log.jsonl")[0]) == [2]
    save_log("log.jsonl", request(1023, 19, pdu(dmrs_ports=4)))
    assert "The grid fits dmrs_ports = 1." in received("grids.npy", "log.jsonl")[0]["warnings"][0]
