"""`synth`, and the example designs against their targets."""

import json
import re
import statistics
import subprocess
import sys
import tomllib

import pytest

from nagmimo import Config
from nagmimo.errors import CheckError
from nagmimo_hw.synthesis.families import FAMILIES, Resources, choose
from nagmimo_sim import ber
from nagmimo_sim.paper.campaign import gap_db
from tests.support import DATA, ROOT, as_json, refusal, run

TINY = ["--antennas", 2, "--users", 1, "--clusters", 1, "--qam", 4, "--preset", "fast"]
SEED = 2025
MOST_DELAY_NS = 3.3


def synth(folder, example, *arguments):
    result = run("synth", "--config", ROOT / f"examples/{example}.toml", "--out", folder, "--json", *arguments)
    assert result.exit_code == 0, result.output
    print({name: value for name, value in json.loads(result.stdout).items() if not isinstance(value, dict)})
    return json.loads(result.stdout)


def test_memories_count_as_luts_and_an_unknown_cell_is_not_counted_as_free():
    cells = {"LUT6": 3, "RAM32M": 2, "SRL16E": 1, "CARRY4": 9, "RAMB18E1": 3, "FDRE": 4, "DSP48E1": 2}
    assert FAMILIES["xc7"].count(cells) == Resources(lut=12, ff=4, dsp=2, bram=1.5)
    with pytest.raises(CheckError, match="URAM288"):
        FAMILIES["xcup"].count({"URAM288": 1})


def test_a_device_is_known_by_its_part_number_or_its_end():
    chosen = [choose(*asked) for asked in [(None, None), (None, "85f"), ("XC7", "xc7k325tffg900-2"), ("xcup", None)]]
    assert [device for _, device in chosen] == ["XC7VX690T", "LFE5U-85F", "XC7K325T", "XCZU28DR"]


def test_bad_input_is_refused_before_any_tool_runs(tmp_path):
    (tmp_path / "file").touch()
    assert "Choose from: LFE5U-85F" in refusal("synth", "--family", "ecp5", "--device", "XC7Z020")
    assert "out of range" in refusal("synth", "--clock-mhz", "nan")
    assert "Give 1 to 1,024" in refusal("synth", "--coherence", 2000)
    assert "Choose another place" in refusal("synth", "--out", tmp_path / "file" / "inside")
    assert [path.name for path in tmp_path.iterdir()] == ["file"]


@pytest.mark.long
def test_a_routed_clock_that_is_missed_fails_the_command(tmp_path):
    result = run("synth", *TINY, "--top", "du", "--device", "25F", "--clock-mhz", 900, "--out", tmp_path / "a b")
    assert result.exit_code == 1
    assert all(text in result.stdout for text in ("It fits LFE5U-25F", "Critical path: ", "900 MHz, which it MISSES"))


@pytest.mark.slow
def test_only_7_series_has_a_logic_delay(tmp_path):
    report = json.loads(run("synth", *TINY, "--top", "du", "--family", "xcup", "--out", tmp_path, "--json").stdout)
    assert (report["dsp"], report["fmax_mhz"], report["dsp_cycles"]) == (6, None, None)
    assert report["logic_delay_ns"] is None
    printed = run("synth", *TINY, "--top", "du", "--coherence", 3, "--out", tmp_path).stdout
    assert all(text in printed for text in ("with 3 to a channel", "leaves out wires", "Longest path: "))
    assert 1 < float(re.search(r"Logic delay (\S+) ns", printed)[1]) <= MOST_DELAY_NS


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["gradient", "gram", "receiver"])
def test_a_small_design_keeps_to_its_budget(tmp_path, engine, monkeypatch):
    monkeypatch.chdir(ROOT)
    budget = tomllib.loads((DATA / "budget.toml").read_text())[engine]
    report = as_json("synth", *budget.pop("design").split(), "--family", "ecp5", "--no-route", "--out", tmp_path)
    # The count of multipliers does not wander with Yosys's heuristics, so it gets no slack.
    limits = {name: 1.1 * recorded for name, recorded in budget.items()} | {"dsp": budget["dsp"]}
    assert len(limits) == 6
    assert {name: report[name] for name, limit in limits.items() if not limit / 2 <= report[name] <= limit} == {}


@pytest.mark.long
def test_128x8_beats_lmmse():
    config = Config.load(ROOT / "examples/128x8.toml")
    assert (config.qam, config.clusters >= 4) == (16, True)
    ours, lmmse = ber(config, 4.5, seed=SEED, errors=10_000).points
    print(ours, lmmse, sep="\n")
    assert ours["ber_high"] < lmmse["ber_low"]


