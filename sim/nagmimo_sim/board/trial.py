"""Holds a board's every LLR to the model's, and measures its rate."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nagmimo import detect
from nagmimo.arguments import whole_number
from nagmimo.driver import Driver, SerialTransport
from nagmimo.driver.transfers import Piece
from nagmimo.gram.cost import USUAL_COHERENCE
from nagmimo.gram.design.config import GramConfig
from nagmimo.gram.link.irc_drift import blocks_of
from nagmimo.gram.link.packets import chunk_of
from nagmimo.nr.dmrs import PRB_SUBCARRIERS
from nagmimo.nr.sequences import SYMBOLS_PER_SLOT
from nagmimo.nr.slot_rules import MAX_PRBS
from nagmimo.nr.transmitter import random_code_words, shared_slot
from nagmimo.qam import ORDERS
from nagmimo.receiver.link.groups import groups_of
from nagmimo.receiver.link.words import ReceiverWords
from nagmimo.receiver.probed.reference import receive_as_hardware
from nagmimo.receiver.schedule import MAX_GROUP_PRBS
from nagmimo_hw.engine import rtl_of
from nagmimo_hw.packaging.dma.extras import stream_clocks
from nagmimo_sim.channels.gaussian import gaussian
from nagmimo_sim.channels.models import Channel
from nagmimo_sim.channels.uplink import Uplink, typical_snr_db
from nagmimo_sim.slots.cell import send

FORMAT_VERSION = 1


@dataclass(frozen=True)
class Trial:
    """A receiver's *vectors* are the resource elements of its grid."""

    vectors: int
    llrs: int
    wrong: int  #: of those LLRs, and of the bytes of results at full rate that differ from those of a lone block
    first_wrong: str | None
    cycles_per_vector: float  #: counted on the chip
    stream_cycles: float  #: the fewest that the board's 32-bit streams allow
    clock_mhz: float  #: that the bitstream was built for
    retries: int

    @property
    def passed(self) -> bool:
        return self.llrs > 0 and self.wrong == 0

    @property
    def vectors_per_second(self) -> float:
        return 1e6 * self.clock_mhz / self.cycles_per_vector

    def to_dict(self) -> dict[str, Any]:
        derived = {"passed": self.passed, "vectors_per_second": self.vectors_per_second}
        return {"format_version": FORMAT_VERSION, **derived, **vars(self)}


def try_board(
    link: SerialTransport,
    config: GramConfig,
    frames: int = 240,
    seed: int = 0,
    timeout: float = 10.0,
    progress: Callable[[str], object] = lambda stage: None,
) -> Trial:
    """``frames`` is the fewest vectors to compare. The rate is that of one block or group, sent again and again."""
    driver, frames = Driver(link, config, timeout), whole_number("frames", frames, 1)
    progress("Sending frames")
    vectors, found, expected, piece, of_piece = (_slot if config.receiver else _frames)(driver, frames, seed)
    wrong, first = np.flatnonzero(found != expected), None
    if len(wrong):
        first = f"LLR {wrong[0]:,} is {found[wrong[0]]:g}, and the model's is {expected[wrong[0]]:g}"
    progress("Measuring the rate")
    clocks, changed = _replay(driver, link, piece, of_piece)
    if changed:
        first = first or "a block's results at full rate differ from its results alone"
    return Trial(
        *(vectors, len(found), len(wrong) + changed, first),
        *(clocks / of_piece, stream_clocks(driver.transfers), link.register("clock_hz") / 1e6, link.retries),
    )


def _frames(driver: Driver, count: int, seed: int) -> tuple[int, NDArray, NDArray, Piece, int]:
    """Each block has its own mix of orders. The noise leaves bits in doubt, so that the LLRs take many values."""
    config, random, blocks = driver.config, np.random.default_rng(seed), -(-count // USUAL_COHERENCE)
    channel = Channel(coherence=USUAL_COHERENCE, mix=tuple(order for order in ORDERS if order <= config.qam))
    sent = Uplink(config, channel).frames(typical_snr_db(config) - 3, seed, 0, blocks * USUAL_COHERENCE)
    given: dict[str, Any] = {"H": sent.H, "y": sent.y, "qam": sent.orders, "noise_var": sent.noise_var}
    if config.interference_columns:
        shape = blocks, config.antennas, config.interference_columns
        given["interference"] = gaussian(random, shape, sent.noise_var).repeat(USUAL_COHERENCE, axis=0)
    if config.drift_rounds:
        given["slope"] = 0.1 * np.roll(sent.H, 1, axis=1)
        given["time"] = np.resize(np.linspace(-1, 1, USUAL_COHERENCE), len(sent.y))
    found, expected = (
        driver.detect(**given, seed=seed).llrs,
        detect(**given, config=config, seed=seed, backend="numpy").llrs,
    )
    first = {name: value[:USUAL_COHERENCE] if np.ndim(value) else value for name, value in given.items()}
    piece = driver.transfers.of_block(blocks_of(config, chunk_of(config, **first), 0), 0)
    return len(sent.y), found.ravel(), np.ravel(np.asarray(expected)), piece, USUAL_COHERENCE


def _slot(driver: Driver, count: int, seed: int) -> tuple[int, NDArray, NDArray, Piece, int]:
    config, random, of_prb = driver.config, np.random.default_rng(seed), SYMBOLS_PER_SLOT * PRB_SUBCARRIERS
    prbs = MAX_GROUP_PRBS * min(MAX_PRBS // MAX_GROUP_PRBS, -(-count // (of_prb * MAX_GROUP_PRBS)))
    slot = shared_slot([config.qam] * ReceiverWords(config).layers, prbs)
    [drawn] = send([slot], [random_code_words(slot, random)], config, Channel(interferers=1), random)
    grid = drawn.at(typical_snr_db(config) + 3)
    found = np.concatenate(driver.code_words(grid, slot, seed=seed))
    expected = np.concatenate([ue.llrs for ue in receive_as_hardware(grid, slot, config, seed).ues])
    piece = driver.transfers.of_group(next(groups_of(grid, slot, config)))
    return prbs * of_prb, found, expected, piece, MAX_GROUP_PRBS * of_prb


def _replay(driver: Driver, link: SerialTransport, piece: Piece, vectors: int) -> tuple[float, int]:
    """The clocks for one more play once the pipeline is full. Also the bytes of results that change at that rate."""
    config, (header, id), estimates = driver.config, driver.header(), rtl_of(driver.config).estimates
    assert estimates
    filling = 2 + int(estimates.latency(config) / (vectors * estimates.clocks(config, USUAL_COHERENCE)))
    # Results come in bursts of as many blocks as the hardware has in hand.
    round = 4 * config.pipelines if config.receiver else 4 * config.cores * config.channel_slots
    link.load(header + piece.data)

    def play(times: int) -> tuple[NDArray, int]:
        link.play(times, driver.timeout)
        last = driver.checked(link.fetch(driver.transfers.reply_bytes(piece.rows)), id, piece.rows)
        return last.data, driver.read("transfer_clocks")

    (alone, _), (_, before), (last, after) = map(play, (1, 2 * filling, 2 * filling + round))
    return (after - before) / round, int(np.count_nonzero(last != alone))
