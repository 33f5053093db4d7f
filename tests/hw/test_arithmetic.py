"""The RTL's rounding against the model's, on every input of a small word."""

import numpy as np
import pytest
from amaranth import Fragment, Module, Signal, signed
from amaranth.sim import Simulator

from nagmimo import Format
from nagmimo_hw.arithmetic.fixed import requantise
from nagmimo_hw.arithmetic.pipeline import Tap


@pytest.mark.parametrize("format", ["s4/1", "u4/1", "s3/3", "s6/5", "u9/4", "s12/3", "s3/-6", "u2/-2", "s2/9"])
def test_requantise_equals_the_model(format):
    format, inputs = Format.parse(format), np.arange(-64, 64)
    value, seen = Signal(signed(7)), []
    m = Module()
    outputs = requantise(m, value, 3, format, "result")

    async def bench(context):
        for raw in inputs.tolist():
            context.set(value, raw)
            seen.append([context.get(output) for output in outputs])

    simulator = Simulator(m)
    simulator.add_testbench(bench)
    simulator.run()
    assert seen == np.transpose(format.requantise(inputs, 3)).tolist()


def test_a_pipeline_register_cannot_be_made_under_a_condition():
    m = Module()
    tap = Tap(m, Signal(3), "value")
    with pytest.raises(SyntaxError, match="enclosing condition"), m.If(Signal()):
        tap[2]
    Fragment.get(m, None)
