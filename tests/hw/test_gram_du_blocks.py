"""Each block of the Gram DU, and the junction, on its own against the model."""

import numpy as np
import pytest

from nagmimo import Config, Format
from nagmimo.gram.algorithm import du
from nagmimo.gram.algorithm.arithmetic import FixedArithmetic
from nagmimo.gram.link.packets import message_packet
from nagmimo.gram.link.words import BLANK_EXPONENT, Kind, Words
from nagmimo.numerics.trace import Trace
from nagmimo.numerics.value import BlockFloat, Value, parts
from nagmimo_hw.gram.cu.unit import CentralUnit
from nagmimo_hw.gram.du.correlator import Correlator
from nagmimo_hw.gram.du.framer import Framer
from nagmimo_hw.gram.du.normaliser import Normaliser
from nagmimo_hw.gram.network.cluster import Cluster
from nagmimo_hw.gram.network.junction import Junction
from tests.hw.simulation import drive, packet, simulate, untimed

CONFIG = Config(antennas=6, users=3, clusters=2, antenna_lanes=2, user_lanes=2, engine="gram")


def test_the_framer_passes_whole_blocks_and_aborts_the_others():
    def samples(beats, **flags):
        return [{"data": [1, 2, 3, 4], "last": place == beats - 1, "user": flags} for place in range(beats)]

    channel, vector, end = samples(6, is_channel=1, is_absent=1), samples(2, exponent=-5), samples(2, ends_block=1)
    sent = [*vector, *end, *channel, *vector, *samples(3), *end, *channel, *channel, *vector, *end]
    found = simulate(Framer(CONFIG), 90, {"i": sent}, ["o"], stalls=np.random.default_rng(0))["o"]
    kinds = [Kind(beat["user"]["kind"]).name for beat in found if beat["last"]]
    assert kinds == ["ABORT", "GRAM", "VECTOR", "ABORT", "GRAM", "ABORT", "GRAM", "VECTOR", "LAST_VECTOR"]
    assert untimed(found[-10:-2]) == packet([0] * 24, 4, Kind.GRAM, 0) + packet([1, 2, 3, 4, 1, 2], 4, Kind.VECTOR, -5)


def test_the_normaliser():
    formats, random = {"gram": Format(True, 9, 8), "matched": Format(True, 5, 6)}, np.random.default_rng(0)
    cases = [
        [0] * 4,
        [-1, 0],
        [-(2**19), 5],
        [2**19 - 1, -3],
        *(random.integers(-(2**n), 2**n, 6) for n in range(1, 20)),
    ]
    sent, expected = [], []
    for index, values in enumerate(cases):
        name, kind = [("gram", Kind.GRAM), ("matched", Kind.VECTOR)][index % 2]
        model = du.normalise(FixedArithmetic(formats), name, Value(np.array([[values]])), np.array(index - 9))
        sent += packet(values, 2, kind, index - 9)
        expected += packet(model.mantissa.raw, 2, kind, model.exponent.item())
    for stalls in (random, None):
        found = simulate(Normaliser(20, 2, 3, *formats.values()), 200, {"i": sent}, ["o"], stalls=stalls)["o"]
        assert untimed(found) == expected
    assert found[0]["at"] == 1 + Normaliser.LATENCY


