"""Each block of a front end on its own: fed with the model's signals, and held to the model's next ones."""

import itertools
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from amaranth import Module, Signal, signed, unsigned
from amaranth.lib import data

from nagmimo.gram.algorithm import du
from nagmimo.gram.algorithm.arithmetic import FixedArithmetic
from nagmimo.gram.link.words import Kind
from nagmimo.host import groups_of
from nagmimo.numerics import bfloat
from nagmimo.numerics.value import parts
from nagmimo.receiver.link.words import SAMPLES_USER
from nagmimo.receiver.probed import filters
from nagmimo.receiver.probed.judgement import Factors, Measured, judge, noise_of
from nagmimo.receiver.probed.meter import pivots_of
from nagmimo.receiver.probed.plan import nearest_pilots, plan_of
from nagmimo_hw.arithmetic.pipeline import delayed
from nagmimo_hw.gram.irc_drift.streams import Part
from nagmimo_hw.receiver import timing
from nagmimo_hw.receiver.columns import Columns
from nagmimo_hw.receiver.filter import Filter
from nagmimo_hw.receiver.fitter import Fitter
from nagmimo_hw.receiver.intake import Intake
from nagmimo_hw.receiver.judge import Judge
from nagmimo_hw.receiver.meter import Meter
from nagmimo_hw.receiver.pivots import Pivots
from nagmimo_hw.receiver.powers import Held, HeldPowers
from nagmimo_hw.receiver.records import BANKS, ROW_CLOCKS, SAMPLE_CLOCKS
from nagmimo_hw.receiver.residuals import Residuals
from nagmimo_hw.receiver.tally import Tally
from nagmimo_hw.receiver.wiener import WIENER_CLOCKS, wiener_coefficients
from nagmimo_sim.receiver.faults import FAULTS
from tests.hw.receiver_model import CONFIG, LANES, POWERS, ROUNDING, SLOT, model, raw, words
from tests.hw.simulation import Served, drive, packet, simulate, through

SOUND = {"is_sound": 1}


def with_memories(block, config=CONFIG):
    given = model(config)
    kinds = {"rows": given.rows, "explained": given.explained, "samples": given.samples}
    tables = {name: rows.reshape(-1, LANES) for name, rows in kinds.items()} | {
        "terms": given.terms.reshape(-1, 2, LANES)
    }
    ports = {name: getattr(block, name) for name in tables if hasattr(getattr(block, name, None), "address")}
    clocks = {name: SAMPLE_CLOCKS if name == "samples" else ROW_CLOCKS for name in ports}
    return Served(block, *[(port.address, port.data, tables[name], clocks[name]) for name, port in ports.items()])


def filled(events, like, *address):
    """A memory of that shape after those events. ``address`` names its axes."""
    memory = np.zeros_like(like)
    for one in events:
        memory[*((one | one["address"])[name] for name in address)] = one["data"]
    return memory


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
    addresses = [{"symbol": 2 + symbol, "subcarrier": k, "group": g} for symbol, k, g in places]
    reads = [{"samples.address": a, "pilots.address": b} for a, b in zip(addresses, addresses[::-1], strict=True)]
    waits = [{"i.valid": 0}] * (Intake.LATENCY - 1)
    paths = ["group.valid", "group.payload", "descriptor", "samples.data", "pilots.data"]
    found = drive(Intake(config), [*inputs, *waits, *reads, *[{}] * SAMPLE_CLOCKS], paths)
    assert found["group.valid"].index(1) == len(inputs) + len(waits) <= timing.loading_clocks(config, group.for_du)
    model_samples = du.digitise(FixedArithmetic(config.signal_formats), group.samples[None].astype(float))
    assert found["group.payload"][-1] == {
        "is_sound": 1,
        "lift": 15 - model_samples.exponent.item(),
        "exponent": -3,
        "bank": 0,
    }
    assert found["descriptor"][-1] == given.descriptor
    by_place = model_samples.mantissa.raw[0, 0].swapaxes(1, 2).reshape(SLOT.symbols, 12, -1, LANES)
    assert found["samples.data"][-len(places) :] == [by_place[place].tolist() for place in places]
    assert found["pilots.data"][-len(places) :] == found["samples.data"][: -len(places) - 1 : -1]


def test_the_intake_takes_every_exponent():
    config = CONFIG.replace(input_format="bfp9", antennas=16, antenna_lanes=16)
    [group] = groups_of(np.ones((16, 14, 12)), SLOT.replace(symbols=2, dmrs_symbols=[2]), config)
    mantissas = np.random.default_rng(0).integers(-256, 256, group.samples.shape)
    group = replace(group, samples=mantissas << np.arange(16)[:, None, None])
    descriptor, samples = group.packets(0)
    assert [beat & 15 for beat in samples.data[:16]] == list(range(16))
    beats = [{"i.valid": 1, "i.payload": beat} for beat in sample_beats([descriptor, samples])]
    beats[len(descriptor.data) : len(descriptor.data)] = [{"i.valid": 0}] * 3
    reads = [{"samples.address": {"symbol": 2, "subcarrier": subcarrier}} for subcarrier in range(12)]
    inputs = [*beats, *[{"i.valid": 0}] * Intake.LATENCY, *reads, *[{}] * SAMPLE_CLOCKS]
    found = drive(Intake(config), inputs, ["group.payload", "samples.data"])
    assert (found["group.payload"][-1]["is_sound"], found["group.payload"][-1]["lift"]) == (1, -8)
    assert found["samples.data"][-12:] == (group.samples[0, 0] >> 8).swapaxes(0, 1).reshape(12, -1).tolist()


