"""The Gram engine's compiled kernel against its plain definition."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nagmimo import Config, detect
from nagmimo.gram.design.datapath import OPTIONAL_ROUNDED, ROUNDED
from nagmimo_sim.gram.awkward import awkward_blocks
from tests.strategies import gram_designs
from tests.support import frames, run_on_plain_processor


def both_paths(H, y, config, **options):
    compiled, plain = (detect(H, y, config, backend=engine, **options) for engine in ("kernel", "numpy"))
    for name in ("llrs", "bits", "symbols", "gain", "equalised", "sinr"):
        np.testing.assert_array_equal(getattr(compiled, name), getattr(plain, name), name)
    assert compiled.saturations == plain.saturations
    return compiled


@settings(max_examples=120)
@given(gram_designs(), st.integers(0, 2**64 - 1))
def test_any_design_gives_the_same_llrs_and_saturations(config, seed):
    H, y, noise_var, qam = awkward_blocks(config, np.random.default_rng(seed), blocks=10, vectors=2)
    both_paths(H, y, config, seed=seed, noise_var=noise_var, qam=qam, first_frame=2**32 - 3)


def awkward_disturbances(config, H, rng):
    """At any scale beside H's, with some left out, and with blocks that have none."""
    blocks, size = H.shape[:-2], np.abs(np.nan_to_num(H)).max(axis=(-2, -1), keepdims=True)

    def matrix(columns):
        scale = size * 10 ** rng.uniform(-3, 2, size.shape) * (rng.random(size.shape) < 0.9)
        return rng.normal(size=(*blocks, config.antennas, columns, 2)) @ [1, 1j] * scale

    given = {}
    if config.interference_columns and rng.random() < 0.9:
        given["interference"] = matrix(rng.integers(config.interference_columns + 1))
    if config.drift_rounds and rng.random() < 0.9:
        given |= {"slope": matrix(config.users), "time": rng.normal(size=(len(H), 5)) * 10 ** rng.uniform(-3, 1)}
    spread = 10 ** rng.uniform(-2, 0, (*blocks, config.antennas)) * (rng.random((*blocks, config.antennas)) < 0.9)
    noise = size[..., 0] ** 2 * 10 ** rng.uniform(-6, 1, (*blocks, 1)) * spread
    # Neighbouring blocks share their columns and noise, as in a receiver.
    for shared in [noise, given.get("interference", noise)]:
        shared[1::3] = shared[:-1:3]
    return given | ({"antenna_noise": noise} if rng.random() < 0.7 else {"noise_var": noise[..., 0]})


def disturbed_paths(config, seed):
    rng = np.random.default_rng(seed)
    H, y, _, qam = awkward_blocks(config, rng, blocks=10, vectors=5)
    return both_paths(H, y, config, seed=seed, qam=qam, equalised=True, **awkward_disturbances(config, H, rng))


@settings(max_examples=120)
@given(gram_designs(irc_drift=True), st.integers(0, 2**64 - 1))
def test_so_does_any_design_with_interference_movement_and_noise_by_antenna(config, seed):
    disturbed_paths(config, seed)


def test_the_signals_of_rejection_and_drift_can_saturate_and_both_count_them():
    short = {"interference": "s6/6", "slope": "s6/6", "covariance": "s8/2", "projection": "s5/1", "drift": "s4/8"}
    config = Config(antennas=12, users=3, engine="gram", interference_columns=9, drift_rounds=2, formats=short)
    seen = {name for seed in range(8) for name, count in disturbed_paths(config, seed).saturations.items() if count}
    assert seen >= set(OPTIONAL_ROUNDED) - {"pilot"}


