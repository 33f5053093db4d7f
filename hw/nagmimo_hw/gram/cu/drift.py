"""The passes that follow a channel which moves within a block. A round is a traveller and then a corrector."""

from typing import Any

import numpy as np
from amaranth import Module

from nagmimo.gram.algorithm import tables
from nagmimo.gram.algorithm.arithmetic import FixedArithmetic
from nagmimo.gram.algorithm.drift import HEADROOM, outermost
from nagmimo.gram.design.config import GramConfig
from nagmimo_hw.arithmetic.dataflow import Dataflow, Timed
from nagmimo_hw.arithmetic.fixed import clamp
from nagmimo_hw.arithmetic.lanes import Lanes
from nagmimo_hw.arithmetic.logic import constant_at, selected
from nagmimo_hw.gram.cu.functions import peak_length
from nagmimo_hw.gram.cu.passes import Pass
from nagmimo_hw.gram.cu.solvers import BackSubstitution, ForwardSolver
from nagmimo_hw.gram.cu.tables import kept, part_of, rows_of, tile_and_lane


class SlopeScaler(Pass):
    """Scales each block's summed ``H^H D`` as its Gram matrix is scaled, where ``D`` is the channel's slope in time.

    For the user ``u`` of a step and every user ``v``, with ``2**peak`` the bound of the whole matrix,

        S[step, v] = (H^H D)[u, v] scale[u] amplitude[v] / 2**(peak + 3)

    An ``amplitude`` brings a user's constellation between -1 and 1, and a ``scale`` is that over the noise variance.

    Ports: it hears ``gram`` and ``slope`` beats, ``entry`` and ``step``, and emits ``drift``. Latency: ``Timing.drift``
    from an entry. Bit-exact with the constructor of :class:`nagmimo.gram.algorithm.drift.Drift`.
    """

    def __init__(self, config: GramConfig) -> None:
        hears = {"gram": "gram_beat", "slope": "slope_beat", "entry": "entry", "step": "step"}
        super().__init__(config, hears, {"drift": "drift"})

    def elaborate(self, platform: Any) -> Module:
        flow, config, records = self._flow(), self._config, self._records
        formats, f, entry = self._formats, self._fraction, flow.event(self.entry, "entry")
        # A step's own figures come with one of its entries, which may be the last.
        block, row, column = (flow.later(one, config.users) for one in (entry.block, entry.step, entry.column))
        address = {"step": records.user_bits, "block": records.block_bits}
        step = kept(flow, "step", self.step, address, "user", "scale", "scale_exponent").read(row, block).fields()
        length, gram_peak, slope_peak, bits = self._of_block(flow, block)

        tile, lane = tile_and_lane(flow, step.user, config.users, config.user_lanes)
        address = {"tile": records.tile_bits, "column": records.user_bits, "block": records.block_bits}
        beat = kept(flow, "slope", self.slope, address, "data").read(tile, column, block).fields().data
        amplitudes = formats["amplitude"].quantise(tables.AMPLITUDE[: records.most_bits + 1])[0].tolist()
        own_bits = flow.apply("bits", lambda bits, user: selected(user, list(bits)), bits, column)
        amplitude, value = flow.apply("amplitude", constant_at, own_bits, amplitudes), []
        for axis in range(2):
            part = part_of(flow, "part", beat, lane, axis)
            fraction = f["amplitude"] + f["reciprocal"] + HEADROOM
            part = flow.halved("row", flow.product("by_row", part, step.scale), fraction, length, formats["drift"])
            part = flow.product("by_column", part, amplitude)
            value.append(flow.stored("value", part, f["drift"] + f["amplitude"], formats["drift"]))
        flow.emit(
            self.drift,
            self._timing.drift,
            entry.valid,
            block=block,
            step=row,
            column=column,
            value=value,
            exponent=flow.apply("exponent", lambda peak, e: peak + e + HEADROOM, gram_peak, step.scale_exponent),
            pace=flow.apply("pace", lambda slope, gram: slope - gram, slope_peak, gram_peak),
        )
        return flow.m

    def _of_block(self, flow: Dataflow, block: Timed) -> list[Timed]:
        """The bits of the slope's largest integer, both matrices' peaks, and the bits of each user's axes."""
        records, found = self._records, []
        gram, slope = flow.event(self.gram, "gram"), flow.event(self.slope, "slope")
        (gram_length, ends), (slope_length, _) = (peak_length(flow, one, one.last) for one in (gram, slope))
        peaks = [
            flow.apply("peak", lambda n, e, name=name: n + e - self._fraction[name], length, beat.exponent)
            for name, length, beat in (("gram", gram_length, gram), ("matched", slope_length, slope))
        ]
        bits = records.axis_bits(flow, gram.descriptor.fields().bits_per_symbol)
        # A head's last beat is an event on both ports.
        for index, value in enumerate([slope_length, *peaks, bits]):
            store = flow.memory(f"header{index}", value.value.shape(), records.block_bits)
            store.write(ends, [gram.block], value)
            found.append(store.read(block))
        return found