def test_the_intake_refuses_each_fault_and_takes_the_next_group():
    config = CONFIG.replace(input_format="bfp9", antennas=2, antenna_lanes=1)
    [group] = groups_of(np.ones((2, 14, 12)), SLOT.replace(symbols=2, dmrs_symbols=[2]), config)
    sent = sample_beats([one for fault in FAULTS for one in fault(*group.packets(0))] + group.packets(0))
    m, block = Module(), Intake(config)
    m.submodules.block = block
    m.d.comb += block.frees.eq(delayed(m, block.group.valid, 250, "is_done", reset=True))
    found = simulate(block, 700, {"i": sent}, ["group"], design=m)["group"]
    assert [one["is_sound"] for one in found] == [0] * len(FAULTS) + [1]
    assert [one["bank"] for one in found] == [index % BANKS for index in range(len(found))]
    assert min(later["at"] - one["at"] for one, later in zip(found, found[BANKS:], strict=False)) > 250


@pytest.mark.parametrize("shape", [0, 3, 5, 7])
def test_the_wiener_table(shape):
    (pattern, width), random, format = filters.SHAPES[shape], np.random.default_rng(shape), CONFIG.formats.filter
    levels, pilots = [0, 37, *random.integers(1, 37, 3)], pattern.pilots_per_prb * width
    counts = {"subcarrier": 12 * width, "pilot": pilots + 2, "cdm_group": pattern.cdm_groups, "is_paired": 2}
    asked = {name: random.integers(count, size=150) for name, count in counts.items()}
    bits = {"subcarrier": 6, "pilot": 5, "cdm_group": 2}

    def build(flow, **timed):
        descriptor = Signal(
            data.StructLayout({"dmrs_type": 2, "prbs": 3}), init={"dmrs_type": 1 + shape // 4, "prbs": width}
        )
        held = [Signal(6, init=int(level)) for level in levels]
        found = wiener_coefficients(flow, format, descriptor, SimpleNamespace(**timed), held)
        assert found[0][0].time <= WIENER_CLOCKS
        return [part for one in found for part in one]

    found = through(build, **{name: (unsigned(bits.get(name, 1)), values) for name, values in asked.items()})
    expected = [
        filters.wiener(pattern, (cdm_group, 0), width, bool(is_paired), format)[levels, subcarrier, pilot % pilots]
        * (pilot < pilots)
        for subcarrier, pilot, cdm_group, is_paired in zip(*asked.values(), strict=True)
    ]
    np.testing.assert_array_equal(np.transpose(found), raw(np.array(expected), format.fraction).reshape(150, -1))


def test_the_fitter():
    given, declared = model(), timing.fitting_clocks(CONFIG, model().group.for_du)
    sent, held = {"start": [3, SOUND]}, {"descriptor": given.descriptor}
    found = simulate(with_memories(Fitter(CONFIG)), 3 + declared, sent, ["written"], held)
    np.testing.assert_array_equal(filled(found["written"], given.rows, "plane", "subcarrier", "group"), given.rows)
    assert found["written"][-1]["at"] > declared


@pytest.mark.parametrize("lanes", [1, 5])
def test_the_filter(lanes):
    given, config = model(), CONFIG.replace(filter_lanes=lanes)
    declared, start = timing.filtering_clocks(config, given.group.for_du), len(given.fits) + 2
    held = {"descriptor": given.descriptor, "levels": given.judgement["levels"]}
    found = simulate(
        Filter(config), start + declared, {"fit": given.fits, "start": [start, SOUND]}, ["term", "explained"], held
    )
    np.testing.assert_array_equal(
        filled(found["term"], given.terms, "layer", "subcarrier", "group", "term"), given.terms
    )
    explained = filled(found["explained"], given.explained, "cover", "term", "subcarrier", "group")
    np.testing.assert_array_equal(explained, given.explained)
    assert found["term"][-1]["at"] > start + 0.9 * declared


def test_the_residuals():
    given, size, expected = model(), CONFIG.interference_columns, []
    for nearest in nearest_pilots(SLOT.pattern, 2, 1)[:2]:
        for place, symbol in list(itertools.product(nearest, range(2)))[:size]:
            cdm_group = place % 6 // 2
            pilot = SLOT.pattern.subcarriers(cdm_group, 1).tolist().index(place)
            expected += raw(given.estimates.residuals[cdm_group][0, 0, symbol, pilot], 16).reshape(-1, LANES).tolist()
    declared = sum(timing.residual_clocks(CONFIG, given.group.for_du)) + Residuals.latency(CONFIG)
    inputs = [{"descriptor": given.descriptor, "o.ready": 1}, {"start": 1}, *[{"start": 0}] * (declared + 1)]
    found = drive(with_memories(Residuals(CONFIG)), inputs, ["o.valid", "o.payload"])
    assert np.compress(found["o.valid"], found["o.payload"], axis=0).tolist() == expected
    assert np.flatnonzero(found["o.valid"])[-1] > 0.9 * declared


def test_the_tally():
    random, block = np.random.default_rng(0), Tally(40, 3)
    values, weights = (
        random.integers(1 << 40, size=(3, 4)) >> random.integers(9, size=(3, 4)),
        POWERS.constant(random.random(4)),
    )
    sent = [
        {"value": values[place, index], "exponent": -30, "weight": words(weights[index]), "place": place}
        for index, place in np.ndindex(4, 3)
    ]
    inputs = [step for one in sent for step in [{"i.valid": 1, "i.payload": one}, *[{}] * (Tally.LATENCY - 1)]]
    found = drive(block, [*inputs, {"i.valid": 0, "clears": 1}, {}], ["powers", "i.ready"])
    assert found["powers"][-2:] == [bfloat.encode(POWERS.weighted(np.ldexp(values, -30), weights)).tolist(), [0] * 3]
    assert np.flatnonzero(found["i.ready"])[:3].tolist() == [0, Tally.LATENCY, 2 * Tally.LATENCY]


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
            {"measured": measured | {"total": words(total[at]), "floor": words(floor[at])}, "start.valid": 1},
            *[{}] * Judge.LATENCY,
        ]
    seen = drive(Judge(CONFIG), inputs, ["judgement", "start.ready"])
    found = list(itertools.compress(seen["judgement"], seen["start.ready"]))
    assert [one["levels"] for one in found] == np.transpose(expected.levels).tolist()
    assert [one["crowding"] for one in found] == noise.crowding.tolist() and set(noise.crowding) == {0, 1, 2}
    for name, powers in {"antenna_noise": expected.antenna_noise, "floor": noise.floor, "total": noise.total}.items():
        assert [one[name] for one in found] == bfloat.encode(powers).tolist()


