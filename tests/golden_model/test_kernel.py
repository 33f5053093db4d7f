"""The compiled kernel against the plain definition."""

import shutil
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nagmimo import Config, detect
from nagmimo.gradient.kernel.plan import fits_narrow_lanes
from tests.strategies import designs
from tests.support import ROOT, frames, run_on_plain_processor


def assert_engines_agree(H, y, config, **options):
    compiled, plain = (detect(H, y, config, backend=engine, **options) for engine in ("kernel", "numpy"))
    for name in ("bits", "llrs", "gain"):
        np.testing.assert_array_equal(getattr(compiled, name), getattr(plain, name), name)
    assert compiled.saturations == plain.saturations
    return plain


@settings(max_examples=250)
@given(designs(), st.integers(0, 2**64 - 1), st.booleans(), st.booleans(), st.booleans())
def test_any_design_gives_the_same_bits_llrs_and_saturations(config, seed, given_start, shared_channel, soft):
    sent = frames(config, 5, power_spread_db=25)
    start = config.constellation.symbols(sent.levels[::-1]) if given_start else None
    H = sent.H[0] if shared_channel else sent.H
    noise_var = sent.noise_var if soft else None
    assert_engines_agree(H, sent.y, config, seed=seed, noise_var=noise_var, start=start, first_frame=2**32 - 2)


@pytest.mark.parametrize("preset", ["paper", "fast", "robust"])
def test_the_papers_size_gives_the_same_bits(preset):
    config = Config(antennas=128, users=32, clusters=32, preset=preset)
    sent = frames(config, 12)
    assert fits_narrow_lanes(config)
    assert_engines_agree(sent.H, sent.y, config, noise_var=sent.noise_var)


@pytest.mark.parametrize("users", [17, 31, 33, 41, 70])
@pytest.mark.parametrize("gradient", ["s12/4", "s4/2", "s9/24"])
def test_users_that_fill_part_of_a_strip_with_and_without_saturation(users, gradient):
    config = Config(antennas=90, users=users, clusters=9, batch=3, preset="fast", formats={"gradient": gradient})
    sent = frames(config, 6)
    for noise_var in (None, sent.noise_var):
        assert_engines_agree(sent.H, sent.y, config, noise_var=noise_var)


def test_gradients_on_both_sides_of_the_bound_that_rules_out_saturation():
    """With equal entries in H and in y, the bound is met exactly."""
    config = Config(antennas=8, users=1, clusters=2, preset="fast", samples=1, steps=1, formats={"gradient": "s8/6"})
    y = np.linspace(-0.5, 0.5, 4001)[:, None] * np.full(8, 1 + 1j)
    assert 0 < assert_engines_agree(np.full((8, 1), 1 + 1j), 4 * y, config).saturations["gradient"] < 2 * len(y)


@pytest.mark.parametrize("bits", [4, 8, 11, 14, 15])
@pytest.mark.parametrize("scale", [1e-36, 0.37, 1e33])
def test_singles_next_to_a_tie_round_as_doubles_do(bits, scale):
    """The peak sets the gain, so the other entries can be put on ties."""
    formats = {"channel": f"s{bits}/{bits - 1}", "residual": "s8/2", "point": "s6/3", "llr": "s24/16"}
    config, random = Config(antennas=4, users=8, clusters=4, preset="fast", formats=formats), np.random.default_rng(0)
    reach = 1 << bits - 4
    parts = (random.integers(-reach, reach, (40, 4, 16)) + 0.5) / 2 ** (bits - 1)
    parts[:, 0, 0] = 63 / 64
    H = (parts * scale * random.uniform(1, 2, (40, 1, 1))).astype(np.float32).view(np.complex64)
    assert fits_narrow_lanes(config)
    assert_engines_agree(H, H.sum(axis=-1), config, noise_var=scale**2)


@pytest.mark.parametrize("channel_bits", range(12, 19))
def test_full_scale_inputs_do_not_overflow_on_either_side_of_the_narrow_limit(channel_bits):
    formats = {
        "channel": f"fxp-s{channel_bits}/{channel_bits + 3}",
        "point": "fxp-s13/10",
        "residual": "fxp-s12/9",
        "gradient": "fxp-s9/8",
    }
    config = Config(antennas=16, users=16, clusters=2, preset="fast", clip=False, step_size=16, formats=formats)
    H = np.full((16, 16), -1 - 1j, np.complex64)
    y = 1e4 * np.array([[1 + 1j], [-1 - 1j], [1j], [-1]]) * np.ones(16)
    result = assert_engines_agree(H, y, config, noise_var=0.1)
    assert min(result.saturations[name] for name in ("channel", "received", "residual", "gradient")) > 0


@pytest.mark.parametrize("preset", ["paper", "robust"])
def test_float_differs_only_by_the_order_of_its_sums(preset):
    config = Config(antennas=30, users=5, clusters=6, qam=64, preset=preset, samplers=2)
    sent = frames(config, 50, snr_db=14)
    compiled, plain = (
        detect(sent.H, sent.y, config, 5, sent.noise_var, "float", backend=engine) for engine in ("kernel", "numpy")
    )
    np.testing.assert_array_equal(compiled.bits, plain.bits)
    np.testing.assert_allclose(compiled.llrs, plain.llrs, atol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("features", ["", "+sse2"])
def test_a_processor_with_narrow_vectors_gets_the_same_bits(tmp_path, features):
    """With no features the kernel takes its portable form, as on ARM."""
    run_on_plain_processor(__file__, "papers_size or singles", tmp_path, features)


@pytest.mark.long
def test_a_cache_from_other_source_does_not_stop_the_kernel(tmp_path):
    shutil.copytree(ROOT / "golden_model/nagmimo", tmp_path / "nagmimo", ignore=shutil.ignore_patterns("__pycache__"))
    program = "import nagmimo; nagmimo.detect([[1]], [1], nagmimo.Config(antennas=1, users=1))"
    for _ in range(2):
        subprocess.run([sys.executable, "-c", program], cwd=tmp_path, check=True)
        plan = tmp_path / "nagmimo/gradient/kernel/plan.py"
        plan.write_text(plan.read_text().replace("Shifts", "RenamedShifts"))
    assert len(list(tmp_path.glob("nagmimo/gradient/kernel/__pycache__/*.nbi"))) == 2
