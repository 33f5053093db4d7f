"""Where each sum lies in a DU's packets. The model's packing, the RTL and the datasheet all follow from here.

A block's first packet is its *head*, and each vector has one more. A packet is a row of *segments*, each of which is
one matrix with an exponent of its own. A plain detector's head is only the Gram matrix.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nagmimo.gram.design.config import GramConfig

#: Each sum's two factors, as in ``left^H right``: the interference columns, the channel, its slope, or the vector.
FACTORS = {
    "covariance": "NN",
    "cross": "NH",
    "gram": "HH",
    "interference_slope": "ND",
    "slope": "HD",
    "interference_matched": "Ny",
    "matched": "Hy",
}
#: A receiver's head starts with a beat for each of these. The junctions add them up as they do any sum.
REPORTS = "crowding", "noise", "disturbance"


class Segment(NamedTuple):
    name: str
    rows: int
    columns: int
    lanes: int
    first: int  #: its first beat in the packet

    @property
    def factors(self) -> str:
        return FACTORS.get(self.name, "")

    @property
    def is_hermitian(self) -> bool:
        return self.factors in ("NN", "HH")

    @property
    def format_name(self) -> str:
        return "gram" if self.is_hermitian else "matched"

    @property
    def tiles(self) -> int:
        return -(-self.rows // self.lanes)

    @property
    def lines(self) -> int:
        """Each is ``tiles`` beats: a column, or two rows of a Hermitian matrix as real values."""
        return -(-self.rows // 2) if self.is_hermitian else self.columns

    @property
    def beats(self) -> int:
        return self.lines * self.tiles

    def place(self, row: Any, column: Any, part: int) -> tuple[Any, Any]:
        """The beat of the packet, and the field in it, of an entry's real or imaginary part.

        Of a Hermitian matrix only the lower triangle is sent: its row u has Re G[u, v] for v <= u, and then Im G[v, u].
        """
        if self.is_hermitian:
            (line, part), row = divmod(column if part else row, 2), row if part else column
        else:
            line = column
        return self.first + line * self.tiles + row // self.lanes, 2 * (row % self.lanes) + part

    def laid_out(self, raw: NDArray) -> NDArray[np.int64]:
        """(beats, fields), from a lower triangle row by row, or from (columns, rows, 2)."""
        beats = np.zeros((self.beats, 2 * self.lanes), np.int64)
        if self.is_hermitian:
            row, column = np.tril_indices(self.rows)
        else:
            column, row = np.divmod(np.arange(self.columns * self.rows), self.rows)
        # The real parts come last, since a diagonal entry has no other.
        for part in (1, 0):
            beat, field = self.place(row, column, part)
            beats[beat - self.first, field] = raw.reshape(-1, 2)[:, part]
        return beats


class Segments:
    """The sums before or after interference is rejected, with a receiver's reports or without."""

    def __init__(self, config: GramConfig, is_rejected: bool, with_reports: bool = False) -> None:
        columns = 0 if is_rejected else config.interference_columns
        sizes = {"N": columns, "H": config.users, "D": config.users * (config.drift_rounds > 0), "y": 1}
        shapes = dict.fromkeys(REPORTS * with_reports, (1, 1))
        shapes |= {name: (sizes[factors[0]], sizes[factors[1]]) for name, factors in FACTORS.items()}
        self.head: list[Segment] = []
        self.vector: list[Segment] = []
        for name, shape in shapes.items():
            packet = self.vector if FACTORS.get(name, "").endswith("y") else self.head
            if all(shape):
                packet.append(Segment(name, *shape, config.user_lanes, sum(one.beats for one in packet)))
        self.head_beats, self.vector_beats = (sum(one.beats for one in packet) for packet in (self.head, self.vector))

    def __getitem__(self, name: str) -> Segment:
        return {segment.name: segment for segment in (*self.head, *self.vector)}[name]

    def by_beat(self) -> Iterator[tuple[Segment, bool]]:
        """For each beat of a head and then of a vector: its segment, and whether it ends that."""
        for segment in (*self.head, *self.vector):
            for beat in range(1, segment.beats + 1):
                yield segment, beat == segment.beats
