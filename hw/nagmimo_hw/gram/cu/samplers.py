"""The samplers' two passes. All the samplers work side by side."""

import operator
from dataclasses import replace
from types import SimpleNamespace
from typing import Any

import numpy as np
from amaranth import Cat, Const, Module, Mux, Value
from amaranth.lib.wiring import In

from nagmimo.gram.algorithm import tables
from nagmimo.gram.algorithm.arithmetic import FixedArithmetic
from nagmimo.gram.algorithm.cu import STRIDE_SHIFT
from nagmimo.gram.algorithm.registers import Registers
from nagmimo.gram.design.config import GramConfig
from nagmimo.numerics.format import bits_for
from nagmimo_hw.arithmetic.dataflow import READ_CLOCKS, Dataflow, Timed
from nagmimo_hw.arithmetic.dot import Dots
from nagmimo_hw.arithmetic.lanes import Lanes
from nagmimo_hw.arithmetic.logic import constant_at, selected
from nagmimo_hw.arithmetic.pipeline import named
from nagmimo_hw.arithmetic.threefry import Threefry
from nagmimo_hw.gram.cu.axis import Axis, order_of
from nagmimo_hw.gram.cu.passes import Pass, less
from nagmimo_hw.gram.cu.records import Records
from nagmimo_hw.gram.cu.tables import kept


class Drawer(Pass):
    """Draws each sampler's candidate by successive cancellation, with noise added before each decision.

    For the steps ``k`` from the last, and with no noise in the first sampler,

        rest = z[k] - sum over i > k of R[k, i] x[i]
        x[k] = the point nearest to (rest + noise) / spacing[k]
        cost += |rest - R[k, k] x[k]|^2 - prior[k] |x[k]|^2

    Ports: it hears ``start``, ``vector`` beats, ``whitened``, ``entry`` and ``step``, and emits ``drawn``, ``costs``
    and ``done``; ``settings`` are the registers. Latency: ``Timing.drawn`` and ``Timing.costs`` from a token.
    Bit-exact with ``CentralUnit._draw`` of :mod:`nagmimo.gram.algorithm.cu`.
    """

    def __init__(self, config: GramConfig) -> None:
        hears = {"start": "job", "vector": "vector_beat", "whitened": "whitened", "entry": "entry", "step": "step"}
        super().__init__(
            config, hears, {"drawn": "drawn", "costs": "costs", "done": "job"}, settings=In(Records(config).settings)
        )

    def elaborate(self, platform: Any) -> Module:
        flow, config, records, timing = self._flow(), self._config, self._records, self._timing
        token = self._vector_token(flow, self.start)
        step = self._of_step(flow, token, self.step, "user", "axis_bits", "diagonal", "spacing")
        z = self._of_job(flow, token, self.whitened, "z", passes=2).z.items()
        points = Lanes(flow, "points", records.drawn["points"].shape, config.users, timing.ticket_bits(1))
        row = self._row(flow, token, "coefficient")
        sums = flow.dots("row", by_sampler(points.read(token.job)), row)
        words = self._random_words(flow, token)

        axes, costs = [], []
        for sampler, of_sampler in enumerate(sums):
            terms = []
            for rest, word in zip(less(flow, z, records.most_bits, of_sampler), words, strict=True):
                noisy = (
                    flow.apply(
                        "noisy",
                        lambda x, noise: x + noise.shift_left(records.most_bits),
                        rest,
                        self._noise(flow, word, sampler),
                    )
                    if sampler
                    else rest
                )
                axes.append(
                    axis := Axis(flow, f"sampler{sampler}", records.most_bits, step.axis_bits, step.spacing, noisy)
                )
                terms.append(self._cost_term(flow, axis, rest, step.diagonal))
            total = flow.running("cost_sum", flow.total("step_cost", terms), token.is_first, config.users, timing.turn)
            costs.append(flow.stored("cost", total, self._fraction["cost"], self._formats["cost"]))
        found = [axis.point for axis in axes]
        points.write(token.valid, step.user, [token.job], found, before=timing.turn)
        flow.emit(
            self.drawn,
            timing.drawn,
            token.valid,
            job=token.job,
            step=token.step,
            user=step.user,
            choices=[axis.choices for axis in axes],
            points=found,
        )
        flow.emit(
            self.costs,
            timing.costs,
            flow.when("ends", token.valid, lambda last: last, token.is_last),
            job=token.job,
            costs=costs,
        )
        return flow.m

    def _random_words(self, flow: Dataflow, token: Any) -> list[Timed]:
        m, frame = flow.m, self._of_job(flow, token, self.vector, "frame").frame
        m.submodules.threefry = generator = Threefry()
        m.d.comb += generator.key.eq(Cat(self.settings.seed_low, self.settings.seed_high))
        m.d.comb += [generator.counter[0].eq(frame.value), generator.counter[1].eq(token.step[frame.time])]
        return Timed(m, generator.words, "word", frame.time + Threefry.LATENCY).items()

    def _noise(self, flow: Dataflow, word: Timed, sampler: int) -> Timed:
        upper = [self.settings[f"stratum{index}"] for index in range(len(tables.strata(self._config.samplers)))]
        bits = bits_for(2 * len(upper))

        def stratum(word: Value) -> Value:
            stride = Cat(Const(1, 1), word[STRIDE_SHIFT + 1 : STRIDE_SHIFT + bits])
            return sum((stride.shift_left(bit) for bit in range(bits) if sampler >> bit & 1), word[:bits])[:bits]

        def noise(stratum: Value) -> Value:
            size = named(flow.m, selected(stratum ^ (~stratum[-1]).as_signed(), upper), "size")
            return Mux(stratum[-1], size, -size)

        return flow.apply("noise", noise, flow.apply("stratum", stratum, word))

    def _cost_term(self, flow: Dataflow, axis: Axis, rest: Timed, diagonal: Timed) -> Timed:
        formats, f, most_bits = self._formats, self._fraction, self._records.most_bits
        # A point is its place less the middle one.
        lifted = flow.apply("lifted_rest", lambda x, r: x + r.shift_left(most_bits), rest, diagonal)
        exact = flow.apply("miss", operator.sub, lifted, flow.times("at_place", diagonal, axis.place))
        residual = flow.stored("residual", exact, f["coefficient"] + f["point"], formats["residual"])
        square = flow.stored(
            "square", flow.product("residual_square", residual, residual), 2 * f["residual"], formats["square"]
        )
        places = np.arange(2 << most_bits)
        priors = Registers.of(self._config, FixedArithmetic(formats)).prior_cost.raw[
            order_of(places, most_bits), places
        ]
        return flow.apply(
            "term", lambda square, place: square - constant_at(place, priors.tolist()), square, axis.place
        )


