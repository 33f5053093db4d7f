"""Detectors by name, and the one form in which link simulations call them all."""

import importlib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Literal, Protocol

import numpy as np
from numpy.typing import NDArray

import nagmimo
from nagmimo import Config, InputError
from nagmimo.design.config import ENGINES
from nagmimo.engine import engine_of
from nagmimo.errors import suggest
from nagmimo.gradient.design.algorithm import PRESETS
from nagmimo.receiver.checks import receiver_for
from nagmimo.receiver.code_words import descrambled
from nagmimo.receiver.pipeline import receive_llrs
from nagmimo_sim.baselines import centralized, decentralized, trees
from nagmimo_sim.baselines.problem import Problem
from nagmimo_sim.baselines.receivers import LMMSE_IRC, REFERENCES, SIONNA, Receiver, Reference, UserReceiver, described
from nagmimo_sim.channels.mix import by_order
from nagmimo_sim.extra import require_sionna
from nagmimo_sim.slots.cell import DrawnSlot

MAX_EFFORT = 1024
#: Each baseline, and the default of its one setting: iterations, list size or samples.
BASELINES: dict[str, tuple[Callable, int | None]] = {
    "bound": (centralized.known_interferers, None),
    "ml": (trees.sphere_search, None),
    "kbest": (trees.k_best, 8),
    "ep": (centralized.expectation_propagation, 10),
    "lmmse": (centralized.lmmse, None),
    "zf": (centralized.zero_forcing, None),
    "nag_mcmc": (centralized.nag_mcmc, 12),
    "de_admm": (decentralized.admm, 50),
    "de_lama": (decentralized.lama, 10),
    "de_ep": (decentralized.expectation_propagation, 5),
    "de_newton": (decentralized.newton, 4),
}
#: The baselines that take a modulation for each user.
MIXING = ("bound", "ep", "lmmse", "zf")
_ALIASES = {"admm": "de_admm", "lama": "de_lama", "newton": "de_newton", "sphere": "ml", "genie": "bound"}
NAMES = ("fixed", "float", "rtl", *ENGINES, *PRESETS, *BASELINES)
#: What a design with a receiver can be compared with.
RECEIVERS = ("fixed", "float", "gram", "joint", "local", *REFERENCES)


class Detector(Protocol):
    def bits(self, problem: Problem) -> NDArray: ...

    def llrs(self, problem: Problem) -> NDArray: ...

    def both(self, problem: Problem) -> tuple[NDArray, NDArray | None]:
        """Bits and LLRs from one run. A detector that gives only symbols has no LLRs."""

    def describe(self) -> dict[str, Any]:
        """All that decides its results, as plain data."""


@dataclass(frozen=True)
class Model:
    """Our own detector."""

    config: Config
    arithmetic: Literal["fixed", "float"] = "fixed"
    in_passes: bool = True

    def run(self, problem: Problem, noise_var: float | None = None) -> nagmimo.Result:
        H, y, orders = problem.channels.H, problem.y, self._orders(problem)
        if (shared := problem.coherence) > 1:
            # As blocks, so that the work for a channel is done once.
            H, y = H[::shared, None], y.reshape(-1, shared, y.shape[-1])
            orders = None if orders is None else orders[::shared, None]
        result = nagmimo.detect(
            H,
            y,
            self.config,
            problem.seed,
            noise_var,
            self.arithmetic,
            qam=orders,
            first_frame=problem.first_frame,
            backend="kernel",
            in_passes=self.in_passes,
            residual=False,
            threads=1,
        )
        return result.reshaped(len(problem.y))

    def _orders(self, problem: Problem) -> Any:
        if problem.orders is not None and "qam" not in engine_of(self.config).takes:
            raise InputError(f"The {self.config.engine} engine has one QAM order for all users. Use --engine gram.")
        return problem.orders

    def bits(self, problem: Problem) -> NDArray:
        return self.run(problem, problem.noise_var if engine_of(self.config).is_soft else None).bits

    def both(self, problem: Problem) -> tuple[NDArray, NDArray | None]:
        """The LLRs are log P(1) / P(0), as all detectors' are here, whatever the design's decoder."""
        result = self.run(problem, problem.noise_var)
        return result.bits, None if result.llrs is None else self.config.convention.sign * result.llrs

    def llrs(self, problem: Problem) -> NDArray:
        return np.asarray(self.both(problem)[1])

    def code_words(self, sent: DrawnSlot, snr_db: float, seed: int) -> list[NDArray]:
        """As a receiver, which is told nothing of the noise."""
        config = receiver_for(sent.slot, self.config)
        llrs = receive_llrs(sent.at(snr_db), sent.slot, config, seed, self.arithmetic == "fixed")
        return [
            config.convention.sign * descrambled(llrs.as_sent(ue), sent.slot, ue) for ue in range(len(sent.slot.ue))
        ]

    def describe(self) -> dict[str, Any]:
        return {"kind": "nagmimo", "arithmetic": self.arithmetic, "config": self.config.to_dict()}


