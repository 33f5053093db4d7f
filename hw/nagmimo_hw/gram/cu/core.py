"""One core of the CU: the work for a block, the passes over a vector, and the flow between them."""

from types import SimpleNamespace
from typing import Any

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from nagmimo.gram.design.config import GramConfig
from nagmimo.gram.link.words import Kind, Words
from nagmimo_hw.arithmetic.logic import selected
from nagmimo_hw.arithmetic.pipeline import delayed
from nagmimo_hw.flow.credits import TagRing
from nagmimo_hw.flow.events import event
from nagmimo_hw.flow.queue import Backlog
from nagmimo_hw.gram.cu.drift import Corrector, SlopeScaler, Traveller
from nagmimo_hw.gram.cu.factoriser import Factoriser
from nagmimo_hw.gram.cu.passes import OF_BLOCKS
from nagmimo_hw.gram.cu.records import Records
from nagmimo_hw.gram.cu.results import Results
from nagmimo_hw.gram.cu.samplers import Drawer, Sweeper
from nagmimo_hw.gram.cu.solvers import BackSolver, ForwardSolver, Inverter
from nagmimo_hw.gram.cu.voter import Voter

#: With the names that they have in the Verilog and in reports.
PASSES: dict[type[Any], str] = {
    Factoriser: "factoriser",
    Inverter: "inverter",
    ForwardSolver: "forward_solver",
    BackSolver: "back_solver",
    Drawer: "drawer",
    Sweeper: "sweeper",
    Voter: "voter",
}


