"""A receiver's DU and CU."""

from typing import Any

from amaranth import Cat, Module, Mux, ResetSignal, Signal, Value
from amaranth.lib import data, wiring

from nagmimo.gram.design.config import GramConfig
from nagmimo.receiver.link.words import ReceiverWords
from nagmimo_hw.arithmetic.pipeline import delayed, named
from nagmimo_hw.bus import RegisterBank
from nagmimo_hw.flow.queue import Backlog, Queue, buffered, sliced
from nagmimo_hw.gram.du.unit import DistributedUnit
from nagmimo_hw.gram.irc_drift.units import ExtendedCentralUnit, blocks_under_way, messages_of
from nagmimo_hw.receiver.dispatcher import Dispatcher
from nagmimo_hw.receiver.front_end import FrontEnd
from nagmimo_hw.receiver.records import BANKS, Records
from nagmimo_hw.receiver.reports import Reporter, ReportReader

#: No CU has more groups in hand than these can count.
_GROUP_COUNT_BITS = 15


class ReceiverUnit(DistributedUnit):
    """A DU that takes a group's descriptor and samples, and sends the sums of all its blocks.

    Ports: ``samples`` and ``message``. Only a group's last vector has the kind ``LAST_VECTOR``. Latency: see
    :mod:`nagmimo_hw.receiver.timing`. Bit-exact with :meth:`nagmimo.receiver.link.expected.Expected.messages`.
    """

    @property
    def blocks_in_hand(self) -> int:
        """The groups in the front end, and those whose last blocks are under way."""
        return BANKS + 3

    @staticmethod
    def samples_beat(config: GramConfig, **more: int) -> data.StructLayout:
        return Records(config).beat

    def elaborate(self, platform: Any) -> Module:
        m, config = Module(), self._config
        m.submodules.front_end = front_end = FrontEnd(config)
        wiring.connect(m, wiring.flipped(self.samples), front_end.samples)
        m.d.comb += self.takes_channel.eq(front_end.takes_group)
        reported = buffered(m, messages_of(m, config, front_end.o), reporter := Reporter(config), "reporter")
        reports = buffered(
            m, front_end.report, Queue(front_end.report.payload.shape(), blocks_under_way(config)), "reports"
        )
        wiring.connect(m, reports, reporter.report)
        wiring.connect(m, reported, wiring.flipped(self.message))
        return m


class ReceiverCentralUnit(ExtendedCentralUnit):
    """A CU that takes a descriptor for each group, and labels each result with its resource element and its powers.

    Ports: ``link<i>``, ``block``, ``result`` and ``bus``. Latency: see :mod:`nagmimo_hw.receiver.timing`.
    Bit-exact with :meth:`nagmimo.receiver.link.expected.Expected.results`.
    """

    def __init__(self, config: GramConfig) -> None:
        words = ReceiverWords(config)
        super().__init__(config, words.unnumbered, words.result_user)

    def _blocks(self, m: Module, sums: Any, descriptors: Any, registers: RegisterBank) -> tuple[Any, Any]:
        config = self._config
        sums, runs = super()._blocks(
            m, buffered(m, sums, reader := ReportReader(config), "report_reader"), descriptors, registers
        )
        sums = sliced(m, sums, "remains") if config.rejects_jointly else sums
        blocks = buffered(m, sums, dispatcher := Dispatcher(config), "dispatcher")
        wiring.connect(m, runs, dispatcher.run)
        wiring.connect(
            m,
            buffered(m, reader.powers, Queue(reader.powers.payload.shape(), blocks_under_way(config)), "powers"),
            dispatcher.powers,
        )
        dropped = named(m, self._dropped + dispatcher.mismatch, "dropped")
        m.d.comb += registers.events.framing_errors.eq(dropped + self._lost_to_reset(m, dropped))
        in_hand = config.cores * (config.contexts + blocks_under_way(config))
        self._labels = buffered(m, dispatcher.label, Backlog(Dispatcher.label_layout(config), in_hand), "labels")
        return blocks, dispatcher.block

    def _lost_to_reset(self, m: Module, dropped: Value) -> Value:
        """After a reset, a pulse for each group that was in hand. So the count of those is not itself reset."""
        in_hand, lost = (Signal(_GROUP_COUNT_BITS, name=name, reset_less=True) for name in ("groups", "lost"))
        result, is_reset = self.result, ResetSignal()
        ended = dropped + (result.valid & result.ready & result.payload.last & result.payload.user.ends_block)
        change = delayed(m, Mux(is_reset, 0, (self.block.valid & self.block.ready) - ended), 1, "change")
        groups = named(m, Mux(in_hand + change < 0, 0, in_hand + change), "groups_now")
        m.d.sync += [in_hand.eq(Mux(is_reset, 0, groups)), lost.eq(Mux(is_reset, lost + groups, lost - lost.any()))]
        return lost.any()

    def _results(self, m: Module, results: Any) -> None:
        """A vector's label has come long before its result."""
        super()._results(m, results)
        user, label = self.result.payload.user, self._labels.payload
        m.d.comb += user.eq(Cat(label.ends_block, results.payload.user.lacks, label.place))
        m.d.comb += self._labels.ready.eq(results.valid & results.ready & results.payload.last)
