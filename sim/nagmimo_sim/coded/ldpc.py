"""Sionna's 5G LDPC code, on NumPy arrays."""

import threading

import numpy as np
from numpy.typing import NDArray

from nagmimo_sim.extra import SIONNA_LOCK

RATE = 0.75
DECODER_ITERATIONS = 10

_of_this_thread = threading.local()


class Code:
    def __init__(self, length: int, bits_per_symbol: int) -> None:
        import torch
        from sionna.phy.fec import ldpc

        # Blocks already run side by side, and sums in another order could change a count.
        torch.set_num_threads(1)
        self._tensor = torch.from_numpy
        self.message_bits = round(RATE * length)
        self._encoder = ldpc.LDPC5GEncoder(self.message_bits, length, bits_per_symbol, device="cpu")
        self._decoder = ldpc.LDPC5GDecoder(self._encoder, num_iter=DECODER_ITERATIONS, device="cpu")

    def encode(self, messages: NDArray) -> NDArray[np.uint8]:
        """Interleaved for the modulation as TS 38.212 says."""
        return self._encoder(self._tensor(messages.astype(np.float32))).numpy().astype(np.uint8)

    def decode(self, llrs: NDArray) -> NDArray[np.uint8]:
        return self._decoder(self._tensor(np.ascontiguousarray(llrs, np.float32))).numpy().astype(np.uint8)


def code_of_length(length: int, bits_per_symbol: int) -> Code:
    """One for each thread, since Sionna's blocks keep state."""
    codes = vars(_of_this_thread).setdefault("codes", {})
    if (length, bits_per_symbol) not in codes:
        with SIONNA_LOCK:
            codes[length, bits_per_symbol] = Code(length, bits_per_symbol)
    return codes[length, bits_per_symbol]