@pytest.mark.parametrize("scale", [0, 1, 3000])
def test_the_pivots(scale):
    """Of two matrices, of which the second comes while the first is worked on."""
    rows = np.random.default_rng(0).integers(-9, 9, (6, 8, 2)) @ [scale, 1j * scale]
    rows[3], sent = rows[1], []
    for own in (matrices := (rows, 4 * rows[2:])):
        upward = [(own @ own.conj().T)[row, column] for column in range(len(own)) for row in range(column, -1, -1)]
        sent += packet(raw(np.array(upward), 0), 2, Kind.GRAM, 0)
    declared = 21 + Pivots.loading_clocks(6) + Pivots.clocks(CONFIG, 6) + 1 + Pivots.clocks(CONFIG, 4)
    found = simulate(Pivots(CONFIG, 40), declared + 1, {"i": sent}, ["pivot", "done"])
    pivots = [one["value"] for one in found["pivot"]] if scale else [0] * 10
    assert len(found["pivot"]) == 10 * (scale > 0)
    for own, values, done in zip(matrices, (pivots[:6], pivots[6:]), found["done"], strict=True):
        np.testing.assert_array_equal(
            np.ldexp(values, done["exponent"]), pivots_of(ROUNDING, own[None, None, None]).ravel()
        )
    assert found["done"][-1]["at"] > 0.9 * declared


def test_the_meter():
    given, block = model(), Meter(CONFIG)
    declared = timing.metering_clocks(CONFIG, given.group.for_du)
    inputs = [{"descriptor": given.descriptor}, {"start.valid": 1}, *[{}] * (declared - 1)]
    found = drive(with_memories(block), inputs, ["start.ready", "measured", "fit.valid", "fit.payload"])
    assert [
        one for one in itertools.compress(found["fit.payload"], found["fit.valid"]) if any(one["data"])
    ] == given.fits
    done = found["start.ready"].index(1)
    assert found["measured"][done] == given.measured and done > 0.8 * declared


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
        starts_run = subcarrier % 4 == block == 0
        expected += [(part, Kind.GRAM, one.T) for part, one in zip(Part, matrices, strict=False)][1 - starts_run :]
        expected += [(Part.RECEIVED, Kind.VECTOR, y) for y in arguments["y"][at][block, : 3 - block]]
    expected[-1] = Part.RECEIVED, Kind.LAST_VECTOR, expected[-1][2]
    held = {"descriptor": given.descriptor, "judgement": given.judgement}
    for stalls in (np.random.default_rng(0), None):
        sent = {"start": [3, SOUND, {"is_sound": 0}]}
        found = simulate(with_memories(Columns(config), config), 480, sent, ["o", "report"], held, stalls)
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
    # A clock goes to each report, and at most one to each pilot of the second run.
    filling = timing.residual_clocks(config, given.group.for_du)[0] + Residuals.latency(config) + Columns.LATENCY
    assert 0.8 < (beats[-1]["at"] - 3) / (filling + len(beats) + 10 + 5 * config.groups) <= 1
