"""A batch's sums as they came, and their entries in the units of the rejection."""

from typing import Any

import numpy as np
from amaranth import Cat, Mux, Signal, signed
from amaranth.lib import data
from numpy.typing import NDArray

from nagmimo.gram.design.config import GramConfig
from nagmimo.gram.design.datapath import rejection_span_bits
from nagmimo.gram.link.segments import Segments
from nagmimo.gram.link.words import BLANK_EXPONENT
from nagmimo.nr.sequences import SYMBOLS_PER_SLOT
from nagmimo.numerics.format import Format, index_bits
from nagmimo_hw.arithmetic.dataflow import READ_CLOCKS, SCALE_CLOCKS, Dataflow, Timed
from nagmimo_hw.arithmetic.logic import constant_at, selected
from nagmimo_hw.arithmetic.memories import TABLE_LATENCY
from nagmimo_hw.arithmetic.pipeline import delayed
from nagmimo_hw.gram.cu.functions import peak_length

#: Vectors that are worked on together. A longer block takes several batches, which share its factor.
BATCH = SYMBOLS_PER_SLOT
#: From an entry's indices to its value: its place, its beats, its fields, the scaling and its sign.
FETCH_CLOCKS = TABLE_LATENCY + READ_CLOCKS + 2 + SCALE_CLOCKS + 1
#: From a head's last beat to its scale.
SCALING_CLOCKS = 8
#: The peak of a matrix that is all zero. It is below any other, even when halved.
_NO_PEAK = -(1 << 12)
#: Holds a peak, or the difference of two.
OCTAVES = signed(15)


def held_beats(config: GramConfig) -> int:
    segments = Segments(config, is_rejected=False)
    return segments.head_beats + BATCH * segments.vector_beats


def matrix_columns(config: GramConfig) -> int:
    """Of ``[N H D]``. The batch's vectors are the columns after them."""
    return config.interference_columns + config.terms * config.users


def scales_of(flow: Dataflow, config: GramConfig, beat: Any) -> tuple[Any, Any]:
    """Of the latest head, as it is loaded: the octaves by which its sums pass the formats' span, and those by which
    the slope's sums are brought to the size of the channel's."""
    m, peaks, lift = flow.m, _peaks(flow, config, beat), 0
    covariance, gram, span = peaks["covariance"], peaks["gram"], rejection_span_bits(config.signal_formats)
    excess = delayed(m, Mux(covariance > gram, covariance, gram) + 1 - span, 1, "excess")
    if "slope" in peaks:
        ways = gram - peaks["slope"], (gram + covariance >> 1) - peaks["interference_slope"]
        a, b = (delayed(m, way, 1, "lift_by") for way in ways)
        lift = delayed(m, Mux(a < b, a, b), 1, "lift")
    return delayed(m, Mux(excess > 0, excess, 0), 1, "down"), lift


def _peaks(flow: Dataflow, config: GramConfig, beat: Any) -> dict[str, Signal]:
    """The power of two that bounds each matrix of the head."""
    m, segments, peaks = flow.m, Segments(config, is_rejected=False), {}
    is_last = [int(ends) for _, ends in segments.by_beat()][: segments.head_beats]
    # A vector's beats each count as an end, so that none is left over for the next head.
    closes = flow.apply("ends", lambda at: constant_at(at, is_last) | (at >= len(is_last)), beat.place, clocks=0)
    length, ends = peak_length(flow, beat, closes)
    peak = flow.apply("peak", lambda n, e: Mux(e == BLANK_EXPONENT, _NO_PEAK, n + e), length, beat.exponent)
    has_come, place = ends[peak.time], beat.place[peak.time]
    for one in segments.head:
        peaks[one.name] = Signal(OCTAVES, name=f"{one.name}_peak")
        with m.If(has_come & (place == one.first + one.beats - 1)):
            m.d.sync += peaks[one.name].eq(peak.value - config.signal_formats[one.format_name].fraction)
    return peaks


class HeldSums:
    """Keeps each ``beat`` at its place in a ``bank``: a head from zero on, and then the vectors."""

    def __init__(self, flow: Dataflow, config: GramConfig, beat: Any, bank: Signal) -> None:
        self._flow, self._config, self._segments = flow, config, Segments(config, is_rejected=False)
        layout = data.StructLayout({"data": beat.data.value.shape(), "exponent": beat.exponent.value.shape()})
        self._beats = flow.memory("beats", layout, index_bits(held_beats(config)), len(bank))
        self._beats.write(beat.valid, [beat.place, bank], [beat.data, beat.exponent])

    def entry(self, row: Timed, column: Timed, bank: Signal, down: Any, lift: Any) -> list[Timed]:
        """Of ``[N H]^H [N H D y]`` in the covariance format, with the scales of :func:`scales_of`."""
        flow, formats, (layout, table) = self._flow, self._config.signal_formats, self._places()
        index = flow.apply(
            "index", lambda row, column: Cat(row[: index_bits(table.shape[1])], column), row, column, clocks=0
        )
        [word] = flow.look_up("place", Format(False, layout.size, 0), table.ravel(), [index])
        place = flow.apply("place", layout, word, clocks=0).fields()
        real, imag = (self._beats.read(address, bank).fields() for address in (place.real_beat, place.imag_beat))
        parts = [
            flow.apply("part", lambda values, field: selected(field, list(values)), one.data, field)
            for one, field in ((real, place.real_field), (imag, place.imag_field))
        ]

        def exponent(own: Any, is_hermitian: Any, is_slope: Any) -> Any:
            fraction = Mux(is_hermitian, formats["gram"].fraction, formats["matched"].fraction)
            return own + (Mux(is_slope, lift, 0) - down - fraction)

        scale = flow.apply("exponent", exponent, real.exponent, place.is_hermitian, place.is_slope)
        a, b = flow.scaled("entry", parts, 0, scale, formats["covariance"])
        return [a, flow.apply("imag", lambda x, is_upper: Mux(is_upper, -x, x), b, place.is_upper)]

    def _places(self) -> tuple[data.StructLayout, NDArray[np.int64]]:
        """By column and row: where that entry lies among the beats."""
        config, size, segments = self._config, self._config.interference_columns, self._segments
        address, field = index_bits(held_beats(config)), index_bits(2 * config.user_lanes)
        places = {"real_beat": address, "real_field": field, "imag_beat": address, "imag_field": field}
        layout = data.StructLayout(places | dict.fromkeys(["is_upper", "is_hermitian", "is_slope"], 1))
        firsts = {"N": 0, "H": size, "D": size + config.users, "y": matrix_columns(config)}
        table = np.zeros((1 << index_bits(firsts["y"] + BATCH), 1 << index_bits(size + config.users)), np.int64)
        vectors = [
            one._replace(first=segments.head_beats + one.first + at * segments.vector_beats)
            for at in range(BATCH)
            for one in segments.vector
        ]
        for index, segment in enumerate([*segments.head, *vectors]):
            left, right = (firsts[letter] for letter in segment.factors)
            right += max(0, index - len(segments.head)) // len(segments.vector)
            for row, column in np.ndindex(segment.rows, segment.columns):
                is_upper = segment.is_hermitian and row < column
                high, low = (column, row) if is_upper else (row, column)
                real, imag = (segment.place(high, low, part) for part in (0, 1))
                values = *real, *imag, is_upper, segment.is_hermitian, "D" in segment.factors
                table[right + column, left + row] = sum(
                    int(x) << one.offset for x, (_, one) in zip(values, layout, strict=True)
                )
        return layout, table
