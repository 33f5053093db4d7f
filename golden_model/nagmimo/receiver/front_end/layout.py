"""All that the steps need to know of a group and that follows from the schedule."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray

from nagmimo.gram.design.config import GramConfig
from nagmimo.nr.dmrs import PATTERNS, PRB_SUBCARRIERS, Pattern, Port
from nagmimo.receiver.front_end.parameters import Parameters
from nagmimo.receiver.schedule import Stretch


@dataclass(frozen=True, eq=False)
class Layout:
    """A *pair* is the two ports that share a CDM group and a cover code in time. Either or both may be unused.

    A *position* is a single or double pilot symbol. Times are in half symbols from the pilots' middle, and places in
    half subcarriers from the middle of a pair's pilots, so both are whole numbers.
    """

    config: GramConfig
    parameters: Parameters
    pattern: Pattern
    width: int  #: in PRBs
    cdm_groups: int  #: without data
    pilot_symbols: tuple[int, ...]
    length: int  #: symbols at each position
    pilot_amplitude: float
    data_symbols: tuple[int, ...]
    ports: tuple[Port, ...]  #: of the layers

    @property
    def pairs(self) -> int:
        return self.cdm_groups * self.length

    @property
    def positions(self) -> int:
        return len(self.pilot_symbols) // self.length

    @property
    def pilots(self) -> int:
        """Of a pair, at one position."""
        return self.width * self.pattern.pilots_per_prb

    @property
    def rows(self) -> int:
        """All pilots at one antenna, and so the values that they become."""
        return self.pairs * self.positions * self.pilots

    @property
    def terms(self) -> int:
        """Of a channel in time: its mean, and any slope."""
        return min(self.config.terms, self.positions)

    @cached_property
    def fitted(self) -> dict[Port, int]:
        """The ports that get taps, each with the layer whose delay it has. The layers' own come first.

        A moving channel leaks into the other cover code in time. An unused port there keeps that from the empty rows.
        """
        own = {port: layer for layer, port in enumerate(self.ports)}
        leaks = {port._replace(time_cover=1 - port.time_cover): layer for port, layer in own.items() if self.length > 1}
        return own | {port: layer for port, layer in leaks.items() if port not in own}

    @cached_property
    def fitted_pairs(self) -> NDArray[np.int64]:
        return np.array([port.cdm_group * self.length + port.time_cover for port in self.fitted], np.int64)

    @cached_property
    def fitted_covers(self) -> NDArray[np.int64]:
        """In frequency."""
        return np.array([port.frequency_cover for port in self.fitted], np.int64)

    @property
    def pair_of(self) -> NDArray[np.int64]:
        """For each layer."""
        return self.fitted_pairs[: len(self.ports)]

    @property
    def cover_of(self) -> NDArray[np.int64]:
        return self.fitted_covers[: len(self.ports)]

    @cached_property
    def covers(self) -> tuple[tuple[int, ...], ...]:
        """For each pair, those of its fitted ports."""
        return tuple(
            tuple(sorted(self.fitted_covers[self.fitted_pairs == pair].tolist())) for pair in range(self.pairs)
        )

    @cached_property
    def is_paired(self) -> NDArray[np.bool_]:
        """For each pair, whether both its ports are fitted."""
        return np.array([len(covers) == 2 for covers in self.covers])

    @cached_property
    def taps(self) -> int:
        kind = 1 + list(PATTERNS.values()).index(self.pattern) if self.is_paired.any() else 0
        return self.parameters.taps[kind][self.width - 1]

    @property
    def term_taps(self) -> tuple[int, ...]:
        return (self.taps, min(self.taps, self.parameters.slope_taps))[: self.terms]

    @cached_property
    def tap_rows(self) -> NDArray[np.int64]:
        """(layers, positions, taps): their places among the values that the pilots become."""
        return self._fitted_rows[: len(self.ports)]

    @cached_property
    def empty_rows(self) -> NDArray[np.int64]:
        """The values that hold only noise and interference."""
        leaks = self._fitted_rows[len(self.ports) :, :, : self.parameters.unmixed_taps]
        return np.setdiff1d(np.arange(self.rows), np.concatenate([self.tap_rows.ravel(), leaks.ravel()]))

    @cached_property
    def searched_rows(self) -> NDArray[np.int64]:
        """Those, and then as many of the weaker half of the taps as are needed."""
        weakest_first = self.tap_rows[..., : (self.taps - 1) // 2 : -1].transpose(2, 0, 1).ravel()
        return np.concatenate(
            [self.empty_rows, weakest_first[: max(0, self.parameters.searched - len(self.empty_rows))]]
        )

    @property
    def quiet_rows(self) -> int:
        """So many of the first searched rows stand for the noise and the interference: the empty ones, if any are."""
        return len(self.empty_rows) or len(self.searched_rows)

    @property
    def is_joint(self) -> bool:
        """Whether one site rejects interference for all DUs."""
        return self.config.rejection_sites == 1

    @property
    def site_antennas(self) -> int:
        """Those that reject interference together."""
        return self.config.antennas // self.config.rejection_sites

    @property
    def beams(self) -> int:
        return min(self.config.interference_columns, self.site_antennas, 3 * len(self.searched_rows) // 4)

    @cached_property
    def places(self) -> NDArray[np.int64]:
        """Of a pair's pilots."""
        subcarriers = self.pattern.subcarriers(0, self.width)
        return 2 * subcarriers - subcarriers[-1]

    @cached_property
    def data_places(self) -> NDArray[np.int64]:
        """(layers, subcarriers)"""
        firsts = np.array([port.cdm_group * self.pattern.between_groups for port in self.ports], np.int64)
        return 2 * (np.arange(PRB_SUBCARRIERS * self.width) - firsts[:, None]) + self.places[0]

    @cached_property
    def pilot_times(self) -> NDArray[np.int64]:
        """Of the positions."""
        return 2 * np.array(self.pilot_symbols[:: self.length]) + self.length - 1 - self._middle

    @cached_property
    def data_times(self) -> NDArray[np.int64]:
        return 2 * np.array(self.data_symbols) - self._middle

    @cached_property
    def time_blocks(self) -> list[slice]:
        """Of the data symbols. Each has a factorisation of its own."""
        length = -(-len(self.data_symbols) // (self.config.time_blocks if self.terms > 1 else 1))
        return [slice(first, first + length) for first in range(0, len(self.data_symbols), length)]

    @cached_property
    def block_times(self) -> NDArray[np.int64]:
        """Of their middles."""
        return np.array([(times[0] + times[-1]) // 2 for times in (self.data_times[own] for own in self.time_blocks)])

    @cached_property
    def _fitted_rows(self) -> NDArray[np.int64]:
        pairs, covers = self.fitted_pairs[:, None], self.fitted_covers[:, None]
        firsts = self.pilots * (self.positions * pairs + np.arange(self.positions))
        return (firsts + self.taps * covers * self.is_paired[pairs])[..., None] + np.arange(self.taps)

    @property
    def _middle(self) -> int:
        return round(2 * sum(self.pilot_symbols) / len(self.pilot_symbols))


def layout_of(stretch: Stretch, config: GramConfig, parameters: Parameters) -> Layout:
    """The same object for the same schedule, so that its tables are made once."""
    slot, ports = stretch.slot, tuple(port for _, port in stretch.layers)
    of_pilots = slot.cdm_groups_without_data, slot.pilot_symbols, slot.dmrs_length, slot.pilot_amplitude
    return _kept(config, parameters, slot.pattern, stretch.width, *of_pilots, tuple(slot.data_symbols), ports)


_kept = lru_cache(maxsize=64)(Layout)
