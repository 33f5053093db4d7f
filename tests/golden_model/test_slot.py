"""Slots: the standard's sequences and places, the file, and what is refused."""

import numpy as np
import pytest

from nagmimo import ConfigError, Slot
from nagmimo.nr.dmrs import PATTERNS
from nagmimo.nr.sequences import dmrs_start, gold

UE = {"rnti": 70, "prbs": 3, "ports": [0], "qam": 16}
SLOT = {"dmrs_symbols": [2, 11], "ue": [UE]}


def gold_bit_by_bit(start, length):
    first, second = [1] + [0] * 30, [start >> bit & 1 for bit in range(31)]
    for n in range(1600 + length):
        first.append(first[n + 3] ^ first[n])
        second.append(second[n + 3] ^ second[n + 2] ^ second[n + 1] ^ second[n])
    return [first[1600 + n] ^ second[1600 + n] for n in range(length)]


@pytest.mark.parametrize("length", [1, 384, 9001])
def test_the_gold_sequence_is_the_standards_recurrence(length):
    starts = [0, 1, 0x5A5A5A5A, 2**31 - 1]
    assert gold(starts, length).tolist() == [gold_bit_by_bit(start, length) for start in starts]


def test_the_pilots_start_does_not_overflow():
    assert dmrs_start(79, 13, 65535, 1) == (2**17 * (14 * 79 + 14) * 131071 + 131070 + 1) % 2**31


def test_ports_have_the_places_and_covers_of_the_standards_tables():
    assert [tuple(PATTERNS[1].port(port)) for port in (1, 2, 4, 7)] == [(0, 1, 0), (1, 0, 0), (0, 0, 1), (1, 1, 1)]
    assert [tuple(PATTERNS[2].port(port)) for port in (4, 6, 11)] == [(2, 0, 0), (0, 0, 1), (2, 1, 1)]
    assert PATTERNS[1].subcarriers(1, 1).tolist() == [1, 3, 5, 7, 9, 11]
    assert PATTERNS[2].subcarriers(2, 2).tolist() == [4, 5, 10, 11, 16, 17, 22, 23]


def test_the_pilots_count_from_the_carriers_first_block():
    whole, part = Slot(**SLOT), Slot(**SLOT, grid_start_prb=100)
    np.testing.assert_array_equal(whole.pilots(whole.ue[0], range(101, 103)), part.pilots(part.ue[0], range(1, 3)))


def test_a_slot_file_is_read_however_it_was_saved(tmp_path):
    slot = Slot(**SLOT | {"slot": 7, "ue": [UE | {"code_rate": 0.54}, UE | {"ports": [2, 3]}]})
    slot.save(path := tmp_path / "slot.toml")
    text = path.read_text()
    shouted = text.replace("[[ue]]", "[[UE]]").replace("dmrs_type", "DMRS-Type").replace("qam = 16", "qam = 16QAM")
    for data in (text.encode(), text.replace("\n", "\r\n").encode("utf-8-sig"), shouted.encode()):
        path.write_bytes(data)
        assert Slot.load(path) == slot
    path.write_text(text.replace("format_version = 1", "format_version = 2"))
    with pytest.raises(ConfigError, match="Upgrade nagmimo"):
        Slot.load(path)


@pytest.mark.parametrize("text", ["self = 1", "dmrs_symbols = [2]\n[[ue]]\nself = 1"])
def test_a_setting_that_python_would_take_for_its_own_is_unknown(text, tmp_path):
    (tmp_path / "slot.toml").write_text(text)
    with pytest.raises(ConfigError, match="Unknown setting 'self'"):
        Slot.load(tmp_path / "slot.toml")


def test_numpy_values_single_values_and_features_that_are_off_are_taken():
    ue = UE | {"ports": np.int64(0), "rnti": np.uint16(70), "transform_precoding": False, "harq_ack_bit_length": 0}
    assert Slot(dmrs_symbols=np.array([2, 11]), spacing_khz=30.0, frequency_hopping="neither", ue=ue) == Slot(**SLOT)