def test_the_correlator():
    random, trace, sent, expected = np.random.default_rng(0), Trace(), [], []
    # A link that is wide enough for the exact sums, to lay them out.
    wide = CONFIG, 2**12
    for block in range(3):
        H, y = (random.choice([-(2**15), 2**15 - 1, 77, -9000], (1, 1, 3, *shape, 2)) for shape in ([3], []))
        channel, received = (BlockFloat(Value(x, 15), np.zeros((1,) * x.ndim, int)) for x in (H, y))
        du.gram(arithmetic := FixedArithmetic(CONFIG.signal_formats, trace), channel)
        du.matched(arithmetic, channel, received)
        sent += packet(np.pad(H[0, 0].swapaxes(0, 1), [(0, 0), (0, 1), (0, 0)]), 4, Kind.GRAM, block)
        sent += packet(y, 4, Kind.LAST_VECTOR, 7)
        for name, kind, exponent in (("gram_sum", Kind.GRAM, 2 * block), ("matched_sum", Kind.LAST_VECTOR, block + 7)):
            words = message_packet(*wide, kind, BlockFloat(Value(trace.raw(name)[-1][0, 0]), np.array(0))).data
            expected += packet(Words(wide[0]).message(wide[1]).unpack(words), 4, kind, exponent)
    assert untimed(simulate(Correlator(CONFIG), 130, {"i": sent}, ["o"], stalls=random)["o"]) == expected


def test_a_correlator_with_chains_keeps_a_channel_until_its_last_antenna_is_read():
    config = Config(engine="gram", antennas=18, users=2, clusters=1, antenna_lanes=9, drift_rounds=1)
    random, sent, expected = np.random.default_rng(0), [], []
    for _ in range(4):
        H, y = random.integers(-(2**15), 2**15, (2, 18, 2)), random.integers(-(2**15), 2**15, (6, 18, 2))
        sent += packet(H, 18, Kind.GRAM, 0) + [beat for one in y for beat in packet(one, 18, Kind.VECTOR, 0)]
        expected += parts((y @ [1, 1j]) @ (H @ [1, -1j]).T).reshape(-1, 4).tolist()
    # With six vectors a channel follows them with no gap, and the one after it is already waiting for the bank.
    found = simulate(Correlator(config), 160, {"i": sent}, ["o"])["o"]
    assert [beat["data"] for beat in found if beat["user"]["kind"] == Kind.VECTOR] == expected


@pytest.mark.parametrize("is_first", [0, 1])
def test_the_junction_adds_as_the_model_and_keeps_blocks_in_step(is_first):
    random, arithmetic, sides, expected = np.random.default_rng(0), FixedArithmetic(CONFIG.signal_formats), ([], []), []
    for gap in [0, 1, -1, 2, -5, 24, -25, 26, -27, 300, du.BLANK]:
        values, exponents = random.integers(-(2**24), 2**24, (1, 2, 8)), np.array([[[40], [40 + gap]]])
        values[0, 1] *= gap != du.BLANK
        total = du.total(arithmetic, "matched", BlockFloat(Value(values, 24), exponents)[:, is_first:])
        for side, own, exponent in zip(sides, values[0], exponents.ravel(), strict=True):
            side += packet(own, 4, Kind.LAST_VECTOR, exponent)
        expected += packet(total.mantissa.raw, 4, Kind.LAST_VECTOR, total.exponent.item())
    abort = packet([0] * 4, 4, Kind.ABORT, BLANK_EXPONENT)
    sent = {"own": abort + sides[1]}
    if not is_first:
        sent["earlier"] = packet([5] * 16, 4, Kind.GRAM, 3) + packet([5] * 8, 4, Kind.LAST_VECTOR, 3) + sides[0]
    found = simulate(Junction(CONFIG), 60, sent, ["sum"], {"is_first": is_first})["sum"]
    assert untimed(found) == abort + expected
    assert found[0]["at"] == Junction.LATENCY


@pytest.mark.parametrize(("end", "topology", "link"), [(CentralUnit, "star", "link1"), (Cluster, "chain", "down")])
def test_a_links_ready_comes_from_a_register_and_not_through_the_junction(end, topology, link):
    """The junction's other side is silent, so only the registers take beats."""
    block = end(Config(antennas=2, users=1, clusters=2, samplers=1, topology=topology, engine="gram"))
    assert drive(block, [{f"{link}.valid": 1}] * 4, [f"{link}.ready"]) == {f"{link}.ready": [1, 1, 0, 0]}
