"""The receiver's Verilog against its model, and that of detectors which reject interference or follow movement."""

from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from dataclasses import fields

import numpy as np
import pytest

from nagmimo import Config, InputError, Slot, detect, host
from nagmimo.nr.transmitter import shared_slot
from nagmimo.receiver.link import descriptors
from nagmimo.receiver.link.expected import Expected
from nagmimo.receiver.probed.reference import receive_as_hardware
from nagmimo.receiver.schedule import stretches
from nagmimo_hw.gram import timing as gram_timing
from nagmimo_hw.receiver import timing
from nagmimo_hw.receiver.records import BANKS
from nagmimo_sim import cosim, detect_rtl, receive_rtl
from nagmimo_sim.channels.gaussian import gaussian
from nagmimo_sim.gram.engine import measure_timing
from nagmimo_sim.receiver.awkward import DMRS_PATTERNS, awkward_slot
from nagmimo_sim.receiver.campaign import Campaign
from tests.sim.test_gram_rtl import SHORT, design, mismatches
from tests.support import ROOT, frames, sent_slot

LEAN = {"samplers": 2, "contexts": 32, "channel_slots": 8, "multiplier_bits": 27}
QUICK = {"filter_lanes": 2, "rejection_workers": 2}
SMALL = design(16, 2, 2, receiver=True, interference_columns=4, drift_rounds=1, input_format="bfp9", **QUICK, **LEAN)
SHORTER = SHORT | {"pilot": "s13/12", "filter": "s11/9", "interference": "s8/8", "slope": "s7/6", "drift": "s12/12"}
SHORTER |= {"covariance": "s17/4", "projection": "s13/7", "time": "s9/8", "antenna_weight": "u6/5"}
ODD = {"antenna_lanes": 2, "user_lanes": 2, "topology": "chain", "rejection": "local", "formats": SHORTER}
APART = {"separate_boards": True, "timeout": 4096, **LEAN}
SIDE_BY_SIDE = {"pipelines": 3, "port_antennas": 2, "input_format": "bfp9", "drift_rounds": 1, "time_blocks": 1}
RECEIVERS = {
    "joint star": SMALL,
    "local chain": design(
        15, 3, 3, receiver=True, interference_columns=5, time_blocks=3, filter_lanes=5, **ODD, **LEAN
    ),
    "separate boards": design(
        48,
        4,
        2,
        receiver=True,
        qam=256,
        interference_columns=12,
        antenna_lanes=9,
        rejection_workers=3,
        separate_boards=True,
        **LEAN,
    ),
    "bare": design(3, 2, 3, receiver=True, interference_columns=0, drift_rounds=0, cores=2, decoder="srsran", **LEAN),
    "pipelines": design(
        12,
        2,
        2,
        receiver=True,
        interference_columns=4,
        factors_in_luts=True,
        **SIDE_BY_SIDE,
        **ODD | APART | {"timeout": 2**16},
    ),
}
EXTENDED = design(4, 2, 2, qam=4, interference_columns=3, drift_rounds=1, antenna_lanes=1, **LEAN)
UES = [
    {"rnti": 7, "start_prb": 1, "prbs": 5, "ports": [0], "qam": 16},
    {"rnti": 8, "start_prb": 3, "prbs": 3, "ports": [1], "qam": 4},
]
SLOT = Slot(slot=4, start_symbol=3, symbols=6, dmrs_symbols=[3, 7], cdm_groups_without_data=1, ue=UES)


def assert_same_result(grid, slot, config, seed=0):
    model, rtl = receive_as_hardware(grid, slot, config, seed), receive_rtl(grid, slot, config, seed, diagnose=False)
    for expected, found in zip(model.ues, rtl.ues, strict=True):
        for field in fields(expected):
            np.testing.assert_array_equal(getattr(found, field.name), getattr(expected, field.name), field.name)
    np.testing.assert_allclose([rtl.noise, rtl.interference], [model.noise, model.interference], rtol=1e-5)
    return rtl


def all_right(runs):
    with ThreadPoolExecutor(2) as pool:
        found = list(pool.map(lambda run: run(), runs))
    print(f"\n{dict(sum(found, Counter()))}")
    assert [one for one in found if one["wrong"]] == []
    return sum(found, Counter())


