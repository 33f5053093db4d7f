"""The DU's multipliers, and the memory and sequence that feed them."""

from itertools import zip_longest
from typing import Any

from amaranth import Cat, Const, Module, Mux, Signal, signed
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from nagmimo.gram.design.config import GramConfig
from nagmimo.gram.link.words import Kind
from nagmimo.numerics.format import bits_for, index_bits
from nagmimo_hw.arithmetic.crossed import CrossedDots
from nagmimo_hw.arithmetic.dataflow import READ_CLOCKS, Dataflow, Timed, Vector
from nagmimo_hw.arithmetic.dot import Dots
from nagmimo_hw.arithmetic.logic import constant_at
from nagmimo_hw.arithmetic.pipeline import delayed
from nagmimo_hw.flow.credits import Credits
from nagmimo_hw.flow.queue import Queue
from nagmimo_hw.gram.du.streams import HEADER, beat
from nagmimo_hw.gram.du.surplus import Surplus

_CHAIN = 8


class Correlator(wiring.Component):
    """``H^H v`` exactly, for each vector ``v`` and for each column of H itself.

    A column takes ``groups * tiles`` clocks. The next channel loads into a second bank meanwhile. A Gram matrix
    leaves as real values, as :func:`nagmimo.gram.link.packets.message_packet` lays it out.

    Ports: ``i``, packets of integers times ``2**exponent``; ``o``, the same of their sums. An abort is one beat of
    zeros. Latency: ``latency`` from a vector's last beat to its last sum, if nothing waits.
    Bit-exact with ``gram_sum`` and ``matched_sum`` of :mod:`nagmimo.gram.algorithm.du`.
    """

    def __init__(self, config: GramConfig, waiting: int = 0) -> None:
        """The sums of so many more columns can be ``waiting`` to leave."""
        self._config, self._waiting = config, waiting
        given = beat(self.word(config), 2 * config.antenna_lanes)
        sums = beat(self.sum_word(config), 2 * config.user_lanes)
        super().__init__({"i": In(stream.Signature(given)), "o": Out(stream.Signature(sums))})

    @staticmethod
    def word(config: GramConfig) -> int:
        return max(config.formats.channel.word, config.formats.received.word)

    @staticmethod
    def sum_word(config: GramConfig) -> int:
        return config.formats.channel.word + Correlator.word(config) + bits_for(2 * config.cluster_antennas)

    @staticmethod
    def array(config: GramConfig) -> Dots | CrossedDots:
        """The gradient DU's array, unless the other takes fewer multipliers."""
        rows = (config.formats.channel.word,) * config.user_lanes
        plain = Dots(rows, Correlator.word(config), config.antenna_lanes, config.multiplier_bits, conjugate=True)
        # A plain detector's latency is part of its interface, and chains would add to it.
        crossed = CrossedDots(config.user_lanes, config.antenna_lanes, 1 if config.is_plain else _CHAIN)
        return crossed if crossed.multipliers < plain.multipliers else plain

    @staticmethod
    def latency(config: GramConfig) -> int:
        return _wait(config) + 2 * Queue.LATENCY + config.groups * config.tiles - 1 + _depth(config)

    @staticmethod
    def channel_clocks(config: GramConfig) -> int:
        """The fewest from one channel to the next, which loads only once that one has left the spare bank."""
        return config.users * config.groups + _wait(config) + Queue.LATENCY + _skew(config)

    def elaborate(self, platform: Any) -> Module:
        m, config = Module(), self._config
        flow, slack = Dataflow(m), 2 * Queue.LATENCY + _wait(config)
        backlog, most_jobs = (config.users + 2) * config.groups + slack, config.users + 2 + slack
        # TLAST steers the sequence, so it is kept apart from the samples, which may be in a slow block RAM.
        m.submodules.beats = beats = Queue(1, backlog)
        m.submodules.samples = samples = Queue(self.i.payload.data.shape(), backlog)
        m.d.comb += [samples.i.valid.eq(beats.i.valid), samples.i.payload.eq(self.i.payload.data)]
        m.d.comb += samples.o.ready.eq(beats.o.ready)
        job = data.StructLayout({"header": HEADER, "own_term": signed(self.sum_word(config))})
        m.submodules.jobs = jobs = Queue(job, most_jobs)
        m.submodules.job_room = job_room = Credits(most_jobs)
        m.submodules.spare_bank = spare_bank = Credits(1)
        columns = 3 + self._waiting + (_depth(config) + Queue.LATENCY) // (config.groups * config.tiles)
        m.submodules.room = room = Credits(columns)
        m.submodules.sums = sums = Queue(
            data.StructLayout({"beat": self.o.payload.shape(), "ends_column": 1}), columns * config.tiles
        )
        m.d.comb += [
            self.o.payload.eq(sums.o.payload.beat),
            self.o.valid.eq(sums.o.valid),
            sums.o.ready.eq(self.o.ready),
        ]
        m.d.comb += room.give.eq(self.o.valid & self.o.ready & sums.o.payload.ends_column)

        lanes = [_Rows(flow, config, f"lane{index}") for index in range(config.user_lanes)]
        load = self._load(m, lanes, beats.i, job_room, spare_bank)
        loaded, surplus = Timed(m, self.i.payload, "loaded").fields(), None
        fields = {"header": loaded.user}
        if _wait(config):
            surplus = Surplus(flow, config, loaded.data.pairs(), load)
            fields["own_term"] = surplus.latest
        flow.emit(jobs.i, _wait(config), load["ends"], **fields)
        m.d.comb += job_room.give.eq(jobs.o.valid & jobs.o.ready)
        step = self._sequence(m, beats.o, jobs.o, spare_bank, room)
        self._correlate(flow, lanes, surplus, step, Timed(m, samples.o.payload, "vector").pairs(), sums.i)
        return m

    def _load(
        self, m: Module, lanes: list["_Rows"], beats: Any, job_room: Credits, spare_bank: Credits
    ) -> dict[str, Timed]:
        config, given = self._config, self.i.payload
        is_channel, takes = given.user.kind == Kind.GRAM, self.i.valid & self.i.ready
        m.d.comb += [
            self.i.ready.eq(beats.ready & job_room.available & (spare_bank.available | ~is_channel)),
            beats.valid.eq(takes),
            beats.payload.eq(given.last),
            job_room.take.eq(takes & given.last),
            spare_bank.take.eq(job_room.take & is_channel),
        ]
        place, bank = _Counter(config.groups, config.user_lanes, config.tiles), Signal()
        group, lane, tile = place.digits
        with m.If(takes & given.last):
            m.d.sync += [*place.cleared(), bank.eq(bank ^ is_channel)]
        with m.Elif(takes):
            place.advance(m)
        address = [Timed(m, field, "load_address") for field in (group, tile, bank)]
        for index, store in enumerate(lanes):
            store.write(
                Timed(m, takes & is_channel & (lane == index), "loads"), address, Timed(m, given.data, "loaded").pairs()
            )
        events = {"takes": takes, "loads": takes & is_channel, "ends": job_room.take}
        places = {"starts_column": group == 0, "lane": lane, "tile": tile, "bank": bank}
        return {name: Timed(m, value, name, reset=name in events) for name, value in (events | places).items()}

    def _sequence(self, m: Module, beats: Any, jobs: Any, spare_bank: Credits, room: Credits) -> dict[str, Timed]:
        """A column starts only when it is whole and its sums have a place, so it runs with no gap."""
        config, job = self._config, jobs.payload.header
        place = _Counter(config.tiles, config.groups, config.users)
        tile, group, row = place.digits
        # After reset the first channel turns this to bank 0.
        bank, channel_exponent = Signal(init=1), Signal.like(job.exponent)
        is_channel, is_abort = job.kind == Kind.GRAM, job.kind == Kind.ABORT
        starts_column, last_tile = (tile == 0) & (group == 0), is_abort | (tile == config.tiles - 1)
        runs = Signal()
        m.d.comb += runs.eq(jobs.valid & (room.available | ~starts_column))
        starts_channel = is_channel & starts_column & (row == 0)
        is_sent = Mux(is_abort, beats.payload, ~is_channel | row[0] | (row == config.users - 1))
        ends = last_tile & beats.payload
        m.d.comb += [beats.ready.eq(runs & last_tile), jobs.ready.eq(runs & ends)]
        m.d.comb += room.take.eq(runs & starts_column & is_sent)
        # The last antennas of a chain still read the old bank.
        m.d.comb += spare_bank.give.eq(delayed(m, runs & starts_channel, _skew(config), "frees_bank", reset=True))
        with m.If(runs & ends):
            m.d.sync += place.cleared()
        with m.Elif(runs & ~is_abort):
            place.advance(m)
        with m.If(runs & starts_channel):
            m.d.sync += [bank.eq(~bank), channel_exponent.eq(job.exponent)]
        step = {
            "tile": tile,
            "group": group,
            "bank": bank ^ starts_channel,
            "row": row,
            "kind": job.kind,
            "is_channel": is_channel,
            "own_term": jobs.payload.own_term,
            "exponent": job.exponent + Mux(is_channel, job.exponent, channel_exponent),
            "starts": group == 0,
            "holds": runs & (group == config.groups - 1),
            "ends_column": last_tile,
            "last": ends,
        }
        sends = Timed(m, runs & is_sent & (is_abort | (group == config.groups - 1)), "sends", reset=True)
        return {name: Timed(m, value, name) for name, value in step.items()} | {"sends": sends}

    def _correlate(
        self,
        flow: Dataflow,
        lanes: list["_Rows"],
        surplus: Surplus | None,
        step: dict[str, Timed],
        vector: Vector,
        out: Any,
    ) -> None:
        m, config, time = flow.m, self._config, _depth(self._config) - 1
        rows = [store.read(step["group"], step["tile"], step["bank"]) for store in lanes]
        products = flow.through("user", self.array(config), rows, vector)
        origins: Any = surplus.origins(step, time - 1) if surplus else [[0, 0]] * len(lanes)
        kind, row, result = step["kind"][time], step["row"][time], out.payload.beat
        for lane, parts in enumerate(products):
            real, imag = (
                flow.running(f"sum{lane}", part, step["starts"], config.groups, config.tiles, origin)[time]
                for part, origin in zip(parts, origins[lane], strict=True)
            )
            user = constant_at(step["tile"][time], range(lane, config.tiles * config.user_lanes, config.user_lanes))
            own = Mux(user <= row, real, imag)
            # An odd row follows its even one by one column's sums, however long it waited to start.
            even = Signal(data.ArrayLayout(own.shape(), config.tiles), reset_less=True, name=f"even{lane}")
            with m.If(step["holds"][time]):
                m.d.sync += even.eq(Cat(even.as_value()[len(own) :], own))
            of_gram = Mux(row[0], even[0], own), Mux(row[0], own, 0)
            for axis, (of_channel, of_vector) in enumerate(zip(of_gram, (real, imag), strict=True)):
                value = Mux(kind == Kind.GRAM, of_channel, Mux(kind == Kind.ABORT, 0, of_vector))
                m.d.comb += result.data[2 * lane + axis].eq(delayed(m, value, 1, f"result{lane}"))
        time += 1
        m.d.comb += [out.valid.eq(step["sends"][time]), out.payload.ends_column.eq(step["ends_column"][time])]
        m.d.comb += [result.last.eq(step["last"][time]), result.user.kind.eq(step["kind"][time])]
        m.d.comb += result.user.exponent.eq(step["exponent"][time])


