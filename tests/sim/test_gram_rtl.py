"""The Gram engine's Verilog against its model."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from nagmimo import Config, InputError, detect
from nagmimo.gram.cost import link_bits
from nagmimo.gram.link.words import Words
from nagmimo_hw.gram import timing
from nagmimo_hw.packaging.verilog import ports_of_top
from nagmimo_sim import ber, cosim, detect_rtl
from nagmimo_sim.gram.awkward import awkward_traffic
from nagmimo_sim.gram.engine import measure_timing
from nagmimo_sim.gram.harness import model_llrs, run_harness
from tests.support import ROOT, frames, near_and_far

SHORT = {"channel": "s7/7", "received": "s9/8", "gram": "s14/13", "matched": "s12/12", "matrix": "s13/3"}
SHORT |= {
    "factor": "s13/8",
    "coefficient": "s9/4",
    "estimate": "s10/9",
    "cost": "s7/1",
    "evidence": "u5/2",
    "llr": "s11/6",
}


def design(antennas, users, clusters, **settings):
    return Config(engine="gram", antennas=antennas, users=users, clusters=clusters, **settings)


WIDE_PORT = {"column_pairs": True, "port_columns": 2}
SMALL = design(6, 2, 3, samplers=2, topology="chain", cores=2, contexts=256, channel_slots=128, antenna_lanes=2)
#: The least in which a sample packet has two beats, a sampler has noise, and a link has a junction.
LEAST = design(4, 2, 2, qam=4, samplers=2, antenna_lanes=1, contexts=256, channel_slots=16)


@pytest.mark.parametrize(
    "config",
    [
        design(14, 5, 2, antenna_lanes=3, user_lanes=2),
        pytest.param(design(10, 4, 2, antenna_lanes=2, formats=SHORT, multiplier_bits=27), marks=pytest.mark.slow),
        pytest.param(design(1, 1, 1), marks=pytest.mark.slow),
        pytest.param(design(14, 5, 2, antenna_lanes=3, user_lanes=2, column_pairs=True), marks=pytest.mark.slow),
        pytest.param(design(9, 3, 1, antenna_lanes=5, formats=SHORT, **WIDE_PORT), marks=pytest.mark.slow),
    ],
    ids=["odd", "short", "least", "pairs", "wide port"],
)
def test_the_dus_benches(config):
    report = cosim(config)
    assert report.passed, report.first_mismatch
    assert report.words > 2000


@pytest.mark.slow
def test_the_least_detectors_registers_rate_and_faults():
    benches = ["registers", "latency", "malformed", "reset", "settings", "outliers", "out_of_range"]
    report = cosim(LEAST, top="detector", benches=benches, coverage=False)
    assert report.passed, report.first_mismatch
    assert timing.has_room(LEAST, 12) and report.benches[benches.index("outliers")].figures["saturated"] > 0


@pytest.mark.long
def test_the_detectors_benches():
    report = cosim(
        design(15, 3, 3, antenna_lanes=2, user_lanes=2, samplers=2, contexts=8, channel_slots=2), top="detector"
    )
    assert report.passed, report.first_mismatch
    assert report.words > 8000


def test_detect_rtl_is_a_drop_in_for_detect():
    sent = frames(SMALL, 240, snr_db=8, coherence=12, mix=(16, 4))
    H, y, qam = 1e-5 * sent.H[::12, None], 1e-5 * sent.y.reshape(20, 12, -1), sent.orders[::12, None]
    qam[3, 0, 1], H[5], y[7, 2] = 0, 0, 0
    given = H, y, SMALL.replace(perturbation=1.1), 2**63 + 1, 1e-10 * sent.noise_var
    model, rtl = (function(*given, qam=qam, first_frame=2**32 - 30) for function in (detect, detect_rtl))
    for name in ("llrs", "bits", "symbols", "gain"):
        np.testing.assert_array_equal(getattr(rtl, name), getattr(model, name), name)
    assert len(np.unique(rtl.llrs)) > 100
    fixed, simulated = ber(SMALL, 5, "fixed,rtl", max_bits=4000).points
    assert fixed | {"detector": "rtl"} == simulated

    assert mismatches(SMALL, seed=1, vectors=3000) == 0


@pytest.mark.parametrize("is_noise_given", [True, False])
def test_detect_rtl_measures_the_noise_and_makes_passes_as_the_model_does(is_noise_given):
    H, y, noise_var, bits = near_and_far(SMALL)
    given = H, y, SMALL, 3, noise_var if is_noise_given else None
    np.testing.assert_array_equal((rtl := detect_rtl(*given)).llrs, detect(*given).llrs)
    np.testing.assert_array_equal(rtl.bits, bits)
    assert (detect_rtl(*given, in_passes=False).bits != bits).mean() > 0.02


@pytest.mark.parametrize("coherence", [12, 1], ids=["the DUs' multipliers are the limit", "their spare bank is"])
def test_a_design_with_room_keeps_to_its_declared_rate_and_latency(coherence):
    measured, declared = measure_timing(SMALL, coherence=coherence), timing.clocks_a_vector(SMALL, coherence)
    assert measured.latency == timing.latency(SMALL)
    assert timing.has_room(SMALL, coherence)
    # A block's clocks are declared as a whole number.
    assert np.ceil(0.999 * coherence * measured.cycles_per_vector) == pytest.approx(coherence * declared)


@pytest.mark.slow
def test_pairs_and_factorisers_take_a_new_channel_with_every_vector():
    config = design(2, 4, 1, qam=4, samplers=1, factorisers=4, channel_slots=256, **WIDE_PORT)
    measured = measure_timing(config, coherence=1)
    assert measured.cycles_per_vector == pytest.approx(5, rel=0.01) and timing.clocks_a_vector(config, 1) == 5
    assert measured.latency == timing.latency(config)
    assert mismatches(config, seed=2, vectors=1500) == 0


def test_detect_rtl_refuses_what_the_model_does_and_what_the_ports_cannot_carry():
    sent = frames(SMALL, 2)
    with pytest.raises(InputError, match="not negative"):
        detect_rtl(sent.H, sent.y, SMALL, noise_var=-1)
    with pytest.raises(InputError, match="span more than the hardware's"):
        detect_rtl(sent.H, sent.y.astype(complex) * 1e60, SMALL, noise_var=1)


@pytest.mark.parametrize("topology", ["star", "chain"])
@pytest.mark.parametrize(("antennas", "users"), [(128, 8), (64, 16), (128, 32)])
def test_the_links_wires_carry_little_more_than_the_payload(antennas, users, topology):
    config = Config(engine="gram", antennas=antennas, users=users, topology=topology)
    ports = ports_of_top(config, "cluster")
    wires = sum(ports[f"m_axis_up_t{signal}"][1] for signal in ("data", "user", "last")) * config.cu_links
    ratio = wires * (config.tiles + Words(config).gram_beats / 12) / link_bits(config, coherence=12)[topology]
    print(f"\nwire bits over payload: {ratio:.3f}")
    assert 1 < ratio <= 1.15


def mismatches(config, seed, vectors):
    """Of at least this many vectors, in blocks of every length from 1 to 168 and many short ones."""
    random, lengths = np.random.default_rng(seed), []
    while sum(lengths) < vectors:
        lengths += [(seed * 61 + len(lengths) // 3) % 168 + 1, *random.integers(1, 14, 2).tolist()]
    blocks = awkward_traffic(config, random, lengths)
    run = run_harness(blocks, seed, pause_percent=[0, 10, 40][seed % 3])
    model = np.concatenate([model_llrs(blocks, block, seed, compiled=True) for block in range(len(blocks))])
    assert len(model) == len(run.llrs) >= vectors
    assert len(np.unique(model)) > 50
    return np.count_nonzero(model != run.llrs) + np.count_nonzero((model > 0) != run.bits)


@pytest.mark.long
@pytest.mark.parametrize(
    ("config", "runs"),
    [
        (design(1, 1, 1, qam=256, samplers=1, contexts=2, channel_slots=2), 2),
        (SMALL, 21),
        (design(15, 3, 3, qam=256, samplers=3, antenna_lanes=5, contexts=128), 12),
        (design(21, 5, 3, qam=64, samplers=2, antenna_lanes=4, user_lanes=2, topology="chain", formats=SHORT), 10),
        (design(12, 10, 1, qam=4, samplers=1, antenna_lanes=4, user_lanes=2, formats=SHORT), 1),
        (Config.load(ROOT / "examples/nr20_128x8.toml"), 4),
    ],
    ids=["1x1", "6x2", "15x3", "21x5", "12x10", "128x8"],
)
def test_a_million_vectors_in_all(config, runs):
    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(lambda seed: mismatches(config, seed, vectors=20_000), range(runs))) == [0] * runs
