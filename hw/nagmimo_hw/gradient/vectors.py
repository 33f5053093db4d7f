"""What the exported testbench sends and expects. Every expected word comes from the model."""

import itertools
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nagmimo import detect
from nagmimo.gradient.design.config import GradientConfig
from nagmimo.gradient.link import register_map
from nagmimo.gradient.link.packets import Packets
from nagmimo.gradient.link.stimulus import Stimulus, answer
from nagmimo.gradient.link.words import RELEASE, SATURATED, Operation, Words
from nagmimo.numerics.arithmetic import FixedArithmetic
from nagmimo.wires.registers import Command
from nagmimo_hw.packaging.script import Action, Script, integer_bell

_DU_FRAMES, _FRAMES_IN_A_PHASE = 12, 4
#: Longer chains are cut short through the registers, so that an event-driven simulator finishes in minutes.
_MOST_STEPS = 24


def du_vectors(config: GradientConfig, seed: int) -> Script:
    """Random frames, some of which saturate and every third of which keeps the last channel."""
    vectors, words, stimulus = Script(), Words(config), Stimulus(config, np.random.default_rng(seed))
    tags = itertools.cycle(range(1 << config.tag_bits))
    for frame in range(_DU_FRAMES):
        case, context, is_new = stimulus.random(), frame % config.contexts, frame % 3 != 2
        if is_new:
            channel = case.channel
        rows = [beat for row in channel for beat in words.channel.pack(row)] if is_new else []
        vectors.add_packet("s_axis_load", rows + words.received.pack(case.received), dest=context, user=is_new)
        for operation in Operation:
            operand, arithmetic = case.operand(operation), FixedArithmetic(config.signal_formats)
            layout = words.levels if operation == Operation.COST else words.point
            header = {"id": next(tags), "dest": context}
            user = operation | RELEASE * (operation == max(Operation))
            vectors.add_packet("s_axis_request", [0] if operand is None else layout.pack(operand), **header, user=user)
            expected = answer(config, arithmetic, (channel, case.received), operation, operand)
            vectors.add_packet("m_axis_response", words.response[operation].pack(expected), **header, user=operation)
            vectors.streams["m_axis_response"][-1]["user"] |= SATURATED * any(arithmetic.saturations.values())
    return vectors


def detector_vectors(config: GradientConfig, seed: int) -> Script:
    """Reads every register's reset value, detects frames for bits alone, then more with LLRs and another seed."""
    vectors, registers, random = Script(), register_map.register_map(config), np.random.default_rng(seed)

    on_bus = partial(vectors.on_bus, registers=registers)
    held = register_map.settings(config)
    on_bus(Action.EXPECT, values=register_map.constants(config) | held)
    design = _shortened(config)
    for phase, soft in enumerate((False, True), start=1):
        key, first = int(random.integers(1 << 63)) * soft, (phase - 1) * _FRAMES_IN_A_PHASE
        wanted = register_map.settings(design, key, soft=soft)
        if changes := {name: value for name, value in wanted.items() if value != held[name]}:
            on_bus(Action.WRITE, values=changes | {"command": Command.APPLY})
        held = wanted
        H, y, variance = _frames(config, random)
        noise_var = variance if soft else None
        _send(vectors, config, Packets.of(design, H, y, noise_var), phase)
        result = detect(H, y, design, key, noise_var, first_frame=first, backend="numpy", threads=1)
        _expect(vectors, config, result.bits, result.llrs, first)
        vectors.script += [(Action.NEXT_PHASE, 0, 0), (Action.AWAIT_BEATS, 0, len(vectors.streams["m_axis_result"]))]
        on_bus(Action.EXPECT, values={"frames": phase * _FRAMES_IN_A_PHASE, "framing_errors": 0})
    return vectors


def _shortened(config: GradientConfig) -> GradientConfig:
    if config.samplers * config.samples * config.steps <= _MOST_STEPS:
        return config
    steps = min(config.steps, _MOST_STEPS // 2)
    samples = min(config.samples, _MOST_STEPS // steps)
    changes = {"samplers": 1, "samples": samples, "steps": steps, "warmup": config.warmup * samples // config.samples}
    settings: dict[str, Any] = config.to_dict() | changes
    return GradientConfig(**settings)


def _frames(config: GradientConfig, random: np.random.Generator) -> tuple[NDArray, NDArray, float]:
    """Built from integers, so that every machine gets the same. The noise is enough to cause some errors."""
    bell = partial(integer_bell, random)
    qam, reach = config.constellation, 64
    H = bell(_FRAMES_IN_A_PHASE, config.antennas, config.users, reach=reach)
    H[-1] = H[-2]
    real, imag = qam.lattice[random.integers(qam.side, size=(2, len(H), 1, config.users))]
    noise_reach = round(0.6 * reach * config.antennas**0.5)
    y = (H * (real + 1j * imag)).sum(axis=-1) + bell(len(H), config.antennas, reach=noise_reach)
    return H, y * qam.half_spacing, 8 * (noise_reach * qam.half_spacing) ** 2


def _send(vectors: Script, config: GradientConfig, packets: Packets, phase: int) -> None:
    def as_words(beats: NDArray[np.uint8]) -> list[int]:
        return [int.from_bytes(beat.tobytes(), "little") for beat in beats]

    for frame, cluster in np.ndindex(len(packets.gain), config.clusters):
        words, user = as_words(packets.packet(frame, cluster)), int(packets.has_channel[frame])
        vectors.add_packet(f"s_axis_samples{cluster}", words, phase=phase, user=user)
    vectors.streams["s_axis_noise"] += [{"phase": phase, "data": word} for word in as_words(packets.noise)]


def _expect(vectors: Script, config: GradientConfig, bits: NDArray, llrs: NDArray | None, first: int) -> None:
    raw = config.formats.llr.quantise(np.zeros(bits.shape) if llrs is None else llrs)[0]
    for frame, of_users in enumerate(np.packbits(bits, axis=-1, bitorder="little")[..., 0].tolist()):
        words = [hard | soft << 8 for hard, soft in zip(of_users, Words(config).llrs.pack(raw[frame]), strict=True)]
        vectors.add_packet("m_axis_result", words, id=first + frame)
