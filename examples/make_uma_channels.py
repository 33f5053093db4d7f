"""Save 3GPP UMa channels for `--channels`. Needs Sionna, and takes about ten seconds for each hundred drops.

python examples/make_uma_channels.py build/uma_drops.npy 2000
"""

import sys
from pathlib import Path

import numpy as np

from nagmimo_sim import uma_channels

path, drops = Path(sys.argv[1]), int(sys.argv[2])
# Four subcarriers of each drop, far enough apart to differ.
batches = [
    uma_channels(antennas=128, users=8, drops=min(100, drops - first), subcarriers=216, seed=1000 + first // 100)[
        :, ::54
    ]
    for first in range(0, drops, 100)
]
path.parent.mkdir(parents=True, exist_ok=True)
np.save(path, np.concatenate(batches))
print(f"Wrote {path}")
