"""`nagmimo transmit`, `receive`, and `init --slot`."""

import subprocess
import sys
import tracemalloc
from pathlib import Path

import numba
import numpy as np
import pytest
from click.testing import CliRunner

import nagmimo
from nagmimo import Slot
from nagmimo.nr.transmitter import shared_slot
from nagmimo_cli import output
from nagmimo_sim.captures import transmission
from nagmimo_sim.datafiles.grid_file import open_grids
from nagmimo_sim.datafiles.grids import GridHints
from tests.sim import writers
from tests.support import as_json, command, receiver, refusal, run, sent_slot

# As many antennas as subcarriers, so that the shape does not tell the axes.
SLOT = Slot(slot=18, dmrs_symbols=[2, 11], ue=[{"rnti": 5, "prbs": 2, "ports": [0, 1], "qam": 16}])
CONFIG = receiver(24, users=2, qam=16)
GRIDS = np.round(2000 * np.stack([sent_slot(SLOT.later(n), CONFIG, seed=n).at(3) for n in range(3)]))


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    SLOT.save("own.toml")
    return tmp_path


def received(file, *flags):
    report = as_json("receive", file, "--slot", "own.toml", *flags)
    return report, np.load("result.npz")


def test_transmit_then_receive_need_nothing_else(folder):
    assert "transport block" in run("transmit", "--antennas", 16, "--snr", 30, "--interferers", 1).stdout
    assert Slot.load("slot.toml") == transmission.EXAMPLE
    rows = run("receive", "grid.npz", "--plot").stdout.splitlines()[4:7]
    assert [(row.split()[1], row.split()[-2]) for row in rows] == [("4601", "0"), ("4602", "0"), ("4603", "0")]
    assert (folder / "result.png").read_bytes().startswith(b"\x89PNG")
    result = np.load("result.npz")
    np.testing.assert_array_equal(result["ue0_llrs"] > 0, np.load("grid.npz")["ue0_code_word"])
    assert (result["format_version"], result["noise"].shape, result["ue2_prb_sinr_db"].shape) == (1, (24,), (16, 1))
    assert str(result["slot"]) == transmission.EXAMPLE.to_toml()


def test_init_writes_a_slot_file_and_replaces_none():
    for arguments, name in (
        (["--slot"], "slot.toml"),
        (["--slot", "a.toml"], "a.toml"),
        (["b.toml", "--slot"], "b.toml"),
    ):
        assert Slot(**as_json("init", *arguments)["slot"]) == Slot.load(name)
    assert "exists" in refusal("init", "--slot", "own.toml")
    assert "holds no design" in refusal("init", "--antennas", 4, "--slot")
    assert as_json("init", "--receiver")["config"] == receiver(64, users=8, qam=16).to_dict()


def as_matlab(grids):
    return np.concatenate(grids, axis=1).T


@pytest.mark.parametrize(
    ("write", "arrays"),
    [
        (lambda path, arrays: np.savez_compressed(path, **arrays), {"grid": GRIDS}),
        (lambda path, arrays: np.savez(path, **arrays), {"y": GRIDS[:, None], "no": np.ones(1)}),
        (lambda path, arrays: np.savez(path, **arrays), {"anything": np.concatenate(GRIDS, axis=1).transpose(1, 2, 0)}),
        (lambda path, arrays: np.savez(path, **arrays), {"Grid_re": GRIDS.real, "Grid_im": GRIDS.imag}),
        (
            lambda path, arrays: np.savez(path, **arrays),
            {"iq": np.stack([GRIDS.real, GRIDS.imag], -1).astype(np.int16)},
        ),
        (writers.matlab5, {"rxGrid": as_matlab(GRIDS)}),
        (writers.matlab5, {"rxGrid": [grid.T for grid in GRIDS]}),
        (writers.matlab73, {"rxGrid": GRIDS.T}),
        (writers.octave_hdf5, {"grid": as_matlab(GRIDS)}),
        (writers.octave_text, {"grid": GRIDS.T}),
    ],
)
def test_every_container_and_axis_order_gives_the_same_llrs(write, arrays, folder):
    write(folder / "capture.npz", arrays)
    report, result = received("capture.npz")
    wanted = [nagmimo.receive(grid, SLOT.later(n), CONFIG).ues[0].llrs for n, grid in enumerate(GRIDS)]
    np.testing.assert_array_equal(result["ue0_llrs"], wanted)
    assert (result["slot_number"].tolist(), report["warnings"]) == ([18, 19, 0], [])