def _depth(config: GramConfig) -> int:
    """From a step of the sequence to its sums: the memory, the array, the sum and the choice."""
    return READ_CLOCKS + Correlator.array(config).latency + 2


def _skew(config: GramConfig) -> int:
    """From the array's first antenna to its latest."""
    return min(Correlator.array(config).cascade.run, config.antenna_lanes) - 1


def _wait(config: GramConfig) -> int:
    """Of a job for its own term, if the array needs one."""
    return Surplus.latency(config) if isinstance(Correlator.array(config), CrossedDots) else 0


class _Rows:
    """A user lane's channels, in two banks. The antennas that the array wants in the same clock share a memory."""

    def __init__(self, flow: Dataflow, config: GramConfig, name: str) -> None:
        self._flow, self._run = flow, _skew(config) + 1
        address, part = (index_bits(config.groups), index_bits(config.tiles), 1), signed(config.formats.channel.word)
        counts = [len(range(skew, config.antenna_lanes, self._run)) for skew in range(self._run)]
        self._stores = [
            flow.memory(name + f"_{skew}" * (skew > 0), data.ArrayLayout(part, 2 * count), *address)
            for skew, count in enumerate(counts)
        ]

    def write(self, enable: Timed, address: list[Timed], beat: Vector) -> None:
        for skew, store in enumerate(self._stores):
            store.write(enable, address, [part for sample in beat[skew :: self._run] for part in sample])

    def read(self, group: Timed, *address: Timed) -> Vector:
        groups = [group, *(self._flow.later(group, skew) for skew in range(1, self._run))]
        found = [store.read(own, *address).pairs() for store, own in zip(self._stores, groups, strict=True)]
        return [sample for samples in zip_longest(*found) for sample in samples if sample]


class _Counter:
    """A number whose digits have these bases, the lowest first. A digit of base one is a constant."""

    def __init__(self, *bases: int) -> None:
        self.digits: list[Any] = [Signal(range(base), name="digit") if base > 1 else Const(0, 1) for base in bases]
        self._counting = [(digit, base) for digit, base in zip(self.digits, bases, strict=True) if base > 1]

    def cleared(self) -> list[Any]:
        return [digit.eq(0) for digit, _ in self._counting]

    def advance(self, m: Module) -> None:
        carry: Any = 1
        for digit, base in self._counting:
            with m.If(carry):
                m.d.sync += digit.eq(Mux(digit == base - 1, 0, digit + 1))
            carry &= digit == base - 1
