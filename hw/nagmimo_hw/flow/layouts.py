"""A packet's fields, as the RTL sees them."""

from amaranth import Shape
from amaranth.lib import data

from nagmimo.wires.fields import Record


def struct_of(record: Record) -> data.StructLayout:
    shapes = {name: Shape(field.bits, field.signed) for name, field in record.fields.items()}
    arrays = {name: data.ArrayLayout(shapes[name], one.length) for name, one in record.fields.items() if one.length}
    return data.StructLayout(shapes | arrays)
