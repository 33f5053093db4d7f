"""The files, flags, ports and registers of each release, as that release recorded them."""

import json
import re
import shutil
import subprocess
import tomllib

import numpy as np
import pytest

from nagmimo import Config, Slot
from nagmimo.gram.design.formats import ESTIMATOR_FORMATS
from nagmimo.receiver.probed.reference import receive_as_hardware
from nagmimo_cli.main import main
from nagmimo_cli.overwriting import has_array
from nagmimo_hw import export
from nagmimo_hw.engine import rtl_of
from nagmimo_hw.packaging.verilog import ports_of_top
from nagmimo_sim.simulator.toolchain import find_program
from tests.support import DATA, as_json

DESIGNS = {
    "0.1.0": ["128x32", "128x8", "ecp5_small", "paper", "robust"],
    "0.2.0": ["gram_small", "nr20_64x16", "nr100_128x8", "chain"],
}
every_release = pytest.mark.parametrize("release", DESIGNS)
every_design = pytest.mark.parametrize(("release", "name"), [(key, one) for key in DESIGNS for one in DESIGNS[key]])


@pytest.fixture
def release():
    return "0.1.0"


@pytest.fixture
def saved(release, tmp_path):
    shutil.unpack_archive(DATA / f"release_{release}.zip", tmp_path)
    return tmp_path


@pytest.fixture
def promised(saved):
    return json.loads((saved / "interface.json").read_text())


@every_design
def test_a_design_gives_the_same_result_file(name, saved):
    flags = "--config", saved / f"{name}.toml", "--seed", 5, "--out", saved / "now.npz"
    as_json("detect", saved / f"{name}_frames.npz", *flags)
    with np.load(saved / f"{name}_result.npz") as then, np.load(saved / "now.npz") as now:
        assert {"symbols", "bits", "llrs", "format_version"} <= set(then)
        (saved / "kept.toml").write_text(str(then["design"]))
        assert Config.load(saved / "kept.toml").to_toml() == now["design"]
        for array in set(then) - {"design", "nagmimo_version"}:
            if array == "residual":
                # A sum of doubles, whose order depends on the processor's vectors.
                np.testing.assert_allclose(now[array], then[array], rtol=1e-12)
            else:
                np.testing.assert_array_equal(now[array], then[array], array)


@every_design
def test_a_design_has_the_same_ports_and_registers(name, saved, promised):
    config = Config.load(saved / f"{name}.toml")
    ports = {top: ports_of_top(config, top) for top in promised["ports"][name]}
    assert json.loads(json.dumps(ports, default=str)) == promised["ports"][name]
    registers = {
        key: [one.address, one.kind, one.lowest, one.highest] for key, one in rtl_of(config).registers(config).items()
    }
    assert registers == promised["registers"][name]
    assert rtl_of(config).at_reset(config).items() >= promised["constants"][name].items()


@every_release
def test_every_flag_is_still_taken(promised):
    for name, flags in promised["flags"].items():
        assert set(flags) <= {flag for one in main.commands[name].params for flag in one.opts + one.secondary_opts}


def test_a_sweeps_designs_still_load(saved):
    study = json.loads((saved / "sweep/sweep.json").read_text())
    assert study["format_version"] == 1
    designs = [Config(**finalist["design"]) for finalist in study["finalists"]]
    assert Config.load(saved / "sweep/design.toml") in designs


@pytest.mark.parametrize(
    ("release", "folder"), [("0.1.0", "export"), ("0.2.0", "export_gram"), ("0.2.0", "export_gradient")]
)
def test_an_exported_testbench_and_header_fit_todays_verilog(saved, folder):
    then, now, config = saved / folder, saved / "now", Config.load(saved / folder / "design.toml")
    export(config, now, "detector")
    icarus = find_program("iverilog")
    tools = f"IVERILOG={icarus}", f"VVP={icarus.with_name('vvp')}", f"RTL={now / 'nagmimo_detector.v'}"
    assert "PASS: " in subprocess.check_output(["make", "test", *tools], cwd=then, text=True)
    old, new = (set(re.findall(r"(?m)^#define (\w+) +(\S+)", (at / "nagmimo.h").read_text())) for at in (then, now))
    assert len(old) > 30
    assert old <= new
    old, new = (set(re.findall(r"static inline (\w+ \w+)\(", (at / "nagmimo.h").read_text())) for at in (then, now))
    assert old and old <= new
    # Its manifest is read too: no file counts as edited, so all are replaced.
    export(config, then, "detector")
    assert (then / "Makefile").read_text() == (now / "Makefile").read_text()


@pytest.mark.parametrize("release", ["0.3.0"])
def test_a_saved_receiver_keeps_its_settings_and_its_hardwares_bits(saved):
    config, then = Config.load(saved / "receiver.toml"), tomllib.loads((saved / "receiver.toml").read_text())
    now = tomllib.loads(config.to_toml())
    assert now["formats"].keys() - then["formats"].keys() == set(ESTIMATOR_FORMATS)
    assert now | {"formats": {name: now["formats"][name] for name in then["formats"]}} == then
    with np.load(saved / "grid.npz") as sent, np.load(saved / "result.npz") as result:
        grids, slot = sent["grid"].reshape(-1, *sent["grid"].shape[-3:]), Slot.load(saved / "slot.toml")
        for index, ue in enumerate(receive_as_hardware(grids[0], slot, config).ues):
            np.testing.assert_array_equal(ue.llrs, result[f"ue{index}_llrs"].reshape(len(grids), -1)[0])


@pytest.mark.parametrize("release", ["0.3.0"])
def test_a_grid_its_slot_and_its_receiver_give_a_result_that_is_no_worse(saved):
    flags = "--slot", saved / "slot.toml", "--config", saved / "receiver.toml", "--out", saved / "now.npz"
    as_json("receive", saved / "grid.npz", "--no-decode", *flags)
    with np.load(saved / "result.npz") as then, np.load(saved / "now.npz") as now, np.load(saved / "grid.npz") as sent:
        assert set(then) <= set(now)
        for name in ("slot_number", "silent"):
            np.testing.assert_array_equal(now[name], then[name], name)
        errors = [
            sum(np.count_nonzero((one[f"ue{ue}_llrs"] > 0) != sent[f"ue{ue}_code_word"]) for ue in range(3))
            for one in (then, now)
        ]
    assert errors[1] <= errors[0]
    assert has_array("snr_db")(saved / "grid.npz") and has_array("slot_number")(saved / "result.npz")
