"""The receiver's front end: its arithmetic, what crosses its links, and the offsets that it removes."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from nagmimo import Config, PilotWarning, Slot, detect, receive
from nagmimo.gram.algorithm import du
from nagmimo.gram.algorithm.arithmetic import FixedArithmetic, FloatArithmetic
from nagmimo.gram.algorithm.core import Blocks, decide_blocks
from nagmimo.gram.algorithm.tables import PHASES, PHASORS
from nagmimo.nr.transmitter import shared_slot
from nagmimo.numerics.value import parts
from nagmimo.receiver import pipeline
from nagmimo.receiver.cost import by_step
from nagmimo.receiver.front_end.arithmetic import DUS, Numbers, adjoint
from nagmimo.receiver.front_end.kernel import CompiledNumbers
from nagmimo.receiver.front_end.shrinkage import noise_share
from nagmimo_sim import Channel, transmit
from nagmimo_sim.montecarlo.counts import Count
from tests.support import receiver, sent_slot

CONFIG = receiver(32, users=8, clusters=2)
PLAIN = Numbers(FixedArithmetic(CONFIG.signal_formats))
either = pytest.mark.parametrize("numbers", [PLAIN, CompiledNumbers(CONFIG)], ids=["numpy", "kernel"])


def gaussian(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=(1, 1, 1, *shape, 2)) @ [1, 1j]


def with_offsets(grid, late_us=0.0, high_hz=0.0):
    turns = high_hz * np.arange(14)[:, None] / 28e3 - late_us * 0.03 * np.arange(grid.shape[-1])
    return grid * np.exp(2j * np.pi * turns)


def information(sent, snr_db, config):
    llrs = [ue.llrs for one in sent for ue in receive(one.at(snr_db), one.slot, config, diagnose=False).ues]
    words = [word for one in sent for word in one.code_words]
    return Count.of_missing_information(np.concatenate(llrs), np.concatenate(words)).information


@either
def test_rows_become_orthonormal_though_one_direction_is_far_stronger(numbers):
    rows = numbers.keep("solver", 1e5 * gaussian(12, 1) @ gaussian(1, 80, seed=1) + gaussian(12, 80, seed=2))
    Q = numbers.orthonormal(rows)
    np.testing.assert_allclose((Q @ adjoint(Q))[0, 0, 0], np.eye(12), atol=1e-5)
    assert np.abs(rows - rows @ adjoint(Q) @ Q).max() < 1e-5 * np.abs(rows).max()


@either
def test_a_row_with_nothing_new_gives_zero(numbers):
    Q = numbers.orthonormal(numbers.keep("solver", np.pad(gaussian(5, 3), [(0, 0)] * 4 + [(0, 4)])))
    np.testing.assert_allclose((Q @ adjoint(Q))[0, 0, 0], np.diag([1, 1, 1, 0, 0]), atol=1e-5)


@either
def test_the_whitener_inverts_choleskys_factor_whatever_the_rows_sizes(numbers):
    rows = gaussian(12, 40) * 2.0 ** np.arange(-30, 30, 5)[:, None]
    white = numbers.whitener(np.tril(rows @ adjoint(rows))) @ rows
    np.testing.assert_allclose((white @ adjoint(white))[0, 0, 0], np.eye(12), atol=1e-4)


@either
def test_a_total_rounds_as_the_detectors_junctions_do(numbers):
    terms = np.concatenate([gaussian(9, seed=seed) * 5.0**-seed * (seed != 2) for seed in (1, 0, 2, 3)], axis=DUS)
    values = parts(terms[0])
    exponents = FloatArithmetic().exponent(PLAIN.arithmetic.constant("sample", 0).map(lambda _: values), (2, 3))
    mantissas = PLAIN.arithmetic.quantise("matched", np.ldexp(values, -exponents))
    each = du.BlockFloat(mantissas, np.where(values.any(axis=(2, 3), keepdims=True), exponents, du.BLANK))
    expected = du.total(PLAIN.arithmetic, "matched", each).real() @ [1, 1j]
    np.testing.assert_array_equal(numbers.total("matched", terms, DUS)[0, 0], expected)


def test_noise_is_left_whole_and_what_stands_above_it_is_inverted():
    powers, vectors = np.array([0.3, 1, 30, 1e4]), np.linalg.qr(gaussian(4, 4))[0]
    share = noise_share(PLAIN, np.tril(vectors * powers @ adjoint(vectors)), 3.0)
    found = (adjoint(vectors) @ share @ vectors)[0, 0, 0]
    np.testing.assert_allclose(found.diagonal(), [1, 1, 1 / 33, 1e-4], rtol=0.03)
    assert np.abs(np.tril(found, -1)).max() < 1e-3


def test_the_core_takes_turned_users_as_it_would_turned_channels():
    config, rng = Config(antennas=6, users=4, clusters=1, qam=16), np.random.default_rng(3)
    H, phases = gaussian(6, 4)[0, 0, 0], rng.integers(PHASES, size=(50, 4))
    turned = H * PHASORS[phases][:, None]
    y = (turned @ config.constellation.symbols(rng.integers(4, size=(50, 4, 2)))[..., None])[..., 0]
    y += 0.5 * gaussian(50, 6, seed=1)[0, 0, 0]
    of_block = (adjoint(H) @ H)[None, np.tri(4, dtype=bool)], np.empty((0, 4, 4)), np.array([0.5]), np.full(4, 2)
    blocks = Blocks(*of_block, np.zeros(50, int), y @ H.conj(), np.zeros(50), phases, first_frame=0)
    expected = detect(turned, y, config, 7, 0.5, "float", backend="numpy").llrs
    np.testing.assert_allclose(decide_blocks(config, FloatArithmetic(), blocks, 7).llrs, expected, atol=1e-6)


@pytest.fixture
def sums(monkeypatch):
    """Each sum's name, axis, terms and result, as they are formed. Any results in `replayed` stand in for the real."""
    total, log, replayed = Numbers.total, [], []

    def logged(self, name, terms, axis, apart=0):
        result = replayed.pop(0) if replayed else total(self, name, terms, axis, apart)
        log.append((name, axis, terms, result.copy()))
        return result

    monkeypatch.setattr(Numbers, "total", logged)
    return log, replayed