@pytest.mark.parametrize(
    ("changes", "of_ues", "message"),
    [
        ({"transformPrecoder": "enabled"}, [{}], "transform precoding"),
        ({}, [{}, {"csi_part1_bit_length": 4}], "UE 1: Unknown setting .* Did you mean 'csi_part1_bits'"),
        ({}, [{"harq_ack_bits": 4}], "needs beta_harq_ack"),
        ({}, [{"mcs": 20}], "mcs = 20 of table 1 means qam = 64"),
        ({}, [{"mcs": 3, "mcs_table": 4}], "mcs_table = 4"),
        ({"pt_rs": {"time_density": 2}}, [{}], "PT-RS is not served"),
        ({"frequency_hopping": "intra_slot"}, [{}], "hopping is not served"),
        ({}, [{"ports": [1, 1]}], "uses a port twice"),
        ({}, [{}, {"start_prb": 2}], "UEs 0 and 1 share PRB 2, and their ports use port 0 twice"),
        ({}, [{}, {"ports": [1], "n_scid": 1}], "cannot be told apart"),
        ({"dmrs_symbols": [2, 3]}, [{"ports": [0, 1, 2, 3, 4]}], "too many layers"),
        ({}, [{"ports": [4]}], "type 1 on single symbols has ports 0 to 3"),
        ({"cdm_groups_without_data": 1}, [{"ports": [2]}], "Set cdm_groups_without_data = 2"),
        ({"cdm_groups_without_data": 3}, [{}], "type 1 has two CDM groups"),
        ({}, [{"start_prb": 274}], "outside any grid"),
        ({"slot": 20}, [{}], "slots 0 to 19"),
        ({"symbols": 10}, [{}], "within the allocation, 0 to 9"),
        ({"start_symbol": 1}, [{}], "run past symbol 13"),
        ({"dmrs_symbols": [2, 3, 11]}, [{}], "all single or all double"),
        ({"dmrs_symbols": [0], "symbols": 1}, [{}], "no room for data"),
        ({"spacing_khz": 240}, [{}], "spacing_khz = 240"),
        ({}, [{"code_rate": 553}], "code_rate = 553"),
        ({}, [{"ports": [[0], [1, 2]]}], "ports = "),
        ({}, [{"prb": 3}], "Did you mean 'prbs'"),
        ({"dmrs_id": 3}, [{}], r"Put it under its \[\[ue\]\]"),
        ({}, [{"spacing_khz": 15}], "Put it above the first"),
        ({}, [{"symbols": 3}], "UE 0: dmrs_symbols"),
        ({}, [{"transform_precoding": 0}], "in FAPI 0 means on"),
        ({"transformPrecoding": 1}, [{}], "in FAPI 0 means on"),
        ({}, [], "no UE"),
    ],
)
def test_a_slot_that_cannot_be_served_is_refused_with_its_setting(changes, of_ues, message):
    with pytest.raises(ConfigError, match=message):
        Slot(**SLOT | changes | {"ue": [UE | own for own in of_ues]})


def test_ues_on_other_prbs_may_have_the_same_port_and_other_ids():
    slot = Slot(**SLOT | {"ue": [UE, UE | {"start_prb": 3, "dmrs_id": 9}]})
    assert slot.layers_by_prb.tolist() == [1] * 6


def test_an_mcs_stands_for_an_order_and_a_rate_and_is_saved_as_it_was_given(tmp_path):
    [ue] = (slot := Slot(dmrs_symbols=[2], ue=[{"rnti": 1, "prbs": 2, "ports": [0], "mcs": 20, "mcs_table": 2}])).ue
    assert (ue.qam, ue.code_rate * 1024, ue.replace(mcs_table=1).qam) == (256, 682.5, 64)
    assert (ue.replace(qam=4).mcs, ue.replace(mcs=28).code_rate) == (None, None)
    slot.save(path := tmp_path / "slot.toml")
    assert Slot.load(path) == slot and "code_rate =" not in path.read_text()
