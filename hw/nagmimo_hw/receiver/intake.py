"""A receiver's door: it checks each group, and keeps its samples."""

import operator
from functools import reduce
from typing import Any

from amaranth import Cat, Module, Mux, Signal, Value, signed
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from nagmimo.gram.design.config import GramConfig
from nagmimo.gram.design.datapath import CONSTANTS
from nagmimo.nr.dmrs import PRB_SUBCARRIERS
from nagmimo.numerics.format import index_bits
from nagmimo.receiver.link.words import MOST_BLOCK_EXPONENT, SUBCARRIERS
from nagmimo.receiver.schedule import MAX_GROUP_PRBS
from nagmimo.wires.fields import Field
from nagmimo_hw.arithmetic.dataflow import Dataflow, Timed
from nagmimo_hw.arithmetic.lanes import Lanes
from nagmimo_hw.arithmetic.logic import bit_length, magnitude_bits, selected
from nagmimo_hw.arithmetic.loops import Loops
from nagmimo_hw.arithmetic.pipeline import delayed, named
from nagmimo_hw.flow.credits import Credits
from nagmimo_hw.flow.layouts import struct_of
from nagmimo_hw.gram.cu.tables import part_of, tile_and_lane
from nagmimo_hw.receiver.records import BANKS, SAMPLE_CLOCKS, SYMBOL_BITS, Records

_SAMPLE, _MANTISSA = CONSTANTS["sample"], CONSTANTS["block_mantissa"]
_PARTS, _EXPONENT_BITS = 2 * PRB_SUBCARRIERS, MOST_BLOCK_EXPONENT.bit_length()
#: From a packet's last beat to the verdict on a descriptor, and to the samples' peak.
_SETTLING_CLOCKS = 3


