"""The summed Gram matrices of the blocks in hand, and their entries in the CU's units."""

import operator
from typing import Any

from amaranth import Cat, Const, Mux
from amaranth.lib import data

from nagmimo.gram.algorithm import tables
from nagmimo.gram.design.config import GramConfig
from nagmimo.gram.design.datapath import span_bits
from nagmimo.numerics.format import index_bits
from nagmimo_hw.arithmetic.dataflow import Dataflow, Timed
from nagmimo_hw.arithmetic.fixed import shape_of
from nagmimo_hw.arithmetic.logic import constant_at, selected
from nagmimo_hw.gram.cu.functions import normalised, peak_length
from nagmimo_hw.gram.cu.records import SCALE_EXPONENT, Records
from nagmimo_hw.gram.cu.tables import tile_and_lane
from nagmimo_hw.gram.cu.timing import Timing


class Matrices:
    """Keeps each Gram matrix as it came, and works out its block's scale: ``noise_precision`` of the model.

    ``ready`` is high for a clock, ``Timing.precision`` after a matrix's last beat, with its block in ``block``.
    """

    def __init__(self, flow: Dataflow, config: GramConfig, records: Records, port: Any) -> None:
        self._flow, self._config, self._formats = flow, config, records.formats
        beat, formats = flow.event(port, "gram"), records.formats
        self._beats = flow.memory(
            "gram", port.payload.data.shape(), records.tile_bits, index_bits(-(-config.users // 2)), records.block_bits
        )
        self._beats.write(beat.valid, [beat.tile, beat.pair, beat.block], beat.data)

        (peak, self.ready), self.block = peak_length(flow, beat, beat.last), beat.block
        offset = 2 - formats["gram"].fraction - span_bits(formats)
        least = flow.apply("least", operator.add, peak, flow.apply("offset", lambda e: e + offset, beat.exponent))

        descriptor, mantissa_bits = beat.descriptor.fields(), formats["mantissa"].word
        mantissa, length = normalised(flow, "noise", descriptor.noise_mantissa, mantissa_bits)
        noise = flow.apply("noise_exponent", lambda e, n: e + n - mantissa_bits, descriptor.noise_exponent, length)
        is_resolved = flow.apply(
            "is_resolved", lambda given, e, least: given.any() & (e >= least), descriptor.noise_mantissa, noise, least
        )
        index = flow.apply(
            "noise", lambda resolved, given: Mux(resolved, given, 1 << mantissa_bits - 1), is_resolved, mantissa
        )
        # A normalised mantissa is its own index, and its reciprocal's exponent is zero.
        [precision] = flow.look_up("precision", formats["reciprocal"], tables.RECIPROCAL, [index])
        exponent = flow.apply(
            "scale_exponent", lambda resolved, e, least: -Mux(resolved, e, least), is_resolved, noise, least
        )

        orders = records.axis_bits(flow, descriptor.bits_per_symbol)
        header = {
            "precision": shape_of(formats["reciprocal"]),
            "scale_exponent": SCALE_EXPONENT,
            "exponent": SCALE_EXPONENT,
            "axis_bits": orders.value.shape(),
        }
        self._headers = flow.memory("header", data.StructLayout(header), records.block_bits)
        fields = [precision, exponent, flow.apply("gram_exponent", operator.add, exponent, beat.exponent), orders]
        self._headers.write(self.ready, [beat.block], fields, before=Timing(config).precision + 1)

    def header(self, block: Timed) -> Any:
        return self._headers.read(block).fields()

    def axis_bits(self, header: Any, user: Timed) -> Timed:
        return self._flow.apply("bits", lambda every, user: selected(user, list(every)), header.axis_bits, user)

    def amplitude(self, header: Any, user: Timed) -> Timed:
        values = self._formats["amplitude"].quantise(tables.AMPLITUDE)[0].tolist()
        return self._flow.apply(
            "amplitude",
            lambda bits: constant_at(bits, values[: 1 << len(bits)]),
            self.axis_bits(header, user),
            clocks=0,
        )

    def entry(self, header: Any, block: Timed, u: Timed, v: Timed) -> tuple[list[Timed], Timed]:
        """``G[u, v]`` in the matrix format; and the scale of the higher of the two users."""
        flow, formats = self._flow, self._formats
        row, column = (
            flow.apply(name, lambda u, v, is_row=is_row: Mux((u > v) == is_row, u, v), u, v)
            for name, is_row in (("row", 1), ("column", 0))
        )
        parts = [self._real(block, row, column), self._real(block, column, row)]
        scale = flow.product("scale", self.amplitude(header, row), header.precision)
        fraction = sum(formats[name].fraction for name in ("gram", "amplitude", "reciprocal"))
        parts = flow.scaled(
            "by_row",
            [flow.product("row_product", part, scale) for part in parts],
            fraction,
            header.exponent,
            formats["matrix"],
        )
        amplitude, fraction = self.amplitude(header, column), formats["matrix"].fraction + formats["amplitude"].fraction
        real, imag = (
            flow.stored("lower", flow.product("column_product", part, amplitude), fraction, formats["matrix"])
            for part in parts
        )
        imag = flow.apply("imag", lambda x, u, v: Mux(u == v, 0, Mux(u > v, x, -x)), imag, u, v)
        return [real, imag], scale

    def _real(self, block: Timed, row: Timed, column: Timed) -> Timed:
        """One of the U x U real values that the link carried."""
        flow = self._flow
        tile, lane = tile_and_lane(flow, column, self._config.users, self._config.user_lanes)
        beat = self._beats.read(tile, flow.apply("pair", lambda row: Cat(row[1:], Const(0, 1)), row, clocks=0), block)
        return flow.apply("real", lambda beat, row, lane: selected(Cat(row[0], lane), list(beat)), beat, row, lane)
