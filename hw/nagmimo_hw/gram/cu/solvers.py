"""The triangular solves: forward substitution, the LMMSE estimate, and its variances."""

import operator
from typing import Any

from amaranth import Const, Module, Mux
from amaranth.lib import stream
from amaranth.lib.wiring import In

from nagmimo.gram.design.config import GramConfig
from nagmimo.numerics.format import index_bits
from nagmimo_hw.arithmetic.dataflow import Dataflow, Timed, Vector
from nagmimo_hw.arithmetic.lanes import Lanes
from nagmimo_hw.flow.queue import Queue
from nagmimo_hw.gram.cu.functions import reciprocal
from nagmimo_hw.gram.cu.passes import Pass, less
from nagmimo_hw.gram.cu.records import Records
from nagmimo_hw.gram.cu.schedule import Schedule
from nagmimo_hw.gram.cu.tables import kept, part_of, prior_of, tile_and_lane


class ForwardSolver(Pass):
    """Scales a vector's sum into the CU's units and solves ``R^H z = target``, one step a clock.

    This is forward substitution. For the steps ``k`` from the first,

        z[k] = (target[k] - sum over i < k of conj(R[i, k]) z[i]) / R[k, k]

    Ports: the stream ``start``; it hears ``vector`` beats, ``entry`` and ``step``, and emits ``whitened`` and
    ``done``. Latency: ``Timing.whitened`` from a token.
    Bit-exact with :func:`nagmimo.gram.algorithm.factorisation.forward_substitute`.
    """

    def __init__(self, config: GramConfig) -> None:
        hears = {"vector": "vector_beat", "entry": "entry", "step": "step"}
        super().__init__(
            config, hears, {"whitened": "whitened", "done": "job"}, start=In(stream.Signature(Records(config).job))
        )

    def elaborate(self, platform: Any) -> Module:
        flow, records, formats, f = self._flow(), self._records, self._formats, self._fraction
        token = self._vector_token(flow, self.start, is_descending=False)
        step = self._of_step(flow, token, self.step, "user", "scale", "scale_exponent", "root", "root_shift")
        target = self._target(flow, token, step)

        # A column is zero from its own step on, so what an earlier job left in those lanes does no harm.
        def column(port: Any, block: Timed, name: str) -> Vector:
            entry, address = flow.event(port, "entry"), (records.user_bits, records.own_block_bits)
            columns = Lanes(flow, name, records.pair("factor"), records.earlier_steps, *address)
            columns.write(entry.valid, entry.step, [entry.column, entry.block], entry.factor)
            return columns.read(step.user, block)

        own_column = self._from_its_factoriser(flow, self.entry, token.block, "column", column)
        solved = Lanes(flow, "z", records.pair("whitened"), records.earlier_steps, self._timing.ticket_bits(1))
        [sums] = flow.dots("row", [own_column], solved.read(token.job), conjugate=True)
        z = self._solved(
            flow, less(flow, target, 2 * f["factor"] - f["target"], sums), 2 * f["factor"], step, "schur", "whitened"
        )
        solved.write(token.valid, token.step, [token.job], z, before=self._timing.turn)
        rounded = [flow.stored("z", part, f["whitened"], formats["remainder"]) for part in z]
        flow.emit(
            self.whitened, self._timing.whitened, token.valid, job=token.job, step=token.step, target=target, z=rounded
        )
        return flow.m

    def _target(self, flow: Dataflow, token: Any, step: Any) -> list[Timed]:
        config, records, formats, f = self._config, self._records, self._formats, self._fraction
        tile, lane = tile_and_lane(flow, step.user, config.users, config.user_lanes)
        beats = kept(
            flow, "vector", self.vector, {"tile": records.tile_bits, "job": records.job_bits}, "data", "exponent"
        )
        beat = beats.read(tile, token.job).fields()
        parts = [part_of(flow, "matched", beat.data, lane, axis) for axis in range(2)]
        exponent = flow.apply("exponent", operator.add, beat.exponent, step.scale_exponent)
        products = [flow.product("matched_product", part, step.scale) for part in parts]
        return flow.scaled(
            "target", products, f["matched"] + f["amplitude"] + f["reciprocal"], exponent, formats["target"]
        )


class BackSubstitution(Pass):
    """Solves ``R x = known``. A row is zero for the users of earlier steps, so lanes need no clearing."""

    def _substitute(
        self, flow: Dataflow, token: Any, step: Any, known: list[Timed], slot: dict[Timed, int], turn: int
    ) -> list[Timed]:
        """``slot`` gives the fields, with their bits, that tell the solves in hand apart."""
        config, f = self._config, self._fraction
        row = self._row(flow, token, "coefficient")
        solved = Lanes(flow, "x", self._records.pair("estimate"), config.users, *slot.values())
        [sums] = flow.dots("row", [row], solved.read(*slot))
        x = self._solved(
            flow,
            less(flow, known, f["estimate"], sums),
            f["coefficient"] + f["estimate"],
            step,
            "remainder",
            "estimate",
        )
        solved.write(token.valid, step.user, list(slot), x, before=turn)
        return x


