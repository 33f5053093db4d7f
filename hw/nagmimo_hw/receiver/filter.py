"""The Wiener filter across subcarriers."""

from typing import Any

from amaranth import Cat, Module, Mux, Signal, Value, signed
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from nagmimo.gram.design.config import GramConfig
from nagmimo.numerics.format import bits_for
from nagmimo.receiver.link.words import COVERS, SUBCARRIERS
from nagmimo_hw.arithmetic.dataflow import Dataflow, Timed, Vector, paired
from nagmimo_hw.arithmetic.dot import Dots
from nagmimo_hw.arithmetic.lanes import Lanes
from nagmimo_hw.arithmetic.logic import plus_or_minus, selected
from nagmimo_hw.arithmetic.loops import Loops
from nagmimo_hw.arithmetic.pipeline import delay_line, delayed
from nagmimo_hw.flow.events import event
from nagmimo_hw.gram.cu.tables import tile_and_lane
from nagmimo_hw.receiver import records as layouts
from nagmimo_hw.receiver.records import CDM_BITS, PILOT_BITS, Records
from nagmimo_hw.receiver.wiener import WIENER_CLOCKS, wiener_coefficients

_MOST_PAIRS = SUBCARRIERS // 4
#: To look up the layers on a row's ports, and to go on to the next row.
ROW_CHOICE_CLOCKS = 3


