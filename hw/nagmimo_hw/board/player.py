"""A board's stand-in for a DMA and its memory."""

from typing import Any

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from nagmimo.driver.serial_frames import BOARD_MAGIC, LINK_VERSION, PLAYER, Region
from nagmimo.driver.transfers import ADDRESS_BITS, HEADER, Transfers
from nagmimo_hw.arithmetic.logic import selected
from nagmimo_hw.arithmetic.memories import add_memory
from nagmimo_hw.arithmetic.pipeline import delayed
from nagmimo_hw.board.bridge import Access
from nagmimo_hw.bus import AxiLite
from nagmimo_hw.flow.credits import Credits
from nagmimo_hw.flow.queue import Queue
from nagmimo_hw.packaging.dma.unpacker import word_layout

#: From an address to its word: a large memory's read, and a register.
_READ_CLOCKS = 2


class Player(wiring.Component):
    """Sends the request in its memory at a word a clock, and keeps the reply. It also serves all the host's accesses.

    Ports: ``access``; ``bus``, and the streams ``request`` and ``reply``, of the ``dma`` top; a pulse on ``bad_frame``
    for each; ``is_busy``, from a request's start to its reply's end. Latency: 3 for an access to anything but ``bus``.
    """

    def __init__(self, form: Transfers, memory_words: int, clock_hz: int) -> None:
        self._form, self._words, self._clock_hz, words = (
            form,
            memory_words,
            clock_hz,
            stream.Signature(word_layout(form)),
        )
        ports = {"access": In(Access()), "bus": Out(AxiLite(ADDRESS_BITS)), "request": Out(words), "reply": In(words)}
        super().__init__(ports | {"bad_frame": In(1), "is_busy": Out(1)})

    def elaborate(self, platform: Any) -> Module:
        m, access, bus = Module(), self.access, self.bus
        place, region = access.address[2:], access.address[24:26]
        is_in = {one: access.starts & (region == one >> 24) for one in Region}
        values: dict[str, Any] = {name: Signal(32, name=name) for name, one in PLAYER.items() if one.kind != "constant"}
        values |= {
            "board_magic": BOARD_MAGIC,
            "link_version": LINK_VERSION,
            "clock_hz": self._clock_hz,
            "memory_words": self._words,
        }
        index, starts, is_playing, has_reply = place[: len(PLAYER).bit_length()], Signal(), Signal(), Signal()
        m.d.sync += [starts.eq(0), values["bad_frames"].eq(values["bad_frames"] + self.bad_frame)]
        for at, (name, register) in enumerate(PLAYER.items()):
            if register.kind == "setting":
                with m.If(is_in[Region.PLAYER] & access.is_write & (index == at)):
                    m.d.sync += values[name].eq(access.written)
                    m.d.sync += [starts.eq((access.written != values[name]) & ~is_playing)] * (name == "run")
        m.d.comb += [values["state"].eq(Cat(is_playing, has_reply)), self.reply.ready.eq(1)]

        self._play(m, (is_in[Region.REQUEST] & access.is_write, place, access.written), values, starts, is_playing)
        length = values["reply_words"]
        [kept] = add_memory(m, "reply", self._words, (self.reply.valid, length, self.reply.payload.data), [place])
        ends = self.reply.valid & self.reply.payload.last
        m.d.sync += [length.eq(Mux(starts, 0, length + self.reply.valid)), has_reply.eq(~starts & (has_reply | ends))]
        m.d.sync += self.is_busy.eq(starts | self.is_busy & ~ends)

        m.d.comb += [bus.awaddr.eq(access.address), bus.araddr.eq(access.address), bus.wdata.eq(access.written)]
        m.d.comb += [bus.wstrb.eq(-1), bus.bready.eq(1), bus.rready.eq(1)]
        for channel, is_its in (("aw", access.is_write), ("w", access.is_write), ("ar", ~access.is_write)):
            valid, ready = getattr(bus, f"{channel}valid"), getattr(bus, f"{channel}ready")
            m.d.sync += valid.eq(is_in[Region.DMA] & is_its | valid & ~ready)
        own = delayed(m, selected(index, [values[name] for name in PLAYER]), 1, "own")
        m.d.sync += access.read.eq(selected(region, [bus.rdata, own, 0, delayed(m, kept, 1, "kept")]))
        is_read = delayed(m, access.starts & ~is_in[Region.DMA], _READ_CLOCKS, "is_read", reset=True)
        m.d.sync += access.is_done.eq(is_read | bus.bvalid | bus.rvalid)
        return m

    def _play(
        self, m: Module, write: tuple[Any, Any, Any], values: dict[str, Any], starts: Signal, is_playing: Signal
    ) -> None:
        at, played, depth = Signal(range(self._words + 1)), Signal(32), 2 * (_READ_CLOCKS + Queue.LATENCY)
        m.submodules.room = room = Credits(depth)
        m.submodules.words = words = Queue(self.request.payload.shape(), depth)
        wiring.connect(m, words.o, wiring.flipped(self.request))
        is_reading, last_at = Signal(), delayed(m, (values["request_words"] - 1)[: len(at)], 1, "last_at")
        # A play is far longer than the two clocks that this is behind.
        is_last_play = delayed(m, delayed(m, played + 1, 1, "begun") >= values["plays"], 1, "is_last_play")
        ends_play = at == last_at
        m.d.comb += [room.take.eq(is_reading & room.available), room.give.eq(words.o.valid & words.o.ready)]
        with m.If(room.take):
            m.d.sync += [at.eq(Mux(ends_play, self._form.words(HEADER), at + 1)), played.eq(played + ends_play)]
            m.d.sync += is_reading.eq(~(ends_play & is_last_play))
        with m.If(words.o.valid & words.o.ready & words.o.payload.last):
            m.d.sync += [is_playing.eq(0), played.eq(0)]
        with m.If(starts):
            m.d.sync += [at.eq(0), is_reading.eq(1), is_playing.eq(1)]
        [word] = add_memory(m, "request", self._words, write, [at])
        m.d.comb += [
            words.i.valid.eq(delayed(m, room.take, _READ_CLOCKS, "has_word", reset=True)),
            words.i.payload.data.eq(delayed(m, word, _READ_CLOCKS - 1, "word")),
            words.i.payload.last.eq(delayed(m, ends_play & is_last_play, _READ_CLOCKS, "is_last")),
            words.i.payload.keep.eq(-1),
        ]
