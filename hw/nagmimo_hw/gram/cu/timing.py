"""The clocks of a core, as sums of its blocks' stages. Each pipeline is held to its figure here when it is built."""

from nagmimo.gram.design.config import GramConfig
from nagmimo.numerics.format import bits_for
from nagmimo_hw.arithmetic.dataflow import PRODUCT_CLOCKS, READ_CLOCKS, SCALE_CLOCKS
from nagmimo_hw.arithmetic.memories import TABLE_LATENCY
from nagmimo_hw.arithmetic.multiplier import Multiplier
from nagmimo_hw.arithmetic.pipeline import OPERAND_CLOCKS
from nagmimo_hw.arithmetic.threefry import Threefry
from nagmimo_hw.flow.queue import Queue
from nagmimo_hw.gram.cu.axis import Axis
from nagmimo_hw.gram.cu.functions import LOGARITHM_CLOCKS, RECIPROCAL_CLOCKS
from nagmimo_hw.gram.cu.results import Results
from nagmimo_hw.gram.cu.schedule import Schedule


def _stages(names: str) -> int:
    """The clocks of these operations, which take one each. Most have the name of their register in the block."""
    return len(names.split())


class Timing:
    """A *turn* is the clocks between two steps of one job. The others count from a step's token to its event."""

    def __init__(self, config: GramConfig) -> None:
        self._config, users, bits = config, config.users, config.constellation.axis_bits
        widest, rise = _widest_multiplier(config).latency, Axis.rise_clocks(bits)
        product = max(PRODUCT_CLOCKS, _stages("operand") + widest)
        dots = OPERAND_CLOCKS + widest + _stages("three_products_to_two_parts") + bits_for(users)
        # The end of a row of a triangular solve: ``less``, and then ``Pass._solved``.
        solved = _stages("rest rounded") + product + SCALE_CLOCKS

        self.precision = _stages("seen peak least is_resolved noise") + TABLE_LATENCY
        scale = READ_CLOCKS + _stages("row bits") + PRODUCT_CLOCKS
        of_gram = scale + product + SCALE_CLOCKS + product + _stages("lower imag")
        row = max(of_gram, 2 * READ_CLOCKS + _stages("earlier") + dots) + solved
        self.entry = row + _stages("diagonal spacing")
        next_pivot = row + product + _stages("taken remaining remaining_pivot pivot closeness best")
        self.factor_turn = _whole_rows(next_pivot + users, users)

        target = 2 * READ_CLOCKS + _stages("matched") + product + SCALE_CLOCKS
        if config.drift_rounds:
            target = max(target, READ_CLOCKS + dots + SCALE_CLOCKS + _stages("still stored"))
        self.whitened = max(2 * READ_CLOCKS + dots, target) + solved + _stages("z")
        self.estimate = READ_CLOCKS + dots + solved
        self.inverse_turn = _whole_rows(self.estimate + _stages("write"), users)
        variance = self.estimate + product + _stages("energy row_energy")
        self.lmmse = variance + RECIPROCAL_CLOCKS + SCALE_CLOCKS + _stages("sinr")

        # A slicer takes a clock for each bit of an axis.
        noise = READ_CLOCKS + Threefry.LATENCY + _stages("stratum noise")
        self.drawn = max(noise, READ_CLOCKS + dots + _stages("rest")) + _stages("noisy") + bits
        residual = self.drawn + _stages("at_place_term") + bits_for(bits + 1) + _stages("miss residual")
        self.costs = residual + product + _stages("square term step_cost cost_sum cost")
        self.opinions = READ_CLOCKS + _stages("point") + dots + _stages("rest") + bits + rise
        lowest = self.opinions + _stages("step_saving saved total_cost") + bits_for(config.samplers + 1)
        self.weights = lowest + _stages("excess") + product + _stages("penalty") + TABLE_LATENCY

        # Half of an axis's levels have each value of a bit, so their sum is a tree of ``bits - 1`` clocks.
        masses = READ_CLOCKS + product + SCALE_CLOCKS + bits + rise + TABLE_LATENCY + _stages("likely") + bits - 1
        self.llrs = masses + PRODUCT_CLOCKS + _stages("vote") + LOGARITHM_CLOCKS + _stages("ratio llr clipped")
        self.travel = self.estimate + _stages("inside") + product + _stages("latest damped travel")
        self.drift = users + 2 * READ_CLOCKS + _stages("part") + product + SCALE_CLOCKS + product + _stages("value")
        self.turn = max(self.whitened, self.drawn, self.travel * (config.drift_rounds > 0)) + _stages("write")

    def ticket_bits(self, passes: int) -> int:
        """The low bits of a job that tell it from all others that are within ``passes`` passes of it."""
        overlap = -(-2 // self._config.users) if passes > 1 else 0
        return bits_for(min(self._config.contexts, self.turn * (passes + overlap)))

    @property
    def block(self) -> int:
        """From a Gram matrix's last beat to the clock in which its first vector may start."""
        users = self._config.users
        start, rest_of_row = Queue.LATENCY + Schedule.LATENCY, users - 1
        factorising = self.precision + start + (users + 1) * self.factor_turn + rest_of_row
        inverting = start + (users - 1) * self.inverse_turn + rest_of_row + self.lmmse
        return factorising + inverting + _stages("prepared")

    @property
    def vector(self) -> int:
        """From that clock to its result's last beat."""
        users = self._config.users
        # The forward solver and the drawer hand on after their last turn. The sweeper and the voter do not wait for it.
        sweeping, voting = ((users - 1) * self.turn + last for last in (self.weights, self.llrs))
        whole_passes = 2 + 2 * self._config.drift_rounds
        passes = Schedule.LATENCY + whole_passes * users * self.turn + sweeping + Schedule.LATENCY + voting
        return passes + Results.LATENCY + self._config.tiles - 1


def _whole_rows(clocks: int, users: int) -> int:
    return -(-clocks // users) * users


def _widest_multiplier(config: GramConfig) -> Multiplier:
    """No product of a core has more pieces. An operand can grow by a bit in a pre-adder, or to get a sign."""
    words = {name: format.word + 1 for name, format in config.signal_formats.items()}
    data = ["total_gram", "total_matched", "schur", "whitened", "remainder", "estimate", "total_cost"]
    weights = ["inverse_root", "factor", "coefficient", "estimate"]
    if config.drift_rounds:
        data, weights = [*data, "drift"], [*weights, "travel", "time"]
    left, right = (max(words[name] for name in names) for names in (data, weights))
    return Multiplier(left, right, config.multiplier_bits)