def test_the_hosts_functions_give_the_code_words_and_leave_out_a_group_that_did_not_end():
    grid = sent_slot(SLOT, SMALL, interferers=1).at(20)
    packets = [packet for group in host.groups_of(grid, SLOT, SMALL) for packet in Expected(group).results(3)]
    data = np.array([[list(word.to_bytes(34, "little")) for word in packet.data] for packet in packets], np.uint8)
    user = np.array([list(packet.user[0].to_bytes(14, "little")) for packet in packets], np.uint8)
    model, found = (
        receive_as_hardware(grid, SLOT, SMALL, 3).ues,
        host.code_words(host.Results(data[::-1], user[::-1]), SLOT, SMALL),
    )
    for ue, word in zip(model, found, strict=True):
        np.testing.assert_array_equal(word, ue.llrs)
    first, second = host.code_words(host.Results(data[:-1], user[:-1]), SLOT, SMALL)
    assert not second.any() and np.count_nonzero(first) == pytest.approx(0.4 * len(first), rel=0.05)


def test_awkward_slots_have_every_pattern_and_allocation():
    random, config = np.random.default_rng(0), RECEIVERS["local chain"]
    slots = [awkward_slot(config, random, index, 7)[0] for index in range(len(DMRS_PATTERNS))]
    patterns = {(x.dmrs_type, x.dmrs_length, len(x.dmrs_symbols), x.cdm_groups_without_data) for x in slots}
    assert len(patterns) == 40
    assert any(a.overlaps(b) and a.prbs != b.prbs for slot in slots for a in slot.ue for b in slot.ue)
    assert any(not slot.layers_by_prb.all() for slot in slots) and {ue.prbs for x in slots for ue in x.ue} > {1, 3, 5}


@pytest.mark.parametrize(
    "pilots",
    [
        {"dmrs_symbols": [2, 3, 10, 11]},
        {"dmrs_symbols": [2, 3]},
        {"dmrs_symbols": [3, 4, 9, 10], "dmrs_type": 2, "cdm_groups_without_data": 3},
        {"dmrs_symbols": [2, 3], "dmrs_type": 2, "cdm_groups_without_data": 3},
    ],
)
@pytest.mark.parametrize(
    ("example", "prbs", "clocks"), [("receiver20_64x8", 106, 200_000), ("receiver100_128x8", 273, 100_000)]
)
def test_the_examples_declare_a_full_slot_in_time(example, prbs, clocks, pilots):
    config, slot = Config.load(ROOT / f"examples/{example}.toml"), shared_slot([256] * 8, prbs).replace(**pilots)
    groups = [descriptors.for_du(group, config) for group in stretches(slot, slot.prbs, 1)]
    assert sum(timing.group_clocks(config, group) for group in groups) < clocks


def test_what_the_hardware_cannot_take_is_refused_before_it_is_built():
    with pytest.raises(InputError, match="detector only"):
        receive_rtl(np.ones((4, 14, 12)), shared_slot([4], 1), EXTENDED)
    with pytest.raises(InputError, match="takes one noise variance"):
        detect_rtl(np.ones((4, 2)), np.ones(4), EXTENDED.detector_alone(), antenna_noise=np.ones(4))
    with pytest.raises(InputError, match="H and interference span more"):
        detect_rtl(np.ones((4, 2)), np.ones(4), EXTENDED, noise_var=1, interference=np.full((4, 1), 1e60))


@pytest.mark.slow
def test_a_small_receiver_equals_the_model_keeps_its_rate_and_survives_faults():
    """One test, so that one process writes the Verilog."""
    sent = sent_slot(SLOT, SMALL, grid_prbs=7, interferers=1, speed_kmh=120)
    result = assert_same_result(1e-4 * sent.at(20), SLOT, SMALL.replace(perturbation=1.1), 2**63 + 1)
    assert all(np.mean((ue.llrs > 0) != word) < 0.05 for ue, word in zip(result.ues, sent.code_words, strict=True))

    campaign, group = Campaign(SMALL), timing.usual_group(SMALL)
    measured = all_right([campaign.timing])
    assert measured["latency"] > 0.8 * timing.latency(SMALL, group)
    assert measured["interval"] > 0.8 * timing.group_clocks(SMALL, group)

    runs = [lambda seed=seed: campaign.slots(range(seed, 14, 6), 3, seed, subcarriers=9) for seed in range(6)]
    runs += [lambda: campaign.malformed(0), lambda: campaign.out_of_range(0), lambda: campaign.reset(0)]
    found = all_right([*runs, lambda: campaign.any_values(0, slice(150))])
    assert found["results"] > 500 and found["partial_frames"] and 1 <= found["lost"] <= BANKS + 2