class Intake(wiring.Component):
    """Checks each group's descriptor and samples, and keeps the samples of four groups.

        sample = floor(mantissa * 2**(the PRB's exponent + lift))

    The ``lift`` brings the group's peak between a half and one. A group is sound if both packets have their length and
    one number, and every field is within its limits.

    Ports: the stream ``i``; the stream ``group``, and until that is taken its ``descriptor``; the read ports
    ``pilots`` and ``samples``; a pulse on ``frees`` for each group that is no longer read; ``takes_group``, high while
    a sound group's last beat is taken.
    Latency: ``LATENCY`` from that beat to ``group``, and ``SAMPLE_CLOCKS`` for a read. It takes a beat a clock.
    Bit-exact with :func:`nagmimo.receiver.samples.digitise` of :meth:`nagmimo.receiver.link.groups.Group.as_taken`.
    """

    LATENCY = _SETTLING_CLOCKS + 2

    def __init__(self, config: GramConfig) -> None:
        self._config, self._records = config, (records := Records(config))
        super().__init__(
            {
                "i": In(stream.Signature(records.beat)),
                "group": Out(stream.Signature(records.group)),
                "descriptor": Out(records.descriptor),
                "pilots": In(records.samples),
                "samples": In(records.samples),
                "frees": In(1),
                "takes_group": Out(1),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        flow, config, words = Dataflow(Module()), self._config, self._records.words
        m, given, user = flow.m, self.i.payload, self.i.payload.user
        flags = "is_inside", "was_descriptor", "is_described", "is_sound", "hands_over"
        is_inside, was_descriptor, is_described, is_sound, hands_over = (Signal(name=name) for name in flags)
        bank, group = Signal(range(BANKS)), self.group.payload
        lifts = Signal(data.ArrayLayout(group.lift.shape(), BANKS), reset_less=True)
        m.submodules.banks = banks = Credits(BANKS)
        m.d.comb += [banks.take.eq(hands_over), banks.give.eq(self.frees)]
        number, exponent, wait = (
            Signal.like(user.number),
            Signal.like(user.exponent),
            Signal(range(_SETTLING_CLOCKS + 1)),
        )
        takes = named(m, self.i.valid & self.i.ready, "takes")
        is_descriptor = named(m, Mux(is_inside, was_descriptor, user.is_descriptor), "is_descriptor")
        beats = Loops(m, beat=words.descriptor_beats)
        describes, samples = named(m, takes & is_descriptor, "describes"), named(m, takes & ~is_descriptor, "is_sample")
        loaded, is_allowed = self._load(m, describes, beats.at.beat)
        place = Loops(
            m, prb=loaded.prbs, antenna=config.cluster_antennas // config.port_antennas, symbol=loaded.symbols
        )
        beats.advance(describes, restarts=given.last)
        place.advance(samples, restarts=given.last)

        size = 8 * words.prb_bytes
        prbs = [self._unpacked(given.data[at : at + size]) for at in range(0, len(given.data), size)]
        values = data.ArrayLayout(prbs[0].shape(), len(prbs))(Cat(prbs))
        symbol = (loaded.start_symbol + place.at.symbol)[:SYMBOL_BITS]
        fields = {"values": values, "prb": place.at.prb, "antenna": place.at.antenna, "symbol": symbol, "bank": bank}
        stored = flow.token(fields, {"valid": samples})
        self._keep(flow, stored, lifts)
        length = self._peak(flow, stored, hands_over)

        is_right = Mux(
            is_descriptor,
            given.last == beats.is_last,
            (given.last == place.is_last) & is_allowed & (user.number == number),
        )
        stays_sound = named(m, is_right & Mux(is_inside | ~is_descriptor, is_sound, 1), "stays_sound")
        m.d.comb += self.takes_group.eq(samples & given.last & stays_sound)
        m.d.sync += wait.eq(wait - wait.any())
        with m.If(self.group.ready):
            m.d.sync += self.group.valid.eq(0)
        with m.FSM():
            with m.State("TAKE"):
                # A descriptor that had no samples is a group of its own.
                is_unanswered = is_described & is_descriptor & ~is_inside
                m.d.comb += self.i.ready.eq(~wait.any() & ~is_unanswered & banks.available)
                with m.If(takes):
                    m.d.sync += [is_inside.eq(~given.last), was_descriptor.eq(is_descriptor), is_sound.eq(stays_sound)]
                with m.If(takes & given.last):
                    m.d.sync += [wait.eq(_SETTLING_CLOCKS), is_described.eq(1)]
                    m.d.sync += [number.eq(user.number), exponent.eq(user.exponent)]
                    with m.If(~is_descriptor):
                        m.next = "HAND_OVER"
                with m.Elif(self.i.valid & is_unanswered & banks.available):
                    m.d.sync += is_sound.eq(0)
                    m.next = "HAND_OVER"
            with m.State("HAND_OVER"):
                m.d.comb += hands_over.eq(~wait.any() & ~self.group.valid)
                with m.If(hands_over):
                    m.d.sync += [self.group.valid.eq(1), group.is_sound.eq(is_sound), group.exponent.eq(exponent)]
                    m.d.sync += [lift.eq(_SAMPLE.fraction - length) for lift in (group.lift, lifts[bank])]
                    m.d.sync += [group.bank.eq(bank), bank.eq(bank + 1)]
                    m.d.sync += [is_described.eq(0), is_sound.eq(0)]
                    m.next = "TAKE"
        held = Signal.like(self.descriptor, name="held", reset_less=True)
        with m.If(hands_over):
            m.d.sync += held.eq(loaded)
        m.d.comb += self.descriptor.eq(held)
        return m

    def _load(self, m: Module, takes: Value, beat: Value) -> tuple[Any, Value]:
        """The descriptor's fields, and whether all are within their limits."""
        record, beats = self._records.words.for_du, []
        for index in range(self._records.words.descriptor_beats):
            beats.append(Signal.like(self.i.payload.data, name=f"beat{index}", reset_less=True))
            with m.If(takes & (beat == index)):
                m.d.sync += beats[-1].eq(self.i.payload.data)
        whole, loaded, checks = (
            struct_of(record)(named(m, Cat(beats)[: record.size], "whole")),
            Signal.like(self.descriptor, name="loaded"),
            [],
        )
        kept = []
        for name, field in record.fields.items():
            given, own = [whole[name]], [loaded[name]]
            if field.length is not None:
                # Amaranth would copy a long field for each element that is cut from it.
                given, own = list(given[0].shape()(named(m, Value.cast(given[0]), f"all_{name}"))), list(own[0])
            kept += [value[: len(to)] for value, to in zip(given, own, strict=True)]
            if field.limits:
                checks.append(
                    delayed(m, Cat(_is_within(value, field) for value in given).all(), 1, f"{name}_is_allowed")
                )
        m.d.comb += loaded.eq(Cat(kept))
        return loaded, delayed(m, Cat(checks).all(), 1, "is_allowed")

    def _unpacked(self, word: Value) -> data.View:
        """A PRB's ``parts``, and any ``exponent``."""
        if self._config.input_format == "int16":
            return data.StructLayout({"parts": data.ArrayLayout(signed(_SAMPLE.word), _PARTS)})(word)
        as_sent = Cat(word[first : first + 8][::-1] for first in range(8, len(word), 8))
        mantissas = Cat(
            as_sent[first : first + _MANTISSA.word][::-1] for first in range(0, len(as_sent), _MANTISSA.word)
        )
        layout = data.StructLayout(
            {"parts": data.ArrayLayout(signed(_MANTISSA.word), _PARTS), "exponent": _EXPONENT_BITS}
        )
        return layout(Cat(mantissas, word[:_EXPONENT_BITS]))

    def _peak(self, flow: Dataflow, stored: Any, clears: Value) -> Value:
        """The magnitude bits of the largest sample."""

        def magnitudes(prb: Any) -> Value:
            bits = reduce(operator.or_, map(magnitude_bits, prb.parts))
            if self._config.input_format == "int16":
                return bits
            # The zeros below a negative mantissa count as ones.
            below = Cat(part[-1] for part in prb.parts).any().replicate(MOST_BLOCK_EXPONENT)
            return (Cat(below, bits) << prb.exponent)[MOST_BLOCK_EXPONENT:]

        m, seen = flow.m, Signal(_SAMPLE.fraction + self._records.words.excess_bits)
        in_prbs = [flow.apply("in_prb", magnitudes, prb) for prb in stored.values.items()]
        in_beat = reduce(operator.or_, (one.value for one in in_prbs))
        m.d.sync += seen.eq(Mux(clears, 0, seen) | Mux(stored.valid[in_prbs[0].time], in_beat, 0))
        return delayed(m, bit_length(m, seen, "peak_bits"), 1, "length")

    def _keep(self, flow: Dataflow, stored: Any, lifts: Any) -> None:
        """For each read port, memories with a beat to a word. The pilots are read first, and so need only two banks."""
        config, bits = self._config, (self._records.group_bits, index_bits(MAX_GROUP_PRBS), SYMBOL_BITS)
        beats, count = (whole // config.port_antennas for whole in (config.cluster_antennas, config.antenna_lanes))
        group, its_lane = tile_and_lane(flow, stored.antenna, beats, count)
        # A lift can be negative, so each sample is shifted up too far, and its lowest bits are dropped.
        excess = self._records.words.excess_bits
        shift_bits = (_SAMPLE.fraction + excess).bit_length()
        for name, banks in (("pilots", 2), ("samples", BANKS)):
            port, shape = getattr(self, name), stored.values.value.shape()
            lanes = Lanes(flow, name, shape, count, *bits, index_bits(banks))
            lanes.write(stored.valid, its_lane, [group, stored.prb, stored.symbol, stored.bank], stored.values)
            asked = Timed(flow.m, port.address, "asked").fields()
            prb, within = tile_and_lane(flow, asked.subcarrier, SUBCARRIERS, PRB_SUBCARRIERS)
            address = asked.group, flow.apply("prb", lambda x: x, prb), asked.symbol, asked.bank
            lift = flow.apply("lift", lambda bank: selected(bank, list(lifts)) + excess, asked.bank)
            for lane, (parts, *exponent) in enumerate(one.items() for beat in lanes.read(*address) for one in beat):
                shift = flow.apply("shift", lambda _, lift, *own: sum(own, lift)[:shift_bits], parts, lift, *exponent)
                for axis in range(2):
                    part = part_of(flow, "part", parts, within, axis)
                    lifted = flow.apply("sample", lambda x, shift: (x << shift)[excess:][: _SAMPLE.word], part, shift)
                    flow.m.d.comb += port.data[2 * lane + axis].eq(lifted[SAMPLE_CLOCKS])


def _is_within(value: Value, field: Field) -> Value:
    assert field.limits
    if field.limits.start == -field.limits.stop and field.limits.stop.bit_count() == 1:
        return ~magnitude_bits(value)[field.limits.stop.bit_length() - 1 :].any()
    return (value >= field.limits.start) & (value < field.limits.stop)
