"""Every hardware block names all its ports in its docstring."""

import itertools
import re

import pytest
from amaranth.hdl import Fragment
from amaranth.lib import wiring

from nagmimo import Config
from nagmimo_hw.engine import rtl_of

ENGINES = [{"multiplier_bits": 27, "formats": {"channel": "s6/5"}}, {"engine": "gram"}]
EXTENDED = {"engine": "gram", "qam": 4, "samplers": 1, "interference_columns": 1}


@pytest.mark.parametrize(
    ("engine", "topology"),
    [*itertools.product(ENGINES, ["star", "chain"]), (EXTENDED, "star"), (EXTENDED | {"receiver": True}, "chain")],
)
def test_no_port_goes_unmentioned(engine, topology, monkeypatch):
    config, blocks = Config(antennas=2, users=2, clusters=2, topology=topology, separate_boards=True, **engine), []
    construct = wiring.Component.__init__
    monkeypatch.setattr(wiring.Component, "__init__", lambda *args: (blocks.append(args[0]), construct(*args))[1])
    for component in rtl_of(config).components.values():
        Fragment.get(component(config), None)
    ours = [block for block in blocks if type(block).__module__.startswith("nagmimo_hw")]
    assert len({type(block) for block in ours}) > 20
    unmentioned = {
        f"{type(block).__name__}.{port}"
        for block in ours
        for port in block.signature.members
        if re.sub(r"\d", "", port)
        not in re.sub(r"\d", "", "".join(kind.__doc__ or "" for kind in type(block).__mro__[:2]))
    }
    assert not unmentioned
