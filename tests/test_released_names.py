"""Every module and name of each release is still where programs look for it."""

import importlib
import pickle
import pydoc
import subprocess
import sys
import warnings

import numpy as np
import pytest

import nagmimo
from nagmimo.former_names import HOMES, NAMES
from tests.support import DATA


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("release", ["0.1.0", "0.2.0"])
def test_every_released_name_can_be_imported(release):
    lines = [line.split() for line in (DATA / f"names_{release}.txt").read_text().splitlines()]
    # These two need Sionna, and a running simulator.
    modules = {module: names for module, *names in lines if not module.endswith(("coded.adapter", "benches.main"))}
    assert len(modules) > 190
    missing = {
        f"{module}.{name}"
        for module, names in modules.items()
        for name in names
        if not hasattr(importlib.import_module(module), name)
    }
    assert not missing


def test_each_former_name_warns_at_the_callers_line_and_says_where_it_is_now():
    for module, names in NAMES.items():
        for name in names:
            with pytest.warns(DeprecationWarning, match=rf"{module}\.{name} is now nagmimo") as caught:
                found = getattr(importlib.import_module(module), name)
            [warning] = caught
            assert warning.filename == __file__
            home, _, own = str(warning.message).split()[-1].rstrip(".").rpartition(".")
            assert found is vars(sys.modules[home])[own]


def test_so_does_each_former_module_in_a_program_that_is_run_as_usual():
    program = "\n".join(f"import {module}" for module in HOMES if "coded" not in module)
    said = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True).stderr
    assert all(f"{module} is now {home}." in said for module, home in HOMES.items() if "coded" not in module)


def test_the_former_keyword_and_members_still_work():
    from nagmimo.numerics.arithmetic import FloatArithmetic

    given = np.eye(2), np.ones(2), nagmimo.Config(antennas=2, users=2, samples=1)
    with warnings.catch_warnings(action="error"):
        expected = nagmimo.detect(*given, backend="numpy")
    with pytest.warns(DeprecationWarning, match="engine= is now backend="):
        np.testing.assert_array_equal(nagmimo.detect(*given, engine="numpy").bits, expected.bits)
    with pytest.warns(DeprecationWarning, match="factor is now Arithmetic.block_float"):
        assert FloatArithmetic().factor(3.0).real() == 3


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_help_shows_the_settings_of_both_engines():
    shown = pydoc.plain(pydoc.render_doc(nagmimo.Config))
    assert all(name in shown for name in ("steps:", "batch:", "perturbation:", "cores:", "formats.matrix:"))


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_a_moved_module_is_one_module_under_both_names():
    from nagmimo.algorithm.cu import CentralUnit
    from nagmimo.link import words

    from nagmimo.gradient.algorithm import cu

    assert CentralUnit is cu.CentralUnit
    assert words.__name__ == "nagmimo.gradient.link.words"


def test_a_config_can_still_be_subclassed_and_pickled():
    class Mine(nagmimo.Config):
        def work(self):
            return self.samples * self.steps

    mine = Mine(antennas=8, users=2, samples=3)
    assert isinstance(mine, Mine)
    assert mine.replace(steps=5).work() == 15
    config = nagmimo.Config(antennas=8, users=2)
    assert nagmimo.Config.model_fields.keys() == config.to_dict().keys()
    assert nagmimo.Config.model_validate(config.to_dict()) == config
    assert pickle.loads(pickle.dumps(config)) == config
