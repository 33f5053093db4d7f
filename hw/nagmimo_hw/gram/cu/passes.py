"""What the passes over a job's steps have in common."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from amaranth import Module, Value
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from nagmimo.gram.design.config import GramConfig
from nagmimo_hw.arithmetic.dataflow import Dataflow, Timed, Vector
from nagmimo_hw.arithmetic.logic import selected
from nagmimo_hw.flow.events import event
from nagmimo_hw.gram.cu.records import Records
from nagmimo_hw.gram.cu.schedule import Schedule
from nagmimo_hw.gram.cu.tables import kept, rows_of
from nagmimo_hw.gram.cu.timing import Timing

#: The events that tell of a block. With several factorisers, a pass has a port for each of them.
OF_BLOCKS = "entry", "step", "lmmse"
Found = TypeVar("Found")


class Pass(wiring.Component):
    """A pipeline that is fed by a :class:`Schedule` of its own. ``ports`` gives the others' records by name."""

    def __init__(self, config: GramConfig, hears: dict[str, str], emits: dict[str, str], **ports: Any) -> None:
        self._config, self._records, self._timing = config, Records(config), Timing(config)
        self._formats = self._records.formats
        self._fraction = {name: format.fraction for name, format in self._formats.items()}
        events = {name: In(event(getattr(self._records, kind))) for name, kind in hears.items()}
        if config.factorisers > 1:
            events |= {name: events[name].array(config.factorisers) for name in OF_BLOCKS if name in hears}
        events |= {name: Out(event(getattr(self._records, kind))) for name, kind in emits.items()}
        super().__init__(events | ports)

    def _flow(self) -> Dataflow:
        return Dataflow(Module(), self._config.multiplier_bits)

    def _scheduled(self, flow: Dataflow, schedule: Schedule, start: Any) -> Any:
        """The fields of its token."""
        m = flow.m
        m.submodules.schedule = schedule
        m.d.comb += schedule.start.valid.eq(start.valid)
        m.d.comb += [schedule.start.payload[name].eq(start.payload[name]) for name, _ in schedule.start.payload.shape()]
        if not start.signature.always_ready:
            m.d.comb += start.ready.eq(schedule.start.ready)
        if "done" in self.signature.members:
            wiring.connect(m, schedule.done, wiring.flipped(self.done))
        return flow.event(schedule.token, "token")

    def _vector_token(self, flow: Dataflow, start: Any, is_descending: bool = True) -> Any:
        return self._scheduled(
            flow, Schedule(self._records.job, self._config.users, self._timing.turn, 1, is_descending), start
        )

    def _of_step(self, flow: Dataflow, token: Any, port: Any, *names: str) -> Any:
        """These fields of the event that came for the token's step and block."""
        address = {"step": self._records.user_bits, "block": self._records.own_block_bits}

        def read(port: Any, block: Timed, name: str) -> Timed:
            return kept(flow, name, port, address, *names).read(token.step, block)

        return self._from_its_factoriser(flow, port, token.block, f"step_{names[0]}", read).fields()

    def _row(self, flow: Dataflow, token: Any, field: str) -> Vector:
        """That field of the ``entry`` events of the token's step and block, by user."""

        def read(port: Any, block: Timed, name: str) -> Vector:
            return rows_of(flow, port, field, self._config.users, name).read(token.step, block)

        return self._from_its_factoriser(flow, self.entry, token.block, field, read)

    def _from_its_factoriser(
        self, flow: Dataflow, ports: Any, block: Timed, name: str, read: Callable[[Any, Timed, str], Found]
    ) -> Found:
        """What ``read(port, block, name)`` keeps and finds. Factorisers write at once, so each has its own memory."""
        if not (bits := self._records.factoriser_bits):
            return read(ports, block, name)
        whose, own = (
            flow.apply(name, lambda x, part=part: x[part], block, clocks=0) for part in (slice(bits), slice(bits, None))
        )

        def chosen(*found: Any) -> Any:
            if isinstance(found[0], Timed):
                return flow.apply(name, lambda index, *values: _selected_like(index, values), whose, *found, clocks=0)
            return [chosen(*alike) for alike in zip(*found, strict=True)]

        return chosen(*(read(port, own, f"{name}_of{index}_") for index, port in enumerate(ports)))

    def _of_job(self, flow: Dataflow, token: Any, port: Any, *names: str, passes: int = 0) -> Any:
        """The same for its job, and its step if the event has one. ``passes`` bounds how long they are kept."""
        job_bits = self._timing.ticket_bits(passes) if passes else self._records.job_bits
        address = {"step": self._records.user_bits} if "step" in dict(port.payload.shape()) else {}
        store = kept(flow, f"job_{names[0]}", port, address | {"job": job_bits}, *names)
        return store.read(*(getattr(token, field) for field in address), token.job).fields()

    def _solved(
        self, flow: Dataflow, rests: list[Timed], fraction: int, step: Any, rest: str, result: str
    ) -> list[Timed]:
        """The end of a row of a triangular solve: rounded to ``rest``, and divided by the diagonal."""
        rounded = [flow.stored(rest, part, fraction, self._formats[rest]) for part in rests]
        products = [flow.product(f"{rest}_product", part, step.root) for part in rounded]
        fraction = self._fraction[rest] + self._fraction["inverse_root"]
        return [flow.halved(result, part, fraction, step.root_shift, self._formats[result]) for part in products]


def _selected_like(index: Value, values: Sequence[Any]) -> Any:
    shape, value = values[0].shape(), selected(index, values)
    return shape(value) if isinstance(shape, data.Layout) else value


def less(flow: Dataflow, values: list[Timed], lift: int, sums: list[Timed]) -> list[Timed]:
    """``values`` with ``lift`` more fraction bits, less ``sums``."""
    return [
        flow.apply("rest", lambda x, total: x.shift_left(lift) - total, *pair)
        for pair in zip(values, sums, strict=True)
    ]
