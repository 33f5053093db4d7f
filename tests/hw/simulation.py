"""Drives one Amaranth block in its own simulator."""

from functools import reduce

import numpy as np
from amaranth import Elaboratable, Module, Signal
from amaranth.lib import data, memory
from amaranth.sim import Simulator

from nagmimo.gram.link.words import BLANK_EXPONENT
from nagmimo_hw.arithmetic.dataflow import Dataflow, Timed
from nagmimo_hw.arithmetic.pipeline import delayed


def plain(value):
    """A simulated record as dicts, lists and integers."""
    if not isinstance(value, data.Const):
        return value
    fields = {key: plain(value[key]) for key, _ in value.shape()}
    return list(fields.values()) if isinstance(value.shape(), data.ArrayLayout) else fields


def packet(values, lanes, kind, exponent, **more):
    """The beats of a Gram engine's stream."""
    rows = np.pad(np.ravel(values), (0, -np.size(values) % lanes)).reshape(-1, lanes).tolist()
    user = {"kind": kind, "exponent": max(int(exponent), BLANK_EXPONENT), **more}
    return [{"data": row, "last": place == len(rows), "user": user} for place, row in enumerate(rows, start=1)]


def untimed(beats):
    return [{name: beat[name] for name in ("data", "last", "user")} for beat in beats]


class Served(Elaboratable):
    """A block with a table behind each read port. Each is an address, its data, the rows and their latency."""

    def __init__(self, block, *ports):
        self._block, self._ports = block, ports

    def __getattr__(self, name):
        if name not in self.__dict__["_block"].signature.members:
            raise AttributeError(name)
        return getattr(self._block, name)

    def elaborate(self, platform):
        m = Module()
        m.submodules.block = self._block
        for address, value, rows, clocks in self._ports:
            m.submodules += (table := memory.Memory(shape=value.shape(), depth=len(rows), init=rows.tolist()))
            port = table.read_port()
            m.d.comb += [port.addr.eq(address), value.eq(delayed(m, port.data, clocks - 1, "served"))]
        return m


def simulate(block, clocks, sent, heard=(), held=None, stalls=None, design=None):
    """``sent`` maps a stream's name to its beats; a number among them waits for that clock. Returns each ``heard``
    stream's beats, or a plain port's pulses, with their clock as ``at``.
    With a generator for ``stalls``, sinks are ready half the time. ``design`` is as for :func:`drive`."""
    waiting, found = {name: list(beats) for name, beats in sent.items()}, {name: [] for name in heard}
    pulses = [name for name in heard if isinstance(getattr(block, name), Signal)]

    async def bench(context):
        for name, value in (held or {}).items():
            context.set(getattr(block, name), value)
        for clock in range(clocks):
            for name, beats in waiting.items():
                while beats and isinstance(beats[0], int) and beats[0] <= clock:
                    beats.pop(0)
                context.set(getattr(block, name).valid, offers := bool(beats) and isinstance(beats[0], dict))
                if offers:
                    context.set(getattr(block, name).payload, _whole(beats[0]))
            for port in (getattr(block, name) for name in heard if name not in pulses):
                if not port.signature.always_ready:
                    context.set(port.ready, stalls is None or stalls.random() < 0.5)
            for name in (*waiting, *heard):
                port = getattr(block, name)
                if name in pulses:
                    found[name] += [{"at": clock}] * context.get(port)
                elif context.get(port.valid) and context.get(port.ready):
                    if name in waiting:
                        waiting[name].pop(0)
                    else:
                        found[name].append(plain(context.get(port.payload)) | {"at": clock})
            await context.tick()

    _run(design or block, bench)
    assert not any(waiting.values())
    return found


def drive(block, inputs, outputs, latency=0, design=None):
    """``inputs`` has a dict for each clock, whose values then hold. Ports are named by paths, as in ``job.valid``.
    Returns each output's values, ``latency`` clocks after each of those clocks. ``design`` is what is
    simulated, if the block only holds its ports."""
    seen = {path: [] for path in outputs}

    def port(path):
        return reduce(lambda at, name: at[int(name)] if name.isdigit() else getattr(at, name), path.split("."), block)

    async def bench(context):
        for values in [*inputs, *[{}] * latency]:
            for path, value in values.items():
                context.set(port(path), _whole(value))
            for path, found in seen.items():
                found.append(plain(context.get(port(path))))
            await context.tick()

    _run(design or block, bench)
    return {path: found[latency:] for path, found in seen.items()}


def any_raw(random, format, shape):
    return random.integers(format.lowest, format.highest + 1, shape)


def through(build, **inputs):
    """For a function of a dataflow. Each input is a shape and a value for each clock. Returns each result's values."""
    flow = Dataflow(Module())
    signals = {name: Signal(shape, name=name) for name, (shape, _) in inputs.items()}
    results = build(flow, **{name: Timed(flow.m, signal, name) for name, signal in signals.items()})
    [count], seen = {len(values) for _, values in inputs.values()}, []

    async def bench(context):
        for clock in range(count + max(result.time for result in results)):
            for name, signal in signals.items():
                context.set(signal, int(inputs[name][1][clock % count]))
            seen.append([context.get(result.value) for result in results])
            await context.tick()

    _run(flow.m, bench)
    return [np.array(seen)[result.time :, place][:count] for place, result in enumerate(results)]


def _run(block, bench):
    simulator = Simulator(block)
    simulator.add_clock(1e-8)
    simulator.add_testbench(bench)
    simulator.run()


def _whole(value):
    """A beat with no fields is given as ``{"bare": value}``."""
    if isinstance(value, dict):
        return value["bare"] if "bare" in value else {name: _whole(field) for name, field in value.items()}
    return [_whole(item) for item in value] if isinstance(value, list) else np.asarray(value).tolist()
