"""What passes between the blocks of a front end."""

from typing import Any

from amaranth import Cat, Value, signed
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from nagmimo.gram.design.config import GramConfig
from nagmimo.gram.design.datapath import CONSTANTS
from nagmimo.gram.link.words import SAMPLE_EXPONENT
from nagmimo.nr.dmrs import PATTERNS, PRB_SUBCARRIERS
from nagmimo.nr.sequences import SYMBOLS_PER_SLOT
from nagmimo.numerics import bfloat
from nagmimo.numerics.format import Format, index_bits
from nagmimo.receiver.link.words import COVERS, PROBES, SAMPLES_USER, SUBCARRIERS, ReceiverWords
from nagmimo.receiver.probed import filters
from nagmimo.receiver.schedule import MAX_GROUP_PRBS
from nagmimo.wires.fields import Field, Record
from nagmimo_hw.arithmetic.dataflow import READ_CLOCKS, Dataflow, Timed
from nagmimo_hw.arithmetic.fixed import shape_of
from nagmimo_hw.arithmetic.logic import constant_at, selected
from nagmimo_hw.flow.layouts import struct_of

INDEX_BITS, SYMBOL_BITS = index_bits(SUBCARRIERS), index_bits(SYMBOLS_PER_SLOT)
CDM_BITS, PILOT_BITS = 2, index_bits(SUBCARRIERS // 2)
#: The probes and then the fits, by term and cover, lie in planes of one memory, each with a row for every subcarrier.
FIT_PLANE = -(-PROBES >> INDEX_BITS)
#: Of samples, and so the groups that a front end has in hand. What only two stages share has two.
BANKS = 4
#: From an address to its samples, and to its row of the estimator's signals.
SAMPLE_CLOCKS, ROW_CLOCKS = READ_CLOCKS + 3, READ_CLOCKS


class Reader(wiring.Signature):
    """A memory's read port, as its user sees it."""

    def __init__(self, address: data.StructLayout, shape: Any) -> None:
        self.address, self.data = address, shape
        #: Of the events that fill that memory.
        self.written = data.StructLayout({"address": address, "data": shape})
        super().__init__({"address": Out(address), "data": In(shape)})


class Records:
    """A *group* here is the antennas of one beat, as in the Gram engine."""

    def __init__(self, config: GramConfig) -> None:
        self.words = words = ReceiverWords(config)
        self.formats = formats = config.signal_formats
        self.group_bits, self.layer_bits = index_bits(config.groups), index_bits(words.layers)
        self.beat = data.StructLayout({"data": 8 * words.beat_bytes, "last": 1, "user": struct_of(SAMPLES_USER)})
        self.descriptor = narrowed(words.for_du)
        #: Its samples are shifted up by ``lift`` as they are read.
        self.group = data.StructLayout(
            {
                "is_sound": 1,
                "lift": range(-self.words.excess_bits, CONSTANTS["sample"].word),
                "exponent": shape_of(SAMPLE_EXPONENT),
                "bank": range(BANKS),
            }
        )
        place, parts = {"group": self.group_bits, "subcarrier": INDEX_BITS}, 2 * config.antenna_lanes
        sample = data.StructLayout(place | {"symbol": SYMBOL_BITS, "bank": range(BANKS)})
        self.samples = Reader(sample, data.ArrayLayout(shape_of(CONSTANTS["sample"]), parts))

        self.row = data.ArrayLayout(shape_of(formats["pilot"]), parts)
        planes = range(FIT_PLANE + config.terms * COVERS)
        self.rows = Reader(data.StructLayout(place | {"plane": planes, "bank": 1}), self.row)
        fit = {"group": self.group_bits, "term": 1, "pilot": PILOT_BITS, "cover": 1, "cdm": CDM_BITS}
        self.fit = data.StructLayout(fit | {"bank": 1, "data": self.row})
        #: A layer's mean and any slope, side by side.
        layer = data.StructLayout(place | {"layer": self.layer_bits, "bank": 1})
        self.terms = Reader(layer, data.ArrayLayout(self.row, config.terms))
        self.term = data.StructLayout({"address": layer, "term": 1, "data": self.row})
        #: What the two layers with one cover code in time add to a pilot.
        both = data.ArrayLayout(signed(formats["pilot"].word + 1), parts)
        self.explained = Reader(data.StructLayout(place | {"term": 1, "cover": 1, "bank": 1}), both)

        terms = data.ArrayLayout(bfloat.BITS, config.terms)
        self.measured = data.StructLayout({"total": bfloat.BITS, "floor": bfloat.BITS, "plain": terms, "clear": terms})
        self.levels = data.ArrayLayout(range(len(filters.THRESHOLDS) + 1), config.terms)
        noise = dict.fromkeys(("floor", "total", "antenna_noise"), bfloat.BITS)
        self.judgement = data.StructLayout({"levels": self.levels, "crowding": 2, **noise})
        self.report = data.StructLayout({"judgement": self.judgement, "group": self.group})


def narrowed(record: Record) -> data.StructLayout:
    """Each field with only the bits that its allowed values need."""
    return data.StructLayout(
        {
            name: data.ArrayLayout(_shape(field), field.length) if field.length else _shape(field)
            for name, field in record.fields.items()
        }
    )


def _shape(field: Field) -> Any:
    # Verilog has no empty vector.
    return range(min(0, field.limits.start), max(2, field.limits.stop)) if field.limits else field.bits


def shape_index(descriptor: Any) -> Value:
    """As :func:`nagmimo.receiver.probed.filters.shape_index`."""
    return Cat((descriptor.prbs - 1)[: index_bits(MAX_GROUP_PRBS)], descriptor.dmrs_type[1])


def by_shape(descriptor: Any, function: Any) -> Value:
    """A whole number that follows from the group's pattern and width."""
    return constant_at(shape_index(descriptor), [function(*shape) for shape in filters.SHAPES])


def fit_plane(term: Value, cover: Value) -> Value:
    return FIT_PLANE + Cat(cover, term)


def layers_on(descriptor: Any, cdm_group: Value, time_cover: Value) -> list[Value]:
    """For each cover code in frequency: the layer on that port, counted from one, or zero."""
    return [selected(Cat(time_cover, cdm_group), list(descriptor.port_layers)[own::COVERS]) for own in range(COVERS)]


def owners(descriptor: Any, subcarrier: Value) -> tuple[Value, Value]:
    """The CDM group whose pilots lie on a subcarrier, and whether that pilot is the second of its pair."""
    table = [0] * (len(PATTERNS) << INDEX_BITS)
    for kind, pattern in enumerate(PATTERNS.values()):
        for cdm_group in range(pattern.cdm_groups):
            for pilot, own in enumerate(pattern.subcarriers(cdm_group, MAX_GROUP_PRBS)):
                table[kind << INDEX_BITS | own] = cdm_group | pilot % 2 << CDM_BITS
    entry = constant_at(Cat(subcarrier[:INDEX_BITS], descriptor.dmrs_type[1]), table)
    return entry[:CDM_BITS], entry[CDM_BITS]


def pilot_place(flow: Dataflow, descriptor: Any, pilot: Timed, cdm_group: Any) -> Timed:
    """The subcarrier of a CDM group's pilot, from a table."""
    table = [0] * (len(PATTERNS) << CDM_BITS + PILOT_BITS)
    for kind, pattern in enumerate(PATTERNS.values()):
        for group in range(pattern.cdm_groups):
            own, first = pattern.subcarriers(group, MAX_GROUP_PRBS), (kind << CDM_BITS | group) << PILOT_BITS
            table[first : first + len(own)] = own.tolist()
    index = flow.apply(
        "index", lambda at, own: Cat(at[:PILOT_BITS], own, descriptor.dmrs_type[1]), pilot, cdm_group, clocks=0
    )
    return flow.look_up("place", Format(False, INDEX_BITS, 0), table, [index])[0]


def pilot_count(descriptor: Any) -> Value:
    """Of one CDM group on one symbol."""
    return by_shape(descriptor, lambda pattern, width: pattern.pilots_per_prb * width)


def subcarrier_count(descriptor: Any) -> Value:
    return by_shape(descriptor, lambda _, width: PRB_SUBCARRIERS * width)
