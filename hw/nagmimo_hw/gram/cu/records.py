"""The records that pass between a core's blocks."""

from typing import Any

from amaranth import Cat, Shape, signed
from amaranth.lib import data

from nagmimo.gram.design.config import GramConfig
from nagmimo.gram.link.register_map import register_map
from nagmimo.gram.link.words import RESULT_USER, SAMPLE_EXPONENT, TAG_BITS, Words, descriptor_fields
from nagmimo.numerics.format import bits_for, index_bits
from nagmimo_hw.arithmetic.dataflow import Dataflow, Timed
from nagmimo_hw.arithmetic.fixed import clamp, shape_of
from nagmimo_hw.bus import settings_layout
from nagmimo_hw.flow.layouts import struct_of
from nagmimo_hw.gram.du.streams import HEADER, message_beat

#: Of a scale inside the CU. It holds any noise exponent of a descriptor, less any of a message.
SCALE_EXPONENT = signed(18)
#: Of a reciprocal.
TABLE_EXPONENT = signed(8)


class Records:
    """A *job* is a vector's context in its core, and a *block* its channel's slot. A *step* is a pivot position."""

    def __init__(self, config: GramConfig) -> None:
        self.formats = formats = config.signal_formats
        self.user_bits, self.tile_bits = index_bits(config.users), index_bits(config.tiles)
        self.job_bits, self.block_bits = bits_for(config.contexts), bits_for(config.channel_slots)
        #: A block's low bits name its factoriser, whose own events have only the others.
        self.factoriser_bits = bits_for(config.factorisers)
        self.own_block_bits = own_block = self.block_bits - self.factoriser_bits
        #: The most steps that can come before one, and so the terms of a forward substitution.
        self.earlier_steps = max(1, config.users - 1)
        self.most_bits = most_bits = config.constellation.axis_bits
        user, job, block, samplers = self.user_bits, self.job_bits, self.block_bits, config.samplers
        axis_bits, words = Shape.cast(range(most_bits + 1)), Words(config)
        shape = {name: shape_of(format) for name, format in formats.items()}
        sums = message_beat(config, config.clusters)["data"].shape

        def record(**fields: Any) -> data.StructLayout:
            return data.StructLayout(fields)

        def pair(name: str) -> data.ArrayLayout:
            return data.ArrayLayout(shape[name], 2)

        self.pair = pair
        self.settings = settings_layout(register_map(config))
        self.descriptor = struct_of(descriptor_fields(config))
        self.time = record(mantissa=shape["sample"], exponent=shape_of(SAMPLE_EXPONENT))
        timed = {"time": self.time} if config.drift_rounds else {}
        self.message = record(data=sums, last=1, user=HEADER, descriptor=self.descriptor, **timed)
        self.result = record(data=words.result_bits, last=1, id=TAG_BITS, user=struct_of(RESULT_USER))
        self.core_result = record(beat=self.result, is_dropped=1)

        exponent = HEADER["exponent"].shape
        self.gram_beat = record(
            block=own_block,
            pair=user,
            tile=self.tile_bits,
            data=sums,
            last=1,
            exponent=exponent,
            descriptor=self.descriptor,
        )
        self.vector_beat = record(job=job, tile=self.tile_bits, data=sums, exponent=exponent, frame=32, **timed)
        #: One entry of a step's row, by the column's user. The step's own user has zeros.
        self.entry = record(
            block=own_block,
            step=user,
            column=user,
            factor=pair("factor"),
            coefficient=pair("coefficient"),
            coupling=data.ArrayLayout(signed(formats["matrix"].word + 1), 2),
        )
        self.step = record(
            block=own_block,
            step=user,
            user=user,
            axis_bits=axis_bits,
            later=config.users,  # the users of the later steps
            scale=formats["amplitude"].word + formats["reciprocal"].word,
            scale_exponent=SCALE_EXPONENT,
            root=shape["inverse_root"],
            root_shift=range(formats["schur"].integer_bits // 2 + 1),  # no pivot is below one
            diagonal=shape["coefficient"],
            spacing=shape["coefficient"],
            energy=shape["matrix"],
            cost_limit=shape["cost"],  # valid at the last step
        )
        self.lmmse = record(
            block=own_block, step=user, precision=shape["reciprocal"], exponent=TABLE_EXPONENT, energy=shape["target"]
        )

        self.block_job, self.job = record(block=own_block), record(job=job, block=block)
        self.whitened = record(job=job, step=user, target=pair("target"), z=pair("remainder"))
        self.estimate = record(job=job, step=user, estimate=pair("estimate"))
        #: An axis's *choices* are the slicer's decisions, the first in the top bit, and zero past its order.
        self.drawn = record(
            job=job,
            step=user,
            user=user,
            choices=data.ArrayLayout(most_bits, 2 * samplers),
            points=data.ArrayLayout(shape["point"], 2 * samplers),
        )
        self.costs = record(job=job, costs=data.ArrayLayout(shape["cost"], samplers))
        self.opinion = record(evidence=shape["evidence"], label=1)
        self.opinions = record(job=job, step=user, opinions=data.ArrayLayout(self.opinion, 2 * samplers * most_bits))
        self.weights = record(job=job, block=block, weights=data.ArrayLayout(shape["weight"], samplers))
        equalised = {"equalised": data.ArrayLayout(shape["target"], words.equalised.count)} if config.receiver else {}
        self.llrs = record(job=job, user=user, llrs=data.ArrayLayout(shape["llr"], 2 * most_bits), last=1, **equalised)
        if config.drift_rounds:
            self.slope_beat = record(
                block=block, column=user, tile=self.tile_bits, data=sums, last=1, exponent=exponent
            )
            #: An entry of the scaled slope. A time is scaled by ``2**pace``, and a product by ``2**exponent``.
            self.drift = record(
                block=block, step=user, column=user, value=pair("drift"), exponent=SCALE_EXPONENT, pace=SCALE_EXPONENT
            )
            self.travel = record(job=job, step=user, user=user, value=pair("travel"))

    def axis_bits(self, flow: Dataflow, bits_per_symbol: Timed) -> Timed:
        """Each user's, from a descriptor's field. No value is more than the design serves."""
        layout = data.ArrayLayout(range(self.most_bits + 1), len(bits_per_symbol.value))

        def halved(given: Any) -> Any:
            return layout(Cat(clamp(one[1:], 0, self.most_bits)[: self.most_bits.bit_length()] for one in given))

        return flow.apply("axis_bits", halved, bits_per_symbol)
