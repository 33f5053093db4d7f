"""The settings for a real uplink: interference, movement, and a slot's samples in place of H and y."""

from typing import Annotated, Any, Literal

from pydantic import Field

from nagmimo.design.fields import AnyCase, Settings, Whole

MAX_INTERFERENCE_COLUMNS, MAX_DRIFT_ROUNDS, MAX_TIME_BLOCKS = 32, 8, 4
#: In a receiver, so many neighbouring subcarriers share their interference columns.
RUN = 4
#: The defaults that ``receiver = true`` changes.
RECEIVER_DEFAULTS: dict[str, Any] = {"interference_columns": 12, "drift_rounds": 2, "time_blocks": 2}
#: And those of the samplers. With an estimated channel, LMMSE deserves more say.
RECEIVER_ALGORITHM = {"sharpness": 0.6, "lmmse_weight": 0.5}
#: Part of the build number, so that a driver refuses a bitstream which treats the same packets in another way.
INTAKE_REVISIONS = {"int16": 0, "bfp9": 1}
#: A receiver's DU is silent while it estimates, and DUs on unlike clocks drift apart by part of that.
RECEIVER_TIMEOUT = 1 << 20


class Reception(Settings):
    receiver: bool = Field(False, description="take a slot's grid, and estimate the channels from its pilots")
    input_format: Annotated[Literal["int16", "bfp9"], AnyCase] = Field(
        "int16", description="a receiver's samples: int16, or bfp9 for O-RAN block floating point"
    )
    interference_columns: Whole = Field(
        0, ge=0, le=MAX_INTERFERENCE_COLUMNS, description="K, samples of the interference that are rejected"
    )
    rejection: Annotated[Literal["joint", "local"], AnyCase] = Field(
        "joint", description="joint uses the whole array; local works in each DU, and spares the links"
    )
    drift_rounds: Whole = Field(0, ge=0, le=MAX_DRIFT_ROUNDS, description="corrections for a channel that moves")
    time_blocks: Whole = Field(
        1, ge=1, le=MAX_TIME_BLOCKS, description="parts of a receiver's slot that each have their own factorisation"
    )

    @property
    def is_plain(self) -> bool:
        """Whether it only detects on a known, still channel."""
        return not (self.receiver or self.interference_columns or self.drift_rounds)


#: The settings of a design that is only a detector.
PLAIN: dict[str, Any] = {name: field.default for name, field in Reception.model_fields.items()}
