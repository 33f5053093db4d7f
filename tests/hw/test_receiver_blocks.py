"""Each block of the receiver on its own: fed with the model's signals, and held to the model's next ones."""

from dataclasses import replace
from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest
from amaranth import Module, Signal, signed, unsigned
from amaranth.lib import data

from nagmimo import Config, Slot
from nagmimo.gram.algorithm import du
from nagmimo.gram.algorithm.arithmetic import FixedArithmetic
from nagmimo.gram.link.words import BLANK_EXPONENT, MESSAGE_USER, Kind, Words
from nagmimo.host import groups_of
from nagmimo.numerics import bfloat
from nagmimo.numerics.value import parts
from nagmimo.receiver import filters
from nagmimo.receiver.estimator import fits_of
from nagmimo.receiver.frames import WEIGHT_EXPONENTS
from nagmimo.receiver.judgement import Factors, Measured, judge, noise_of
from nagmimo.receiver.link.expected import Expected
from nagmimo.receiver.link.words import SAMPLES_USER, ReceiverWords
from nagmimo.receiver.meter import measure_terms, pivots_of
from nagmimo.receiver.plan import plan_of
from nagmimo.receiver.powers import Powers
from nagmimo.receiver.rounding import Rounding
from nagmimo_hw.gram.extended.streams import Part
from nagmimo_hw.receiver import figures
from nagmimo_hw.receiver import records as layouts
from nagmimo_hw.receiver.columns import Columns
from nagmimo_hw.receiver.dispatcher import Dispatcher
from nagmimo_hw.receiver.estimator import Estimator
from nagmimo_hw.receiver.intake import Intake
from nagmimo_hw.receiver.judge import Judge
from nagmimo_hw.receiver.meter import Meter
from nagmimo_hw.receiver.pivots import Pivots
from nagmimo_hw.receiver.powers import Held, HeldPowers
from nagmimo_hw.receiver.records import ROW_CLOCKS, SAMPLE_CLOCKS, Records
from nagmimo_hw.receiver.reports import Reporter, ReportReader
from nagmimo_hw.receiver.steps import Step
from nagmimo_hw.receiver.wiener import WIENER_CLOCKS, wiener_coefficient
from nagmimo_sim.channels.gaussian import gaussian
from nagmimo_sim.receiver.faults import faults_of
from tests.hw.simulation import Served, drive, packet, simulate, through, untimed
from tests.support import sent_slot

SIZES = {"antennas": 8, "users": 2, "clusters": 1, "antenna_lanes": 4, "user_lanes": 1, "qam": 4}
CONFIG = Config(engine="gram", receiver=True, **SIZES, interference_columns=5, multiplier_bits=27)
RECORDS, WORDS, ROUNDING = Records(CONFIG), ReceiverWords(CONFIG), Rounding(FixedArithmetic(CONFIG.signal_formats))
UES = [{"rnti": 1, "prbs": 1, "ports": [3], "qam": 4}, {"rnti": 2, "prbs": 1, "ports": [2], "qam": 4}]
SLOT = Slot(start_symbol=2, symbols=5, dmrs_type=2, dmrs_symbols=[2, 6], ue=UES)
POWERS, LANES = Powers(CONFIG.signal_formats["mantissa"]), 2 * CONFIG.antenna_lanes


