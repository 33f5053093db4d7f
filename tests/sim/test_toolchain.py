"""Where the simulators come from."""

import shutil
import socket
import subprocess
import sys

import pytest

from nagmimo import Config
from nagmimo_hw import export
from nagmimo_sim import SimulationError, cosim
from nagmimo_sim.simulator import conda
from nagmimo_sim.simulator.build import without_zero_contents
from nagmimo_sim.simulator.toolchain import find_program
from tests.support import run


def fake(folder, name, says):
    (folder / name).write_text(f"#!/bin/sh\necho {says}\n")
    (folder / name).chmod(0o755)
    return folder / name


@pytest.fixture
def offline(monkeypatch, tmp_path):
    """A machine with no simulator, no wheel, an empty cache, and a channel that is not there."""
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setenv("NAGMIMO_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv(conda.CHANNEL_VARIABLE, (tmp_path / "nowhere").as_uri())
    monkeypatch.delenv("NAGMIMO_VERILATOR", raising=False)
    monkeypatch.setitem(sys.modules, "verilator", None)
    monkeypatch.setattr(conda, "PAUSE_SECONDS", 0)


def test_a_missing_compiler_says_what_to_install(offline):
    with pytest.raises(SimulationError, match=r"apt install g\+\+ make perl"):
        cosim(Config(engine="gradient", antennas=1, users=1))


def test_an_old_verilator_is_refused(monkeypatch, tmp_path):
    monkeypatch.setenv("NAGMIMO_VERILATOR", str(fake(tmp_path, "verilator", "Verilator 5.006 2023-01-22")))
    with pytest.raises(SimulationError, match=r"5\.006\. Install Verilator 5\.036 or newer"):
        cosim(Config(engine="gradient", antennas=1, users=1))


@pytest.mark.parametrize(
    ("name", "old", "new", "remedy"),
    [
        ("verilator", "Verilator 5.006 2023-01-22", "Verilator 5.036 2025-04-27", "nagmimo[verilator]"),
        ("iverilog", "Icarus Verilog version 10.3", "Icarus Verilog version 11.0", "apt install iverilog"),
    ],
)
def test_the_machines_own_simulator_is_used_if_it_is_new_enough(offline, tmp_path, name, old, new, remedy):
    assert fake(tmp_path, name, new) == find_program(name)
    fake(tmp_path, name, old)
    result = run("simulator", name)
    assert (result.exit_code, result.stdout) == (1, "")
    assert all(text in result.stderr for text in ("could not be fetched", "Check the network", remedy))
    assert not [path for path in (tmp_path / "cache").iterdir() if path.is_dir()]


@pytest.mark.parametrize(("listens", "cause"), [(True, "timed out after 1 s"), (False, "Connection refused")])
def test_a_download_gives_up_after_retries_and_names_its_cause(offline, monkeypatch, listens, cause):
    monkeypatch.setattr(conda, "INDEX_SECONDS", 1 if listens else 30)
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    with socket.socket() as mirror:
        mirror.bind(("127.0.0.1", 0))
        if listens:
            mirror.listen()
        monkeypatch.setenv(conda.CHANNEL_VARIABLE, "http://{}:{}/mirror".format(*mirror.getsockname()))
        ended = run("simulator", "iverilog")
    assert (ended.exit_code, ended.stderr.count("Trying again"), ended.stderr.count(cause)) == (1, 2, 3)
    assert conda.CHANNEL_VARIABLE in ended.stderr


def test_a_bundle_finds_the_cached_simulator_without_nagmimo_on_the_path(tmp_path):
    export(Config(engine="gradient", antennas=1, users=1), tmp_path / "rtl")
    command = [shutil.which("make"), "--dry-run", "test", "SIM=verilator"]
    options = {"cwd": tmp_path / "rtl", "env": {"PATH": str(tmp_path), "HOME": str(tmp_path)}, "text": True}
    assert "run `nagmimo simulator verilator`" in subprocess.run(command, capture_output=True, **options).stderr
    (folder := tmp_path / ".cache/nagmimo/conda-verilator-5.052/bin").mkdir(parents=True)
    cached = fake(folder, "verilator", "")
    assert f"'{cached}' --binary" in subprocess.check_output(command, **options)


@pytest.mark.slow
def test_conda_forges_simulator_is_installed_once_and_announced(tmp_path, capsys):
    for is_first in (True, False):
        programs = conda.installed("iverilog", "13.0", tmp_path)
        assert "version 13.0" in subprocess.run([programs / "iverilog", "-V"], capture_output=True, text=True).stdout
        assert ("from conda-forge into" in capsys.readouterr().err) == is_first


def test_only_a_memorys_zeros_are_left_out_of_a_build():
    zero, one = "    mem[0] = 8'h00;\n", "    mem[1] = 8'h10;\n"
    logic = "  always @* begin\n    flags[3] = 1'h0;\n  end\n"
    verilog = f"  initial begin\n{zero}{one}  end\n{logic}"
    assert without_zero_contents(verilog) == f"  initial begin\n{one}  end\n{logic}"