@pytest.mark.parametrize("axes", [(0, 1, 2, 3), (0, 2, 1, 3), (0, 2, 3, 1)])
def test_raw_samples_in_any_order(axes):
    np.ascontiguousarray(GRIDS.transpose(axes)).view(np.float32).astype("<i2").tofile("capture.bin")
    _, result = received("capture.bin", "--sample-type", "int16", "--antennas", 24)
    np.testing.assert_array_equal(result["ue0_llrs"][2], nagmimo.receive(GRIDS[2], SLOT.later(2), CONFIG).ues[0].llrs)


def test_one_antenna_needs_no_axis_and_the_pilots_tell_how_slots_are_numbered():
    (slot := SLOT.replace(ue=[SLOT.ue[0].replace(ports=[0], prbs=4)])).save("own.toml")
    for step in (0, 5):
        sent = [sent_slot(slot.later(n * step), receiver(1, users=1), source="los").at(30) for n in range(2)]
        np.save("one.npy", as_matlab(sent)[..., 0])
        report, _ = received("one.npy")
        assert (report["slot_step"], report["config"]["antennas"], report["ues"][0]["silent_slots"]) == (step, 1, 0)
    assert "In grid 1: UE 0" in received("one.npy", "--slot-step", 1)[0]["warnings"][0]


def grids_of(antennas, slots, step, snr_db=10):
    (slot := SLOT.replace(ue=[SLOT.ue[0].replace(ports=[0], prbs=4)])).save("own.toml")
    config = receiver(antennas, users=1)
    return np.stack([sent_slot(slot.later(n * step), config, seed=n, source="los").at(snr_db) for n in range(slots)])


@pytest.mark.parametrize(("antennas", "slots"), [(4, 8), (8, 2), (3, 3), (1, 5), (5, 1)])
@pytest.mark.parametrize("step", [0, 1, 5])
@pytest.mark.parametrize("axes", [(0, 1, 2, 3), (1, 0, 2, 3), (3, 2, 0, 1), (3, 2, 1, 0)])
def test_slots_are_never_read_as_antennas(antennas, slots, step, axes):
    np.save("capture.npy", grids_of(antennas, slots, step).transpose(axes).squeeze())
    file = open_grids(Path("capture.npy"), Slot.load("own.toml"), GridHints())
    assert (file.size("b"), file.count) == (antennas, slots)
    np.testing.assert_array_equal(file.read(slots - 1), grids_of(antennas, slots, step)[-1])


def test_where_nothing_tells_slots_from_antennas_the_flag_is_named():
    np.save("capture.npy", grids_of(4, 3, 1, snr_db=-40))
    assert "Settle it with --grid-axes" in refusal("receive", "capture.npy", "--slot", "own.toml")
    assert received("capture.npy", "--grid-axes", "nbsk")[0]["slots"] == 3


@pytest.mark.parametrize(("antennas", "prbs"), [(24, 4), (48, 4)])
def test_guard_bands_are_not_taken_for_antennas(antennas, prbs):
    np.save("capture.npy", np.pad(grids_of(antennas, 1, 1)[0], [(0, 0), (0, 0), (40, 40)]))
    report = received("capture.npy")[0]
    assert report["grid"].endswith(f"bsk, {prbs} PRBs between guard bands") and not report["warnings"]


def test_the_step_is_found_though_the_ue_is_absent_at_first_and_the_advice_is_for_the_file():
    grids = grids_of(4, 4, 5)
    grids[0] = grids_of(4, 1, 1, snr_db=-40)[0] / 10**2.5
    np.save("capture.npy", grids)
    report, result = received("capture.npy")
    assert (report["slot_step"], report["warnings"], result["silent"].ravel().tolist()) == (5, [], [1, 0, 0, 0])
    assert received("capture.npy", "--slot-step", 1)[0]["warnings"][0].endswith("The file fits --slot-step 5.")
    Slot.load("own.toml").replace(slot=2).save("own.toml")
    assert received("capture.npy")[0]["warnings"][0].endswith("The file fits slot = 18.")


def test_only_a_run_that_compiles_says_so(tmp_path):
    np.savez("frames.npz", H=np.eye(4, 2), y=np.ones(4))
    *_, warm = (subprocess.run(command("detect", "frames.npz", "--out", "out.npz"), capture_output=True) for _ in "12")
    assert warm.returncode == 0 and b"ompil" not in warm.stderr
    with CliRunner().isolation() as streams, output.noting_compilation():
        numba.njit(lambda: 1)(), numba.njit(lambda: 2)()
    assert streams[1].getvalue().count(b"Compiling") == 1