class Sweeper(Pass):
    """Each user in turn moves to its best point given the others, one step a clock. Then the samplers are weighed.

    For the steps ``k`` from the last, with ``e(s) = G[k, k] |s|^2 - 2 Re(conj(s) pull)``,

        pull = target[k] - sum over i != k of G[k, i] x[i]
        s = the point with the least e;    cost -= e(x[k]) - e(s);    x[k] = s

    A bit's evidence is the rise in ``e`` to the nearest point with the other bit. A sampler's weight is
    ``exp(-sharpness (cost - lowest))``, where ``lowest`` is the least of the costs and of the block's cost limit.

    Ports: it hears ``start``, ``whitened``, ``drawn``, ``costs``, ``entry`` and ``step``, and emits ``opinions`` and
    ``weights``; ``settings`` are the registers. Latency: ``Timing.opinions`` and ``Timing.weights`` from a token.
    Bit-exact with ``CentralUnit._sweep`` and ``_weights`` of :mod:`nagmimo.gram.algorithm.cu`.
    """

    def __init__(self, config: GramConfig) -> None:
        hears = {"start": "job"} | {name: name for name in ("whitened", "drawn", "costs", "entry", "step")}
        super().__init__(
            config, hears, {"opinions": "opinions", "weights": "weights"}, settings=In(Records(config).settings)
        )

    def elaborate(self, platform: Any) -> Module:
        flow, config, records, timing = self._flow(), self._config, self._records, self._timing
        formats, fraction = self._formats, self._fraction["matrix"] + 2 * records.most_bits
        token = self._vector_token(flow, self.start)
        step = self._of_step(flow, token, self.step, "user", "axis_bits", "later", "energy")
        target = self._of_job(flow, token, self.whitened, "target", passes=3).target.items()
        was = self._of_job(flow, token, self.drawn, "choices", passes=2).choices.items()

        shape, heard = records.drawn["points"].shape, flow.event(self.drawn, "drawn")
        drawn = Lanes(flow, "drawn", shape, config.users, timing.ticket_bits(2))
        drawn.write(heard.valid, heard.user, [heard.job], heard.points)
        moved = Lanes(flow, "moved", shape, config.users, timing.ticket_bits(1))
        points = [
            [flow.apply("point", Mux, has_moved, *pair) for pair in zip(new, old, strict=True)]
            for user, (new, old) in enumerate(zip(moved.read(token.job), drawn.read(token.job), strict=True))
            for has_moved in [flow.apply("has_moved", lambda later, user=user: later[user], step.later, clocks=0)]
        ]
        row = self._row(flow, token, "coupling")
        sums = flow.through("row", self._array(), by_sampler(points), row)

        pulls = [pull for of_sampler in sums for pull in less(flow, target, records.most_bits, of_sampler)]
        axes = [
            Axis(flow, f"axis{index}", records.most_bits, step.axis_bits, step.energy, pull)
            for index, pull in enumerate(pulls)
        ]
        moved.write(token.valid, step.user, [token.job], [axis.point for axis in axes], before=timing.turn)
        opinions = [
            flow.apply("opinion", Cat, *axis.opinion(bit, fraction, formats["evidence"]), clocks=0)
            for axis in axes
            for bit in range(records.most_bits)
        ]
        flow.emit(self.opinions, timing.opinions, token.valid, job=token.job, step=token.step, opinions=opinions)
        savings = [axis.rise_to("saving", old, fraction, formats["cost"]) for axis, old in zip(axes, was, strict=True)]
        totals = [
            flow.running(
                "saved",
                flow.total("step_saving", savings[first : first + 2]),
                token.is_first,
                config.users,
                timing.turn,
            )
            for first in range(0, len(savings), 2)
        ]
        ends = flow.when("ends", token.valid, lambda last: last, token.is_last)
        flow.emit(
            self.weights,
            timing.weights,
            ends,
            job=token.job,
            block=token.block,
            weights=self._weigh(flow, token, totals),
        )
        return flow.m

    def _array(self) -> Dots:
        """A coupling has a bit more than the matrix, for the negative of its imaginary part."""
        config, points = self._config, (self._formats["point"].word,) * self._config.samplers
        usual = Dots(points, self._formats["matrix"].word + 1, config.users, config.multiplier_bits)
        return min(usual, replace(usual, has_spare_bit=True), key=lambda array: array.dsps)

    def _weigh(self, flow: Dataflow, token: Any, savings: list[Timed]) -> list[Timed]:
        formats, f, time = self._formats, self._fraction, savings[0].time - READ_CLOCKS
        # Read late, since with few users the drawn costs are still under way when the last step starts.
        late = SimpleNamespace(job=flow.later(token.job, time))
        drawn = self._of_job(flow, late, self.costs, "costs", passes=2).costs.items()

        def read_limit(port: Any, block: Timed, name: str) -> Timed:
            return kept(flow, name, port, {"block": self._records.own_block_bits}, "cost_limit").read(block)

        limit = (
            self._from_its_factoriser(flow, self.step, flow.later(token.block, time), "limit", read_limit)
            .fields()
            .cost_limit
        )
        are_known = [
            flow.apply("is_known", lambda cost: cost != formats["cost"].highest, cost, clocks=0) for cost in drawn
        ]
        costs = [
            flow.apply("total_cost", lambda known, cost, saved: cost - Mux(known, saved, 0), *operands)
            for operands in zip(are_known, drawn, savings, strict=True)
        ]
        lowest = flow.total("lowest", [*costs, limit], lambda a, b: Mux(a < b, a, b))
        excesses = [flow.apply("excess", operator.sub, cost, lowest) for cost in costs]
        penalties = [
            flow.stored(
                "penalty",
                flow.product("sharpened", excess, self.settings.sharpness),
                f["cost"] + f["sharpness"],
                formats["penalty"],
            )
            for excess in excesses
        ]
        values = tables.weight(np.arange(formats["penalty"].highest + 1) / 2 ** f["penalty"])
        weights = flow.look_up("weight", formats["weight"], values, penalties)
        return [
            flow.apply("known_weight", lambda known, x: Mux(known, x, 0), *pair, clocks=0)
            for pair in zip(are_known, weights, strict=True)
        ]


def by_sampler(lanes: list[list[Timed]]) -> list[list[list[Timed]]]:
    """From each user's points, real then imaginary for each sampler, to each sampler's complex vector."""
    return [[lane[first : first + 2] for lane in lanes] for first in range(0, len(lanes[0]), 2)]
