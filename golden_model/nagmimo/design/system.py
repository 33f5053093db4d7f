"""The size of the receiver. With the formats, it fixes the silicon."""

import re
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from nagmimo.design.decoders import DECODERS, DEFAULT_DECODER, Convention, decoder_name
from nagmimo.design.fields import Settings, Whole
from nagmimo.qam import ORDERS, Qam, constellation

MAX_ANTENNAS = 4096
MAX_USERS = 256


def qam_order(value: Any) -> int:
    name = re.sub(r"qam|[-_ ]|\.0$", "", str(value).lower()).replace("qpsk", "4")
    if name not in map(str, ORDERS):
        raise ValueError("Choose 4 (QPSK), 16, 64 or 256.")
    return int(name)


class System(Settings):
    antennas: Whole = Field(ge=1, le=MAX_ANTENNAS, description="B, receive antennas")
    users: Whole = Field(ge=1, le=MAX_USERS, description="U, single-antenna users")
    clusters: Whole = Field(1, ge=1, description="C, DUs; it divides the antennas")
    qam: Annotated[int, BeforeValidator(qam_order)] = Field(16, description="M: 4, 16, 64 or 256")
    decoder: Annotated[str, BeforeValidator(decoder_name)] = Field(
        DEFAULT_DECODER, description="whose LLRs: sionna, srsran, oai, sd_fec or matlab"
    )

    @model_validator(mode="after")
    def _clusters_are_equal(self) -> Self:
        if self.antennas % self.clusters:
            choices = ", ".join(map(str, _divisors(self.antennas)))
            raise ValueError(
                f"clusters = {self.clusters} does not divide antennas = {self.antennas}. Choose from: {choices}."
            )
        return self

    @property
    def cluster_antennas(self) -> int:
        """B_c, the antennas of one DU."""
        return self.antennas // self.clusters

    @property
    def constellation(self) -> Qam:
        return constellation(self.qam)

    @property
    def convention(self) -> Convention:
        """The sign, format and range of the decoder's LLRs."""
        return DECODERS[self.decoder]


def default_clusters(antennas: int, each: int = 4) -> int:
    """As many DUs as keep ``each`` antennas each, up to the paper's 32."""
    return max(count for count in _divisors(antennas) if count <= max(1, min(32, antennas // each)))


def _divisors(number: int) -> list[int]:
    return [divisor for divisor in range(1, number + 1) if number % divisor == 0]
