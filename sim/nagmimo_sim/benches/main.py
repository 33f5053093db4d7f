"""cocotb's entry point. It runs the benches that the job names, and leaves a result file for each."""

import os
from contextlib import suppress
from pathlib import Path
from typing import Any

import cocotb
import numpy as np

from nagmimo import Config
from nagmimo_sim.benches import blocks
from nagmimo_sim.benches.bench import Bench, NoAnswer
from nagmimo_sim.benches.closed_loop import closed_loop
from nagmimo_sim.benches.job import CLOSED_LOOP, FRAMES_FILE, JOB_VARIABLE, TRAFFIC, Job

FOLDER = Path(os.environ[JOB_VARIABLE])
JOB = Job.load(FOLDER)


@cocotb.test
@cocotb.parametrize(name=JOB.benches)
async def bench(top: Any, name: str) -> None:
    config = Config(**JOB.config)
    bench = Bench(top, name, config, JOB.seed, units=config.clusters if name == CLOSED_LOOP else 1)
    await bench.start()
    with suppress(NoAnswer):
        if name == CLOSED_LOOP:
            await closed_loop(bench, dict(np.load(FOLDER / FRAMES_FILE)))
        elif name in TRAFFIC:
            await blocks.traffic(bench, *TRAFFIC[name])
        else:
            await getattr(blocks, name)(bench)
    bench.finish().save(FOLDER)
