"""Settings that change the hardware's speed and area, and never a result."""

from pydantic import Field

from nagmimo.design.fields import Settings, Whole
from nagmimo.design.system import System


class Hardware(Settings):
    antenna_lanes: Whole = Field(ge=1, description="antennas that a DU works on in one clock")
    user_lanes: Whole = Field(ge=1, description="users that a DU works on in one clock, and in one beat")
    contexts: Whole = Field(ge=1, le=64, description="frames that a DU holds at once")
    channel_slots: Whole = Field(ge=1, le=64, description="different channels among them")
    tag_bits: Whole = Field(ge=1, le=16, description="width of the tag that a response echoes")


def default_hardware(system: System) -> dict[str, int]:
    # The fewest lanes that need no more beats than eight would, so that few of them idle.
    beats = -(-system.users // 8)
    return {
        "antenna_lanes": 2 if system.cluster_antennas % 2 == 0 else 1,
        "user_lanes": -(-system.users // beats),
        "contexts": 4,
        "channel_slots": 4,
        "tag_bits": 8,
    }
