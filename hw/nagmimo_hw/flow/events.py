"""An *event* is a stream that is always ready."""

from typing import Any

from amaranth.lib import stream


def event(layout: Any) -> stream.Signature:
    return stream.Signature(layout, always_ready=True)