class Filter(wiring.Component):
    """Gives each layer's mean and slope on every subcarrier, from the fits at its pilots.

    Two ports that differ only in their cover code in frequency share their fit and their products. With ``W`` from a
    table of Wiener filters,

        even[k] = sum over even pilots i of W[level][k, i] fit[i]       odd[k] = the same over the odd ones
        h[k] = even[k] + odd[k] for the first port,    and even[k] - odd[k] for the second

    It multiplies ``filter_lanes`` pilots at a time, for all antennas and terms, while it reads the next coefficients.

    Ports: the events ``fit`` fill its memory; the stream ``start`` is taken after the group's last result; its
    ``descriptor`` and ``levels``; the events ``term``, and ``explained`` with what both ports add to each pilot.
    Latency: :meth:`latency` from a sum's last product. Bit-exact with ``terms`` of
    :func:`nagmimo.receiver.probed.estimator.estimate`.
    """

    def __init__(self, config: GramConfig) -> None:
        self._config, self._records = config, (records := Records(config))
        ports = {"fit": In(event(records.fit)), "start": In(stream.Signature(records.group))}
        ports |= {"descriptor": In(records.descriptor), "levels": In(records.levels)}
        super().__init__(ports | {"term": Out(event(records.term)), "explained": Out(event(records.explained.written))})

    @staticmethod
    def array(config: GramConfig) -> Dots:
        rows = (config.formats.pilot.word,) * config.antenna_lanes
        return Dots(
            rows, config.formats.filter.word, config.filter_lanes, config.multiplier_bits, chain=config.filter_lanes
        )

    @staticmethod
    def period(config: GramConfig) -> int:
        return max(config.filter_lanes, config.groups * config.terms)

    @staticmethod
    def latency(config: GramConfig) -> int:
        """The token, the first coefficient and its choice, the products, the sums, and the second port's result."""
        coefficients = 1 + WIENER_CLOCKS + 2
        return coefficients + Filter.array(config).latency + 3 + Filter.period(config) + 1

    def elaborate(self, platform: Any) -> Module:
        config, flow = self._config, Dataflow(Module(), self._config.multiplier_bits)
        m, period, pilot = flow.m, self.period(config), config.formats.pilot
        rows = Loops(m, cover=COVERS, cdm=self.descriptor.cdm_groups)
        layers = [delayed(m, x, 1, "layer") for x in layouts.layers_on(self.descriptor, rows.at.cdm, rows.at.cover)]
        are_used = [layer.any() for layer in layers]
        token = self._sequence(flow, rows, are_used[0] | are_used[1])
        token.cdm_group = Timed(m, rows.at.cdm, "cdm_group")
        token.is_paired = Timed(m, are_used[0] & are_used[1], "is_paired")

        coefficients = self._coefficients(flow, token)
        fits = self._fits(flow, token, rows, coefficients[0][0].time)
        # A token of the odd pilots ends the first port's sum. A period later, the same token ends the second's.
        ends_first, fraction = token.ends, pilot.fraction + config.formats.filter.fraction
        products = [part for lane in flow.through("tap", self.array(config), fits, coefficients) for part in lane]
        terms = [flow.stored("term", self._ports(flow, part, token), fraction, pilot) for part in products]
        time, bank = terms[0].time, self.start.payload.bank
        is_second = ends_first[time + period]
        group, term, subcarrier = (
            Mux(is_second, field[time + period], field[time]) for field in (token.group, token.term, token.subcarrier)
        )
        layer, out = Mux(is_second, layers[1], layers[0]), self.term.payload
        m.d.comb += [self.term.valid.eq((ends_first[time] | is_second) & layer.any()), out.term.eq(term)]
        m.d.comb += [out.address.group.eq(group), out.address.subcarrier.eq(subcarrier)]
        m.d.comb += [out.address.layer.eq(layer - 1), out.address.bank.eq(bank)]
        m.d.comb += [to.eq(part.value) for to, part in zip(out.data, terms, strict=True)]
        self._explain(flow, token, rows, are_used, terms)
        return m

    def _sequence(self, flow: Dataflow, rows: Loops, is_used: Value) -> Any:
        """In each ``slot`` it multiplies for a ``group`` and ``term``, and reads for a ``pilot``."""
        m, config, descriptor, latency = flow.m, self._config, self.descriptor, self.latency(self._config)
        lanes, items = config.filter_lanes, config.groups * config.terms
        chunks = layouts.by_shape(descriptor, lambda pattern, prbs: -(-pattern.pilots_per_prb * prbs // (2 * lanes)))
        chunks, count = (delayed(m, x, 1, "count") for x in (chunks, layouts.subcarrier_count(descriptor)))
        place = Loops(m, slot=self.period(config), is_odd=2, chunk=chunks, subcarrier=count)
        item, runs = Loops(m, group=config.groups, term=config.terms), Signal()
        first_pair, wait = Signal(PILOT_BITS), Signal(range(latency))
        place.advance(runs)
        item.advance(runs, restarts=place.ends.slot)
        with m.If(runs & place.ends.is_odd):
            m.d.sync += first_pair.eq(Mux(place.ends.chunk, 0, first_pair + lanes))
        with m.FSM():
            with m.State("LOOK_UP"):
                m.d.sync += wait.eq(latency - 1)
                with m.If(self.start.valid):
                    m.next = "CHOOSE"
            with m.State("CHOOSE"):
                with m.If(is_used):
                    m.next = "RUN"
                with m.Else():
                    m.next = "NEXT"
            with m.State("RUN"):
                m.d.comb += runs.eq(1)
                with m.If(place.is_last):
                    m.next = "DRAIN"
            with m.State("DRAIN"):
                m.d.sync += wait.eq(wait - 1)
                with m.If(wait == 0):
                    m.next = "NEXT"
            with m.State("NEXT"):
                rows.advance(1)
                m.d.comb += self.start.ready.eq(rows.is_last)
                m.next = "LOOK_UP"
        at, is_last_chunk = place.at, place.at.chunk + 1 >= chunks
        fields = {name: getattr(at, name) for name in ("slot", "is_odd", "chunk", "subcarrier")}
        fields |= {"group": item.at.group, "term": item.at.term, "starts": at.chunk == 0}
        fields["pilot"] = Cat(at.is_odd, first_pair + at.slot)
        return flow.token(fields, {"ends": runs & at.is_odd & is_last_chunk & (at.slot < items)})

    def _coefficients(self, flow: Dataflow, token: Any) -> Vector:
        """Those of a token's chunk and term. Each lane's is read in its slot and held for a period, so that each
        comes a clock after the one before."""
        m, coefficients = flow.m, []
        by_term = wiener_coefficients(flow, self._config.formats.filter, self.descriptor, token, list(self.levels))
        slot, read = token.slot[WIENER_CLOCKS], [[part[WIENER_CLOCKS] for part in parts] for parts in by_term]
        for lane in range(self._config.filter_lanes):
            held = [[Signal(part.shape(), name=f"held{lane}", reset_less=True) for part in parts] for parts in read]
            with m.If(slot == lane):
                m.d.sync += Cat(held).eq(Cat(read))
            term = flow.later(token.term, WIENER_CLOCKS + 1 + lane)
            coefficients.append([flow.apply("coefficient", selected, term, own) for own in zip(*held, strict=True)])
        return coefficients

    def _fits(self, flow: Dataflow, token: Any, rows: Loops, time: int) -> list[Vector]:
        """For each antenna lane, those of a token's chunk from clock ``time`` on."""
        config, given = self._config, flow.event(self.fit, "fit")
        chunk_bits = bits_for(-(-_MOST_PAIRS // config.filter_lanes))
        bits = bits_for(config.groups), config.terms - 1, 1, chunk_bits, 1, len(given.bank.value), CDM_BITS
        lanes = Lanes(flow, "fits", self._records.row, config.filter_lanes, *bits)
        pair = flow.apply("pair", lambda pilot: pilot[1:], given.pilot, clocks=0)
        chunk, lane = tile_and_lane(flow, pair, _MOST_PAIRS, config.filter_lanes)
        lanes.write(
            given.valid,
            lane,
            [given.group, given.term, given.pilot, chunk, given.cover, given.bank, given.cdm],
            given.data,
        )
        group = flow.later(token.group, time - layouts.ROW_CLOCKS)
        found = lanes.read_skewed(
            self.array(config).cascade,
            group,
            token.term,
            token.is_odd,
            token.chunk,
            rows.at.cover,
            self.start.payload.bank,
            rows.at.cdm,
        )
        return list(zip(*map(paired, found), strict=True))

    def _ports(self, flow: Dataflow, product: Timed, token: Any) -> Timed:
        """Adds up the even and the odd pilots' products, which alternate. Gives their sum, and a period later their
        difference."""
        m, period, time = flow.m, self.period(self._config), product.time
        chunks = -(-_MOST_PAIRS // self._config.filter_lanes)
        latest = Signal(signed(len(product.value) + bits_for(chunks)), name="latest", reset_less=True)
        before = delay_line(m, latest, period, "before")
        earlier = delay_line(m, before, period - 1, "earlier")
        m.d.sync += latest.eq(Mux(token.starts[time], 0, earlier) + product.value)
        is_second = ~token.is_odd[time + 1]
        both = plus_or_minus(
            m, Mux(is_second, delayed(m, earlier, 1, "even"), latest), before, is_second, len(latest) + 1
        )
        return Timed(m, delayed(m, both.as_signed(), 1, "port"), "port", time + 2)

    def _explain(self, flow: Dataflow, token: Any, rows: Loops, are_used: list[Value], terms: list[Timed]) -> None:
        m, out, time = flow.m, self.explained.payload, terms[0].time + self.period(self._config)
        owner, is_odd = layouts.owners(self.descriptor, token.subcarrier[time - 1])
        is_its_pilot, is_negated = delayed(m, owner == rows.at.cdm, 1, "is_its_pilot"), delayed(m, is_odd, 1, "is_odd")
        for to, part in zip(out.data, terms, strict=True):
            first, second = (Mux(is_used, x, 0) for is_used, x in zip(are_used, (part[time], part.value), strict=True))
            m.d.comb += to.eq(delayed(m, plus_or_minus(m, first, second, is_negated, len(to)), 1, "explained"))
        m.d.sync += self.explained.valid.eq(token.ends[time] & is_its_pilot)
        m.d.comb += [out.address[name].eq(getattr(token, name)[time + 1]) for name in ("group", "subcarrier", "term")]
        m.d.comb += [out.address.cover.eq(rows.at.cover), out.address.bank.eq(self.start.payload.bank)]