class Core(wiring.Component):
    """Detects the blocks that it is sent, in order. A vector takes ``U`` clocks, and a factoriser ``U (U + 1)``.

    The two overlap: a vector waits in its context until its block is factorised, and later blocks go on meanwhile.

    Ports: the stream ``message``, of well-formed blocks with their descriptors; the stream ``result``, in which an
    aborted block ends with a dropped vector; ``settings``. Latency: ``Timing.block`` and ``Timing.vector``.
    Bit-exact with :class:`nagmimo.gram.algorithm.cu.CentralUnit`.
    """

    def __init__(self, config: GramConfig) -> None:
        self._config, self._records = config, Records(config)
        streams = {
            "message": In(stream.Signature(self._records.message)),
            "result": Out(stream.Signature(self._records.core_result)),
        }
        super().__init__(streams | {"settings": In(self._records.settings)})

    def elaborate(self, platform: Any) -> Module:
        m, config, records = Module(), self._config, self._records
        factoriser, inverter = self._pair()
        forward_solver, back_solver, drawer, sweeper, voter = of_vectors = [kind(config) for kind in list(PASSES)[2:]]
        passes = [factoriser, inverter, *of_vectors]
        m.submodules.jobs = jobs = TagRing(config.contexts)
        m.submodules.blocks = blocks = TagRing(config.channel_slots)
        m.submodules.waiting = waiting = Backlog(
            data.StructLayout({"job": records.job, "is_first": 1}), config.contexts
        )
        m.submodules.results = results = Results(config)

        # Each event goes to every block that has an input of its name.
        events = self._take_in(m, jobs, blocks, waiting.i, results.expected)
        events |= {
            name: getattr(one, name)
            for one in passes
            for name, port in one.signature.members.items()
            if port.flow == Out and name != "done"
        }
        solver = self._follow_movement(m, events, forward_solver) if config.drift_rounds else forward_solver
        _listen(m, results.llrs, voter.llrs)
        pairs = [(factoriser, inverter), *(self._pair() for _ in range(1, config.factorisers))]
        events |= self._place_pairs(m, pairs, events["gram"], blocks.tag)
        for one in of_vectors:
            self._place(m, PASSES[type(one)], one, events | {"whitened": solver.whitened})
        for follower, leader in (
            *(pair[::-1] for pair in pairs),
            (back_solver, solver),
            (drawer, solver),
            (sweeper, drawer),
        ):
            _listen(m, follower.start, leader.done)
        m.d.comb += [one.settings.eq(self.settings) for one in (drawer, sweeper, voter)]
        m.d.comb += [one.margin.eq(self.settings.lmmse_margin) for one, _ in pairs]

        self._start_vectors(m, waiting.o, forward_solver.start, [one.lmmse for _, one in pairs])

        wiring.connect(m, results.result, wiring.flipped(self.result))
        m.d.comb += [jobs.give.eq(results.frees_job), blocks.give.eq(results.frees_block)]
        return m

    def _pair(self) -> tuple[Factoriser, Inverter]:
        """Each has its share of the channel slots."""
        own = self._config.replace(factorisers=1, channel_slots=self._config.channel_slots // self._config.factorisers)
        return Factoriser(own), Inverter(own)

    def _place_pairs(self, m: Module, pairs: list[tuple[Any, Any]], gram: Any, block: Value) -> dict[str, Any]:
        """They take the blocks in turn. Returns their events, as the other passes hear them."""
        events = [{"entry": first.entry, "step": first.step, "lmmse": second.lmmse} for first, second in pairs]
        turn = delayed(m, block[: self._records.factoriser_bits], 1, "turn") if pairs[1:] else None
        for index, (pair, own) in enumerate(zip(pairs, events, strict=True)):
            beats = gram if turn is None else SimpleNamespace(valid=gram.valid & (turn == index), payload=gram.payload)
            for one in pair:
                self._place(m, f"{PASSES[type(one)]}{index or ''}", one, own | {"gram": beats})
        return {name: [own[name] for own in events] for name in OF_BLOCKS} if pairs[1:] else events[0]

    def _start_vectors(self, m: Module, head: Any, start: Any, inverses: list[Any]) -> None:
        """A block's first vector waits for its inverse."""
        counts = [Signal(range(self._config.channel_slots + 1), name="prepared") for _ in inverses]
        next_job = head.payload
        turn = next_job.job.block[: self._records.factoriser_bits]
        may_start = ~next_job.is_first | selected(turn, [count.any() for count in counts])
        m.d.comb += [start.valid.eq(head.valid & may_start), start.payload.eq(next_job.job)]
        m.d.comb += head.ready.eq(start.ready & may_start)
        for index, (count, inverse) in enumerate(zip(counts, inverses, strict=True)):
            is_prepared, starts = (
                inverse.valid & (inverse.payload.step == 0),
                head.valid & head.ready & next_job.is_first,
            )
            m.d.sync += count.eq(count + is_prepared - (starts & (turn == index) if counts[1:] else starts))

    def _place(self, m: Module, name: str, block: Any, events: dict[str, Any]) -> None:
        m.submodules[name] = block
        for port, member in block.signature.members.items():
            if member.flow == In and port in events:
                _listen(m, getattr(block, port), events[port])

    def _follow_movement(self, m: Module, events: dict[str, Any], solver: Any) -> Any:
        """Each round has passes of its own, so a vector takes no more clocks. Returns the last round's solver."""
        self._place(m, "slope_scaler", scaler := SlopeScaler(self._config), events)
        events = events | {"drift": scaler.drift, "uncorrected": solver.whitened}
        for round in range(self._config.drift_rounds):
            traveller, corrector = Traveller(self._config, round), Corrector(self._config, round)
            self._place(m, f"traveller{round}", traveller, events | {"start": solver.done, "whitened": solver.whitened})
            self._place(
                m, f"corrector{round}", corrector, events | {"start": traveller.done, "travel": traveller.travel}
            )
            events["earlier"], solver = traveller.travel, corrector
        return solver

    def _take_in(self, m: Module, jobs: TagRing, blocks: TagRing, waiting: Any, expected: Any) -> dict[str, Any]:
        """Gives each message a slot or a context, and makes an event of each beat. The queues hold every context."""
        records, message = self._records, self.message.payload
        is_gram, takes = message.user.kind == Kind.GRAM, self.message.valid & self.message.ready
        m.d.comb += self.message.ready.eq(Mux(is_gram, blocks.available, jobs.available))
        m.d.comb += [blocks.take.eq(takes & message.last & is_gram), jobs.take.eq(takes & message.last & ~is_gram)]

        tile, block = Signal(records.tile_bits), Signal(records.block_bits)
        pair = Signal(records.user_bits + self._config.terms - 1)
        frame, is_first, ends_row = Signal(32), Signal(), tile == self._config.tiles - 1
        with m.If(takes):
            m.d.sync += [
                tile.eq(Mux(ends_row | message.last, 0, tile + 1)),
                pair.eq(Mux(message.last, 0, pair + ends_row)),
            ]
        with m.If(blocks.take):
            m.d.sync += [block.eq(blocks.tag), frame.eq(message.descriptor.first_frame), is_first.eq(1)]
        with m.If(jobs.take):
            m.d.sync += [frame.eq(frame + 1), is_first.eq(0)]

        shared = {"tile": tile, "data": message.data, "exponent": message.user.exponent}
        own_block = blocks.tag[records.factoriser_bits :] if records.factoriser_bits else blocks.tag
        own = {"block": own_block, "pair": pair, "last": message.last, "descriptor": message.descriptor}
        ports = {"gram": (is_gram, shared | own), "vector": (~is_gram, shared | {"job": jobs.tag, "frame": frame})}
        if self._config.drift_rounds:
            # The slope follows the Gram matrix, whose last beat comes again with the slope's last to start the block.
            lines = Words(self._config).segments["gram"].lines
            is_slope, again = is_gram & (pair >= lines), {}
            for name, value in (shared | {"pair": pair}).items():
                again[name] = Mux(is_slope, held := Signal.like(value, name=f"held_{name}", reset_less=True), value)
                with m.If(~is_slope):
                    m.d.sync += held.eq(value)
            ports["gram"] = is_gram & (~is_slope | message.last), own | again
            ports["slope"] = is_slope, shared | {"block": blocks.tag, "column": pair - lines, "last": message.last}
            ports["vector"][1]["time"] = message.time
        events = {name: event(getattr(records, f"{name}_beat")).create(path=(name,)) for name in ports}
        for port, (is_its, fields) in zip(events.values(), ports.values(), strict=True):
            m.d.sync += port.valid.eq(takes & is_its)
            m.d.comb += [port.payload[name].eq(delayed(m, value, 1, f"taken_{name}")) for name, value in fields.items()]
        m.d.comb += [waiting.valid.eq(jobs.take), waiting.payload.eq(Cat(jobs.tag, block, is_first))]
        m.d.comb += [expected.valid.eq(jobs.take), expected.payload.eq(Cat(message.descriptor.tag, message.user.kind))]
        return events


def _listen(m: Module, port: Any, source: Any) -> None:
    for to, one in zip(port, source, strict=True) if isinstance(port, list) else [(port, source)]:
        m.d.comb += [to.valid.eq(one.valid), to.payload.eq(one.payload)]