@dataclass(frozen=True)
class Hardware(Model):
    """Our own detector, as simulated Verilog."""

    def run(self, problem: Problem, noise_var: float | None = None) -> nagmimo.Result:
        from nagmimo_sim.rtl.detector import detect_rtl

        return detect_rtl(
            problem.channels.H,
            problem.y,
            self.config,
            problem.seed,
            noise_var,
            qam=self._orders(problem),
            first_frame=problem.first_frame,
        )

    def describe(self) -> dict[str, Any]:
        return super().describe() | {"arithmetic": "rtl"}


@dataclass(frozen=True)
class Baseline:
    name: str
    effort: int | None = None

    def answer(self, problem: Problem) -> Any:
        if problem.orders is not None and self.name not in MIXING:
            raise InputError(f"{self.name} has one QAM order for all users. With a mix, use {', '.join(MIXING)}.")
        return BASELINES[self.name][0](problem, *[self.effort] * (self.effort is not None))

    def bits(self, problem: Problem) -> NDArray:
        return self._bits(problem, self.answer(problem))

    def llrs(self, problem: Problem) -> NDArray:
        return self._llrs(problem, self.answer(problem))

    def both(self, problem: Problem) -> tuple[NDArray, NDArray | None]:
        answer = self.answer(problem)
        return self._bits(problem, answer), self._llrs(problem, answer)

    def _bits(self, problem: Problem, answer: Any) -> NDArray:
        return by_order(problem.config, problem.orders, lambda qam, users: qam.bits(answer[users].levels(qam)))

    def _llrs(self, problem: Problem, answer: Any) -> NDArray:
        return by_order(problem.config, problem.orders, lambda qam, users: answer[users].llrs(qam))

    def describe(self) -> dict[str, Any]:
        return {"kind": self.name, "effort": self.effort}


@dataclass(frozen=True)
class UserFunction:
    """``function(H, y, noise_var)`` returns symbols, (frames, users), or for a coded uplink LLRs.

    With mixed modulations it also gets ``qam``, each user's order.
    """

    function: Callable[..., NDArray]

    def bits(self, problem: Problem) -> NDArray:
        symbols = self._call(problem, "symbols")
        return by_order(problem.config, problem.orders, lambda qam, users: qam.bits(qam.nearest_levels(symbols[users])))

    def both(self, problem: Problem) -> tuple[NDArray, NDArray | None]:
        return self.bits(problem), None

    def llrs(self, problem: Problem) -> NDArray:
        return self._call(problem, "LLRs", problem.config.constellation.bits_per_symbol)

    def describe(self) -> dict[str, Any]:
        return described(self.function)

    def _call(self, problem: Problem, kind: str, *tail: int) -> NDArray:
        # Copies, since the other detectors must see the same frames whatever this one does.
        mixed = {} if problem.orders is None else {"qam": problem.orders.copy()}
        values = np.asarray(self.function(problem.channels.H.copy(), problem.y.copy(), problem.noise_var, **mixed))
        shape = len(problem.y), problem.config.users, *tail
        if values.shape != shape or values.dtype.kind not in "iufc" or not np.isfinite(values).all():
            name = self.describe()["name"]
            raise InputError(f"{name} returned {values.dtype} of shape {values.shape}. Return finite {kind}, {shape}.")
        return values


