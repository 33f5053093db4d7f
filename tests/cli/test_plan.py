"""`plan`, and the carriers that it plans for."""

import json
import re

import numpy as np
import pytest

from nagmimo import Config
from nagmimo.gram.design.config import Hardware
from nagmimo_hw.gram.area import estimate
from nagmimo_hw.synthesis.families import choose, estimated
from nagmimo_sim import Carrier, CarrierPlan, plan
from nagmimo_sim.gram.engine import measure_timing
from tests.support import ROOT, as_json, refusal, run

NR20, NR100 = (ROOT / f"examples/{name}_128x8.toml" for name in ("nr20", "nr100"))
RECEIVER = ROOT / "examples/receiver_small.toml"


def test_a_carriers_rate_follows_from_its_resource_blocks():
    rates = [Carrier(*given).vectors_per_second for given in [(20,), (20, 30), (100,), (400, 120)]]
    assert rates == pytest.approx([17_808_000, 17_136_000, 91_728_000, 354_816_000])


def test_fr2_has_its_own_resource_blocks():
    carriers = [(50, 60), (50, 60, "fr2"), (100, 60), (100, 60, "FR2"), (200,), (800,), (1600, 960), (2000,)]
    assert [Carrier(*given).subcarriers // 12 for given in carriers] == [65, 66, 135, 132, 264, 124, 124, 148]
    assert "FR2 has no carrier of 20" in refusal("plan", "--frequency-range", "FR2")


@pytest.mark.parametrize(("given", "luts"), [("ZU48DR", 425_280), ("xczu67dr-fsve1156-2-i", 223_680)])
def test_an_rfsoc_is_planned_for_and_its_capacity_is_marked_unchecked(given, luts, tmp_path):
    said = run("plan", "--device", given, "--out", tmp_path / "design.toml").stdout
    family, device = choose(None, given)
    assert family.devices[device].lut == luts
    assert f"Not checked against {device}'s data sheet: its LUT, FF, DSP, BRAM." in said


def test_the_ecp5_with_transceivers_is_told_from_the_plain_one():
    assert [choose(None, name)[1] for name in ("85F", "LFE5UM5G-85F-8BG554I")] == ["LFE5U-85F", "LFE5UM5G-85F"]


def test_20_mhz_goes_into_one_kintex_and_only_the_hardware_settings_change(tmp_path):
    found = as_json("plan", "--config", NR100, "--device", "xc7k325t", "--out", tmp_path / "a b" / "design.toml")
    [fpga], given, written = found["fpgas"], Config.load(NR100), Config.load(found["file"])
    assert (found["fits"], fpga["holds"], fpga["short"]) == (True, "detector", {})
    assert found["cycles_per_vector"] <= found["cycles_allowed"] == pytest.approx(11.23, abs=0.01)
    assert written.replace(**{name: getattr(given, name) for name in Hardware.model_fields}) == given != written


def test_100_mhz_goes_across_boards_with_each_streams_rate(tmp_path):
    options = "--bandwidth-mhz", 100, "--cluster-device", "XC7K325T", "--out", tmp_path / "design.toml"
    found = as_json("plan", "--config", NR20, *options)
    assert [found["config"][name] for name in ("antenna_lanes", "user_lanes", "cores")] == [32, 8, 4]
    assert [(fpga["device"], fpga["copies"]) for fpga in found["fpgas"]] == [("XC7VX690T", 1), ("XC7K325T", 4)]
    bits = [32 * 32 * (1 + 8 / 12), 23 * (16 + 64 / 12), 8 * 72]
    assert list(found["gigabits_per_second"].values()) == pytest.approx([count * 0.091728 for count in bits])
    printed = run("plan", "--config", NR20, *options).stdout
    assert all(text in printed for text in ("All figures are estimates", "XC7K325T's data sheet", "microseconds"))


def test_what_is_short_is_named_and_no_design_is_written(tmp_path):
    options = (
        "plan",
        "--config",
        NR20,
        "--bandwidth-mhz",
        100,
        "--device",
        "XC7K325T",
        "--out",
        tmp_path / "design.toml",
    )
    result, [cu, cluster] = run(*options), json.loads(run(*options, "--json").stdout)["fpgas"]
    assert (result.exit_code, cu["short"], cluster["short"]) == (1, {"dsp": cu["dsp"] - 840}, {})
    assert f"short of {cu['dsp'] - 840} DSPs" in result.stdout
    assert not any(tmp_path.iterdir())


def test_the_part_that_cannot_keep_up_is_named_and_the_advice_works(tmp_path):
    options = "plan", "--antennas", 8, "--users", 2, "--coherence", 1, "--out", tmp_path / "design.toml"
    said = run(*options, "--clock-mhz", 20).stdout
    assert "Nothing keeps up" in said and not any(tmp_path.iterdir())
    part, short_mhz = re.search(r"No setting makes (.+) faster. The clock is short by ([\d.]+) MHz", said).groups()
    found = as_json(*options, "--clock-mhz", 20.1 + float(short_mhz))
    assert (found["fits"], found["limit"]) == (True, part)


def test_a_channel_that_changes_every_six_vectors_is_carried_at_100_mhz():
    config = Config(antennas=64, users=8, engine="gram")
    found = plan(config, Carrier(100), "XCVU9P", coherence=6)
    assert found.fits and found.config.port_columns > 1


def test_the_100_mhz_receivers_links_carry_less_than_its_raw_samples():
    links = CarrierPlan(Config.load(ROOT / "examples/receiver100_128x8.toml"), Carrier(100), 14, 200, ()).links
    assert 0 < links["gigabits_per_second"] < links["raw_gigabits_per_second"] == pytest.approx(128 * 18 * 0.091728)


def test_a_receiver_is_planned_with_its_slots_memory_and_what_separate_boards_add(tmp_path):
    options = "plan", "--config", RECEIVER, "--bandwidth-mhz", 5, "--cluster-device", "XC7K325T"
    options += "--out", tmp_path / "design.toml"
    near, apart = as_json(*options), as_json(*options, "--separate-boards")
    config = Config.load(apart["file"])
    assert near["cycles_per_vector"] <= near["most_cycles"] <= near["cycles_allowed"]
    assert all(one["lut"] > other["lut"] for one, other in zip(apart["fpgas"], near["fpgas"], strict=True))
    samples = config.antennas // config.clusters * 25 * 12 * 14
    assert near["links"]["raw_gigabits_per_second"] == pytest.approx(18 * samples / 1e6)
    assert 2 * 18 * samples <= near["slot_memory"]["megabits"] * 1e6 <= 2 * 32 * samples
    assert "memory for two slots" in run(*options).stdout


def test_a_cluster_on_its_own_fpga_is_counted_with_all_its_pipelines_and_workers():
    config = Config.load(RECEIVER).replace(clusters=2, rejection="local")
    found = plan(config, Carrier(40), "XCVU9P", cluster_device="XCVU9P")
    assert min(found.config.pipelines, found.config.rejection_workers) > 1
    whole = estimated(list(estimate(found.config).values()), choose(None, "XCVU9P")[0])
    apart = sum(fpga.copies * np.array(fpga.resources) for fpga in found.fpgas)
    assert apart == pytest.approx(np.array(whole), abs=3)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("--bandwidth-mhz", 21), "no carrier of 21.0 MHz. Choose from: 5, 10"),
        (("--bandwidth-mhz", "nan"), "no carrier of nan"),
        (("--bandwidth-mhz", 100, "--spacing-khz", 15), "Choose from: 30, 60, 120"),
        (("--coherence", 0), "Give 1 to 1,024"),
        (("--config", RECEIVER, "--coherence", 12), "Leave out the coherence"),
        (("--clock-mhz", 0), "out of range"),
        (("--cluster-device", "XC9"), "Unknown device 'XC9'"),
        (("--config", ROOT / "examples/128x8.toml"), "Add --engine gram"),
        (("--config", NR20, "--out", NR20), "would replace the given design"),
    ],
)
def test_bad_input_says_what_to_give(arguments, message):
    assert message in refusal("plan", *arguments)


@pytest.mark.long
@pytest.mark.parametrize(("coherence", "clock_mhz"), [(1, 30), (40, 5)])
def test_a_planned_design_keeps_up_in_the_simulator(coherence, clock_mhz):
    small = Config(antennas=4, users=2, clusters=1, qam=4, samplers=1, engine="gram")
    found = plan(small, Carrier(5, 30), coherence=coherence, clock_mhz=clock_mhz)
    timing = measure_timing(found.config, coherence=coherence)
    assert timing.cycles_per_vector == pytest.approx(found.cycles_per_vector, rel=0.05)
    assert timing.cycles_per_vector <= found.cycles_allowed
    assert timing.latency == found.latency_cycles
