"""The installed product, away from its source. Needs a package index."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support import ROOT, with_on_path


def install(source, home):
    """Returns the environment of a user who has only this installation, and who works in ``home``."""
    subprocess.run([sys.executable, "-m", "venv", home / "env"], check=True)
    subprocess.run([home / "env/bin/python", "-m", "pip", "install", "--quiet", "--no-compile", source], check=True)
    return os.environ | {
        **with_on_path(home / "env/bin"),
        "NAGMIMO_CACHE": str(home / "cache"),
        "TMPDIR": str(home.parent),
        "PYTHONPATH": "",
    }


def assert_a_bundle_passes(home, environment):
    script = "nagmimo export --antennas 2 --users 1 --out tiny; cd tiny; make test SIM=icarus; make test SIM=verilator"
    printed = subprocess.check_output(["bash", "-ec", script], cwd=home, env=environment, text=True)
    assert printed.count("PASS: ") == 2


def follow(page, home, environment, steps=slice(None)):
    """Runs a page's shell commands as they are printed. Returns what each block of them wrote."""
    blocks = re.findall(r"```sh\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)[steps]
    return [subprocess.check_output(["bash", "-ec", block], cwd=home, env=environment, text=True) for block in blocks]


def install_wheel(home):
    home.mkdir()
    subprocess.run([sys.executable, "-m", "build", "--wheel", "--outdir", home, ROOT], check=True)
    return install(next(home.glob("*.whl")), home)


def assert_the_tutorial_gives_verilog(home, environment):
    """Up to its last step, which is minutes of synthesis."""
    _, ber, sweep, plan, cosim, export = follow("docs/tutorial.md", home, environment, slice(-1))
    ours, lmmse = map(float, re.findall(r"BER 0.001 at ([\d.]+) dB", ber))
    assert ours < lmmse - 0.5
    assert "Chosen formats" in sweep
    assert "Wrote uplink.toml" in plan
    assert "PASS: the RTL equals the model" in cosim
    assert "PASS: " in export


@pytest.mark.slow
def test_the_tutorials_commands(tmp_path):
    assert_the_tutorial_gives_verilog(tmp_path, os.environ | with_on_path(Path(sys.executable).parent))


@pytest.mark.long
def test_the_tutorial_gives_verilog_from_a_wheel_in_a_path_with_a_space(tmp_path):
    environment = install_wheel(home := tmp_path / "with space")
    assert_the_tutorial_gives_verilog(home, environment)
    assert_a_bundle_passes(home, environment)


@pytest.mark.long
def test_all_commands_of_the_tutorial_and_the_readme(tmp_path):
    environment = install_wheel(home := tmp_path / "home")
    assert "It fits XC7A200T" in follow("docs/tutorial.md", home, environment)[-1]
    (home / "design.toml").unlink()
    # The first block has the two make commands, which `.ci/run` runs.
    received, printed = follow("README.md", home, environment, slice(1, None))
    assert "Wrote result.npz, result.png" in received
    assert "PASS: the RTL equals the model" in printed


@pytest.mark.slow
def test_an_install_from_git_runs_cosim_export_and_the_receiver_from_another_folder(tmp_path):
    (home := tmp_path / "plain").mkdir()
    environment = install(f"git+{ROOT.as_uri()}", home)

    def nagmimo(*arguments):
        command = [home / "env/bin/nagmimo", *arguments, "--antennas=128", "--users=8", "--clusters=2", "--json"]
        return json.loads(subprocess.check_output(command, cwd=home, env=environment))

    report = nagmimo("cosim", "--channels", "uma", "--preset", "fast", "--frames", "2")
    assert report["passed"]
    assert not report["build_was_cached"]
    assert all((home / name).stat().st_size for name in nagmimo("export", "--top", "du", "--out", "my rtl")["files"])
    assert_a_bundle_passes(home, environment)
    [received] = follow("README.md", home, environment, slice(1, 2))
    assert re.search(r"4603 +8-23 .* 0\n", received)
