"""The vector side of the sampler."""

from typing import Any

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from nagmimo.gradient.design.algorithm import MAX_STEPS, nesterov_sequence
from nagmimo.gradient.design.config import GradientConfig
from nagmimo.gradient.link.words import OPERATION_BITS, Operation, Words
from nagmimo_hw.arithmetic.fixed import lattice_point
from nagmimo_hw.arithmetic.memories import TABLE_LATENCY, add_memory, add_table
from nagmimo_hw.arithmetic.pipeline import Tap, delayed
from nagmimo_hw.gradient.cu import records
from nagmimo_hw.gradient.cu.lane import Lane
from nagmimo_hw.gradient.cu.randomness import Walk
from nagmimo_hw.gradient.cu.records import Ask
from nagmimo_hw.gradient.network import link

#: The lanes start just in time to meet the walk, which takes longer.
_LANES_START = Walk.LATENCY - Lane.WALK


def unaddressed_request(config: GradientConfig) -> data.StructLayout:
    """A request beat before its mask is known."""
    fields = {"data": link.points(config), "last": 1, "context": Words(config).context_bits}
    return data.StructLayout(fields | {"operation": OPERATION_BITS, "release": 1, "to_batch": 1})


class VectorUnit(wiring.Component):
    """Carries out a decision every clock on one tile of a frame's vectors, which it keeps.

    It never stalls, and has ``6 * user_lanes`` multipliers, in its :class:`Lane` blocks and its :class:`Walk`.

    Ports:
        settings (in): The registers.
        valid, decision, draws (in): From :class:`Control`.
        gradients (in): The tile's summed gradient.
        rates_of (out), rates (in): A read of the :class:`Preprocessor`.
        done, saturated (out): The tile is through; its step saturated.
        request, request_valid (out): A beat for the DUs.
        report, report_valid (out): A tile for :class:`Results`.
    Latency: ``LATENCY``.
    """

    LATENCY = _LANES_START + Lane.LATENCY

    def __init__(self, config: GradientConfig) -> None:
        self._config = config
        super().__init__(
            {
                "settings": In(records.settings(config)),
                "valid": In(1),
                "decision": In(records.decision(config)),
                "draws": In(records.draws()),
                "gradients": In(records.gradients(config)),
                "rates_of": Out(records.place(config)),
                "rates": In(data.ArrayLayout(records.rate(config), config.user_lanes)),
                "request": Out(unaddressed_request(config)),
                "report": Out(records.report(config)),
                **{name: Out(1) for name in ("done", "request_valid", "report_valid", "saturated")},
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m, config, end = Module(), self._config, self.LATENCY
        decision, gradients = Tap(m, self.decision, "decision"), Tap(m, self.gradients, "gradients")
        place = decision[_LANES_START - 1].place
        m.d.comb += [self.rates_of.eq(place), self.done.eq(delayed(m, self.valid, end, "under_way", reset=True))]

        m.submodules.random_walk = walk = Walk(config)
        m.d.comb += [walk.settings.eq(self.settings), walk.draws.eq(self.draws)]
        m.d.comb += [walk.start.eq(self.decision.ask == Ask.START), walk.size.eq(self.decision.walk)]
        momentum = self._momentum(m, decision[_LANES_START + Lane.MOMENTUM - TABLE_LATENCY - 1].next_step)

        fields = dict.fromkeys(["z", "point"], link.points(config)) | dict.fromkeys(
            ["candidate", "current", "best"], records.levels(config)
        )
        after, did = Signal(data.StructLayout(fields), name="after"), decision[end]
        depth = config.contexts << len(place.tile)
        [read] = add_memory(m, "vectors", depth, (self.done, did.place.as_value(), after), [place.as_value()])
        lanes = []
        for index in range(2 * config.user_lanes):
            m.submodules[f"lane{index}"] = lane = Lane(config)
            inputs = {
                "gradient": gradients[_LANES_START][index],
                "rate": self.rates[index // 2],
                "point": read.point[index],
            }
            inputs |= {"z": read.z[index], "momentum": momentum, "walk": walk.walk[index], "clip": self.settings.clip}
            m.d.comb += [getattr(lane, name).eq(value) for name, value in inputs.items()]
            lanes.append(lane)

        before = delayed(m, read, Lane.LATENCY, "before")
        self._update(m, did, before, after, lanes, delayed(m, walk.levels, end - Walk.LATENCY, "drawn"))
        self._request(m, did, after)
        m.d.comb += [self.report[name].eq(did[name]) for name in ("first", "finish", "spoiled", "cost")]
        m.d.comb += [
            self.report.context.eq(did.place.context),
            self.report.gradients.eq(gradients[end]),
            self.report.candidate.eq(before.candidate),
            self.report.best.eq(after.best),
            self.report_valid.eq(self.done & did.report),
            self.saturated.eq(self.done & did.descend & Cat(lane.saturated for lane in lanes).any()),
        ]
        return m

    def _momentum(self, m: Module, step: Any) -> Any:
        [nesterov] = add_table(
            m, "nesterov", self._config.signal_formats["momentum"], nesterov_sequence(MAX_STEPS), [step]
        )
        return delayed(m, Mux(self.settings.nesterov, nesterov, self.settings.momentum), 1, "momentum")

    def _update(self, m: Module, did: Any, before: Any, after: Any, lanes: list[Lane], drawn: Any) -> None:
        """After a sample's last step, ``point`` is where the descent goes on if it does not restart."""
        current = Signal.like(after.current, name="current")
        m.d.comb += [
            after.eq(before),
            current.eq(Mux(did.accept, before.candidate, before.current)),
            after.current.eq(current),
        ]
        with m.If(did.better):
            m.d.comb += after.best.eq(before.candidate)
        with m.If(did.ask == Ask.PROPOSAL):
            m.d.comb += after.candidate.eq(Cat(lane.level for lane in lanes))
        with m.Elif(did.ask == Ask.START):
            m.d.comb += after.candidate.eq(drawn)
        start = self._as_points(m, current, "restart")
        with m.If(did.descend):
            m.d.comb += [
                after.z.eq(Cat(lane.next_z for lane in lanes)),
                after.point.eq(Cat(lane.next_point for lane in lanes)),
            ]
        with m.Elif(did.reset):
            m.d.comb += [after.z.eq(0), after.point.eq(0)]
        with m.Elif(did.restart):
            m.d.comb += [after.z.eq(start), after.point.eq(start)]

    def _request(self, m: Module, did: Any, after: Any) -> None:
        request = self.request
        m.d.comb += [
            self.request_valid.eq(self.done & (did.ask != Ask.NOTHING)),
            request.last.eq(did.last),
            request.context.eq(did.place.context),
            request.release.eq(did.release),
            request.to_batch.eq((did.ask == Ask.STEP) & (self.settings.batch != self._config.clusters)),
        ]
        candidate = self._as_points(m, after.candidate, "candidate")
        with m.If(did.ask == Ask.ENERGIES):
            m.d.comb += request.operation.eq(Operation.ENERGY)
        with m.Elif((did.ask == Ask.STEP) | (did.ask == Ask.SCORES)):
            m.d.comb += [
                request.operation.eq(Operation.GRADIENT),
                request.data.eq(Mux(did.ask == Ask.STEP, after.point, candidate)),
            ]
        with m.Else():
            m.d.comb += request.operation.eq(Operation.COST)
            m.d.comb += [part.eq(level) for part, level in zip(request.data, after.candidate, strict=True)]

    def _as_points(self, m: Module, levels: Any, name: str) -> Any:
        points, fraction = Signal(link.points(self._config), name=f"{name}_points"), self._config.formats.point.fraction
        m.d.comb += [
            point.eq(lattice_point(level).shift_left(fraction)) for point, level in zip(points, levels, strict=True)
        ]
        return points
