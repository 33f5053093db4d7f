"""The whole detector's Verilog against the model, on the compiled harness."""

import numpy as np
import pytest

import nagmimo
from nagmimo import Config
from nagmimo.gradient.link.packets import Packets
from nagmimo.gradient.link.traffic import link_bits
from nagmimo_hw.packaging.size import SlowDesignWarning
from nagmimo_sim import SimulationError, ber, cosim, detect_rtl
from nagmimo_sim.gradient.harness import run_harness
from nagmimo_sim.gradient.slow_links import counted_bits, harness_with_slow_links
from nagmimo_sim.gradient.timing import measure_timing
from tests.support import ROOT, frames

SMALLEST = Config(engine="gradient", antennas=3, users=1, clusters=1, qam=256, contexts=1)


def random_design(random, **fixed):
    """Random lanes, contexts and formats round the ``fixed`` sizes."""
    contexts = int(random.integers(1, 8))
    base = Config(engine="gradient", **fixed)
    formats = {}
    for name, format in base.formats:
        shorter = int(random.integers(3))
        formats[name] = str(
            nagmimo.Format(format.signed, format.word - shorter - (name != "point"), format.fraction - shorter)
        )
    lanes = {
        "antenna_lanes": random.integers(base.cluster_antennas) + 1,
        "user_lanes": random.integers(min(4, base.users)) + 1,
    }
    return base.replace(**lanes, contexts=contexts, channel_slots=random.integers(contexts) + 1, formats=formats)


def settings_to_try(random, config):
    for preset in ("paper", "fast", "robust"):
        yield config.replace(preset=preset, samples=5, batch=random.integers(config.clusters) + 1)
    yield config.replace(batch=config.clusters, samples=3, samplers=3, steps=1, start="random", walk=(1.5, 0, 0.5))


def assert_equal(rtl, model):
    np.testing.assert_array_equal(rtl.bits, model.bits)
    np.testing.assert_array_equal(rtl.llrs, np.zeros(rtl.bits.shape) if model.llrs is None else model.llrs)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("seed", "antennas", "users", "clusters", "qam"),
    [
        pytest.param(1, 21, 5, 7, 64, marks=pytest.mark.long),
        (2, 6, 4, 3, 4),
        pytest.param(3, 8, 3, 2, 16, marks=pytest.mark.long),
    ],
)
@pytest.mark.parametrize("topology", ["star", "chain"])
def test_random_designs_equal_the_model_over_slow_links(seed, antennas, users, clusters, qam, topology):
    random = np.random.default_rng(seed)
    config = random_design(random, antennas=antennas, users=users, clusters=clusters, qam=qam, topology=topology)
    program = harness_with_slow_links(config)
    for turn, design in enumerate(settings_to_try(random, config)):
        sent, soft = frames(design, 24, snr_db=12, seed=seed, power_spread_db=10), turn != 1
        H, noise_var = sent.H.repeat(2, axis=0)[:24], sent.noise_var if soft else None
        run = run_harness(program, design, Packets.of(design, H, sent.y, noise_var), seed, 2**32 - 5, pause_percent=40)
        assert_equal(run, nagmimo.detect(H, sent.y, design, seed, noise_var, first_frame=2**32 - 5))
        counted = counted_bits(design, run.printed)
        assert counted["payload"] == 24 * link_bits(design, soft=soft)[topology] < counted["total"]


@pytest.mark.long
def test_the_128x8_example_equals_the_model():
    config = Config.load(ROOT / "examples" / "128x8.toml")
    sent = frames(config, 300, snr_db=2)
    results = (detect(sent.H, sent.y, config, 1, sent.noise_var) for detect in (detect_rtl, nagmimo.detect))
    assert_equal(*results)


def test_detect_rtl_is_a_drop_in_for_detect():
    sent = frames(SMALLEST, 60, snr_db=18)
    H, y = sent.H[:6, None], sent.y.reshape(6, 10, 3)
    for design in settings_to_try(np.random.default_rng(0), SMALLEST):
        rtl, model = (detect(H, y, design, 2**64 - 1, sent.noise_var) for detect in (detect_rtl, nagmimo.detect))
        assert_equal(rtl, model)
        np.testing.assert_array_equal(rtl.symbols, model.symbols)
    assert_equal(detect_rtl(H, y, SMALLEST, noise_var=0), nagmimo.detect(H, y, SMALLEST, noise_var=0))
    assert detect_rtl(H[0, 0], y[0, 0], SMALLEST).llrs is None
    assert detect_rtl(sent.H[:0], sent.y[:0], SMALLEST).bits.shape == (0, 1, 8)
    blank = detect_rtl(0 * H, y, SMALLEST, noise_var=0.1)
    assert blank.blank.all() and not blank.llrs.any()
    from_model, from_rtl = ber(SMALLEST.replace(preset="fast"), 15, "fixed,rtl", errors=100).points
    assert from_model | {"detector": "rtl"} == from_rtl


def test_a_long_simulation_is_announced_before_it_starts(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    with (
        pytest.warns(SlowDesignWarning, match=r"about [\d,]+ minutes"),
        pytest.raises(SimulationError, match="apt install"),
    ):
        cosim(Config(engine="gradient", antennas=1024, users=128, clusters=64), top="detector")


@pytest.mark.long
@pytest.mark.parametrize(("users", "clusters", "count", "snr_db"), [(32, 32, 2000, 9), (8, 8, 100_000, 3)])
def test_many_frames_at_the_papers_sizes(users, clusters, count, snr_db):
    config = Config(antennas=128, users=users, clusters=clusters, preset="fast")
    for first in range(0, count, 10_240):
        sent = frames(config, min(10_240, count - first), snr_db, first=first)
        results = (
            detect(sent.H, sent.y, config, 1, sent.noise_var, first_frame=first)
            for detect in (detect_rtl, nagmimo.detect)
        )
        assert_equal(*results)


@pytest.mark.long
def test_the_multipliers_are_kept_busy():
    assert measure_timing(Config(antennas=128, users=32, clusters=32, batch=16, preset="fast")).useful >= 0.7
