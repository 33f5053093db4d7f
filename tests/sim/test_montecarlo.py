import csv
import json

import numpy as np
import pytest

from nagmimo import Config, InputError
from nagmimo_sim import Channel, Curves, ber
from nagmimo_sim.channels import uplink
from nagmimo_sim.montecarlo import experiment
from nagmimo_sim.montecarlo.counts import Count
from nagmimo_sim.montecarlo.curves import crossing
from nagmimo_sim.montecarlo.snr_list import snr_list
from tests.support import DATA

CONFIG = Config(antennas=16, users=4, preset="fast")


@pytest.mark.parametrize(
    ("text", "points"),
    [
        ("8:14:2", [8, 10, 12, 14]),
        ("8,10,12", [8, 10, 12]),
        ("-4:0", [-4, -3, -2, -1, 0]),
        ("0:0.3:0.1", [0, 0.1, 0.2, 0.3]),
        ("2:0", [0, 1, 2]),
        ("[12, 8 10 dB; 8]", [8, 10, 12]),
        ("\N{MINUS SIGN}2, 0 : 4 : 4", [-2, 0, 4]),
    ],
)
def test_snr_lists_as_people_type_them(text, points):
    assert snr_list(text) == points


@pytest.mark.parametrize("text", ["", "ten", "8:", "1:2:3:4", "8:14:0", "8:2:14", "0:2:20", "0:50:1e-9", "nan", "400"])
def test_bad_snr_lists_are_refused(text):
    with pytest.raises(InputError, match="SNR"):
        snr_list(text)


def test_intervals_cover_the_true_rate_when_errors_come_in_bursts():
    random, covered, covered_if_independent = np.random.default_rng(0), 0, 0
    for _ in range(400):
        wrong = (random.random((2000, 1)) < 0.02) & (random.random((2000, 32)) < 0.4)
        count = Count.of(wrong)
        low, high = count.interval(1)
        covered += low <= 0.008 <= high
        low, high = Count.of(wrong.reshape(-1, 1)).interval(1)
        covered_if_independent += low <= 0.008 <= high
    assert 0.93 <= covered / 400 <= 0.99
    assert covered_if_independent / 400 < 0.6


def test_a_run_stops_on_errors_or_on_its_budget_and_no_errors_is_an_upper_bound():
    curves = ber(CONFIG, [8, 40], errors=500, max_bits=100_000)
    noisy, clean = curves.of_detector("fixed")
    assert noisy["bit_errors"] >= 500
    assert noisy["bits"] == curves.of_detector("lmmse")[0]["bits"] < 100_000
    assert noisy["ber_low"] < noisy["ber"] < noisy["ber_high"] < noisy["ser"]
    assert (clean["bits"], clean["ber"], clean["is_upper_bound"]) == (100_000, 0, True)
    assert 3 / 100_000 < clean["ber_high"] < 30 / 100_000
    assert curves.snr_at("fixed", 1e-3) is None


def test_a_target_is_interpolated_and_never_extrapolated():
    assert crossing({0: 1e-2, 2: 1e-4}, 1e-3) == pytest.approx(1)
    assert crossing({0: 1e-1, 2: 1e-2}, 1e-3) is crossing({0: 1e-4, 2: 1e-5}, 1e-3) is None


def test_a_users_function_sees_the_same_frames_and_cannot_spoil_them():
    def mine(H, y, noise_var):
        x = (np.linalg.pinv(H) @ y[..., None])[..., 0]
        H[:] = y[:] = 0
        return x

    own, builtin = ber(CONFIG, 8, [mine, "zf"]).points
    assert own | {"detector": "zf"} == builtin
    with pytest.raises(InputError, match=r"Return finite symbols, \(1024, 4\)"):
        ber(CONFIG, 8, [lambda H, y, noise_var: y])


def test_counts_depend_on_the_seed_and_on_nothing_else():
    one = ber(CONFIG, "8:12:2", workers=1)
    assert ber(CONFIG, "8:12:2", workers=5) == one
    assert ber(CONFIG, 10).points == [point for point in one.points if point["snr_db"] == 10]
    assert ber(CONFIG, "8:12:2", seed=1).points != one.points


def test_a_checkpoint_of_format_1_resumes_and_holds_todays_counts(tmp_path):
    saved = (DATA / "ber_v1.checkpoint").read_bytes()
    (path := tmp_path / "old.checkpoint").write_bytes(saved)
    resumed, fresh = (ber(CONFIG, 6, "fixed", errors=10**6, max_bits=2 * 16384, checkpoint=at) for at in (path, None))
    assert resumed.points == fresh.points
    assert path.read_bytes() == saved


def test_a_checkpoint_resumes_with_nothing_repeated_and_refuses_another_run(tmp_path):
    path, calls = tmp_path / "run.checkpoint", []

    def counting(H, y, noise_var):
        calls.append(len(y))
        return np.zeros((len(y), 4))

    def run(config=CONFIG, max_bits=10 * 16384, **options):
        return ber(config, 9, ["fixed", counting], errors=10**9, max_bits=max_bits, **options)

    whole = run()
    run(checkpoint=path, max_bits=4 * 16384)
    path.write_bytes(path.read_bytes()[:-20])  # as a kill in mid-write leaves it
    calls.clear()
    assert run(checkpoint=path) == run(checkpoint=path) == whole
    assert len(calls) == 7
    before = path.read_bytes()
    with pytest.raises(InputError, match="different run: samples was 6 and is now 5"):
        run(CONFIG.replace(samples=5), checkpoint=path)
    with pytest.raises(InputError, match="different run: seed"):
        run(seed=1, checkpoint=path)
    assert path.read_bytes() == before


def test_results_carry_their_settings_and_labels_stay_text(tmp_path):
    curves = ber(CONFIG, 8, {"=cmd, $x": "lmmse", "ours": "fixed"}, seed=9)
    as_json, as_csv = curves.save(tmp_path / "run.1")
    assert Curves.load(as_json) == curves
    with as_csv.open() as file:
        row, _ = csv.DictReader(file)
    assert (row["detector"], row["seed"], int(row["bit_errors"])) == ("'=cmd, $x", "9", curves.points[0]["bit_errors"])
    assert Config(**json.loads(row["run"])["config"]) == CONFIG


def test_a_version_1_result_loads():
    curves = Curves.load(DATA / "ber_v1.json")
    assert Config(**curves.run["config"]).users == 2
    assert [point["bits"] for point in curves.points] == [8000, 8000]


def test_a_block_gives_the_same_counts_in_pieces(monkeypatch):
    config = Config(engine="gram", antennas=8, users=3)

    def points():
        channel = Channel(coherence=50, mix=(4, 16, 0))
        return ber(config, [4], "fixed,lmmse,bound", channel=channel, max_bits=3000, errors=10**6).points

    monkeypatch.setattr(experiment, "BLOCK_ENTRIES", 50 * 24)
    whole = points()
    for module in (experiment, uplink):
        monkeypatch.setattr(module, "BLOCK_ENTRIES", 16 * 24)
    assert points() == whole
    assert all(point["bit_errors"] for point in whole)