@pytest.mark.long
def test_128x8_beats_the_published_designs(tmp_path):
    report = synth(tmp_path, "128x8", "--family", "xc7")
    assert report["dsp"] * report["cycles_per_vector"] < 25_000
    assert report["lut"] * report["cycles_per_vector"] < 3_600_000
    assert 2 < report["logic_delay_ns"] <= MOST_DELAY_NS


@pytest.mark.long
def test_128x32_is_near_ml():
    config, rivals = Config.load(ROOT / "examples/128x32.toml"), ["ep", "kbest:16"]
    curves = ber(config, "10.5,11.25", ["fixed", *rivals], seed=SEED, errors=10**9, max_bits=3_000_000)
    print(gap := gap_db(curves, "fixed", rivals))
    assert gap <= 0.3


@pytest.mark.long
def test_128x32_fits_its_device(tmp_path):
    assert synth(tmp_path, "128x32", "--device", "XC7VX690T")["logic_delay_ns"] <= MOST_DELAY_NS


@pytest.mark.long
def test_20_mhz_fits_one_kintex(tmp_path):
    report = synth(tmp_path, "nr20_128x8", "--device", "XC7K325T")
    limits = {"cycles_per_vector": 11.2, "dsp_cycles": 6000, "lut_cycles": 0.7e6, "logic_delay_ns": MOST_DELAY_NS}
    assert {name: report[name] for name, limit in limits.items() if not 0 < report[name] <= limit} == {}


@pytest.mark.long
def test_a_new_channel_with_every_vector_takes_no_more_than_the_linear_designs(tmp_path):
    report = synth(tmp_path, "nr20_128x8_per_vector", "--coherence", 1)
    assert report["cycles_per_vector"] <= 11.2
    assert report["dsp_cycles"] <= 25_000


@pytest.mark.long
def test_20_mhz_at_64x16_fits_one_virtex(tmp_path):
    report = synth(tmp_path, "nr20_64x16", "--device", "XC7VX690T")
    assert report["cycles_per_vector"] <= 11.2
    assert report["logic_delay_ns"] <= MOST_DELAY_NS


@pytest.mark.long
@pytest.mark.parametrize(("top", "device"), [("cu", "XC7VX690T"), ("cluster", "XC7K325T")])
def test_100_mhz_fits_across_boards(tmp_path, top, device):
    assert synth(tmp_path, "nr100_128x8", "--top", top, "--device", device)["cycles_per_vector"] <= 2.18


@pytest.mark.long
def test_a_20_mhz_receiver_fits_one_virtex(tmp_path):
    report = synth(tmp_path, "receiver20_64x8", "--device", "XC7VX690T")
    assert report["cycles_per_vector"] <= 11.2
    assert report["lut"] <= 200_000
    assert report["logic_delay_ns"] <= MOST_DELAY_NS


@pytest.mark.long
@pytest.mark.parametrize("top", ["cu", "cluster"])
def test_a_100_mhz_receivers_boards_each_fit_a_device(tmp_path, top):
    report = as_json("synth", "--config", ROOT / "examples/receiver100_128x8.toml", "--top", top, "--out", tmp_path)
    capacity = FAMILIES["xcup"].devices["XCVU9P"] if top == "cluster" else FAMILIES["xc7"].devices["XC7VX690T"]
    assert all(report[name] <= held for name, held in capacity._asdict().items())
    assert report["cycles_per_vector"] <= 2.18
    assert report["logic_delay_ns"] <= MOST_DELAY_NS


@pytest.mark.long
@pytest.mark.parametrize("example", ["nr20_slot", "receiver20_slots"])
def test_whole_slots_go_through_the_verilog_in_time(example):
    assert subprocess.run([sys.executable, ROOT / f"examples/{example}.py"]).returncode == 0


@pytest.mark.long
def test_the_small_design_routes_at_100_mhz(tmp_path):
    assert synth(tmp_path, "ecp5_small", "--device", "85F", "--clock-mhz", 100)["fmax_mhz"] >= 100


@pytest.mark.long
def test_the_small_gram_design_routes_at_100_mhz(tmp_path):
    given = "synth", "--config", ROOT / "examples/gram_small.toml", "--device", "85F", "--out", tmp_path
    assert statistics.median(as_json(*given, "--seed", seed)["fmax_mhz"] for seed in range(3)) >= 100


@pytest.mark.long
def test_the_sweep_shows_what_its_finalists_cost(tmp_path):
    system = ["--antennas", 8, "--users", 1, "--clusters", 1, "--preset", "fast"]
    result = run("sweep", *system, "--target-ber", 1e-2, "--synth", "xc7", "--out", tmp_path)
    study = json.loads((tmp_path / "sweep.json").read_text())
    chosen, given = study["chosen"]["resources"]["lut"], study["finalists"][-1]["resources"]["lut"]
    assert 0 < chosen < given
    assert all(f"{chosen:,}" in text for text in (result.stdout, (tmp_path / "report.html").read_text()))
