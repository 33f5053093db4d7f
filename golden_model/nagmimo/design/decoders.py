"""How each channel decoder wants its LLRs."""

import math
from typing import NamedTuple

from nagmimo.numerics.format import Format


class Convention(NamedTuple):
    sign: int  #: of the LLR of a bit that is probably 1
    format: Format | None  #: with none, any will do
    most: float  #: the largest magnitude that it takes

    @property
    def meaning(self) -> str:
        return "log P(1) / P(0)" if self.sign > 0 else "log P(0) / P(1)"


#: srsRAN and OpenAirInterface take bytes. Three fraction bits fill one at the usual clip levels.
DECODERS = {
    "sionna": Convention(1, None, math.inf),
    "srsran": Convention(-1, Format(True, 8, 3), 120 / 8),
    "oai": Convention(-1, Format(True, 8, 3), 127 / 8),
    "sd_fec": Convention(1, Format(True, 8, 2), 7.75),
    "matlab": Convention(-1, None, math.inf),
}
DEFAULT_DECODER = next(iter(DECODERS))


def decoder_name(value: object) -> str:
    spelt = "".join(filter(str.isalnum, str(value).lower())).replace("openairinterface", "oai")
    for name in DECODERS:
        if name.replace("_", "") == spelt:
            return name
    raise ValueError(f"Choose from: {', '.join(DECODERS)}.")
