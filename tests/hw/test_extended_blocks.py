"""Each block that rejects interference or follows movement, on its own against the model."""

from types import SimpleNamespace

import numpy as np
import pytest

from nagmimo import Config
from nagmimo.gram.algorithm import du, sums
from nagmimo.gram.algorithm.arithmetic import FixedArithmetic
from nagmimo.gram.algorithm.cu import CentralUnit
from nagmimo.gram.algorithm.drift import Drift, digitise_time
from nagmimo.gram.algorithm.rejection import cholesky
from nagmimo.gram.link.packets import chunk_of, sums_packet
from nagmimo.gram.link.segments import Segments
from nagmimo.gram.link.words import MESSAGE_USER, Kind, Words
from nagmimo.numerics import bfloat
from nagmimo.numerics.trace import Trace
from nagmimo.numerics.value import parts
from nagmimo_hw.gram.cu.drift import Corrector, SlopeScaler, Traveller
from nagmimo_hw.gram.cu.timing import Timing
from nagmimo_hw.gram.irc_drift import timing
from nagmimo_hw.gram.irc_drift.divider import Divider
from nagmimo_hw.gram.irc_drift.eliminator import Eliminator
from nagmimo_hw.gram.irc_drift.held_sums import BATCH
from nagmimo_hw.gram.irc_drift.products import Products
from nagmimo_hw.gram.irc_drift.rejector import Rejector
from nagmimo_hw.gram.irc_drift.streams import Part
from nagmimo_hw.gram.irc_drift.weigher import Weigher
from nagmimo_sim.gram.awkward import awkward_traffic
from tests.hw.simulation import Served, packet, simulate, untimed

SIZES = {"antennas": 3, "users": 3, "clusters": 1, "antenna_lanes": 2, "user_lanes": 2, "qam": 16, "samplers": 1}
FORMATS = {"interference": "s12/11", "slope": "s9/9", "received": "s14/13"}
CONFIG = Config(engine="gram", **SIZES, interference_columns=5, drift_rounds=2, contexts=4, formats=FORMATS)
USERS, LANES = CONFIG.users, 2 * CONFIG.antenna_lanes


def chunks(seed, lengths):
    blocks = awkward_traffic(CONFIG, np.random.default_rng(seed), lengths)
    return [chunk_of(CONFIG, **blocks.arguments(block)) for block in range(len(blocks))]


def columns(raw):
    """From (antennas, columns, 2) to beats."""
    return np.pad(raw.swapaxes(0, 1), [(0, 0), (0, 1), (0, 0)]).reshape(-1, LANES)


def message(kind, total, frame, is_rejected):
    beats = sums_packet(CONFIG, 1, kind, total, frame, Segments(CONFIG, is_rejected))
    return [
        {
            "data": Words(CONFIG).message(1).unpack([word]),
            "last": place == len(beats.data),
            "user": {name: MESSAGE_USER.unpack(user, name) for name in MESSAGE_USER.fields},
        }
        for place, (word, user) in enumerate(zip(beats.data, beats.user, strict=True), start=1)
    ]


def block_of(total, is_rejected):
    total, count = {name: one[:, 0] for name, one in total.items()}, len(total["matched"].exponent)
    kinds = [Kind.GRAM, *[Kind.VECTOR] * (count - 1), Kind.LAST_VECTOR]
    return [beat for at, kind in enumerate(kinds) for beat in message(kind, total, max(0, at - 1), is_rejected)]


def test_the_divider_cuts_a_head_and_puts_an_abort_in_a_whole_packets_place():
    head, vector = np.random.default_rng(0).integers(1, 999, (12 * 2, LANES)), np.arange(2 * LANES)
    spoilt = packet(head[:7], LANES, Kind.GRAM, 3)
    spoilt[-1]["user"] = {"kind": Kind.ABORT, "exponent": 3}
    sent = [*packet(head, LANES, Kind.GRAM, 3), *packet(vector, LANES, Kind.LAST_VECTOR, -2), *spoilt]
    cuts = zip(list(Part)[:3], np.split(head[2:], [10, 16]), strict=True)
    expected = [beat for part, rows in cuts for beat in packet(rows, LANES, Kind.GRAM, 3, part=part)]
    expected += packet(vector, LANES, Kind.LAST_VECTOR, -2, part=Part.RECEIVED)
    for stalls in (np.random.default_rng(0), None):
        *found, abort = simulate(Divider(CONFIG), 130, {"i": sent}, ["o"], stalls=stalls)["o"]
        assert untimed(found) == expected
        assert [beat["noise"] for beat in found] == head[:2, 1::2].tolist() * 12
        assert (abort["user"]["kind"], abort["last"], abort["data"]) == (Kind.ABORT, 1, [0] * LANES)
    assert found[0]["at"] <= len(head) - 1 + CONFIG.groups + Divider.LATENCY
    assert found[-1]["at"] - found[0]["at"] == len(found) - 1


