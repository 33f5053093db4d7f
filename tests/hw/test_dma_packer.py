"""The block that writes the ``dma`` top's replies, on its own."""

from amaranth import Module, Signal

from nagmimo.driver.transfers import Fault, Transfers
from nagmimo_hw.packaging.dma.packer import TURN_BITS, Packer
from tests.hw.simulation import simulate
from tests.support import TINY_GRAM


def test_results_that_come_after_their_request_was_given_up_stay_out_of_the_next_reply():
    form, patience, second_starts = Transfers(TINY_GRAM, 512), 20, 50
    m, clock = Module(), Signal(8)
    m.submodules.packer = packer = Packer(form, patience)
    m.d.sync += clock.eq(clock + 1)
    m.d.comb += packer.opens_block.eq((clock == 0) | (clock == second_starts))
    late, own = ({"id": turn << TURN_BITS | 3 + turn, "last": 1, "user": {"ends_block": 1}} for turn in range(2))
    sent = {"summary": [2, {"id": 7}, second_starts + 2, {"id": 8}], "result": [second_starts + 4, late, own]}
    words = simulate(packer, 100, sent, ["o"], design=m)["o"]
    assert [word["last"] for word in words] == [1, 0, 1] and patience < words[0]["at"] < patience + 8
    first, second = (
        form.reply(b"".join(word["data"].to_bytes(form.word_bytes, "little") for word in part))
        for part in (words[:1], words[1:])
    )
    assert (first.id, first.faults, len(first.rows)) == (7, Fault.DROPPED, 0)
    assert (second.id, second.faults, second.rows["tag"].tolist()) == (8, 0, [4])
