"""From the samplers' opinions and LMMSE's to LLRs."""

from types import SimpleNamespace
from typing import Any

import numpy as np
from amaranth import Module, Mux
from amaranth.lib.wiring import In

from nagmimo.gram.algorithm import tables
from nagmimo.gram.design.config import GramConfig
from nagmimo.gram.link.words import BLANK_EXPONENT
from nagmimo.numerics.format import bits_for
from nagmimo_hw.arithmetic.dataflow import Dataflow, Timed
from nagmimo_hw.arithmetic.fixed import clamp
from nagmimo_hw.arithmetic.logic import constant_at
from nagmimo_hw.arithmetic.pipeline import delayed
from nagmimo_hw.gram.cu.axis import Axis
from nagmimo_hw.gram.cu.functions import logarithms
from nagmimo_hw.gram.cu.passes import Pass
from nagmimo_hw.gram.cu.records import Records


class Voter(Pass):
    """Adds up each bit's weighted probabilities and takes the logarithm of their ratio, one user a clock.

    With ``p`` a sampler's chance that the bit is one, and ``L`` LMMSE's summed likelihood of each value of the bit,

        llr = ln(sum of weight p + lmmse_weight L[1]) - ln(sum of weight (1 - p) + lmmse_weight L[0])

    Ports: it hears ``weights``, which start it, ``opinions``, ``estimate``, ``vector`` beats, ``step`` and ``lmmse``,
    and emits ``llrs``; ``settings`` are the registers. Latency: ``Timing.llrs`` from a token.
    Bit-exact with ``CentralUnit._lmmse`` and ``_vote`` of :mod:`nagmimo.gram.algorithm.cu`.
    """

    def __init__(self, config: GramConfig) -> None:
        hears = {"vector": "vector_beat"} | {
            name: name for name in ("weights", "opinions", "estimate", "step", "lmmse")
        }
        super().__init__(config, hears, {"llrs": "llrs"}, settings=In(Records(config).settings))

    def elaborate(self, platform: Any) -> Module:
        flow, formats, most_bits = self._flow(), self._formats, self._records.most_bits
        token = self._vector_token(flow, self.weights)
        step = self._of_step(flow, token, self.step, "user", "axis_bits")
        exponent = self._of_job(flow, token, self.vector, "exponent").exponent
        bits = flow.apply("bits", lambda bits, e: Mux(e == BLANK_EXPONENT, 0, bits), step.axis_bits, exponent)
        masses, equalised = self._lmmse(flow, token, step.axis_bits)
        votes = self._samplers(flow, token, delay=masses[0][0].time - 6 - bits_for(self._config.samplers))

        sums = [
            flow.apply(
                "vote",
                lambda a, b: (a + b)[: self._vote_bits].as_unsigned(),
                flow.product("lmmse_vote", mass, self.settings.lmmse_weight),
                vote,
            )
            for pairs in zip(masses, votes, strict=True)
            for mass, vote in zip(*pairs, strict=True)
        ]
        logs, clip, llrs = logarithms(flow, "log", sums), self.settings.llr_clip, []
        least = delayed(flow.m, -clip, 1, "least")
        for index in range(2 * most_bits):
            ratio = flow.apply("ratio", lambda zeros, ones: ones - zeros, *logs[2 * index : 2 * index + 2])
            llr = flow.stored("llr", ratio, self._fraction["logarithm"], formats["llr"])
            llrs.append(
                flow.apply(
                    "clipped", lambda x, bits, bit=index // 2: Mux(bits > bit, clamp(x, least, clip), 0), llr, bits
                )
            )
        fields = {"job": token.job, "user": step.user, "llrs": llrs, "last": token.is_last}
        fields |= {"equalised": equalised} if self._config.receiver else {}
        flow.emit(self.llrs, self._timing.llrs, token.valid, **fields)
        return flow.m

    @property
    def _vote_bits(self) -> int:
        voters = self._config.samplers + self._config.constellation.side
        return self._fraction["weight"] + self._fraction["probability"] + voters.bit_length()

    def _table(self, flow: Dataflow, name: str, function: Any, evidence: list[Timed]) -> list[Timed]:
        format = self._formats["evidence"]
        values = function(np.arange(format.highest + 1) / 2**format.fraction)
        return flow.look_up(name, self._formats["probability"], values, evidence)

    def _samplers(self, flow: Dataflow, token: Any, delay: int) -> list[list[Timed]]:
        """For each bit of the symbol, the weighted chances of a zero and of a one."""
        most_bits, certain = self._records.most_bits, self._fraction["probability"]
        # Reading late is cheaper than delaying all these until LMMSE's are ready.
        late = SimpleNamespace(job=flow.later(token.job, delay), step=flow.later(token.step, delay))
        weights = self._of_job(flow, late, self.weights, "weights", passes=2).weights.items()
        opinions = [
            one.fields() for one in self._of_job(flow, late, self.opinions, "opinions", passes=2).opinions.items()
        ]
        doubts = self._table(flow, "doubt", tables.doubt, [opinion.evidence for opinion in opinions])
        chances = [
            flow.apply(
                "chance",
                lambda label, doubt: Mux(label, (1 << certain) - doubt, doubt)[: certain + 1].as_unsigned(),
                opinion.label,
                doubt,
            )
            for opinion, doubt in zip(opinions, doubts, strict=True)
        ]
        everyone, votes = flow.total("total_weight", weights), []
        for bit, axis in np.ndindex(most_bits, 2):
            own = chances[axis * most_bits + bit :: 2 * most_bits]
            ones = flow.total("ones", [flow.product("weighted", *pair) for pair in zip(weights, own, strict=True)])
            votes.append(
                [flow.apply("zeros", lambda total, ones: total.shift_left(certain) - ones, everyone, ones), ones]
            )
        return votes

    def _lmmse(self, flow: Dataflow, token: Any, bits: Timed) -> tuple[list[list[Timed]], list[Timed]]:
        """For each bit of the symbol, the summed likelihoods of a zero and of a one. And the pull and the energy."""
        formats, f, most_bits = self._formats, self._fraction, self._records.most_bits
        lmmse = self._of_step(flow, token, self.lmmse, "precision", "exponent", "energy")
        estimate = self._of_job(flow, token, self.estimate, "estimate", passes=4).estimate.items()
        products = [flow.product("pull_product", part, lmmse.precision) for part in estimate]
        pulls = flow.scaled("pull", products, f["estimate"] + f["reciprocal"], lmmse.exponent, formats["target"])
        fraction, side, by_axis = f["matrix"] + 2 * most_bits, 1 << most_bits, []
        # A point's bits follow from its first choices alone, so the highest order's labels serve all.
        labels = self._config.constellation.labels
        exists = [
            flow.apply(
                "exists", constant_at, bits, [int(level % (side >> count) == 0) for count in range(most_bits + 1)]
            )
            for level in range(side)
        ]
        for index, pull in enumerate(pulls):
            lifted = flow.apply("lifted_pull", lambda x: x.shift_left(most_bits), pull, clocks=0)
            axis = Axis(flow, f"lmmse{index}", most_bits, bits, lmmse.energy, lifted)
            evidence = [axis.rise_to_level(level, fraction, formats["evidence"]) for level in range(side)]
            likely = self._table(flow, f"likelihood{index}", tables.weight, evidence)
            likely = [
                flow.apply("likely", lambda exists, x: Mux(exists, x, 0), *pair)
                for pair in zip(exists, likely, strict=True)
            ]
            by_axis.append(
                [
                    [
                        flow.total("mass", [likely[level] for level in np.flatnonzero(column == value)])
                        for value in (0, 1)
                    ]
                    for column in labels.T
                ]
            )
        return [by_axis[axis][bit] for bit, axis in np.ndindex(most_bits, 2)], [*pulls, lmmse.energy]
