"""Where a port's pilots lie, and its cover codes: TS 38.211, 6.4.1.1."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

PRB_SUBCARRIERS = 12


class Port(NamedTuple):
    cdm_group: int
    frequency_cover: int  #: 1 if every second pilot is negated
    time_cover: int  #: 1 if the second of a double symbol is


class Pattern(NamedTuple):
    """A DMRS type. A CDM group's pilots come in pairs, over which the cover code in frequency runs."""

    cdm_groups: int
    within_pair: int  #: subcarriers from a pair's first pilot to its second
    between_groups: int  #: and from one CDM group to the next

    @property
    def pair_spacing(self) -> int:
        return 2 * self.cdm_groups

    @property
    def pilots_per_prb(self) -> int:
        """Of one CDM group."""
        return PRB_SUBCARRIERS // self.cdm_groups

    def port(self, number: int) -> Port:
        return Port(number // 2 % self.cdm_groups, number % 2, number // (2 * self.cdm_groups))

    def subcarriers(self, cdm_group: int, prbs: int) -> NDArray[np.int64]:
        pair, second = np.divmod(np.arange(prbs * self.pilots_per_prb), 2)
        return pair * self.pair_spacing + second * self.within_pair + cdm_group * self.between_groups


PATTERNS = {1: Pattern(2, 2, 1), 2: Pattern(3, 1, 2)}


def cover(is_alternating: int, length: int) -> NDArray[np.int64]:
    """A cover code, repeated."""
    return 1 - 2 * is_alternating * (np.arange(length) % 2)
