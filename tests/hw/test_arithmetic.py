"""The RTL's rounding against the model's, on every input of a small word."""

from contextlib import contextmanager

import numpy as np
import pytest
from amaranth import ClockDomain, Const, Fragment, Module, Signal, signed, unsigned
from amaranth.sim import Simulator

from nagmimo import Config, Format
from nagmimo_hw.arithmetic import pipeline
from nagmimo_hw.arithmetic.crossed import CrossedDots
from nagmimo_hw.arithmetic.dataflow import Timed
from nagmimo_hw.arithmetic.dot import Dots
from nagmimo_hw.arithmetic.fixed import clamp, requantise
from nagmimo_hw.arithmetic.multiplier import Multiplier
from nagmimo_hw.arithmetic.pipeline import Tap
from nagmimo_hw.engine import rtl_of
from tests.hw.simulation import through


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


@pytest.mark.parametrize("shape", [signed(6), unsigned(6)])
@pytest.mark.parametrize(("lowest", "highest"), [(0, 7), (1, 8), (-5, 5), (0, 0), (-40, 70), (-9, -2)])
def test_clamp_equals_clip(shape, lowest, highest):
    for raw in range(-32 * shape.signed, 64 - 32 * shape.signed):
        assert simulated(lambda m, raw=raw: [clamp(Const(raw, shape), lowest, highest)], 0) == [
            np.clip(raw, lowest, highest)
        ]


@pytest.mark.parametrize("conjugate", [False, True])
@pytest.mark.parametrize(("port_bits", "multipliers"), [(13, 45), (14, 30), (15, 30), (16, 30), (25, 30)])
def test_rows_that_share_multipliers_are_exact_at_full_scale(conjugate, port_bits, multipliers):
    dots, random = Dots((4, 3, 3), 5, length=5, port_bits=port_bits, conjugate=conjugate), np.random.default_rng(0)
    assert dots.multipliers == multipliers
    for trial in range(12):
        # The corners of the range, the same in every term at first, make the largest sums.
        shape = (5, 2) if trial >= 8 else (1, 2)
        *rows, vector = (
            np.broadcast_to(random.choice([-1 << bits - 1, (1 << bits - 1) - 1][: 1 + (trial > 0)], shape), (5, 2))
            for bits in (4, 3, 3, 5)
        )

        def build(m, operands=(*rows, vector)):
            *left, right = (
                [tuple(Const(part, signed(bits)) for part in entry) for entry in values.tolist()]
                for values, bits in zip(operands, (4, 3, 3, 5), strict=True)
            )
            return [part for total in dots.build(m, left, right, "dot") for part in total]

        exact = (np.array(rows) @ [1, -1j if conjugate else 1j]) @ (vector @ [1, 1j])
        assert simulated(build, dots.latency) == exact.view(float).tolist()


@pytest.mark.parametrize(
    ("left", "right", "port_bits", "dsps"),
    [
        (18, 18, 18, 1),
        (18, 25, 25, 1),
        (19, 25, 25, 2),
        (25, 19, 18, 2),
        (36, 9, 18, 2),
        (3, 20, 18, 0),
        (21, 25, 18, 4),
        (33, 25, 27, 2),
    ],
)
def test_a_wide_product_is_exact_at_the_ends_of_each_piece(left, right, port_bits, dsps):
    multiplier, random = Multiplier(left, right, port_bits), np.random.default_rng(0)
    a, b = (
        random.choice(
            [-1 << bits - 1, (1 << bits - 1) - 1, -1, 0, *random.integers(-1 << bits - 1, 1 << bits - 1, 4)], 99
        )
        for bits in (left, right)
    )

    def build(flow, a, b):
        return [Timed(flow.m, multiplier.build(flow.m, a.value, b.value, "product"), "product", multiplier.latency)]

    [products] = through(build, a=(signed(left), a), b=(signed(right), b))
    assert (multiplier.dsps, products.tolist()) == (dsps, (a * b).tolist())


def test_crossed_dots_are_exact_once_each_sides_own_term_is_taken_out():
    dots, random = CrossedDots(rows=2, length=3), np.random.default_rng(0)
    for _ in range(12):
        operands = random.choice([-16, 15, 3], (3, 3, 2))

        def build(m, operands=operands):
            *rows, vector = (
                [tuple(Const(part, signed(5)) for part in entry) for entry in line] for line in operands.tolist()
            )
            return [part for total in dots.build(m, rows, vector, "dot") for part in total]

        own = operands.prod(axis=2).sum(axis=1)
        expected = (operands[:2] @ [1, -1j]) @ (operands[2] @ [1, 1j]) + own[:2] * (1 + 1j) + own[2] * (1 - 1j)
        assert simulated(build, dots.latency) == expected.view(float).tolist()


def simulated(build, clocks):
    m, seen = Module(), []
    m.domains.sync = ClockDomain()
    outputs = build(m)

    async def bench(context):
        for _ in range(clocks):
            await context.tick()
        seen.extend(context.get(output) for output in outputs)

    simulator = Simulator(m)
    simulator.add_clock(1e-8)
    simulator.add_testbench(bench)
    simulator.run()
    return seen


@pytest.mark.parametrize("engine", ["gradient", "gram"])
def test_no_pipeline_register_is_made_under_a_condition(monkeypatch, engine):
    """It would be driven only then."""
    enclosing, misplaced = [], []

    def watched(block):
        @contextmanager
        def enter(*arguments, **options):
            enclosing.append(block)
            with block(*arguments, **options) as value:
                yield value
            enclosing.pop()

        return enter

    def signal(shape, name, **options):
        misplaced.extend([name] if enclosing else [])
        return Signal(shape, name=name, **options)

    for name in ("If", "Elif", "Else", "Switch", "FSM"):
        monkeypatch.setattr(Module, name, watched(getattr(Module, name)))
    monkeypatch.setattr(pipeline, "Signal", signal)
    designs = [{"topology": "star"}, {"topology": "chain"}]
    designs += [{"receiver": True, "antennas": 16, "interference_columns": 2}, {"drift_rounds": 1}] * (engine == "gram")
    for own in designs:
        config = Config(**{"engine": engine, "antennas": 4, "users": 2, "clusters": 2, "qam": 4, "samplers": 2} | own)
        for part in ("cluster", "cu"):
            Fragment.get(rtl_of(config).components[part](config.replace(separate_boards=True)), None)
    with (m := Module()).If(Signal()):
        Tap(m, Signal(3), "wrong")[1]
    assert misplaced == ["wrong_at1"]
    Fragment.get(m, None)
