"""LLRs against max-log worked out by brute force."""

import itertools

import numpy as np
import pytest

from nagmimo import Config, detect
from tests.support import frames


def max_log(config, sent, vectors, counts_for=True):
    """``vectors`` is (frames, candidates, users, 2) levels. ``counts_for`` says which bits each may speak for."""
    qam = config.constellation
    costs = (np.abs(sent.y[:, None] - qam.symbols(vectors) @ sent.H.swapaxes(1, 2)) ** 2).sum(axis=-1)
    zero, one = (
        np.where((qam.bits(vectors) == bit) & counts_for, costs[..., None, None], np.inf).min(axis=1) for bit in (0, 1)
    )
    return np.clip((zero - one) / sent.noise_var, -config.llr_clip, config.llr_clip)


@pytest.mark.parametrize("mode", ["list", "neighbours"])
def test_llrs_are_max_log_over_the_scored_vectors(mode):
    config = Config(antennas=12, users=3, clusters=4, samples=4, walk=1.0, soft_output=mode)
    sent = frames(config, 20, snr_db=6)
    result = detect(sent.H, sent.y, config, 0, sent.noise_var, "float", trace=True)
    vectors = list(result.trace["candidate"])
    counts_for = [np.ones((3, 4), bool)] * len(vectors)
    if mode == "neighbours":
        for sample, user, axis, level in itertools.product(result.trace["candidate"], range(3), range(2), range(4)):
            vectors.append(sample.copy())
            counts_for.append(np.zeros((3, 4), bool))
            vectors[-1][:, user, axis], counts_for[-1][user, axis::2] = level, True
    expected = max_log(config, sent, np.stack(vectors, axis=1), np.stack(counts_for))
    np.testing.assert_allclose(result.llrs, expected, atol=1e-4)


@pytest.mark.parametrize("qam", [4, 16, 64, 256])
def test_a_single_users_fixed_point_llrs_are_the_exact_max_log(qam):
    config = Config(antennas=16, users=1, qam=qam, samples=1)
    sent = frames(config, 200, snr_db=-12 + 10 * np.log10(qam))
    everything = np.stack(np.divmod(np.arange(qam), config.constellation.side), axis=-1)[None, :, None]
    expected = max_log(config, sent, everything.repeat(200, axis=0))
    np.testing.assert_allclose(detect(sent.H, sent.y, config, 0, sent.noise_var).llrs, expected, atol=0.2, rtol=0.02)


@pytest.mark.parametrize("arithmetic", ["fixed", "float"])
@pytest.mark.parametrize("mode", ["list", "neighbours"])
@pytest.mark.parametrize("noise_var", [0, 1e-320, 1e300])
def test_llrs_are_finite_and_clipped_with_one_sample_and_any_noise(arithmetic, mode, noise_var):
    config = Config(antennas=8, users=2, samples=1, soft_output=mode)
    sent = frames(config, 10)
    assert np.abs(detect(sent.H, sent.y, config, 0, noise_var, arithmetic).llrs).max() <= config.llr_clip
