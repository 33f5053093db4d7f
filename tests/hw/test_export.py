import re

import pytest

from nagmimo import Config, ConfigError, InputError
from nagmimo_hw import export, to_verilog
from nagmimo_hw.handoff.pages import register_page
from tests.support import ROOT

CONFIG = Config(antennas=4, users=2, clusters=2)


def test_the_same_design_gives_the_same_portable_text():
    text = to_verilog(CONFIG)
    assert text == to_verilog(CONFIG.replace(preset="paper"))
    assert not re.search(r"/\w+/\w+/|\.py\b", text)
    assert all(re.fullmatch(r"nagmimo_du\w*", name) for name in re.findall(r"^module (\S+?) ?\(", text, re.MULTILINE))
    widths = re.findall(r"put \[(\d+):0\] \w_axis_\w+_tdata", text)
    assert [(int(top) + 1) % 8 for top in widths] == [0, 0, 0]


def test_export_replaces_its_own_files_and_no_others(tmp_path):
    export(CONFIG, tmp_path)
    verilog, design = export(CONFIG.replace(contexts=2), tmp_path)
    assert Config.load(design).contexts == 2
    before = design.read_bytes()
    verilog.write_text("// mine")
    with pytest.raises(InputError, match="was edited, or is not from export"):
        export(CONFIG, tmp_path)
    assert (verilog.read_text(), design.read_bytes()) == ("// mine", before)


def test_hardware_past_the_limit_is_refused():
    with pytest.raises(ConfigError, match="Raise clusters"):
        to_verilog(Config(antennas=4096, users=256, clusters=1))


def test_the_detector_has_one_du_module_however_many_clusters():
    text = to_verilog(Config(antennas=6, users=1, clusters=3, contexts=2, topology="chain"), "detector")
    assert len(re.findall(r"^module \w+_du\(", text, re.MULTILINE)) == 1
    assert len(re.findall(r"^  nagmimo_cluster cluster\d", text, re.MULTILINE)) == 3


def test_the_manuals_register_page_is_current():
    assert (ROOT / "docs" / "registers.md").read_text() == register_page(Config(antennas=128, users=32))
