"""The second half of the datapath."""

from typing import Any

from amaranth import Cat, Module, Mux, Signal, Value, signed
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from nagmimo import Config
from nagmimo.link.words import OPERATION_BITS, Operation, Words
from nagmimo.numerics.format import bits_for
from nagmimo_hw.arithmetic.dot import ComplexDot
from nagmimo_hw.arithmetic.fixed import pack, requantise, vector_of
from nagmimo_hw.arithmetic.pipeline import delayed
from nagmimo_hw.du.storage import channel_block


class Projection(wiring.Component):
    """All three answers are sums over antennas of ``conj(a) b``, so one array computes them.

    The gradient is ``-conj(h) r``, the energy ``conj(h) h``, and the cost ``conj(r) r`` on user lane 0.
    Takes a tile of a group every clock, using ``3 * antenna_lanes * user_lanes`` multipliers. ``latency``
    clocks after a tile of the last group, ``word`` is that tile's response beat. Bit-exact with
    ``energy``, ``gradient`` and ``cost`` of ``algorithm.du``.
    """

    def __init__(self, config: Config) -> None:
        self._config = config
        super().__init__(
            {
                "channel": In(channel_block(config)),
                "residual": In(vector_of(config.formats.residual, config.antenna_lanes)),
                "operation": In(OPERATION_BITS),
                "first_group": In(1),
                "word": Out(Words(config).response_bits),
                "saturated": Out(1),
            }
        )

    @staticmethod
    def latency(config: Config) -> int:
        return ComplexDot.latency(config.antenna_lanes) + 3

    def elaborate(self, platform: Any) -> Module:
        m, config = Module(), self._config
        formats, words, latency = config.signal_formats, Words(config), self.latency(config)
        channel_bits = formats["channel"].word
        either = max(channel_bits, formats["residual"].word)
        starts = delayed(m, self.first_group, latency - 2, "starts")
        sums: list[Value] = []
        for lane in range(config.user_lanes):
            dot = ComplexDot(config.antenna_lanes, channel_bits if lane else either, either, conjugate=True)
            m.submodules[f"user{lane}"] = dot
            self._choose_operands(m, lane, dot)
            sums += [self._accumulate(m, dot.sum[part], starts, f"sum{lane}_{part}") for part in ("real", "imag")]

        answers = {
            Operation.ENERGY: ("energy", sums[::2]),
            Operation.GRADIENT: ("gradient", [-total for total in sums]),
            Operation.COST: ("cost", sums[:1]),
        }
        beats = {}
        for operation, (name, totals) in answers.items():
            fraction = formats[f"{name}_sum"].fraction
            stored = [requantise(m, total, fraction, formats[name], f"{name}{i}") for i, total in enumerate(totals)]
            word = pack(words.response[operation], [value for value, _ in stored])
            beats[operation] = Cat(Cat(over for _, over in stored).any(), word)
        asked = delayed(m, self.operation, latency - 1, "asked")
        other = Mux(asked == Operation.COST, beats[Operation.COST], beats[Operation.ENERGY])
        answer = Mux(asked == Operation.GRADIENT, beats[Operation.GRADIENT], other)
        m.d.comb += Cat(self.saturated, self.word).eq(delayed(m, answer, 1, "response"))
        return m

    def _choose_operands(self, m: Module, lane: int, dot: ComplexDot) -> None:
        for antenna in range(self._config.antenna_lanes):
            for part in ("real", "imag"):
                h, r = self.channel[antenna][lane][part], self.residual[antenna][part]
                left = h if lane else Mux(self.operation == Operation.COST, r, h)
                right = Mux(self.operation == Operation.ENERGY, h, r)
                m.d.comb += [
                    dot.left[antenna][part].eq(delayed(m, left, 1, f"left{antenna}_{lane}_{part}")),
                    dot.right[antenna][part].eq(delayed(m, right, 1, f"right{antenna}_{lane}_{part}")),
                ]

    def _accumulate(self, m: Module, term: Value, starts: Value, name: str) -> Value:
        """A job has no gaps, so a tile's running sum comes round a plain delay line just when it is due."""
        total = Signal(signed(len(term) + bits_for(self._config.groups)), name=name, reset_less=True)
        earlier = delayed(m, total, self._config.tiles - 1, f"{name}_earlier") if self._config.groups > 1 else 0
        m.d.sync += total.eq(Mux(starts, 0, earlier) + term)
        return total
