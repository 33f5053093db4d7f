"""The installed product, away from its source. Needs a package index."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support import ROOT, with_on_path

#: What each guide's quick commands must print, and what its long ones must.
GUIDES = {
    "check_the_rtl": (["PASS: the RTL equals the model"], ["out_of_range"]),
    "receive_a_slot": ([r"4603 +8-23 .* 0 +pass\n", "Wrote result.npz, result.png", "its CRC passes: True"], []),
    "sweep_bit_widths": (["Chosen formats"], []),
    "plan_a_carrier": (["Mbit of your memory", "Wrote uplink.toml"], ["It fits XC7K325T"]),
    "receive_a_capture": (["2 of 2 pass"], []),
    "export_verilog": ([r"PASS: \d+ output beats"], []),
    "try_a_board": ([], ["PASS: all", "It meets 100 MHz"]),
}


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


def follow(guide, home, environment, with_long=False):
    """Runs a guide's shell commands as they are printed. Returns all that they wrote.

    A comment before a block marks it as `long`, or as one that `needs a board`.
    """
    blocks = re.findall(r"(?s)(?:<!-- ([\w ]+) -->\n)?```sh\n(.*?)```", (ROOT / f"docs/guides/{guide}.md").read_text())
    chosen = [block for mark, block in blocks if not mark or (with_long and mark == "long")]
    return "".join(
        subprocess.check_output(["bash", "-ec", one], cwd=home, env=environment, text=True) for one in chosen
    )


def install_wheel(home):
    home.mkdir()
    subprocess.run([sys.executable, "-m", "build", "--wheel", "--outdir", home, ROOT], check=True)
    return install(next(home.glob("*.whl")), home)


def assert_printed(printed, patterns):
    assert [pattern for pattern in patterns if not re.search(pattern, printed)] == [], printed


@pytest.mark.slow
@pytest.mark.parametrize(
    "guide", [guide for guide, (quick, _) in GUIDES.items() if quick and guide != "receive_a_slot"]
)
def test_a_guides_commands(guide, tmp_path):
    """That of `receive_a_slot` is run from an install, below."""
    printed = follow(guide, tmp_path, os.environ | with_on_path(Path(sys.executable).parent))
    assert_printed(printed, GUIDES[guide][0])
    if guide == "sweep_bit_widths":
        ours, lmmse = map(float, re.findall(r"BER 0.001 at ([\d.]+) dB", printed)[:2])
        assert ours < lmmse - 0.5


def test_every_guide_is_tested():
    assert {page.stem for page in (ROOT / "docs/guides").iterdir()} == GUIDES.keys()


@pytest.mark.long
def test_all_the_guides_commands_from_a_wheel_in_a_path_with_a_space(tmp_path):
    environment = install_wheel(home := tmp_path / "with space")
    assert_a_bundle_passes(home, environment)
    for guide, (quick, long) in GUIDES.items():
        shutil.copytree(ROOT / "examples", home / guide / "examples")
        assert_printed(follow(guide, home / guide, environment, with_long=True), [*quick, *long])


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
    assert_printed(follow("receive_a_slot", home, environment), GUIDES["receive_a_slot"][0])