@pytest.mark.parametrize("rejection", ["joint", "local"])
def test_a_du_sees_the_others_only_through_sums(sums, rejection):
    (log, replayed), slot, config = sums, shared_slot([16] * 8), CONFIG.replace(rejection=rejection)
    grid, other = (sent_slot(slot, config, seed, interferers=1, frequency_offset_hz=300).at(12) for seed in (1, 2))
    receive(grid, slot, config, backend="numpy", diagnose=False)
    first = log.copy()
    replayed += [result for *_, result in first]
    receive(np.concatenate([grid[:16], other[16:]]), slot, config, backend="numpy", diagnose=False)
    pairs = [(a[2], b[2]) for a, b in zip(first, log[len(first) :], strict=True)]
    for before, after in pairs:
        np.testing.assert_array_equal(before[:, :, 0], after[:, :, 0])
    assert sum((before[:, :, 1] != after[:, :, 1]).any() for before, after in pairs) >= 5


def test_the_counted_link_is_what_a_du_sends(sums):
    slot, sent = shared_slot([16] * 8), Counter()
    receive(sent_slot(slot, CONFIG, interferers=1).at(12), slot, CONFIG, decode=False, diagnose=False, backend="numpy")
    for name, _, terms, _ in sums[0]:
        sent[name] += 2 * np.count_nonzero(terms[0, 0, 0])
    exponents = 480 + 4 + 1 + 12 + 112 + 8 * (2 + 11)
    assert 672 * by_step(CONFIG, word_bits=1)["all"]["up"] == pytest.approx(sent.total() + exponents, rel=0.002)


def test_the_work_and_the_link_keep_to_their_budgets():
    assert by_step(receiver(64, users=8))["all"]["dus"] <= 5000
    assert by_step(receiver(128, users=8))["all"]["up"] <= 128 * 2 * 9 / 3


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("pilots", [[2, 11], [2, 3, 10, 11]], ids=str)
@pytest.mark.parametrize(
    ("late_us", "high_hz"), [(-1.2, 0), (2.2, 0), (0, 1400), (0, -1400), (-1.2, 1400), (2.2, -1400)]
)
def test_one_ue_decodes_through_its_offsets(late_us, high_hz, pilots):
    slot, config = (
        Slot(dmrs_symbols=pilots, ue=[{"rnti": 1, "prbs": 10, "ports": [0, 1], "mcs": 24}]),
        receiver(4, users=2),
    )
    [sent] = transmit([slot], config, 26, Channel(source="tdla30-10"), seed=4)
    [found] = receive(with_offsets(sent.grid, late_us, high_hz), slot, config).ues
    assert found.crc_passed
    assert found.timing_offset_us == pytest.approx(late_us, abs=0.1)
    assert found.frequency_offset_hz == pytest.approx(high_hz, abs=30)


