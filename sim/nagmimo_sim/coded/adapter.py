"""The bit-true detector as a Sionna block."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np

import nagmimo
from nagmimo import Config, InputError
from nagmimo.engine import engine_of
from nagmimo_sim.channels.mix import bits_of
from nagmimo_sim.extra import require_sionna

require_sionna()

import torch  # noqa: E402
from sionna.phy import Block  # noqa: E402
from sionna.phy.mimo import StreamManagement  # noqa: E402
from sionna.phy.ofdm import OFDMDetector  # noqa: E402


class SionnaDetector(Block):
    """Stands in for ``sionna.phy.mimo.KBestDetector`` or ``LinearDetector``: call it as ``detector(y, h, s)``.

    ``y`` is (..., B), ``h`` (..., B, U) and the noise covariance ``s`` (..., B, B). It returns LLRs, or with
    ``hard_out`` bits, as (..., U, log2 M); with ``output="symbol"``, the indices of Sionna's constellation.
    Coloured noise is whitened first, in floating point. It runs on the CPU and has no gradient. Frames are
    numbered on from call to call, so that each gets its own random draws. The LLRs have Sionna's sign, whatever
    the design's decoder.

    With the Gram engine, ``qam`` gives each user's order, or one for all; a row is as long as the highest needs.

    Given a ``resource_grid``, it is the ``mimo_detector`` of a ``PUSCHReceiver`` or any OFDM receiver, and is called as
    ``detector(y, h_hat, err_var, no)``. By default one receiver hears all of the grid's transmitters.
    """

    def __init__(
        self,
        config: Config,
        output: Literal["bit", "symbol"] = "bit",
        hard_out: bool = False,
        *,
        seed: int = 0,
        arithmetic: Literal["fixed", "float"] = "fixed",
        qam: int | Sequence[int] | None = None,
        resource_grid: Any = None,
        stream_management: Any = None,
        **block_options: Any,
    ) -> None:
        super().__init__(**block_options)
        if output != "bit" and (output, hard_out) != ("symbol", True):
            raise InputError("The detector gives no symbol logits. Use output='bit', or 'symbol' with hard_out=True.")
        self._config, self._output, self._hard_out = config, output, hard_out
        self._seed, self._arithmetic, self._frames = seed, arithmetic, 0
        self._qam, self._on_grid = qam, None
        if resource_grid is not None:
            streams = stream_management or StreamManagement(
                np.ones((1, resource_grid.num_tx), bool), resource_grid.num_streams_per_tx
            )
            self._on_grid = OFDMDetector(self._detect, output, resource_grid, streams, **block_options)

    def call(self, y: torch.Tensor, h: torch.Tensor, s: torch.Tensor, no: torch.Tensor | None = None) -> torch.Tensor:
        """On a grid, ``s`` is the variance of the estimate's error."""
        if no is None:
            return self._detect(y, h, s)
        if self._on_grid is None:
            raise InputError(
                "An OFDM receiver called the detector, which does not know where the data lie. "
                "Give SionnaDetector(config, resource_grid=transmitter.resource_grid)."
            )
        return self._on_grid(y, h, s, no)

    def _detect(self, y: torch.Tensor, h: torch.Tensor, s: torch.Tensor) -> torch.Tensor:
        diagonal = torch.diagonal(s, dim1=-2, dim2=-1).real
        noise = diagonal[..., 0]
        if (diagonal != noise[..., None]).any() or torch.count_nonzero(s) != torch.count_nonzero(diagonal):
            root = torch.linalg.cholesky(s)
            y, h = (torch.linalg.solve_triangular(root, part, upper=False) for part in (y[..., None], h))
            y, noise = y[..., 0], torch.ones(())
        H, received, noise_var = (part.detach().resolve_conj().cpu().numpy() for part in (h, y, noise))
        noise_var = None if self._hard_out and not engine_of(self._config).is_soft else noise_var
        options: dict[str, Any] = {"qam": self._qam, "first_frame": self._frames, "residual": False}
        result = nagmimo.detect(H, received, self._config, self._seed, noise_var, self._arithmetic, **options)
        self._frames += result.gain.size
        widths = bits_of(np.asarray(self._config.qam if self._qam is None else self._qam))
        if self._output == "symbol":
            row = result.bits.shape[-1]
            indices = result.bits @ (1 << np.arange(row))[::-1] >> row - widths
            return torch.as_tensor(indices, dtype=torch.int32, device=self.device)
        values = result.bits if self._hard_out else self._config.convention.sign * np.asarray(result.llrs)
        return torch.as_tensor(values[..., : widths.max()], dtype=self.dtype, device=self.device)
