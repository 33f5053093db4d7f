"""The records that pass between the CU's blocks."""

from amaranth import Shape, signed
from amaranth.lib import data, enum

from nagmimo.gradient.algorithm.randomness import SAMPLER_SHIFT
from nagmimo.gradient.design.algorithm import MAX_SAMPLERS, MAX_SAMPLES, MAX_STEPS, MAX_WALKS
from nagmimo.gradient.design.config import GradientConfig
from nagmimo.gradient.design.datapath import CONSTANTS
from nagmimo.gradient.link.register_map import EXPONENT_RANGE, register_map
from nagmimo.gradient.link.words import FRAME_ID_BITS, Words
from nagmimo.numerics.format import index_bits
from nagmimo_hw.arithmetic.fixed import shape_of
from nagmimo_hw.bus import settings_layout
from nagmimo_hw.gradient.network import link

#: A word's place in a random stream.
POSITION_BITS = SAMPLER_SHIFT + 1


class Event(enum.Enum):
    """What starts a pass over a frame's tiles."""

    ARRIVED = 0  #: every DU holds the frame
    PREPARED = 1  #: its learning rates are ready
    ANSWERED = 2  #: the DUs have answered its last request


class Ask(enum.Enum):
    """The request that a pass ends with."""

    NOTHING = 0
    ENERGIES = 1
    STEP = 2  #: the gradient of a mini-batch
    PROPOSAL = 3  #: the cost of the walk's candidate
    START = 4  #: the cost of a random vector
    SCORES = 5  #: the full gradient at the candidate


def settings(config: GradientConfig) -> data.StructLayout:
    return settings_layout(register_map(config))


def noise() -> data.StructLayout:
    exponent = Shape.cast(range(EXPONENT_RANGE[0], EXPONENT_RANGE[1] + 1))
    return data.StructLayout({"mantissa": shape_of(CONSTANTS["mantissa"]), "exponent": exponent})


def arrival(config: GradientConfig) -> data.StructLayout:
    return data.StructLayout({"context": Words(config).context_bits, "frame": 32, "noise": noise()})


def levels(config: GradientConfig) -> data.ArrayLayout:
    return data.ArrayLayout(config.constellation.axis_bits, 2 * config.user_lanes)


def gradients(config: GradientConfig) -> data.ArrayLayout:
    return data.ArrayLayout(shape_of(config.signal_formats["total_gradient"]), 2 * config.user_lanes)


def place(config: GradientConfig) -> data.StructLayout:
    """A tile of a frame, and the address of its vectors."""
    return data.StructLayout({"tile": index_bits(config.tiles), "context": Words(config).context_bits})


def token(config: GradientConfig) -> data.StructLayout:
    """One tile of a pass."""
    fields = {"event": Event, "place": place(config), "last": 1, "spoiled": 1}
    return data.StructLayout(fields | {"sums": link.sums(config, config.clusters)})


def draws() -> data.StructLayout:
    """Whose random numbers, and from where in their stream."""
    return data.StructLayout({"frame": 32, "sampler": range(MAX_SAMPLERS), "position": POSITION_BITS})


def sampler_state(config: GradientConfig) -> data.StructLayout:
    cost = shape_of(config.signal_formats["total_cost"])
    return data.StructLayout(
        {
            "asked": Ask,
            "sampler": range(MAX_SAMPLERS),
            "sample": range(MAX_SAMPLES),
            "step": range(MAX_STEPS),
            "walk": range(MAX_WALKS),
            "walk_position": range(MAX_SAMPLES * config.users),
            "deck_position": POSITION_BITS,
            "dealt": index_bits(config.clusters),
            **dict.fromkeys(["at_start", "has_current", "has_best"], 1),
            **dict.fromkeys(["cost", "current_cost", "best_cost"], cost),
        }
    )


def decision(config: GradientConfig) -> data.StructLayout:
    """What the vector datapath does with one tile."""
    flags = [
        "last",
        "spoiled",
        "release",
        "descend",
        "accept",
        "better",
        "restart",
        "reset",
        "report",
        "first",
        "finish",
    ]
    return data.StructLayout(
        {
            "place": place(config),
            "ask": Ask,
            **dict.fromkeys(flags, 1),
            "next_step": range(MAX_STEPS),
            "walk": range(MAX_WALKS),
            "cost": shape_of(config.signal_formats["total_cost"]),
        }
    )


def deal(config: GradientConfig) -> data.StructLayout:
    return data.StructLayout(
        {"context": Words(config).context_bits, "draws": draws(), "dealt": index_bits(config.clusters)}
    )


def rate(config: GradientConfig) -> data.StructLayout:
    formats = config.signal_formats
    most = formats["descent_product"].word + formats["descent"].word + 1
    return data.StructLayout({"mantissa": shape_of(formats["rate"]), "shift": most.bit_length()})


def report(config: GradientConfig) -> data.StructLayout:
    """A tile of a sample for the soft output. With ``finish`` the frame's result follows from it."""
    return data.StructLayout(
        {
            "context": Words(config).context_bits,
            **dict.fromkeys(["first", "finish", "spoiled"], 1),
            "cost": shape_of(config.signal_formats["total_cost"]),
            "gradients": gradients(config),
            "candidate": levels(config),
            "best": levels(config),
        }
    )


def score_shape(config: GradientConfig) -> Shape:
    """One bit wider than a score, to hold the value that stands for a level never seen."""
    return signed(config.signal_formats["score"].word + 1)


def result_beat(config: GradientConfig) -> data.StructLayout:
    return data.StructLayout({"data": Words(config).result_bits, "last": 1, "id": FRAME_ID_BITS})
