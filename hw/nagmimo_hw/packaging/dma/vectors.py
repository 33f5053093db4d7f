"""What the ``dma`` top's exported testbench sends and expects. Every expected word comes from the model."""

from collections.abc import Sequence

import numpy as np

from nagmimo import detect
from nagmimo.driver.transfers import REGISTERS, REPLY_MAGIC, TRAILER, Fault, Piece, Transfers
from nagmimo.gram.link import register_map
from nagmimo.gram.link.packets import Blocks, Packet, result_packets
from nagmimo.receiver.link.expected import Expected
from nagmimo.receiver.link.groups import Group
from nagmimo_hw.engine import rtl_of
from nagmimo_hw.packaging.dma.registers import constants
from nagmimo_hw.packaging.script import Action, Script


def dma_vectors(form: Transfers, seed: int) -> Script:
    """A sound request, one for another build, one with a wrong mark after its first block, and a sound one again."""
    config, vectors = form.config, Script()
    pieces, results = modelled(form, rtl_of(config).stimulus(config, seed), seed=0)
    registers, own = register_map.register_map(config) | REGISTERS, register_map.constants(config)
    vectors.on_bus(Action.EXPECT, registers, own | constants(form.word_bytes) | register_map.settings(config))
    first, *others = (piece.data for piece in pieces)
    cases = [
        (own["build"], [first, *others], results, Fault(0)),
        (own["build"] ^ 1, [first], [], Fault.WRONG_HEADER),
        (own["build"], [first, b"\0" + first[1:]], results[:1], Fault.WRONG_BLOCK),
        (own["build"], [first], results[:1], Fault(0)),
    ]
    for id, (build, blocks, expected, faults) in enumerate(cases, start=1):
        request, keep = b"".join([form.header(build, id), *blocks]), 2**form.word_bytes - 1
        vectors.add_packet("s_axis_request", _words(form, request), keep=keep, phase=1)
        vectors.add_packet("m_axis_reply", _words(form, reply_of(form, expected, id, faults)), keep=keep)
    vectors.script += [(Action.NEXT_PHASE, 0, 0), (Action.AWAIT_BEATS, 0, len(vectors.streams["m_axis_reply"]))]
    vectors.on_bus(Action.EXPECT, registers, {"transfers": len(cases), "bad_transfers": 2, "is_idle": 1})
    return vectors


def modelled(form: Transfers, given: Blocks | Sequence[Group], seed: int) -> tuple[list[Piece], list[list[Packet]]]:
    """Each block or group as it is sent, and the model's results for it."""
    if not isinstance(given, Blocks):
        return [form.of_group(group) for group in given], [Expected(group).results(seed) for group in given]
    results = []
    for block, tag in enumerate(given.descriptors["tag"].tolist()):
        found = detect(**given.arguments(block), config=form.config, seed=seed, in_passes=False, backend="numpy")
        results.append(result_packets(form.config, np.asarray(found.llrs), tag))
    return [form.of_block(given, block) for block in range(len(given))], results


def reply_of(form: Transfers, results: Sequence[Sequence[Packet]], id: int, faults: int = 0) -> bytes:
    rows = [
        form.result.pack(data=data, user=user, tag=packet.id).to_bytes(form.size(form.result), "little")
        for packets in results
        for packet in packets
        for data, user in zip(packet.data, packet.user, strict=True)
    ]
    trailer = TRAILER.pack(magic=REPLY_MAGIC, id=id, faults=int(faults), rows=len(rows))
    return b"".join([*rows, trailer.to_bytes(form.size(TRAILER), "little")])


def _words(form: Transfers, data: bytes) -> list[int]:
    return [int.from_bytes(data[at : at + form.word_bytes], "little") for at in range(0, len(data), form.word_bytes)]
