"""Detection of users who are too far apart in power for the Gram engine's formats."""

from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

import nagmimo
from nagmimo import Config, InputError, Result
from nagmimo.engine import engine_of
from nagmimo.frames import without_zeros

#: A user this many powers of two above the foot of the span is decided as surely as without it, even in 256-QAM.
_SURE_BITS = 15


def detect_in_passes(H: NDArray, y: NDArray, config: Config, qam: NDArray | None = None, **inputs: Any) -> Result:
    """Each pass keeps its strongest users' decisions, takes their signals out of y, and marks them absent.

    A host can do the same with the hardware, at the cost of the passes. A frame that is within the span takes one, and
    equals that of :func:`nagmimo.detect`. The arguments are that function's, and each array has one axis of frames.
    """
    if (span_bits := engine_of(config).span_bits) is None:
        raise InputError(f"The {config.engine} engine cannot leave users out of a pass. Use --engine gram.")
    orders = np.broadcast_to(config.qam if qam is None else qam, (len(y), config.users))
    result = total = nagmimo.detect(H, y, config, qam=orders, **inputs)
    inputs.pop("progress", None)
    H, saturations = np.where(orders[:, None] > 0, H, 0), Counter[str]()
    powers, noise = np.abs(H.astype(complex)) ** 2, inputs.get("noise_var")
    if inputs.get("antenna_noise") is not None:
        variances, noise = without_zeros(inputs["antenna_noise"])
        powers = powers / variances[..., None]
    energies, span = powers.sum(axis=1), span_bits(config)
    moving = H if inputs.get("slope") is None else H + inputs["time"][:, None, None] * np.nan_to_num(inputs["slope"])
    while True:
        saturations.update(result.saturations)
        strongest = (energies * (orders > 0)).max(axis=1, initial=0)
        is_weak = (energies < strongest[:, None] / 2.0 ** max(1, span - _SURE_BITS)) & (energies > 0)
        waits = is_weak & (orders > 0) & (4 * strongest > 2.0**span * np.asarray(noise))[:, None]
        if not waits.any():
            break
        y, orders = y - (moving @ (result.symbols * ~waits)[..., None])[..., 0], orders * waits
        result = nagmimo.detect(H, y, config, qam=orders, **inputs)
        for name in ("symbols", "bits", "llrs"):
            getattr(total, name)[waits] = getattr(result, name)[waits]
        assert total.residual is not None and result.residual is not None
        total.residual[waits.any(axis=1)] = result.residual[waits.any(axis=1)]
    return replace(total, saturations=dict(saturations))
