"""Cholesky's method with pivoting."""

import operator
from types import SimpleNamespace
from typing import Any

import numpy as np
from amaranth import Module, Mux, Signal, signed
from amaranth.lib import data
from amaranth.lib.wiring import In

from nagmimo.gram.algorithm import tables
from nagmimo.gram.algorithm.arithmetic import FixedArithmetic
from nagmimo.gram.algorithm.block import SLACK
from nagmimo.gram.design.config import GramConfig
from nagmimo.numerics.format import bits_for
from nagmimo.numerics.value import Value as ModelValue
from nagmimo_hw.arithmetic.dataflow import READ_CLOCKS, Dataflow, Store, Timed
from nagmimo_hw.arithmetic.fixed import shape_of
from nagmimo_hw.arithmetic.lanes import Lanes
from nagmimo_hw.arithmetic.logic import constant_at, selected
from nagmimo_hw.flow.queue import Queue
from nagmimo_hw.gram.cu.functions import inverse_root, logarithms
from nagmimo_hw.gram.cu.matrix import Matrices
from nagmimo_hw.gram.cu.passes import Pass, less
from nagmimo_hw.gram.cu.schedule import Schedule
from nagmimo_hw.gram.cu.tables import prior_of


class Factoriser(Pass):
    """Factors each block's scaled Gram matrix, one entry a clock, with several blocks interleaved.

    A block takes ``U + 1`` rounds of ``U`` entries. The first only reads the diagonal. Each finds the next pivot.
    With ``A = G + diag(prior)``, step ``k`` takes the user ``p`` whose ``d[p] / order[p]`` is least, and then for
    every user ``v`` that is still open

        R[k, v] = (A[p, v] - sum over i < k of conj(R[i, p]) R[i, v]) / sqrt(d[p])
        d[v]   -= |R[k, v]|^2

    where ``d`` starts as the diagonal of ``A``, and ``order`` is a user's number of points.
    So ``A = R^H R`` with the users in the order of the steps.

    Ports: it hears ``gram`` beats and emits ``entry``, ``step`` and, for a finished block, ``done``; ``margin`` is
    the register. Latency: ``Timing.entry`` from a token, and ``Timing.factor_turn`` a round. Bit-exact with
    :func:`nagmimo.gram.algorithm.factorisation.factorise`, and with the scaling, spacing and cost limit of ``prepare``.
    """

    def __init__(self, config: GramConfig) -> None:
        emits = {"entry": "entry", "step": "step", "done": "block_job"}
        super().__init__(config, {"gram": "gram_beat"}, emits, margin=In(shape_of(config.formats.cost)))

    def elaborate(self, platform: Any) -> Module:
        flow, config, records = self._flow(), self._config, self._records
        formats, f = self._formats, self._fraction
        m, users, turn, latency = flow.m, config.users, self._timing.factor_turn, self._timing.entry
        matrices = Matrices(flow, config, records, self.gram)
        m.submodules.waiting = waiting = Queue(records.block_job, config.channel_slots)
        flow.emit(waiting.i, self._timing.precision, matrices.ready, block=matrices.block)
        token = self._scheduled(flow, Schedule(records.block_job, users + 1, turn, users), waiting.o)

        choice = data.StructLayout({"user": records.user_bits, "pivot": formats["schur"].word - 1, "later": users})
        choices = flow.memory("choice", choice, records.block_bits)
        chosen, header = choices.read(token.block).fields(), matrices.header(token.block)
        user = flow.apply("user", Mux, token.is_first, token.column, chosen.user, clocks=0)
        later = flow.apply("later", lambda first, later: later | first.replicate(users), token.is_first, chosen.later)
        is_open = flow.apply("is_open", lambda later, column: selected(column, list(later)), later, token.column)
        is_own = flow.apply("is_own", operator.eq, user, token.column)
        step = flow.apply("step", lambda round: (round - 1)[: records.user_bits], token.step)
        has_row = flow.when("has_row", token.valid, operator.invert, token.is_first)
        gram, scale = matrices.entry(header, token.block, user, token.column)

        # Lanes of this step and later ones still hold an earlier block.
        factors = Lanes(
            flow, "factor", records.pair("factor"), records.earlier_steps, records.user_bits, records.block_bits
        )
        own_column = [
            [flow.apply("earlier", lambda x, step, lane=lane: Mux(step > lane, x, 0), part, step) for part in parts]
            for lane, parts in enumerate(factors.read(user, token.block))
        ]
        [sums] = flow.dots("schur", [own_column], factors.read(token.column, token.block), conjugate=True)
        lift = 2 * f["factor"] - f["matrix"]
        rests = less(flow, gram, lift, sums)
        pivot = flow.apply("lifted_pivot", lambda pivot: pivot.shift_left(lift), chosen.pivot, clocks=0)
        rests[0] = flow.apply("real_rest", Mux, is_own, pivot, rests[0], clocks=0)
        root, shift = inverse_root(flow, chosen.pivot, f["schur"])
        root_shift = flow.apply("root_shift", lambda shift: shift[: records.step["root_shift"].width], shift, clocks=0)
        row = self._solved(
            flow, rests, 2 * f["factor"], SimpleNamespace(root=root, root_shift=root_shift), "schur", "factor"
        )
        apart = [flow.apply("apart", lambda is_open, x: Mux(is_open, x, 0), is_open, part, clocks=0) for part in row]
        factors.write(has_row, step, [token.column, token.block], apart, before=turn)

        bits = matrices.axis_bits(header, token.column)
        self._choose(flow, token, choices, later, is_open, bits, gram[0], apart)
        coupling = [flow.apply("coupling", lambda is_own, x: Mux(is_own, 0, x), is_own, part) for part in gram]
        coefficient = [flow.stored("coefficient", part, f["factor"], formats["coefficient"]) for part in apart]
        flow.emit(
            self.entry,
            latency,
            has_row,
            block=token.block,
            step=step,
            column=token.column,
            factor=apart,
            coefficient=coefficient,
            coupling=coupling,
        )

        # The step's own figures are taken from the token of its own column.
        prior, diagonal = (
            prior_of(flow, bits, formats["matrix"]),
            flow.stored("diagonal", row[0], f["factor"], formats["coefficient"]),
        )
        bias = flow.halved(
            "bias",
            flow.product("bias_product", prior, root),
            f["matrix"] + f["inverse_root"],
            root_shift,
            formats["coefficient"],
        )
        flow.emit(
            self.step,
            latency,
            flow.when("has_step", has_row, lambda is_own: is_own, is_own),
            block=token.block,
            step=step,
            user=user,
            axis_bits=bits,
            later=later,
            scale=scale,
            scale_exponent=header.scale_exponent,
            root=root,
            root_shift=root_shift,
            diagonal=diagonal,
            spacing=flow.apply(
                "spacing", lambda diagonal, bias: Mux(diagonal > bias, diagonal - bias, 0), diagonal, bias
            ),
            energy=gram[0],
            cost_limit=self._cost_limit(flow, chosen.pivot, matrices.axis_bits(header, user), step),
        )
        return m

    def _choose(
        self,
        flow: Dataflow,
        token: Any,
        choices: Store,
        later: Timed,
        is_open: Timed,
        bits: Timed,
        energy: Timed,
        row: list[Timed],
    ) -> None:
        """Takes this row out of each remaining diagonal entry, and keeps the closest of them as the next pivot."""
        m, records, formats, f, users = flow.m, self._records, self._formats, self._fraction, self._config.users
        prior, turn = prior_of(flow, bits, formats["matrix"]), self._timing.factor_turn
        start = flow.apply(
            "start", lambda x, prior: (x + prior).shift_left(2 * f["factor"] - f["matrix"]), energy, prior
        )
        width = max(len(start.value), 2 * formats["factor"].word + bits_for(2 * users)) + 1
        store = flow.memory("remaining", signed(width), records.user_bits, records.block_bits)
        real, imag = (flow.product("square", part, part) for part in row)
        before = store.read(*(flow.later(field, real.time - READ_CLOCKS) for field in (token.column, token.block)))
        whole = flow.apply("whole", Mux, token.is_first, start, before)
        taken = flow.apply("taken", lambda first, a, b: Mux(first, 0, a + b), token.is_first, real, imag)
        remaining = flow.apply("remaining", lambda x, taken: (x - taken)[:width].as_signed(), whole, taken)
        store.write(token.valid, [token.column, token.block], remaining)
        rounded = flow.stored("remaining_pivot", remaining, 2 * f["factor"], formats["schur"])
        pivot = flow.apply("pivot", lambda x, prior: Mux(x < prior, prior, x)[: len(x) - 1], rounded, prior)
        shifts = [2 * (records.most_bits - count) for count in range(records.most_bits + 1)]
        closeness = flow.apply(
            "closeness", lambda x, bits: selected(bits, [x.shift_left(shift) for shift in shifts]), pivot, bits
        )

        time = closeness.time
        best = {
            name: Signal.like(value[time], name=f"best_{name}", reset_less=True)
            for name, value in (("closeness", closeness), ("pivot", pivot), ("user", token.column))
        }
        has_best = Signal(reset_less=True)
        had_best = has_best & (token.column[time] != 0)
        m.d.sync += has_best.eq(had_best | is_open[time])
        with m.If(is_open[time] & (~had_best | (closeness[time] < best["closeness"]))):
            m.d.sync += [
                best["closeness"].eq(closeness[time]),
                best["pivot"].eq(pivot[time]),
                best["user"].eq(token.column[time]),
            ]
        user, found = (Timed(m, best[name], f"chosen_{name}", time + 1) for name in ("user", "pivot"))
        left = flow.apply("left", lambda later, user: later & ~(1 << user), later, user, clocks=0)
        ends = flow.when("ends_round", token.valid, lambda column: column == users - 1, token.column)
        choices.write(ends, [token.block], [user, found, left], before=turn - users + 1)

    def _cost_limit(self, flow: Dataflow, pivot: Timed, bits: Timed, step: Timed) -> Timed:
        formats, f, count = self._formats, self._fraction, self._records.most_bits + 1
        arithmetic = FixedArithmetic(formats)
        even = arithmetic.constant("matrix", tables.PRIOR[:count]) * ModelValue(4 ** np.arange(count))
        offsets = arithmetic.logarithm(even).raw.tolist()
        [logarithm] = logarithms(flow, "pivot_log", [pivot])
        term = flow.apply("rarity_term", lambda log, bits: log - constant_at(bits, offsets), logarithm, bits)
        starts = flow.apply("is_first_step", lambda step: step == 0, step)
        rarity = flow.running("rarity", term, starts, self._config.users, self._timing.factor_turn)
        margin = self.margin.shift_left(f["logarithm"] - f["cost"])
        limit = flow.apply("limit", lambda x: Mux(x[-1], x, x.shift_left(bits_for(SLACK))) - margin, rarity)
        return flow.stored("cost_limit", limit, f["logarithm"], formats["cost"])