def test_a_programs_first_small_calls_need_no_compiler_and_a_loop_gets_the_kernel():
    program = """
import sys, numpy, nagmimo
detect = lambda: nagmimo.detect(numpy.eye(4, 2), [1, 1j, 0, 0], nagmimo.Config(antennas=4, users=2), 0, 0.1).llrs
slot = nagmimo.Slot(dmrs_symbols=[2], ue=[{"rnti": 1, "prbs": 1, "ports": [0], "qam": 4}])
config = nagmimo.Config(antennas=2, users=1, receiver=True)
nagmimo.receive(numpy.ones((2, 14, 12)), slot, config, decode=False, diagnose=False)
first = detect()
assert "nagmimo.gram.kernel.launch" not in sys.modules and "nagmimo.gram.kernel.core" not in sys.modules
assert all((detect() == first).all() for _ in range(20)) and "nagmimo.gram.kernel.launch" in sys.modules
"""
    subprocess.run([sys.executable, "-c", program], check=True)


def test_wrong_pilots_warn_with_the_setting():
    np.save("capture.npy", sent_slot(SLOT.replace(slot=4), receiver(8, users=2)).at(20))
    result = run("receive", "capture.npy", "--slot", "own.toml")
    assert result.stderr.count("The grid fits slot = 4.") == 1


@pytest.mark.parametrize(
    ("grid", "flags", "message"),
    [
        (np.ones((4, 14, 64), complex), [], "guard bands, give --grid-prbs"),
        (np.ones((4, 14, 12), complex), [], "outside the grid's 1 PRBs"),
        (np.ones((4, 14, 24)), [], "is real"),
        (np.ones((24, 14, 24), complex), [], "Settle it with --grid-axes"),
        (GRIDS, ["--grid-axes", "bsk"], "one letter for each axis"),
        (GRIDS, ["--antennas", 8], "an axis of 8 antennas"),
        (GRIDS, ["--users", 1], "too many layers"),
        (GRIDS, ["--no-receiver"], "receiver = true"),
        (GRIDS, ["--plot", "a.pdf"], ".png"),
        (GRIDS, ["--out", "result.csv"], ".npz or .mat"),
        (GRIDS * [[[[1]]], [[[1]]], [[[np.nan]]]], [], "In grid 2: The grid has NaN"),
        (np.where(np.arange(3) == 2, np.inf, GRIDS.transpose(3, 2, 1, 0)), [], "it is capture[0, 0, 0, 2]"),
    ],
)
def test_bad_input_is_refused_and_leaves_nothing(grid, flags, message, folder):
    np.save("capture.npy", grid)
    assert message in refusal("receive", "capture.npy", "--slot", "own.toml", *flags)
    assert {path.name for path in folder.iterdir()} == {"capture.npy", "own.toml"}


def test_memory_does_not_grow_with_the_slots():
    shared_slot([16] * 2, prbs=40).save("slot.toml")

    def peak(slots):
        run("transmit", "--antennas", 16, "--slots", slots)
        tracemalloc.start()
        run("receive", "grid.npz")
        return tracemalloc.get_traced_memory()[1], tracemalloc.stop()

    _, (one, _), (six, _) = map(peak, (1, 1, 6))
    assert six < 1.1 * one


def test_the_flags_of_a_cell_ask_for_a_receiver():
    flags = "--antennas", 8, "--users", 2, "--interferers", 1, "--speed-kmh", 60, "--timing-offset-us", 0.2
    report = as_json("ber", *flags, "--frequency-offset-hz", 50, "--snr", 10, "--max-bits", 1)
    assert (list(report["detectors"]), report["config"]["receiver"]) == (["fixed", "lmmse_irc"], True)
    assert report["channel"].items() >= {"interferers": 1, "speed_kmh": 60, "frequency_offset_hz": 50}.items()
    assert as_json("cost", "--receiver")["receivers"].keys() == {"gram, joint", "gram, local", "centralized"}


def test_ber_waits_for_many_slots_and_gives_the_crossings_uncertainty():
    shared_slot([16, 16], prbs=24).save("wide.toml")
    flags = "ber", "--slot", "wide.toml", "--antennas", 4, "--snr", "4,12", "--target-ber", 0.05, "--detectors", "fixed"
    report = as_json(*flags, "--errors", 100)
    (low, high), crossing = report["snr_at_target_interval"]["fixed"], report["snr_at_target"]["fixed"]
    assert min(point["slots"] for point in report["points"]) >= 30 and low < crossing < high < low + 3
    assert "(95% interval: from below these SNRs to above these SNRs)" in run(*flags, "--max-bits", 1).stdout


def test_a_floor_from_movement_is_not_blamed_on_the_samplers():
    flags = "--antennas", 8, "--users", 2, "--qam", 64, "--snr", "30,40", "--max-bits", "2e5"
    said = run("ber", *flags, "--speed-kmh", 250).stderr
    assert "error floor" in said and "--speed-kmh" in said and "samplers" not in said
