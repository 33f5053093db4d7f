"""All that the estimator needs to know of a group and that follows from the schedule. A host works it out."""

import itertools
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nagmimo.gram.design.config import GramConfig
from nagmimo.gram.design.reception import RUN
from nagmimo.nr.dmrs import PRB_SUBCARRIERS, Pattern, Port
from nagmimo.numerics.format import Format
from nagmimo.receiver.probed import filters
from nagmimo.receiver.probed.judgement import Factors
from nagmimo.receiver.schedule import Stretch

#: The probes are factorised in sets of at most this many neighbours, and of no more than a DU has antennas.
SET_SIZE = 16
#: To look past interferers, a DU factorises at most so many probes, and then so many samples of each term.
MOST_CLEAR_PROBES, MOST_SAMPLES = 10, 3


class Row(NamedTuple):
    """The fit in time gives a mean and a slope for each of these, at each of its pilots."""

    cdm_group: int
    time_cover: int


class PilotLayout(NamedTuple):
    """A *term* is the means, or the slopes. A weight turns a sum of energies or pivots into a power at one antenna."""

    ports: tuple[Port, ...]  #: by the detector's user
    terms: int
    fits: dict[int, filters.TimeFit]  #: for each CDM group in use
    rows: list[Row]
    probes: int
    sets: int
    set_size: int
    clear_probes: int  #: of each set, the first so many show where the interferers are
    #: (sets, samples, 2): the row and the pilot of each sample that is then tried. They lie in their set's own part.
    tried: NDArray[np.int64]
    probe_weight: float
    floor_weight: float
    row_weights: NDArray[np.float64]  #: (terms, rows)
    clear_weights: NDArray[np.float64]  #: (terms,)
    factors: Factors

    def is_paired(self, port: Port) -> bool:
        return _is_paired(port, self.ports)

    def place(self, term: int, row: Row) -> int:
        """Among the terms of its CDM group's fit."""
        return _place(self.rows, term, row)


def plan_of(stretch: Stretch, config: GramConfig, gain_format: Format | None) -> PilotLayout:
    slot, ports = stretch.slot, tuple(port for _, port in stretch.layers)
    terms = 1 + (config.drift_rounds > 0 and len(slot.dmrs_symbols) > slot.dmrs_length)
    pilots = _Pilots(
        slot.pattern, slot.cdm_groups_without_data, slot.pilot_symbols, slot.pilot_amplitude, stretch.width
    )
    antennas, tells_apart = config.cluster_antennas, config.interference_columns > 0
    return _plan(pilots, tuple(slot.data_symbols), ports, terms, antennas, tells_apart, gain_format)


