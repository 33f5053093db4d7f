"""What all figures share."""

import io
import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from nagmimo import files

#: Okabe and Ito's colours, which stay apart for colour-blind readers.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
_MARKERS = "osD^vP<X>h*"


def new_figure(columns: int = 1, rows: int = 1, width: float = 6.4, height: float = 4.4) -> tuple[Figure, list[Any]]:
    """``width`` and ``height`` are those of one panel, in inches."""
    figure = Figure(figsize=(width * columns, height * rows), dpi=100, layout="constrained")
    panels = list(figure.subplots(rows, columns, squeeze=False).flat)
    for panel in panels:
        panel.grid(which="major", alpha=0.35)
        panel.grid(which="minor", alpha=0.12)
        panel.set_axisbelow(True)
    return figure, panels


def styles() -> Iterator[dict[str, Any]]:
    for colour, marker in zip(itertools.cycle(COLOURS), itertools.cycle(_MARKERS)):
        yield {"color": colour, "marker": marker, "markersize": 4.5, "linewidth": 1.3}


def literal(text: str) -> str:
    """A user's text, safe from being read as mathematics or, in a legend, as hidden."""
    return text.replace("$", r"\$").lstrip("_")


def png(figure: Figure) -> bytes:
    image = io.BytesIO()
    figure.savefig(image, format="png", metadata={"Software": None})
    return image.getvalue()


def save(figure: Figure, path: Path) -> Path:
    with files.replacing(path) as file:
        file.write(png(figure))
    return path