class Traveller(BackSubstitution):
    """How far each user's symbol has moved: its LMMSE estimate, clipped to the constellation, times the time.

        travel = time clip(R^-1 z),    or after the first round    (3 time clip(R^-1 z) + the earlier travel) / 4

    Ports: it hears ``start``, ``vector`` beats, ``whitened``, ``entry``, ``step``, ``drift`` and, after the first
    round, ``earlier``; and emits ``travel`` and ``done``. Latency: ``Timing.travel`` from a token.
    Bit-exact with ``travel`` in :meth:`nagmimo.gram.algorithm.drift.Drift.corrected`.
    """

    def __init__(self, config: GramConfig, round: int) -> None:
        hears = {"start": "job", "vector": "vector_beat"} | {x: x for x in ("whitened", "entry", "step", "drift")}
        self._is_first = round == 0
        super().__init__(
            config, hears | ({} if round == 0 else {"earlier": "travel"}), {"travel": "travel", "done": "job"}
        )

    def elaborate(self, platform: Any) -> Module:
        flow, timing, formats, f = self._flow(), self._timing, self._formats, self._fraction
        token = self._vector_token(flow, self.start)
        step = self._of_step(flow, token, self.step, "user", "axis_bits", "root", "root_shift")
        z = self._of_job(flow, token, self.whitened, "z", passes=2).z.items()
        x = self._substitute(flow, token, step, z, {token.job: timing.ticket_bits(1)}, timing.turn)

        given = self._of_job(flow, token, self.vector, "time").time.fields()
        pace = (
            kept(flow, "pace", self.drift, {"block": self._records.block_bits}, "pace").read(token.block).fields().pace
        )
        exponent = flow.apply("time_exponent", lambda e, pace: e + pace, given.exponent, pace)
        [time] = flow.scaled("time", [given.mantissa], f["sample"], exponent, formats["time"])
        limits = outermost(FixedArithmetic(formats), np.arange(self._records.most_bits + 1)).raw.tolist()
        highest = flow.apply("highest", constant_at, step.axis_bits, limits)
        lowest, travel = flow.apply("lowest", lambda limit: -limit, highest), []
        for part in x:
            inside = flow.apply("inside", lambda x, *ends: clamp(x, *ends)[: len(x)].as_signed(), part, lowest, highest)
            product = flow.product("moved", inside, time)
            travel.append(flow.stored("latest", product, f["estimate"] + f["time"], formats["travel"]))
        if not self._is_first:
            earlier = self._of_job(flow, token, self.earlier, "value", passes=3).value.items()
            damped = [flow.apply("damped", _thrice_plus, *pair) for pair in zip(travel, earlier, strict=True)]
            travel = [flow.apply("travel", _quarter, part, formats["travel"].word) for part in damped]
        flow.emit(self.travel, timing.travel, token.valid, job=token.job, step=token.step, user=step.user, value=travel)
        return flow.m


class Corrector(ForwardSolver):
    """A forward solver for the target as it would be if the channel stood still.

        z = R^-H (target - S travel)

    ``S`` comes from the slope scaler, and ``travel`` from the traveller.

    Ports: it hears ``start``, the first solver's ``uncorrected``, ``travel``, ``drift``, ``entry`` and ``step``, and
    emits ``whitened`` and ``done``. Latency: ``Timing.whitened`` from a token.
    Bit-exact with one round of :meth:`nagmimo.gram.algorithm.drift.Drift.corrected`.
    """

    def __init__(self, config: GramConfig, round: int) -> None:
        self._round = round
        hears = {"start": "job", "uncorrected": "whitened"} | {x: x for x in ("travel", "drift", "entry", "step")}
        Pass.__init__(self, config, hears, {"whitened": "whitened", "done": "job"})

    def _target(self, flow: Dataflow, token: Any, step: Any) -> list[Timed]:
        users, records, f, format = self._config.users, self._records, self._fraction, self._formats["target"]
        heard = flow.event(self.travel, "travel")
        travel = Lanes(flow, "travel", records.pair("travel"), users, self._timing.ticket_bits(2))
        travel.write(heard.valid, heard.user, [heard.job], heard.value, before=self._timing.turn)
        row = rows_of(flow, self.drift, "value", users).read(token.step, token.block)
        [sums] = flow.dots("moved", [row], travel.read(token.job))
        exponents = kept(flow, "exponent", self.drift, {"block": records.block_bits}, "exponent")
        moved = flow.scaled(
            "moved", sums, f["drift"] + f["travel"], exponents.read(token.block).fields().exponent, format
        )
        target = self._of_job(flow, token, self.uncorrected, "target", passes=2 * self._round + 3).target.items()
        rests = [flow.apply("still", lambda a, b: a - b, *pair) for pair in zip(target, moved, strict=True)]
        return [flow.stored("still", rest, f["target"], format) for rest in rests]


def _thrice_plus(latest: Any, earlier: Any) -> Any:
    return latest.shift_left(1) + latest + earlier


def _quarter(total: Any, word: int) -> Any:
    """Rounded half up. A mean of values that fit the word cannot saturate."""
    return (total + 2).shift_right(2)[:word].as_signed()
