"""The usual mistakes in a capture or its schedule. Whoever follows the advice gets the block, or another warning."""

import json
import re

import numpy as np
import pytest

import nagmimo
from nagmimo import InputError, Slot
from nagmimo.nr.transmitter import shared_slot
from nagmimo.receiver import pipeline
from nagmimo_sim import transmit
from tests.cli.lab import SLOT, received, sent, with_phases
from tests.support import receiver

#: Antennas, PRBs, the spacing, the MCS, and the SNR, which is 3 dB or more above where such blocks fail.
CASES = [(2, 6, 30, 4, 8), (4, 8, 30, 21, 30), (4, 25, 15, 13, 12), (8, 12, 15, 26, 24), (16, 51, 30, 20, 10)]


def in_slot(**changes):
    return lambda slot: (slot.replace(**changes), np.asarray)


def in_ue(**changes):
    return lambda slot: (slot.replace(ue=[slot.ue[0].replace(**changes)]), np.asarray)


#: What was sent in place of the slot, and what then became of its grid.
MISTAKES = {
    "a third pilot": in_slot(dmrs_symbols=[2, 7, 11]),
    "one pilot": in_slot(dmrs_symbols=[2]),
    "other pilots": in_slot(dmrs_symbols=[3, 11]),
    "another cover code": in_ue(ports=[1]),
    "another CDM group": in_ue(ports=[3]),
    "another sequence": in_ue(n_scid=1),
    "no boost": in_slot(dmrs_boost_db=0),
    "data among the pilots": in_slot(cdm_groups_without_data=1),
    "phases": lambda slot: (slot, lambda grid: with_phases(grid, slot, 3.5e9)),
    "other phases": lambda slot: (slot, lambda grid: with_phases(grid, slot, 1747.505e6)),
    "an FFT's order": lambda slot: (slot, lambda grid: np.fft.ifftshift(grid, axes=2)),
}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def slot_of(prbs, spacing_khz, mcs):
    ue = {"rnti": 9, "prbs": prbs, "ports": [0], "mcs": mcs}
    return Slot(slot=6, spacing_khz=spacing_khz, dmrs_symbols=[2, 11], ue=[ue])


def followed(warning, slot):
    if "--fft-order" in warning:
        return slot, ["--fft-order"]
    if found := re.search(r"fits (--\S+) (\d+)", warning):
        return slot, found.groups()
    name, value = re.search(r"fits (\w+) = (\[.*?\]|\d+)", warning).groups()
    return (in_slot if name in Slot.model_fields else in_ue)(**{name: json.loads(value)})(slot)[0], []


@pytest.mark.parametrize("mistake", MISTAKES)
@pytest.mark.parametrize(("antennas", "prbs", "spacing_khz", "mcs", "snr_db"), CASES)
def test_following_the_advice_gives_the_block(mistake, antennas, prbs, spacing_khz, mcs, snr_db):
    told = slot_of(prbs, spacing_khz, mcs)
    true, spoilt = MISTAKES[mistake](told)
    [own] = sent(true, antennas, snr_db, seed=prbs)
    np.save("grid.npy", spoilt(own.grid))
    report, result = received("grid.npy", told)
    if not result["crc_passed"].all():
        [warning] = report["warnings"]
        assert warning.endswith("With that, its CRC passes.")
        slot, flags = followed(warning, told)
        report, result = received("grid.npy", slot, *flags)
    assert report["warnings"] == []
    np.testing.assert_array_equal(result["ue0_transport_block"], own.transport_blocks[0])


@pytest.mark.parametrize(("antennas", "prbs", "spacing_khz", "mcs", "snr_db"), CASES)
def test_clean_slots_get_no_warning_even_if_they_fail(antennas, prbs, spacing_khz, mcs, snr_db):
    slot, passes = slot_of(prbs, spacing_khz, mcs), []
    for seed, lower in enumerate(range(0, 30, 2)):
        [own] = sent(slot, antennas, snr_db - lower, seed)
        for decode in True, False:
            result = nagmimo.receive(own.grid, slot, receiver(antennas, users=1), decode=decode)
            assert result.warnings == []
            passes += [result.ues[0].crc_passed] * decode
    assert passes[0] and not passes[-1]


def test_advice_that_the_crc_does_not_bear_out_says_so():
    [own] = sent(SLOT.replace(slot=3))
    wrong_twice = SLOT.replace(ue=[SLOT.ue[0].replace(data_id=1)])
    with pytest.warns(nagmimo.PilotWarning, match="fits slot = 3. With that alone its CRC still fails"):
        nagmimo.receive(own.grid, wrong_twice, receiver(4, users=1))


@pytest.mark.parametrize("dc", [48, 49, 0, 95])
def test_a_marked_dc_subcarrier_does_no_harm(dc):
    [own] = sent(SLOT, antennas=1, snr_db=35, frequency_offset_hz=200, timing_offset_us=0.5)
    grid, config = own.grid.copy(), receiver(1, users=1)
    grid[..., dc] += 30 * grid.std()
    clean, spoilt = (nagmimo.receive(one, SLOT, config, diagnose=False).ues[0] for one in (own.grid, grid))
    marked = nagmimo.receive(grid, SLOT.replace(dc_subcarrier=dc), config).ues[0]
    assert marked.crc_passed and not spoilt.crc_passed and marked.sinr_db > clean.sinr_db - 2
    assert not marked.llrs.reshape(12, 96, 6)[:, dc].any()


@pytest.mark.parametrize(
    "changes", [{"dc_subcarrier": 3}, {"dmrs_boost_db": 0}, {"ue": [SLOT.ue[0].replace(symbols=13)]}]
)
def test_the_hardware_refuses_what_only_the_model_takes(changes):
    from nagmimo_sim import receive_rtl

    with pytest.raises(InputError, match="only `receive` takes"):
        receive_rtl(np.zeros((4, 14, 96), complex), SLOT.replace(**changes), receiver(4, users=1))


def test_the_ues_of_a_slot_share_their_trials(monkeypatch):
    slot, trials, attempt = shared_slot([16] * 8, prbs=8), [], pipeline._Run.attempt  # noqa: SLF001
    monkeypatch.setattr(pipeline._Run, "attempt", lambda *given: trials.append(0) or attempt(*given))  # noqa: SLF001
    [own] = transmit(slot, config := receiver(32, users=8), 20)
    with pytest.warns(nagmimo.PilotWarning):
        result = nagmimo.receive(with_phases(own.grid, slot, 3.5e9), slot, config)
    assert all("--carrier-hz" in ue.warning for ue in result.ues) and len(trials) <= 10