@pytest.mark.parametrize("rejection", ["joint", "local"])
def test_the_float_twins_agree_on_disturbed_frames(rejection):
    config = Config(antennas=24, users=5, clusters=2, engine="gram", receiver=True, rejection=rejection)
    sent, rng = frames(config, 40, 18), np.random.default_rng(1)
    N, slope = (rng.normal(size=(40, 24, columns, 2)) @ [0.1, 0.1j] for columns in (3, 5))
    given = {"interference": N, "slope": slope, "time": np.linspace(-1, 1, 40), "antenna_noise": rng.random(24) / 9}
    compiled, plain = (
        detect(sent.H, sent.y, config, arithmetic="float", backend=engine, **given) for engine in ("kernel", "numpy")
    )
    np.testing.assert_allclose(compiled.llrs, plain.llrs, atol=1e-6)


@pytest.mark.parametrize(("antennas", "users", "count"), [(128, 8, 240), (64, 16, 60), (128, 32, 24), (96, 80, 2)])
def test_the_default_designs(antennas, users, count):
    config = Config(antennas=antennas, users=users, qam=256, engine="gram")
    for snr_db in (-5, 20, 45):
        sent = frames(config, count, snr_db, source="los", mix=(4, 16, 64, 256, 0))
        result = both_paths(sent.H, sent.y, config, noise_var=sent.noise_var, qam=sent.orders)
        assert len(np.unique(result.llrs)) > 2


def test_every_counted_signal_can_saturate_and_both_count_it():
    short = {"channel": "s6/6", "received": "s6/6", "gram": "s12/12", "matched": "s12/12", "estimate": "s8/7"}
    seen = set()
    for formats in (short, {"matrix": "s4/1", "coefficient": "s3/1"}, {"factor": "s5/3"}, {"channel": "s3/2"}):
        config = Config(antennas=6, users=9, clusters=2, qam=64, engine="gram", formats=formats)
        H, y, noise_var, qam = awkward_blocks(config, np.random.default_rng(3), blocks=60, vectors=2)
        H[0, 0, 0, :] = 2**34 * (1 - 2**-20)
        saturations = both_paths(H, y, config, noise_var=noise_var, qam=qam).saturations
        seen |= {name for name, count in saturations.items() if count}
    assert seen == {*ROUNDED, "noise_var"}


@pytest.mark.parametrize("scale", [1e-310, 1e-150, 1e150, 1e307])
def test_the_ends_of_the_doubles_range(scale):
    config = Config(antennas=8, users=2, clusters=2, engine="gram")
    sent = frames(config, 20, snr_db=40)
    result = both_paths(sent.H.astype(complex) * scale, sent.y.astype(complex) * scale, config, noise_var=0)
    np.testing.assert_array_equal(result.bits, config.constellation.bits(sent.levels))


def test_the_float_twins_agree():
    config = Config(antennas=24, users=7, clusters=3, qam=256, engine="gram")
    sent = frames(config, 200, 18, mix=(4, 16, 64, 256, 0))
    compiled, plain = (
        detect(sent.H, sent.y, config, 5, sent.noise_var, "float", qam=sent.orders, backend=engine)
        for engine in ("kernel", "numpy")
    )
    np.testing.assert_allclose(compiled.llrs, plain.llrs, atol=1e-6)
    assert compiled.saturations == {}


@pytest.mark.parametrize("vectors", [1, 3, 4, 5, 13])
def test_a_block_is_found_however_its_vectors_are_laid_out(vectors):
    config = Config(antennas=10, users=3, clusters=2, samplers=3, engine="gram")
    sent = frames(config, 6 * vectors, 9, coherence=vectors)
    H, y = sent.H[::vectors].copy(), sent.y.reshape(6, vectors, -1)
    # Neighbouring channels that differ in their last entry alone.
    H[3] = H[2]
    H[3, -1, -1] += 0.5j
    options = {"config": config, "noise_var": sent.noise_var}
    shared = both_paths(H[:, None], y, **options)
    copied = both_paths(H.repeat(vectors, axis=0), sent.y, **options)
    np.testing.assert_array_equal(copied.llrs, shared.llrs.reshape(copied.llrs.shape))
    both_paths(H, y.swapaxes(0, 1), **options)


@pytest.mark.slow
def test_a_processor_without_fused_or_wide_arithmetic_gets_the_same_bits(tmp_path):
    run_on_plain_processor(__file__, "default_designs or saturate or range", tmp_path)