@pytest.mark.slow
def test_pipelines_take_groups_in_turn_and_multiply_the_rate():
    bare = {"qam": 4, "interference_columns": 0, "drift_rounds": 0, "samplers": 1, "contexts": 512, "channel_slots": 64}
    config = design(4, 2, 1, receiver=True, **SIDE_BY_SIDE | LEAN | bare)
    campaign, group = Campaign(config), timing.usual_group(config)
    assert all_right([campaign.timing])["interval"] < 0.55 * timing.group_clocks(config.replace(pipelines=1), group)
    runs = [lambda seed=seed: campaign.slots(range(seed, 14, 3), 3, seed, subcarriers=9) for seed in range(3)]
    assert all_right([*runs, lambda: campaign.malformed(0), lambda: campaign.reset(0)])["framing_errors"] > 9


@pytest.mark.slow
def test_a_detector_takes_interference_and_a_slope_as_detect_does():
    sent, random = frames(EXTENDED, 60, snr_db=15, coherence=20), np.random.default_rng(0)
    H, y = 1e-5 * sent.H[::20, None], 1e-5 * sent.y.reshape(3, 20, -1)
    given = {"interference": 1e-6 * gaussian(random, (3, 1, 4, 2), 1), "slope": 1e-3 * gaussian(random, H.shape, 1)}
    given |= {"time": np.linspace(-1e-3, 1e-3, 20), "first_frame": 2**32 - 30}
    for noise in ({"noise_var": 1e-12}, {"noise_var": 0}, {"antenna_noise": 1e-12 * np.array([1, 3, 0, 200])}):
        model, rtl = (function(H, y, EXTENDED, 5, **given, **noise) for function in (detect, detect_rtl))
        for name in ("llrs", "bits", "symbols", "gain"):
            np.testing.assert_array_equal(getattr(rtl, name), getattr(model, name), name)
    assert mismatches(EXTENDED, seed=1, vectors=1500) == 0
    measured = measure_timing(EXTENDED)
    assert 0.8 < measured.latency / gram_timing.latency(EXTENDED) <= 1
    assert 0.8 < measured.cycles_per_vector / gram_timing.clocks_a_vector(EXTENDED, 12) <= 1


@pytest.mark.slow
def test_a_du_that_rejects_locally_passes_its_benches():
    report = cosim(EXTENDED.replace(rejection="local"), benches=["traffic_idle_block", "malformed"], coverage=False)
    assert report.passed, report.first_mismatch


@pytest.mark.long
@pytest.mark.parametrize("name", RECEIVERS)
def test_fifty_six_slots(name):
    campaign, first = Campaign(RECEIVERS[name]), 56 * list(RECEIVERS).index(name)
    found = all_right(
        [lambda at=at: campaign.slots(range(at, at + 4), 7, at // 4) for at in range(first, first + 56, 4)]
    )
    assert found["results"] > 10_000


@pytest.mark.long
@pytest.mark.parametrize("name", RECEIVERS)
def test_faults_and_resets(name):
    campaign = Campaign(config := RECEIVERS[name])
    boards = range(1 + config.clusters * config.separate_boards)
    runs = [lambda seed=seed: campaign.malformed(seed) for seed in range(2)]
    assert all_right(
        runs + [lambda seed=seed, one=one: campaign.reset(seed, one) for seed in range(4) for one in boards]
    )


@pytest.mark.long
def test_every_value_of_every_descriptor_field():
    found = all_right([lambda at=at: Campaign(SMALL).any_values(1, slice(at, None, 8)) for at in range(8)])
    assert min(found["ended"], found["framing_errors"]) > 1000


@pytest.mark.long
@pytest.mark.parametrize(
    ("config", "top"),
    [
        (SMALL.replace(topology="chain"), "detector"),
        (RECEIVERS["local chain"], "du"),
        (design(9, 3, 3, interference_columns=2, rejection_workers=2, **ODD, **APART), "detector"),
        (design(2, 1, 2, qam=4, interference_columns=1, rejection="local", **APART), "detector"),
        (design(2, 1, 2, qam=4, interference_columns=1, rejection="joint", **APART), "detector"),
        (design(6, 1, 2, drift_rounds=3, cores=2, **LEAN), "detector"),
    ],
    ids=["receiver", "receiver's DU", "separate boards", "local star", "joint star", "drift alone"],
)
def test_all_benches(config, top):
    report = cosim(config, top=top, coverage=False)
    assert report.passed, report.first_mismatch