def test_the_weigher():
    random, arithmetic, sent, expected = np.random.default_rng(0), FixedArithmetic(CONFIG.signal_formats), [], []
    for index in range(40):
        part, spread = Part(index % 4), [0, 1, 12, 120][index // 4 % 4]
        raw = random.integers(-(2**15), 2**15, (4, 1 + index % 2, 2)) >> random.choice([0, 0, 9, 15, 16], (4, 1, 1))
        raw, noise = raw * (index != 7), np.ldexp(random.integers(128, 256, 4), random.integers(-spread, spread + 1, 4))
        weights = du.antenna_weights(arithmetic, np.ldexp(noise, -8)[None, None])
        model = du.mantissas(arithmetic, part.name.lower(), np.ldexp(raw, 5)[None, None], weights)
        beats = packet(raw.swapaxes(0, 1), LANES, Kind.GRAM, 5, part=part)
        lanes = bfloat.encode(np.ldexp(noise, -8)).reshape(2, 2).tolist()
        sent += [beat | {"noise": lanes[place % 2]} for place, beat in enumerate(beats)]
        exponent = model.exponent.item() - model.mantissa.fraction
        expected += packet(model.mantissa.raw[0, 0].swapaxes(0, 1), LANES, Kind.GRAM, exponent, part=part)
    for stalls in (random, None):
        found = simulate(Weigher(CONFIG), 300, {"i": sent}, ["o"], stalls=stalls)["o"]
        # The exponent of a packet of zeros is free.
        for beat, wanted in zip(found, expected, strict=True):
            wanted["user"]["exponent"] = wanted["user"]["exponent"] if wanted["user"]["exponent"] > -500 else -512
            assert (beat["data"], beat["last"]) == (wanted["data"], wanted["last"])
            assert beat["user"] == wanted["user"] or wanted["user"]["exponent"] == -512
    assert found[0]["at"] == 1 + Weigher.latency(CONFIG)
    assert found[-1]["at"] <= len(sent) + 3 + Weigher.latency(CONFIG)


def test_the_products():
    sent, expected, lengths = [], [], [2, 1, 3]
    for chunk in chunks(1, lengths):
        trace = Trace()
        total = sums.correlations(CONFIG, arithmetic := FixedArithmetic(CONFIG.signal_formats, trace), chunk)
        weights = du.antenna_weights(arithmetic, chunk.antenna_noise.by_frame[:, None])
        H, y = du.own_parts(CONFIG, chunk)
        slope = chunk.slope.by_frame * (chunk.axis_bits[:, None] > 0)
        given = [parts(chunk.interference.by_frame)[:, None], H, parts(slope)[:, None], y[:, :, :, None]]
        for part, values in zip(Part, given, strict=True):
            own = du.mantissas(arithmetic, part.name.lower(), values, weights)
            kinds = [Kind.VECTOR] * (len(chunk) - 1) + [Kind.LAST_VECTOR] if part == Part.RECEIVED else [Kind.GRAM]
            for frame, kind in enumerate(kinds):
                exponent = own.exponent[frame].item() - own.mantissa.fraction
                sent += packet(columns(own.mantissa.raw[frame, 0]), LANES, kind, exponent, part=part)
        expected += block_of(total, is_rejected=False)
    for stalls in (np.random.default_rng(0), None):
        found = simulate(Products(CONFIG), 700, {"i": sent}, ["o"], stalls=stalls)["o"]
        assert untimed(found) == expected
    steady = sum(timing.correlating_clocks(CONFIG, count) for count in lengths[1:])
    assert found[-1]["at"] <= timing.correlating_latency(CONFIG, lengths[0]) + steady


@pytest.mark.parametrize("lanes", [2, 5])
def test_the_eliminator(lanes):
    random, arithmetic, size = np.random.default_rng(0), FixedArithmetic(CONFIG.signal_formats), 5
    rows = random.normal(0, 200, (size + 1, 4, 2)) @ [1, 1j]
    matrix = arithmetic.quantise("covariance", parts(rows.conj() @ rows.T))
    model, block = cholesky(arithmetic, matrix[None]), Eliminator(CONFIG, size, size + 1, lanes, fetch_clocks=3)
    entries = np.pad(matrix.raw, [(0, 2), (0, 2), (0, 0)]).swapaxes(0, 1).reshape(-1, 2)
    served = Served(block, (block.ask.payload, block.value, entries, 3))
    run, query = {"steps": size, "first": 0, "columns": size + 1}, {"row": size, "column": size}
    found = simulate(served, 330, {"start": [run], "query": [300, query]}, ["pivot", "rest"])
    *pivots, last = (pivot.raw.item() for pivot in model.pivots)
    assert [one["value"] for one in found["pivot"]] == pivots
    [rest] = found["rest"]
    assert max(0, rest["value"][0]) + (1 << matrix.fraction) == last
    assert rest["at"] == 300 + -(-size // lanes) - 1 + block.latency
    assert found["pivot"][-1]["at"] < Eliminator.clocks(CONFIG, lanes, 3, size, 0, size + 1) < 300


@pytest.mark.parametrize(("workers", "lengths"), [(1, [2, BATCH + 1, 1]), (3, [2, 1, 3, 1, 1, 3])])
def test_the_rejector(workers, lengths):
    config, arithmetic, sent, expected = (
        CONFIG.replace(rejection_workers=workers),
        FixedArithmetic(CONFIG.signal_formats),
        [],
        [],
    )
    abort = packet([0] * 4, 4, Kind.ABORT, du.BLANK)
    for chunk in chunks(2, lengths):
        total = sums.correlations(CONFIG, arithmetic, chunk)
        if len(chunk) == 1:
            # The interferers then take more than the users have.
            total["gram"].exponent[:] -= 9
        sent += block_of(total, is_rejected=False) + abort * (len(chunk) == 2)
        expected += block_of(sums.rejected(arithmetic, total, chunk.noise_var), is_rejected=True)
        expected += abort * (len(chunk) == 2)
    declared = Rejector.latency(config, lengths[0]) + sum(Rejector.clocks(config, count) for count in lengths[1:])
    # The abort takes a bank, so the block after it does not load meanwhile.
    found = simulate(Rejector(config, 1), int(declared) + 120, {"i": sent}, ["o"], stalls=np.random.default_rng(0))["o"]
    assert untimed(found) == expected
    assert 0.8 * declared < found[-1]["at"]


def test_the_rejector_closes_a_batch_that_lacks_its_head_or_its_vectors():
    arithmetic, [long, short] = FixedArithmetic(CONFIG.signal_formats), chunks(3, [BATCH + 2, 1])
    streams = []
    for is_rejected in (False, True):
        totals = [sums.correlations(CONFIG, arithmetic, chunk) for chunk in (long, short)]
        if is_rejected:
            totals = [
                sums.rejected(arithmetic, *pair) for pair in zip(totals, (long.noise_var, short.noise_var), strict=True)
            ]
        segments, (cut_short, whole) = Segments(CONFIG, is_rejected), (block_of(one, is_rejected) for one in totals)
        streams.append(cut_short[: -segments.vector_beats] + whole[: segments.head_beats] + whole)
    clocks = Rejector.latency(CONFIG, BATCH + 1) + 2 * int(Rejector.clocks(CONFIG, 1))
    assert untimed(simulate(Rejector(CONFIG, 1), clocks, {"i": streams[0]}, ["o"])["o"]) == streams[1]


JOBS, START, TIMING = 4, 60, Timing(CONFIG)


@pytest.fixture(scope="module")
def events():
    """Those between the passes of both rounds, from the model. Each job has a block of its own."""
    found = SimpleNamespace(gram=[], slope=[], entry=[], step=[], drift=[], vector=[], travel=[[], []])
    found.whitened = [[], [], []]
    for job, chunk in enumerate(chunks(5, [1] * JOBS)):
        _add_events(found, job, chunk)
    return found


def _add_events(found, job, chunk):
    total, noise = sums.sums_at_cu(CONFIG, FixedArithmetic(CONFIG.signal_formats), chunk)
    arithmetic, bits = FixedArithmetic(CONFIG.signal_formats), chunk.axis_bits.astype(int)
    unit, time = CentralUnit(CONFIG, arithmetic, total["gram"], noise, bits), digitise_time(arithmetic, chunk.time)
    arithmetic.trace = trace = Trace()
    drift = Drift(arithmetic, unit.registers, block := unit.block, total["gram"], total["slope"], chunk.time)
    unit.decide(total["matched"], 0, np.zeros(1, int), drift)
    factors, order, raw = block.factors, block.factors.order[0].tolist(), trace.raw
    peaks = [
        arithmetic.exponent(total[name].mantissa, tuple(range(1, 4 if name == "slope" else 3))).item()
        for name in ("gram", "slope")
    ]
    gram_peak, slope_peak = (
        peak + max(total[name].exponent.item(), -512) for peak, name in zip(peaks, ("gram", "slope"), strict=True)
    )

    head, tiles = message(Kind.GRAM, total, 0, is_rejected=True), CONFIG.tiles
    beats = [
        {"block": job, "tile": at % tiles, "data": one["data"], "exponent": one["user"]["exponent"]}
        for at, one in enumerate(head)
    ]
    given, count = {"descriptor": {"bits_per_symbol": 2 * bits[0]}}, Words(CONFIG).gram_beats
    found.gram += [
        20 * job,
        *(one | given for one in beats[:count]),
        20 * job + len(head) - 1,
        beats[count - 1] | given | {"last": 1},
    ]
    found.slope += [
        20 * job + count,
        *(one | {"column": at // tiles, "last": one is beats[-1]} for at, one in enumerate(beats[count:])),
    ]
    found.vector.append({"job": job, "time": {"mantissa": time.mantissa.raw.item(), "exponent": time.exponent.item()}})
    targets = [raw("target")[0][:, order], *raw("target")[2:5:2]]
    zs, travels = [one for one in raw("remainder") if one.shape == (1, USERS, 2)], raw("travel")[::2]
    for step, user in enumerate(order):
        place, root = {"block": job, "step": step}, factors.inverse_roots[0, step]
        own = {"user": user, "axis_bits": bits[0, user], "root": root.mantissa.raw, "root_shift": -root.exponent}
        found.step.append(
            place | own | {"scale": block.scale.mantissa.raw[0, user, 0], "scale_exponent": block.scale.exponent.item()}
        )
        for column in range(USERS):
            at = 0, step, order.index(column)
            rows = {"factor": factors.factor, "coefficient": factors.coefficient}
            found.entry.append(
                place
                | {"column": column}
                | {name: (row.raw[at] * (column != user)).tolist() for name, row in rows.items()}
            )
            scales = {"exponent": gram_peak + block.scale.exponent.item() + 3, "pace": slope_peak - gram_peak}
            found.drift.append(place | {"column": column, "value": raw("drift")[1][at].tolist()} | scales)
        for own, target, z in zip(found.whitened, targets, zs, strict=True):
            own.append({"job": job, "step": step, "target": target[0, step].tolist(), "z": z[0, step].tolist()})
        for own, travel in zip(found.travel, travels, strict=True):
            own.append({"job": job, "step": step, "user": user, "value": travel[0, step].tolist()})


def assert_same(emitted, expected, *keys):
    assert np.count_nonzero([value for one in expected for value in one.get("value") or one["z"]]) > 10
    ordered = sorted(emitted, key=lambda one: [one[key] for key in keys])
    assert [{key: one[key] for key in wanted} for one, wanted in zip(ordered, expected, strict=True)] == expected


def test_the_slope_scaler(events):
    sent = {"gram": events.gram, "slope": events.slope, "step": events.step, "entry": [90, *events.entry]}
    found = simulate(SlopeScaler(CONFIG), 160, sent, ["drift"])["drift"]
    assert_same(found, events.drift, "block", "step", "column")
    assert found[0]["at"] == 90 + TIMING.drift


@pytest.mark.parametrize("round", [0, 1])
def test_a_rounds_passes(events, round):
    shared = {name: getattr(events, name) for name in ("entry", "step", "drift")}
    shared["start"] = [START, *({"job": job, "block": job} for job in range(JOBS))]
    sent = shared | {"vector": events.vector, "whitened": events.whitened[round]}
    found = simulate(Traveller(CONFIG, round), 200, sent | ({"earlier": events.travel[0]} if round else {}), ["travel"])
    assert_same(found["travel"], events.travel[round], "job", "step")
    assert found["travel"][0]["at"] == START + 1 + TIMING.travel

    sent = shared | {"uncorrected": events.whitened[0], "travel": events.travel[round]}
    found = simulate(Corrector(CONFIG, round), 200, sent, ["whitened"])
    assert_same(found["whitened"], events.whitened[round + 1], "job", "step")
    assert found["whitened"][0]["at"] == START + 1 + TIMING.whitened