def time_blocks(stretch: Stretch, config: GramConfig) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The data symbols' times as (blocks, symbols), with the last repeated to fill them; and each block's middle."""
    times = filters.times_of(np.array(stretch.slot.data_symbols), stretch.slot.pilot_symbols)
    length = -(-len(times) // config.blocks_in_time)
    blocks = np.pad(times, (0, -len(times) % length), mode="edge").reshape(-1, length)
    return blocks, (blocks[:, :1] + blocks[:, -1:]) / 2


@lru_cache(maxsize=64)
def nearest_pilots(pattern: Pattern, cdm_groups: int, width: int) -> NDArray[np.int64]:
    """(runs, pilots): for each run of subcarriers, those that have pilots, the nearest first."""
    places = np.sort(np.concatenate([pattern.subcarriers(group, width) for group in range(cdm_groups)]))
    middles = np.arange(0, PRB_SUBCARRIERS * width, RUN) + (RUN - 1) / 2
    return places[np.argsort(np.abs(places - middles[:, None]), axis=1, kind="stable")]


def column_weight(columns: int) -> tuple[int, int]:
    """About one over the root of their number, as two or three times a power of two. The product is one addition."""
    mantissa, exponent = np.frexp(columns**-0.5)
    return int(4 * mantissa), int(exponent) - 2


def most_samples(antennas: int) -> int:
    return min(MOST_SAMPLES, antennas // 8)


def floor_rows(set_size: int) -> range:
    """The pivots of a set that are thermal noise alone. Interferers take those before."""
    return range(set_size // 2, set_size)


class _Pilots(NamedTuple):
    pattern: Pattern
    cdm_groups: int
    symbols: tuple[int, ...]
    amplitude: float
    width: int


@lru_cache(maxsize=256)
def _plan(
    pilots: _Pilots,
    data_symbols: tuple[int, ...],
    ports: tuple[Port, ...],
    terms: int,
    antennas: int,
    tells_apart: bool,
    gain_format: Format | None,
) -> PilotLayout:
    rows, count = sorted({Row(port.cdm_group, port.time_cover) for port in ports}), pilots.pattern.pilots_per_prb
    count, amplitude = count * pilots.width, pilots.amplitude * filters.DEROTATED_POWER**0.5
    fits = {
        group: filters.time_fit(pilots.symbols, tuple(row.time_cover for row in own), terms > 1, amplitude, gain_format)
        for group, own in itertools.groupby(rows, lambda row: row.cdm_group)
    }
    gains = np.array(
        [[fits[row.cdm_group].noise_gains[_place(rows, term, row)] for row in rows] for term in range(terms)]
    )

    probes = 2 * filters.probe_count(count // 2) * pilots.cdm_groups * len(pilots.symbols)
    sets = -(-probes // min(SET_SIZE, antennas))
    size = probes // sets
    clear_probes = min(MOST_CLEAR_PROBES, size, antennas // 2)
    samples = min(most_samples(antennas), len(ports)) * tells_apart
    layers = [(rows.index(row), port.frequency_cover) for row in rows for port in ports if row == (port[0], port[2])]
    middles = (2 * ((2 * np.arange(sets) + 1) * count // (4 * sets))).repeat(samples)
    tried = [(row, middle + second) for middle, (row, second) in zip(middles, itertools.cycle(layers))]
    # Slopes come first, since a channel that only turns has them in the direction of its mean.
    spans = [range(first := clear_probes + place * samples, first + samples) for place in reversed(range(terms))]
    clear = [
        1 / (sets * _freedom(span, antennas) * own.mean()) if samples else 0
        for span, own in zip(spans, gains, strict=True)
    ]

    times = filters.times_of(np.array(data_symbols), pilots.symbols)
    reaches = np.zeros((2, 2))
    for term, port in itertools.product(range(terms), ports):
        gain = gains[term, rows.index(Row(port.cdm_group, port.time_cover))]
        reaches[term, int(_is_paired(port, ports))] += filters.DEROTATED_POWER * gain * np.mean(times ** (2 * term))
    of_slopes = gains[1:].sum()
    factors = Factors(
        looks_past=float(samples > 0),
        of_a_layer=len(rows) / max(1, len(ports)),
        to_turning=of_slopes and of_slopes / gains[0].sum(),
        to_curvature=of_slopes * np.mean(times**4),
        reaches=reaches.ravel(),
    )
    return PilotLayout(
        *(ports, terms, fits, rows, probes, sets, size, clear_probes),
        tried=np.array(tried, np.int64).reshape(sets, samples, 2),
        probe_weight=1 / (probes * antennas),
        floor_weight=1 / (sets * _freedom(floor_rows(size), antennas)),
        row_weights=1 / (gains * len(rows) * count * antennas),
        clear_weights=np.array(clear),
        factors=factors,
    )


def _freedom(pivots: range, length: int) -> int:
    """Each pivot has as many degrees of freedom as the earlier rows leave."""
    return sum(length - row for row in pivots)


def _is_paired(port: Port, ports: tuple[Port, ...]) -> bool:
    """Whether the other cover code in frequency is in use too."""
    return port._replace(frequency_cover=1 - port.frequency_cover) in ports


def _place(rows: list[Row], term: int, row: Row) -> int:
    own = [other for other in rows if other.cdm_group == row.cdm_group]
    return term * len(own) + own.index(row)
