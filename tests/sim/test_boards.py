"""Clusters with clocks and resets of their own, and links and DUs that fail."""

from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import pytest
from amaranth import Const

from nagmimo import Config
from nagmimo_hw.gram.network import crc
from nagmimo_sim import cosim
from nagmimo_sim.gram.faults import KINDS, Campaign

APART = {"separate_boards": True, "timeout": 512, "clusters": 3, "users": 3, "antennas": 9, "qam": 4, "user_lanes": 2}
GRAM = Config(engine="gram", **APART, samplers=1, contexts=32, channel_slots=8)
GRADIENT = Config(**APART, preset="fast", contexts=3)
FAILURES = "wrong", "unrecovered", "spread", "miscounted"


def assert_equal_to_the_model(config, seed=0, **options):
    report = cosim(config, seed, top="detector", frames=4, **options)
    assert report.passed, report.first_mismatch
    return [bench.figures[f"{end}_period_ps"] for bench in report.benches for end in ("shortest", "longest")]


@pytest.mark.slow
@pytest.mark.parametrize(
    "config",
    [
        GRADIENT.replace(topology="chain", decoder="srsran"),
        pytest.param(GRAM.replace(decoder="oai"), marks=pytest.mark.long),
    ],
    ids=["gradient", "gram"],
)
def test_unrelated_clocks_give_the_models_results(config):
    own = "lost_du" if config.engine == "gram" else "silent_du"
    periods = assert_equal_to_the_model(config, benches=["traffic_steady_stall", "reset", own, "closed_loop"])
    assert (min(periods), max(periods)) == (3334, 30000)


@pytest.mark.slow
def test_the_smallest_gram_detector_goes_on_without_a_lost_du():
    config = GRAM.replace(antennas=4, users=1, clusters=2, user_lanes=1, antenna_lanes=1, timeout=256)
    assert_equal_to_the_model(config, benches=["lost_du"])


@pytest.mark.long
@pytest.mark.parametrize("topology", ["star", "chain"])
@pytest.mark.parametrize("config", [GRADIENT, GRAM.replace(decoder="sd_fec")], ids=["gradient", "gram"])
def test_all_benches_with_unrelated_clocks(config, topology):
    periods = assert_equal_to_the_model(config.replace(topology=topology), seed=1)
    assert (min(periods), max(periods)) == (3334, 30000)


def survived(config, runs, faults):
    campaign, total = Campaign(config, seed=14), Counter()
    with ThreadPoolExecutor(2) as pool:
        for seed, found in zip(runs, pool.map(lambda seed: campaign.run(seed, faults), runs), strict=True):
            assert not any(found[name] for name in FAILURES), (seed, found)
            total += found
    print(f"\n{config.topology}, {faults} at a time: {dict(total)}")
    return total


@pytest.mark.slow
def test_a_chain_survives_each_kind_of_fault():
    config = GRAM.replace(topology="chain")
    found = survived(config, range(64), faults=1)
    assert all(found[name] for name in (*KINDS, "partial", "in mid-block", "lost"))


@pytest.mark.long
@pytest.mark.parametrize("topology", ["star", "chain"])
def test_with_two_users_a_repeated_beat_costs_no_du(topology):
    config = GRAM.replace(users=2, topology=topology)
    found = survived(config, range(KINDS.index("repeated"), 400, len(KINDS)), faults=1)
    assert found["repeated"] == 50 and not found["partial"] + found["lost"]


@pytest.mark.long
def test_the_campaign_finds_wrong_results_when_links_have_no_crc(monkeypatch):
    monkeypatch.setattr(crc, "crc32", lambda word: Const(0, crc.CRC_BITS))
    campaign = Campaign(GRAM.replace(samplers=2), seed=14)
    flips = range(KINDS.index("flipped"), 2000, len(KINDS))
    assert sum(campaign.run(seed)["miscounted"] for seed in flips[:20]) > 5
    # Few flips show in an LLR, since most hit a low bit or a bit that is certain anyway.
    assert any(campaign.run(seed)["wrong"] for seed in flips)


@pytest.mark.long
@pytest.mark.parametrize("topology", ["star", "chain"])
def test_a_thousand_faults(topology):
    config = GRAM.replace(topology=topology)
    assert survived(config, range(20), faults=0).keys() == {"results"}
    assert survived(config, range(1000, 1600), faults=1)["in mid-block"] > 30
    assert survived(config, range(2000, 2100), faults=3)["partial"] > 500