def detectors_for(config: Config, chosen: str | Iterable[Any] | Mapping[str, Any]) -> dict[str, Any]:
    """Each entry is a name such as ``kbest:4``, a :class:`Config`, or a function. A mapping gives the labels."""
    if isinstance(chosen, str):
        chosen = chosen.replace(",", " ").split()
    if not isinstance(chosen, Mapping):
        entries = list(chosen)
        chosen = {entry if isinstance(entry, str) else getattr(entry, "__name__", "design"): entry for entry in entries}
        if len(chosen) < len(entries):
            raise InputError("Two detectors have the same name. Drop one, or give a mapping from labels to detectors.")
    if not chosen:
        raise InputError(f"Name at least one detector. Choose from: {', '.join(NAMES)}.")
    build = _receiver if config.is_receiver else _detector
    return {label: build(config, entry) for label, entry in chosen.items()}


def _receiver(config: Config, entry: Any) -> Receiver:
    if callable(entry):
        return UserReceiver(entry)
    if isinstance(entry, str):
        module, _, function = entry.partition(":")
        if function.isidentifier():
            return UserReceiver(_imported(module, function))
        name = entry.lower().replace("-", "_")
        if name == SIONNA:
            require_sionna()
        if name in ("lmmse", "irc", *REFERENCES):
            return Reference(name if name in REFERENCES else LMMSE_IRC)
        if name in ("joint", "local"):
            return Model(config.replace(rejection=name))
    is_ours = isinstance(entry, Config | Model) or str(entry).lower().partition(":")[0] in RECEIVERS
    if is_ours and type(model := _detector(config, entry)) is Model and model.config.is_receiver:
        return model
    shown = entry if isinstance(entry, str) else getattr(entry, "__name__", "A design without receiver")
    raise InputError(f"{shown} needs a known channel, and a receiver has none. Choose from: {', '.join(RECEIVERS)}.")


def _detector(config: Config, entry: Any) -> Detector:
    if isinstance(entry, Model | Baseline | UserFunction):
        return entry
    if isinstance(entry, Config):
        if (entry.antennas, entry.users, entry.qam) != (config.antennas, config.users, config.qam):
            raise InputError(
                "Designs that are compared see the same frames. Give them the same antennas, users and qam."
            )
        return Model(entry)
    return UserFunction(entry) if callable(entry) else _named(config, str(entry))


def _named(config: Config, text: str) -> Detector:
    name, _, setting = text.partition(":")
    if setting.isidentifier():
        return UserFunction(_imported(name, setting))
    spellings = {known.replace("_", ""): known for known in NAMES} | _ALIASES
    name = spellings.get(name.lower().replace("-", "").replace("_", ""), name)
    if name.lower().replace("-", "_") in set(RECEIVERS) - set(NAMES):
        raise InputError(f"{name} takes whole slots. Add --receiver, or receiver = true.")
    if name not in NAMES:
        raise InputError(f"There is no detector '{name}'. {suggest(name, NAMES)}")
    if setting and not (setting.isdecimal() and 1 <= int(setting) <= MAX_EFFORT):
        raise InputError(f"'{text}': after the colon give a whole number from 1 to {MAX_EFFORT}, as in kbest:4.")
    effort = int(setting) if setting else None
    if name not in BASELINES:
        design = _variant(config, name, effort)
        return Hardware(design) if name == "rtl" else Model(design, "float" if name == "float" else "fixed")
    if effort and BASELINES[name][1] is None:
        raise InputError(f"'{text}': {name} has no setting. Drop the colon and the number.")
    if name == "ml" and config.users > trees.MAX_ML_USERS:
        raise InputError(f"Exact ML takes at most {trees.MAX_ML_USERS} users. Use kbest or ep.")
    return Baseline(name, effort or BASELINES[name][1])


def _variant(config: Config, name: str, effort: int | None) -> Config:
    """``config`` with the engine or the preset that ``name`` stands for, on the same DUs."""
    engine = "gradient" if name in PRESETS else name if name in ENGINES else config.engine
    design = config if engine == config.engine else config.replace(engine=engine, clusters=config.clusters)
    return design.replace(preset=name if name in PRESETS else None, **{design.effort_setting: effort})


def _imported(module: str, name: str) -> Callable:
    try:
        return getattr(importlib.import_module(module), name)
    except (ImportError, AttributeError, TypeError, ValueError) as error:
        raise InputError(f"Cannot load the detector {module}:{name}: {error}. Put its folder on PYTHONPATH.") from None
