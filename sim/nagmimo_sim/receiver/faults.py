"""Ways to spoil a group's packets."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from nagmimo.gram.link.packets import Packet, cut
from nagmimo.receiver.link.groups import Group
from nagmimo.receiver.link.words import SAMPLES_USER, ReceiverWords


def _renumbered(packet: Packet) -> Packet:
    return packet._replace(user=[user ^ SAMPLES_USER.pack(number=1) for user in packet.user])


#: Each gives what is sent in the place of a descriptor and its samples, and costs a DU that group.
FAULTS: list[Callable[[Packet, Packet], list[Packet]]] = [
    lambda descriptor, samples: [cut(descriptor, -1), samples],
    lambda descriptor, samples: [cut(descriptor, 1), samples],
    lambda descriptor, samples: [descriptor._replace(data=[0, *descriptor.data[1:]]), samples],
    lambda descriptor, samples: [samples],
    lambda descriptor, samples: [descriptor],
    lambda descriptor, samples: [descriptor, cut(samples, -1)],
    lambda descriptor, samples: [descriptor, cut(samples, 2)],
    lambda descriptor, samples: [descriptor, _renumbered(samples)],
]


def changed(group: Group, descriptor: str, name: str, value: int, entry: int | slice = slice(None)) -> Group:
    """A copy with that value in a field of ``for_du`` or ``for_cu``. Only its low bits count."""
    copy = replace(group, for_du=group.for_du.copy(), for_cu=group.for_cu.copy())
    field = getattr(copy, descriptor)[name].reshape(-1)
    field[entry] = np.array(value).astype(field.dtype)
    return copy


def just_out_of_range(group: Group) -> Iterator[Group]:
    """With each entry of the DUs' descriptor in turn just below its limits, and just above."""
    for name, field in ReceiverWords(group.config).for_du.fields.items():
        for entry in range(field.length or 1) if field.limits else ():
            assert field.limits
            yield from (changed(group, "for_du", name, x, entry) for x in (field.limits.start - 1, field.limits.stop))


def with_every_value(group: Group, random: np.random.Generator) -> Iterator[Group]:
    """Each field of both descriptors takes every value of a byte, or if it is wider its ends and some at random."""
    words = ReceiverWords(group.config)
    for descriptor, record in (("for_du", words.for_du), ("for_cu", words.unnumbered)):
        for name, field in record.fields.items():
            half = 1 << field.bits - 1
            some = random.integers(-half, half, 24) >> random.integers(field.bits, size=24)
            values = range(256) if field.bits == 8 else [0, -1, half - 1, -half, *some.tolist()]
            yield from (changed(group, descriptor, name, value) for value in values if name != "tag")