class BackSolver(BackSubstitution):
    """The LMMSE estimate ``R^-1 z``, one step a clock.

    This is back substitution. For the steps ``k`` from the last,

        x[k] = (z[k] - sum over i > k of R[k, i] x[i]) / R[k, k]

    Ports: it hears ``start``, ``whitened``, ``entry`` and ``step``, and emits ``estimate``. Latency:
    ``Timing.estimate`` from a token. Bit-exact with :func:`nagmimo.gram.algorithm.factorisation.back_substitute`.
    """

    def __init__(self, config: GramConfig) -> None:
        hears = {"start": "job", "whitened": "whitened", "entry": "entry", "step": "step"}
        super().__init__(config, hears, {"estimate": "estimate"})

    def elaborate(self, platform: Any) -> Module:
        flow, timing = self._flow(), self._timing
        token = self._vector_token(flow, self.start)
        step = self._of_step(flow, token, self.step, "user", "root", "root_shift")
        z = self._of_job(flow, token, self.whitened, "z", passes=2).z.items()
        x = self._substitute(flow, token, step, z, {token.job: timing.ticket_bits(1)}, timing.turn)
        flow.emit(self.estimate, timing.estimate, token.valid, job=token.job, step=token.step, estimate=x)
        return flow.m


class Inverter(BackSubstitution):
    """Inverts R, one entry a clock, and turns the energy of each row into LMMSE's precision and SINR.

    Each column of ``X = R^-1`` is a back substitution. For the steps ``k`` from the last,

        X[k, j] = ((k == j) - sum over i > k of R[k, i] X[i, j]) / R[k, k]
        precision[k] = 1 / sum over j of |X[k, j]|^2,    sinr[k] = precision[k] - prior[k]

    Ports: it hears ``start``, ``entry`` and ``step``, and emits ``lmmse``, whose step 0 is a block's last. Latency:
    ``Timing.lmmse`` from a step's last token.
    Bit-exact with the LMMSE fields of :func:`nagmimo.gram.algorithm.block.prepare`.
    """

    def __init__(self, config: GramConfig) -> None:
        super().__init__(config, {"start": "block_job", "entry": "entry", "step": "step"}, {"lmmse": "lmmse"})

    def elaborate(self, platform: Any) -> Module:
        flow, config, records = self._flow(), self._config, self._records
        formats, f = self._formats, self._fraction
        m, users, turn = flow.m, config.users, self._timing.inverse_turn
        m.submodules.waiting = waiting = Queue(records.block_job, config.channel_slots)
        m.d.comb += [waiting.i.valid.eq(self.start.valid), waiting.i.payload.eq(self.start.payload)]
        token = self._scheduled(flow, Schedule(records.block_job, users, turn, users, is_descending=True), waiting.o)
        step = self._of_step(flow, token, self.step, "user", "axis_bits", "root", "root_shift")
        unit = flow.apply(
            "unit", lambda step, column: (step == column).shift_left(f["remainder"]), token.step, token.column
        )
        slot = {token.column: records.user_bits, token.block: min(records.block_bits, index_bits(turn // users))}
        x = self._substitute(
            flow, token, step, [unit, flow.apply("zero", lambda _: Const(0, 1), unit, clocks=0)], slot, turn
        )

        energy = flow.total("energy", [flow.product("square", part, part) for part in x])
        starts = flow.apply("starts", lambda column: column == 0, token.column)
        variance = flow.apply(
            "variance",
            lambda total: total[: formats["variance"].word].as_unsigned(),
            flow.running("row_energy", energy, starts, users, 1),
            clocks=0,
        )
        precision, exponent = reciprocal(flow, "precision", variance, 2 * f["estimate"])
        [inverse] = flow.scaled("inverse", [precision], f["reciprocal"], exponent, formats["target"])
        sinr = flow.apply(
            "sinr",
            lambda x, prior: Mux(x > prior, x - prior, 0),
            inverse,
            prior_of(flow, step.axis_bits, formats["matrix"]),
        )
        ends = flow.when("ends", token.valid, lambda column: column == users - 1, token.column)
        flow.emit(
            self.lmmse,
            self._timing.lmmse,
            ends,
            block=token.block,
            step=token.step,
            precision=precision,
            exponent=exponent,
            energy=sinr,
        )
        return m