@cache
def model(config=CONFIG):
    """Of one group with an interferer and movement, with all the estimator's signals as the hardware keeps them."""
    interferer = np.multiply.outer(*(gaussian(np.random.default_rng(0), shape, 1) for shape in ((8,), (14, 12))))
    [group] = groups_of(sent_slot(SLOT, config, speed_kmh=300).at(15) + interferer, SLOT, config)
    for descriptor in (group.for_du, group.for_cu):
        descriptor["subcarriers"] = 5
    found = SimpleNamespace(group=group, expected=Expected(group), descriptor=fields(group.for_du))
    found.estimates = estimates = found.expected.estimates
    plan, planes = plan_of(group.stretch, config, ROUNDING.format("pilot_gain")), {step: {} for step in Step}
    terms = fits_of(plan, ROUNDING, estimates.pilots)[1]
    planes[Step.PROBE] = {(layouts.PROBE_PLANE, index): row for index, row in enumerate(estimates.probed[0, 0])}
    for cdm_group, residuals in enumerate(estimates.residuals):
        for pilot, place in enumerate(SLOT.pattern.subcarriers(cdm_group, 1)):
            for term, cover in np.ndindex(2, 2):
                own = dict(zip(plan.rows, terms[term], strict=True)).get((cdm_group, cover), 0 * residuals[:, :, 0])
                planes[Step.FIT][layouts.FIT_PLANE + 2 * term + cover, place] = own[0, 0, pilot]
            for symbol, row in enumerate(residuals[0, 0, :, pilot]):
                planes[Step.RESIDUAL][layouts.RESIDUAL_PLANE + symbol, place] = row
    for term, layer, place in np.ndindex(2, 2, 12):
        planes[Step.FILTER][layouts.TERM_PLANE + 2 * layer + term, place] = estimates.terms[term][layer][0, 0, place]
    found.planes = {
        step: {at: raw(row, 16).reshape(-1, LANES) for at, row in own.items()} for step, own in planes.items()
    }
    found.rows = np.zeros((1 << RECORDS.plane_bits, 64, CONFIG.groups, LANES), int)
    for at, row in (item for own in found.planes.values() for item in own.items()):
        found.rows[at] = row
    found.samples = np.zeros((16, 64, CONFIG.groups, LANES), int)
    found.samples[SLOT.allocated_symbols, :12] = group.samples[0].swapaxes(1, 2).reshape(SLOT.symbols, 12, -1, LANES)
    measured = measure_terms(ROUNDING, plan, terms, estimates.probed, estimates.noise)
    found.measured = {name: words(getattr(estimates.noise, name)) for name in ("total", "floor")}
    found.measured |= {name: [words(getattr(term, name)) for term in measured] for name in Measured._fields}
    found.judgement = {name: found.measured[name] for name in ("total", "floor")} | {
        "levels": [level.item() for level in estimates.judgement.levels],
        "crowding": estimates.noise.crowding.item(),
        "antenna_noise": words(estimates.judgement.antenna_noise),
    }
    assert found.judgement["crowding"] == 2 and all(found.judgement["levels"])
    return found


def fields(descriptor):
    return {name: descriptor[name].tolist() for name in descriptor.dtype.names}


def raw(values, fraction):
    return np.ldexp(parts(values), fraction).astype(int)


def words(powers):
    return bfloat.encode(powers).item()


def with_memories(block, config=CONFIG):
    kinds = dict.fromkeys(["rows", "left", "right"], (model(config).rows, ROW_CLOCKS))
    kinds["samples"] = model(config).samples, SAMPLE_CLOCKS
    ports = [(getattr(block, name), *kinds[name]) for name in kinds if name in block.signature.members]
    return Served(block, *[(port.address, port.data, rows.reshape(-1, LANES), clocks) for port, rows, clocks in ports])


def sample_beats(packets):
    return [
        {
            "data": word,
            "last": place == len(one.data),
            "user": {x: SAMPLES_USER.unpack(user, x) for x in SAMPLES_USER.fields},
        }
        for one in packets
        for place, (word, user) in enumerate(zip(one.data, one.user, strict=True), start=1)
    ]


@pytest.mark.parametrize(("input_format", "shift"), [("int16", 0), ("int16", 15), ("bfp9", 3)])
def test_the_intake_brings_a_group_to_full_scale(input_format, shift):
    given = model(config := CONFIG.replace(input_format=input_format))
    group = replace(given.group, samples=given.group.samples >> shift, exponents=np.array([-3]))
    inputs = [{"i.valid": 1, "i.payload": beat} for beat in sample_beats(group.packets(0))]
    for _ in range(3):
        inputs.insert(len(group.packets(0)[0].data), {"i.valid": 0})
    places = list(np.ndindex(SLOT.symbols, 12, CONFIG.groups))[::7]
    reads = [{"samples.address": {"symbol": 2 + symbol, "subcarrier": k, "group": g}} for symbol, k, g in places]
    waits = [{"i.valid": 0}] * (Intake.LATENCY - 1)
    paths = ["group.valid", "group.payload", "descriptor", "samples.data"]
    found = drive(Intake(config), [*inputs, *waits, *reads, *[{}] * SAMPLE_CLOCKS], paths)
    assert found["group.valid"].index(1) == len(inputs) + len(waits) <= figures.loading_clocks(config, group.for_du)
    model_samples = du.digitise(FixedArithmetic(config.signal_formats), group.samples[None].astype(float))
    assert found["group.payload"][-1] == {"is_sound": 1, "lift": 15 - model_samples.exponent.item(), "exponent": -3}
    assert found["descriptor"][-1] == given.descriptor
    by_place = model_samples.mantissa.raw[0, 0].swapaxes(1, 2).reshape(SLOT.symbols, 12, -1, LANES)
    assert found["samples.data"][-len(places) :] == [by_place[place].tolist() for place in places]