@pytest.mark.parametrize("offset", [{"frequency_offset_hz": 800}, {"timing_offset_us": 1}], ids=str)
def test_eight_users_that_are_off_cost_less_than_half_a_decibel(offset):
    plain, off = ([sent_slot(shared_slot([64] * 8), CONFIG, seed, **own) for seed in range(3)] for own in ({}, offset))
    assert 0.7 < information(plain, 11, CONFIG) < information(off, 11.5, CONFIG) < 0.95


@pytest.mark.parametrize(
    ("pilots", "late_us", "high_hz", "named"),
    [
        ([2, 11], 3.2, 0, r"is 3\.2 us late, and only delays from -1\.5 to 2\.7 us"),
        ([2, 11], -2, 0, r"is 2\.0 us early"),
        ([2, 11], 7, 0, r"or 7\.0 us late.*port 1"),
        ([2, 11], 0, 2000, r"about (1,9[89]0|2,0[0-2]0) Hz too high, and its pilots tell .* up to 1,556 Hz"),
        ([2, 3, 10, 11], 0, -2400, r"about 2,(3[89]0|4[0-2]0) Hz too low"),
        ([2], 0, 500, r"about (4[89]0|5[0-2]0) Hz too high, and one position"),
    ],
)
def test_an_offset_that_is_not_removed_is_named(pilots, late_us, high_hz, named):
    slot, config = (
        Slot(dmrs_symbols=pilots, ue=[{"rnti": 5, "prbs": 12, "ports": [0], "qam": 64}]),
        receiver(4, users=1),
    )
    grid = sent_slot(slot, config, source="los", k_factor_db=60, speed_kmh=0).at(25)
    with pytest.warns(PilotWarning, match=f"UE 0 .rnti 5. .*{named}"):
        receive(with_offsets(grid, late_us, high_hz), slot, config)


@pytest.mark.filterwarnings("error", "ignore:.*It cannot be told whether that is an interferer")
@pytest.mark.parametrize("snr_db", [-10, 5, 40])
@pytest.mark.parametrize("channel", [{}, {"interferers": 2, "speed_kmh": 120}, {"source": "tdlc300-100"}], ids=str)
def test_a_ue_without_offsets_is_told_of_none(channel, snr_db):
    for seed, (antennas, prbs, order) in enumerate([(2, 1, 4), (4, 3, 256), (8, 24, 16), (64, 2, 64)]):
        slot, config = shared_slot([order] * 2, prbs), receiver(antennas, users=2)
        receive(sent_slot(slot, config, seed, **channel).at(snr_db), slot, config, decode=False)


def test_few_antennas_gain_from_pooling_their_groups(monkeypatch):
    slot, config = (
        Slot(dmrs_symbols=[2, 11], ue=[{"rnti": 1, "prbs": 48, "ports": [0], "qam": 4}]),
        receiver(2, users=1),
    )
    sent = [sent_slot(slot, config, seed, source="tdla30-10", timing_offset_us=1) for seed in range(6)]
    pooled = information(sent, -5, config)
    monkeypatch.setattr(pipeline, "DEFAULTS", replace(pipeline.DEFAULTS, pooled_antennas=1))
    assert pooled > 1.08 * information(sent, -5, config)


@pytest.mark.parametrize("factor", [0, 0.03, 30])
def test_an_antenna_counts_by_its_own_noise(factor):
    """It is dead, or has another gain. That scales its signal too, so all but a dead one is as useful as before."""
    sent = [sent_slot(shared_slot([16] * 8), CONFIG, seed, interferers=1) for seed in range(3)]
    gains = np.where(np.arange(32) % 11, 1, factor)[:, None, None]
    changed = [replace(one, signal=gains * one.signal, disturbance=gains * one.disturbance) for one in sent]
    assert information(changed, 9, CONFIG) > information(sent, 8, CONFIG)
