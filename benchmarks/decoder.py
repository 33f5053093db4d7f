"""The LDPC decoder beside Sionna's belief propagation, on one thread; and a wide slot's decoding beside its receiving.

python -m benchmarks.decoder
"""

import time
from collections.abc import Callable
from statistics import median

import numpy as np
import torch
from numpy.typing import NDArray
from sionna.phy.fec import ldpc as peer
from threadpoolctl import threadpool_limits

import nagmimo
from nagmimo.nr.transmitter import shared_slot
from nagmimo.ulsch import min_sum
from nagmimo.ulsch.ldpc import Ldpc
from nagmimo_sim import Channel, transmit
from nagmimo_sim.montecarlo.curves import crossing

SEED, TARGET, AT_ONCE = 2027, 0.1, 25
#: Message bits, sent bits, the base graph, words a point, and two values of Es/N0 in dB to start from.
CODES = [
    (648, 864, 1, 1000, (4.4, 4.7)),
    (200, 600, 2, 1000, (-0.6, -0.3)),
    (1920, 9600, 2, 200, (-3.7, -3.5)),
    (4224, 8448, 1, 200, (1.1, 1.3)),
    (8448, 9216, 1, 200, (6.9, 7.1)),
]


def compare(bits: int, length: int, graph: int, words: int, snrs: tuple[float, float]) -> str:
    """Both decode the same noisy QPSK words. The speeds are taken near the target, where ours seldom stops early."""
    random, code = np.random.default_rng(SEED), Ldpc.holding(bits, graph)
    messages, places = random.integers(2, size=(words, bits), dtype=np.uint8), code.places(length, 2)
    signs, noise = 2.0 * code.encode(messages)[:, places] - 1, random.normal(size=(words, length))
    encoder = peer.LDPC5GEncoder(bits, length, 2, bg=f"bg{graph}", device="cpu")
    sionna = peer.LDPC5GDecoder(encoder, num_iter=min_sum.ITERATIONS, device="cpu")

    def ours(llrs: NDArray) -> NDArray:
        min_sum.add_llrs(soft := min_sum.no_soft_bits(code, len(llrs)), places, llrs)
        return min_sum.decode(code, soft)[0]

    def theirs(llrs: NDArray) -> NDArray:
        return np.concatenate([sionna(part).numpy() for part in torch.from_numpy(llrs).float().split(AT_ONCE)])

    def needed(decode: Callable[[NDArray], NDArray]) -> tuple[float, float]:
        decode(signs[:1])
        rates, seconds, snr, step = dict[float, float](), [], snrs[0], snrs[1] - snrs[0]
        while (found := crossing(rates, TARGET)) is None:
            llrs, start = 2 * 10 ** (snr / 10) * (signs + noise * 10 ** (-snr / 20)), time.process_time()
            decoded = decode(llrs)
            seconds.append(time.process_time() - start)
            rates[snr] = max((decoded != messages).any(axis=1).mean(), 0.5 / words)
            snr = max(rates) + step if rates[snr] >= TARGET else min(rates) - step
        return found, median(seconds[-2:])

    (our_db, our_seconds), (their_db, their_seconds) = needed(ours), needed(theirs)
    speeds = f"{bits * words / our_seconds / 1e6:.0f} | {their_seconds / our_seconds:.0f}x"
    return f"| {bits:,} | {bits / length:.2f} | {graph} | {our_db:.2f} | {their_db:.2f} | {speeds} |"


def wide_slot(qam: int, rate: float, snr_db: float) -> str:
    slot, config = shared_slot([qam] * 8, 273, rate), nagmimo.Config(antennas=64, users=8, qam=qam, receiver=True)
    [sent], shares = transmit(slot, config, snr_db, Channel(), SEED), []
    for _ in range(4):
        start = time.process_time()
        result = nagmimo.receive(sent.grid, slot, config, decode=False, backend="kernel", threads=1)
        middle = time.process_time()
        passed = sum(ue.crc_passed for ue in nagmimo.decode(result, slot, config).ues)
        shares.append((time.process_time() - middle) / (middle - start))
    return f"| {qam}-QAM at rate {rate}, {snr_db} dB | {passed} of 8 | {median(shares[1:]):.0%} |"


if __name__ == "__main__":
    torch.set_num_threads(1)
    with threadpool_limits(1), torch.no_grad():
        print("| Bits | Rate | Base graph | Ours, dB | Sionna, dB | Our Mb/s | Times as fast |")
        for one in CODES:
            print(compare(*one), flush=True)
        print("| 273 PRBs, 64x8 | Blocks that pass | Decoding's time over receiving's |")
        for case in (256, 0.75, 20), (256, 0.75, 5), (256, 0.35, -5), (16, 0.75, 12):
            print(wide_slot(*case), flush=True)
