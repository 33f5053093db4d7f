"""The installed product, away from its source. Needs a package index."""

import json
import os
import subprocess
import sys

import pytest

from tests.support import ROOT


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "folder"), [("wheel", "with space"), ("git", "plain")])
def test_an_install_runs_cosim_and_export_from_another_folder(tmp_path, kind, folder):
    (home := tmp_path / folder).mkdir()
    source = f"git+{ROOT.as_uri()}"
    if kind == "wheel":
        subprocess.run([sys.executable, "-m", "build", "--wheel", "--outdir", home, ROOT], check=True)
        [source] = home.glob("*.whl")
    subprocess.run([sys.executable, "-m", "venv", home / "env"], check=True)
    subprocess.run([home / "env/bin/python", "-m", "pip", "install", "--quiet", "--no-compile", source], check=True)
    environment = os.environ | {"NAGMIMO_CACHE": str(home / "cache"), "TMPDIR": str(tmp_path), "PYTHONPATH": ""}

    def nagmimo(*arguments):
        command = [
            home / "env/bin/nagmimo",
            *arguments,
            "--antennas",
            "128",
            "--users",
            "8",
            "--clusters",
            "2",
            "--json",
        ]
        return json.loads(subprocess.run(command, cwd=home, env=environment, stdout=subprocess.PIPE, check=True).stdout)

    report = nagmimo("cosim", "--channels", "uma", "--preset", "fast", "--frames", "2")
    assert report["passed"]
    assert not report["build_was_cached"]
    assert all((home / name).stat().st_size for name in nagmimo("export", "--top", "du", "--out", "my rtl")["files"])