def test_the_intake_refuses_each_fault_and_takes_the_next_group():
    config = CONFIG.replace(input_format="bfp9", antennas=2, antenna_lanes=1)
    [group], faults = (
        groups_of(np.ones((2, 14, 12)), SLOT.replace(symbols=2, dmrs_symbols=[2]), config),
        faults_of(config),
    )
    sent = sample_beats([one for fault in faults for one in fault(*group.packets(0))] + group.packets(0))
    found = simulate(Intake(config), len(sent) + 9 * len(faults) + 9, {"i": sent}, ["group"])["group"]
    assert [one["is_sound"] for one in found] == [0] * len(faults) + [1]


@pytest.mark.parametrize("shape", [0, 3, 5, 7])
def test_the_wiener_table(shape):
    (pattern, width), random, format = filters.SHAPES[shape], np.random.default_rng(shape), CONFIG.formats.filter
    counts = {"level": len(filters.THRESHOLDS) + 1, "subcarrier": 12 * width, "pilot": pattern.pilots_per_prb * width}
    counts |= {"cdm_group": pattern.cdm_groups, "frequency_cover": 2, "is_paired": 2}
    asked = {name: random.integers(count, size=300) for name, count in counts.items()}
    bits = {"level": 6, "subcarrier": 6, "pilot": 5, "cdm_group": 2}

    def build(flow, **timed):
        descriptor = Signal(
            data.StructLayout({"dmrs_type": 2, "prbs": 3}), init={"dmrs_type": 1 + shape // 4, "prbs": width}
        )
        found = wiener_coefficient(flow, format, descriptor, SimpleNamespace(**timed))
        assert found[0].time <= WIENER_CLOCKS
        return found

    found = through(build, **{name: (unsigned(bits.get(name, 1)), values) for name, values in asked.items()})
    expected = [
        filters.wiener(pattern, (cdm_group, cover), width, bool(is_paired), format)[level, subcarrier, pilot]
        for level, subcarrier, pilot, cdm_group, cover, is_paired in zip(*asked.values(), strict=True)
    ]
    np.testing.assert_array_equal(np.transpose(found), raw(np.array(expected), format.fraction))


def test_the_estimator():
    given, block = model(), Estimator(CONFIG)
    declared, held = figures.step_clocks(CONFIG, given.group.for_du), {"descriptor": given.descriptor}
    sent = {"start": [3, *({"bare": step} for step in Step)]}
    held["levels"], clocks = given.judgement["levels"], 3 + sum(declared.values())
    found = iter(simulate(with_memories(block), clocks, sent, ["written"], held)["written"])
    for step, rows in given.planes.items():
        own = [next(found) for _ in range(len(rows) * CONFIG.groups)]
        expected = {(*at, group): beat.tolist() for at, row in rows.items() for group, beat in enumerate(row)}
        assert {
            tuple(one["address"][name] for name in ("plane", "index", "group")): one["data"] for one in own
        } == expected, step
    assert next(found, None) is None and own[-1]["at"] > clocks - 4


def test_the_scalar_operations():
    random, m = np.random.default_rng(0), Module()
    exponents = random.integers(-40, 10, 400) + [[0], [1]] * random.choice([0, 0, 1, -1, 8, 9, 10, 11, -12, 33], 400)
    a, b = np.ldexp(
        random.choice([128, 128, 255, *range(128, 256, 9)], (2, 400)) * (random.random((2, 400)) > 0.1), exponents
    )
    integers = random.integers(1 << 40, size=400) >> random.integers(41, size=400)
    table, thresholds = random.random((3, 38)), filters.THRESHOLDS

    def operations(p, a, b):
        rank = p.rank(a, thresholds)
        found = [p.add(a, b), p.less(a, b), p.times(a, b), p.shifted(a, -3), p.larger(a, b), p.smaller(a, b)]
        found += [p.reciprocal(p.larger(a, p.constant(1e-9))), p.look_up(table[0], rank)]
        return [*found, p.look_up(table, p.rank(b, [1e-6, 1]), rank)]

    block = SimpleNamespace(a=Signal(15), b=Signal(15), integer=Signal(40), exponent=Signal(signed(8), init=-50))
    powers = HeldPowers(m)
    block.results = operations(powers, Held(block.a), Held(block.b))
    block.results.append(powers.rounded(Held(block.integer), Held(block.exponent)))
    clocks = 1 + max(one.clocks for one in block.results)
    inputs = [
        {"a": words(x), "b": words(y), "integer": n}
        for x, y, n in zip(a, b, integers, strict=True)
        for _ in range(clocks)
    ]
    paths = [f"results.{index}.value" for index in range(len(block.results))]
    found = drive(block, inputs, paths, design=m)
    expected = [*operations(POWERS, a, b), POWERS.constant(np.ldexp(integers, -50))]
    for path, one, values in zip(paths, block.results, expected, strict=True):
        assert found[path][one.clocks :: clocks] == bfloat.encode(values).tolist(), path


def test_the_judge():
    given, random, count = model(), np.random.default_rng(0), 30
    floor = POWERS.constant(10 ** random.uniform(-11, -2, count))
    total = POWERS.constant(floor * random.choice([0.9, 1.1, 1.3, 4, 300], count))
    terms = [
        Measured(*POWERS.constant([total, floor] * 10 ** random.uniform(-0.3, [[1], [2]], (2, count)) ** 2))
        for _ in "md"
    ]
    noise, plan = noise_of(POWERS, total, floor), plan_of(given.group.stretch, CONFIG, ROUNDING.format("pilot_gain"))
    factors, gains = Factors(*map(POWERS.constant, plan.factors)), filters.noise_gains(CONFIG.formats.filter)
    expected = judge(POWERS, CONFIG, noise, terms, factors, gains, filters.shape_index(2, 1))
    inputs = [{"descriptor": given.descriptor}]
    for at in range(count):
        measured = {name: [words(getattr(term, name)[at]) for term in terms] for name in Measured._fields}
        inputs += [
            {"measured": measured | {"total": words(total[at]), "floor": words(floor[at])}},
            *[{}] * Judge.LATENCY,
        ]
    found = drive(Judge(CONFIG), inputs, ["judgement"])["judgement"][1 + Judge.LATENCY :: Judge.LATENCY + 1]
    assert [one["levels"] for one in found] == np.transpose(expected.levels).tolist()
    assert [one["crowding"] for one in found] == noise.crowding.tolist() and set(noise.crowding) == {0, 1, 2}
    for name, powers in {"antenna_noise": expected.antenna_noise, "floor": noise.floor, "total": noise.total}.items():
        assert [one[name] for one in found] == bfloat.encode(powers).tolist()


@pytest.mark.parametrize("scale", [0, 1, 3000])
def test_the_pivots(scale):
    rows = np.random.default_rng(0).integers(-9, 9, (6, 8, 2)) @ [scale, 1j * scale]
    rows[3] = rows[1]
    entries = raw((rows @ rows.conj().T).T[np.tril_indices(6)], 0)
    block, declared = Pivots(CONFIG, 40), len(entries) + Pivots.clocks(CONFIG, 6)
    inputs = [{"i.valid": 1, "i.payload": beat} for beat in packet(entries, 2, Kind.GRAM, 0)]
    found = drive(
        block,
        [*inputs, *[{"i.valid": 0}] * (declared - len(inputs))],
        ["pivot.valid", "pivot.payload.value", "exponent", "done"],
    )
    pivots = np.compress(found["pivot.valid"], found["pivot.payload.value"]) if scale else np.zeros(6)
    assert sum(found["pivot.valid"]) == 6 * (scale > 0)
    np.testing.assert_array_equal(
        np.ldexp(pivots, found["exponent"][-1]), pivots_of(ROUNDING, rows[None, None, None]).ravel()
    )
    assert found["done"].index(1) > 0.9 * declared


def test_the_meter():
    given, block = model(), Meter(CONFIG)
    declared = figures.metering_clocks(CONFIG, given.group.for_du)
    inputs = [{"descriptor": given.descriptor}, {}, {"start.valid": 1}, *[{}] * declared]
    found = drive(with_memories(block), inputs, ["start.ready", "measured"])
    done = found["start.ready"].index(1)
    assert found["measured"][done] == given.measured and done > 0.9 * declared


@pytest.mark.parametrize("rejection", ["joint", "local"])
def test_the_columns(rejection):
    given = model(config := CONFIG.replace(rejection=rejection))
    arguments, expected = given.expected.arguments(is_weighted=rejection == "local"), []
    for subcarrier, block in np.ndindex(5, 2):
        at = 0, subcarrier // 4, subcarrier % 4
        matrices = (
            arguments["interference"][0, at[1], 0, 0, 0],
            arguments["H"][at][block, 0],
            arguments["slope"][at][0, 0],
        )
        expected += [(part, Kind.GRAM, one.T) for part, one in zip(Part, matrices, strict=False)]
        expected += [(Part.RECEIVED, Kind.VECTOR, y) for y in arguments["y"][at][block, : 3 - block]]
    expected[-1] = Part.RECEIVED, Kind.LAST_VECTOR, expected[-1][2]
    held = {"descriptor": given.descriptor, "judgement": given.judgement}
    for stalls in (np.random.default_rng(0), None):
        sent = {"start": [3, {"is_sound": 1}, {"is_sound": 0}]}
        found = simulate(with_memories(Columns(config), config), 620, sent, ["o", "report"], held, stalls)
        *beats, abort = found["o"]
        ends = np.flatnonzero([beat["last"] for beat in beats]) + 1
        for (part, kind, values), own in zip(expected, np.split(beats, ends[:-1]), strict=True):
            user = own[-1]["user"]
            assert (user["part"], user["kind"], user["noise"]) == (part, kind, given.judgement["antenna_noise"])
            np.testing.assert_array_equal(
                np.ldexp([beat["data"] for beat in own], user["exponent"]).ravel(), parts(values).ravel()
            )
        assert (abort["user"]["kind"], abort["last"], any(abort["data"])) == (Kind.ABORT, 1, False)
        assert len(found["report"]) == 10
    assert beats[0]["at"] <= 3 + Columns.LATENCY + 1 and beats[-1]["at"] - beats[0]["at"] <= len(beats) + 10 * 5


def link_beats(packets):
    layout = Words(CONFIG).message(1)
    return [
        {
            "data": layout.unpack([word]),
            "last": place == len(one.data),
            "user": {x: MESSAGE_USER.unpack(user, x) for x in MESSAGE_USER.fields},
        }
        for one in packets
        for place, (word, user) in enumerate(zip(one.data, one.user, strict=True), start=1)
    ]


def without_reports(packets):
    return [one._replace(data=one.data[3:], user=one.user[3:]) if len(one.data) > 20 else one for one in packets]


def test_the_reporter():
    given, packets = model(), model().expected.messages(0)[:7]
    report = {"judgement": given.judgement, "group": {"lift": 2, "exponent": given.group.exponents[0] + 2}}
    sent, expected = {"i": link_beats(without_reports(packets)), "report": [report, report]}, link_beats(packets)
    for stalls in (np.random.default_rng(0), None):
        found = simulate(Reporter(CONFIG), 3 * len(expected), sent, ["o"], stalls=stalls)["o"]
        assert untimed(found) == expected
    assert found[-1]["at"] == len(expected)


def test_the_report_reader_weighs_the_columns_by_the_crowding():
    packets = model().expected.messages(0)[:4]
    for counts, crowding in (([0, 0], 0), ([1, 0], 1), ([1, 1], 2)):
        sent, expected = link_beats(packets), link_beats(without_reports(packets))
        sent[0]["data"], sent[3]["user"]["exponent"], expected[0]["user"]["exponent"] = (
            counts,
            BLANK_EXPONENT,
            BLANK_EXPONENT,
        )
        segments = [segment for segment, _ in Words(CONFIG).segments.by_beat()][3:]
        for beat, segment in zip(expected[1:], [*segments[1:], *segments[-7:] * 2], strict=True):
            beat["user"]["exponent"] += segment.factors.count("N") * WEIGHT_EXPONENTS[crowding]
        found = simulate(ReportReader(CONFIG), len(sent) + 2, {"i": sent}, ["o", "powers"])
        assert untimed(found["o"]) == expected
        [powers], result = found["powers"], model().expected.results(0)[0].user[0]
        assert all(WORDS.result_user.unpack(result, name) == value for name, value in powers.items() if name != "at")


def dispatched(kinds, lacks, stalls=None):
    """Each packet is one beat. The group has three subcarriers, each with blocks of three vectors and of two."""
    run = {name: value for name, value in fields(model().group.for_cu).items() if name != "number"}
    sent = {"i": [packet([0, 0], 2, kind, 0)[0] for kind in kinds], "powers": [{"noise": 7}] * len(lacks)}
    sent["run"] = [{"data": run | {"subcarriers": 3, "first_frame": 100}, "lacks": one} for one in lacks]
    return simulate(Dispatcher(CONFIG), 6 * len(kinds), sent, ["o", "block", "label", "mismatch"], stalls=stalls)


H, V, L, A = Kind
GROUP, AS_BLOCKS = [*[H, V, V, V, H, V, V] * 2, H, V, V, V, H, V, L], [H, V, V, L, H, V, L] * 3


def test_the_dispatcher_labels_each_vector():
    descriptor, results = model().group.for_cu, model().expected.results(0)[:15]
    for stalls in (np.random.default_rng(0), None):
        found = dispatched(GROUP * 2, [0] * 12, stalls)
        assert [beat["user"]["kind"] for beat in found["o"]] == AS_BLOCKS * 2 and not found["mismatch"]
        assert [one["data"]["first_frame"] for one in found["block"]] == list(range(100, 118, 3)) * 2
        times = [beat["time"]["mantissa"] for beat in found["o"] if beat["user"]["kind"] != H]
        assert times == descriptor["time_mantissa"][:5].tolist() * 6
        assert [one["ends_block"] for one in found["label"]] == ([0] * 14 + [1]) * 2
        for label, result in zip(found["label"], results * 2, strict=True):
            assert all(
                label["place"][name] == WORDS.result_user.unpack(result.user[0], name)
                for name in ("subcarrier", "symbol")
            )
            assert (label["place"]["ports"], label["place"]["noise"]) == ([3, 2], 7)
    assert found["o"][-1]["at"] == 2 * len(GROUP) + 12 - 1


@pytest.mark.parametrize(
    ("kinds", "lacks", "passed", "mismatches"),
    [
        ([H, V, H, *GROUP[2:]], [0] + [1] * 6, [H, V, H, *AS_BLOCKS[2:]], 0),
        ([H, V, H, *GROUP[2:]], [0] * 7, [H, V, A], 1),
        ([H, V, V, V, V, H, L], [0] * 2, [H, V, V, L], 1),
        ([H, V, L], [0], [H, V, A], 1),
        ([*GROUP[:-1], V, H, L], [0] * 7, [*AS_BLOCKS[:-1], A], 1),
        ([H, V, A], [0], [H, V, A], 0),
    ],
    ids=["a DU is lost", "short block", "long block", "short group", "long group", "all DUs are lost"],
)
def test_the_dispatcher_drops_only_a_group_that_does_not_match(kinds, lacks, passed, mismatches):
    found = dispatched(kinds + GROUP, lacks + [0] * 6, np.random.default_rng(1))
    assert [beat["user"]["kind"] for beat in found["o"]] == passed + AS_BLOCKS
    assert (len(found["mismatch"]), len(found["block"])) == (mismatches, passed.count(H) + 6)
    assert [one["data"]["first_frame"] for one in found["block"][-6:]] == list(range(100, 118, 3))
