"""Chooses the smallest hardware that carries a carrier, from estimates."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from nagmimo import Config, InputError
from nagmimo.arguments import check_config
from nagmimo.gram.cost import USUAL_COHERENCE
from nagmimo_hw.engine import BlockEstimate, Estimates, Limit, rtl_of
from nagmimo_hw.packaging.bundle import DEFAULT_CLOCK_MHZ, check_clock
from nagmimo_hw.packaging.size import check_size
from nagmimo_hw.synthesis.families import Family, Resources, choose, estimated
from nagmimo_sim.engine import check_coherence
from nagmimo_sim.planning.carrier import SUBCARRIERS_A_BLOCK, SYMBOLS_A_SLOT, Carrier

FORMAT_VERSION = 1
#: Of each part of a sample on a usual fronthaul.
RAW_BITS = 9


class Fpga(NamedTuple):
    holds: str  #: detector, cu or cluster
    copies: int
    device: str
    resources: Resources  #: an estimate
    capacity: Resources

    @property
    def largest_share(self) -> float:
        return max(used / held for used, held in zip(self.resources, self.capacity, strict=True))

    @property
    def shortages(self) -> dict[str, float]:
        pairs = zip(Resources._fields, self.resources, self.capacity, strict=True)
        return {name: used - held for name, used, held in pairs if used > held}


@dataclass(frozen=True)
class CarrierPlan:
    """Every figure is an estimate. If nothing fits, this is the choice that comes nearest."""

    config: Config
    carrier: Carrier
    coherence: int
    clock_mhz: float
    fpgas: tuple[Fpga, ...]

    @property
    def cycles_allowed(self) -> float:
        return self.clock_mhz * 1e6 / self.carrier.vectors_per_second

    @property
    def cycles_per_vector(self) -> float:
        return _estimates(self.config).clocks(self.config, self.coherence)

    @property
    def most_cycles(self) -> float:
        """For a receiver, with the slowest of the usual pilots. For a detector it is ``cycles_per_vector``."""
        return max(self._limits.values())

    @property
    def limit(self) -> Limit:
        """The part that sets the rate."""
        return max(self._limits, key=self._limits.__getitem__)

    @cached_property
    def _limits(self) -> dict[Limit, float]:
        limits = _estimates(self.config).limits(self.config, self.coherence)
        return limits or {Limit("the design", ""): self.cycles_per_vector}

    @property
    def keeps_up(self) -> bool:
        return self.most_cycles <= self.cycles_allowed

    @property
    def fits(self) -> bool:
        return self.keeps_up and not any(fpga.shortages for fpga in self.fpgas)

    @property
    def latency_cycles(self) -> int:
        return _estimates(self.config).latency(self.config)

    @property
    def gigabits_per_second(self) -> dict[str, float]:
        bits = _estimates(self.config).stream_bits(self.config, self.coherence)
        return {name: count * self.carrier.vectors_per_second / 1e9 for name, count in bits.items()}

    @property
    def links(self) -> dict[str, float]:
        """Those into the CU: their count, and the Gb/s of one, with TUSER, and as its antennas' raw 9-bit samples."""
        config, rate = self.config, self.carrier.vectors_per_second / 1e9
        bits = _estimates(config).link_bits(config, self.coherence)
        raw = 2 * RAW_BITS * config.antennas / config.cu_links
        return {"count": config.cu_links, "gigabits_per_second": bits * rate, "raw_gigabits_per_second": raw * rate}

    @property
    def slot_memory(self) -> dict[str, float] | None:
        """At each DU of a receiver: one slot is written while the one before is read."""
        if (slot_bits := _estimates(self.config).slot_bits) is None:
            return None
        bits = slot_bits(self.config, self.carrier.subcarriers // SUBCARRIERS_A_BLOCK)
        return {"slots": 2, "megabits": 2 * bits / 1e6, "gigabits_per_second": 2 * bits / self.carrier.slot_us / 1e3}

    def to_dict(self) -> dict[str, Any]:
        names = "fits", "coherence", "clock_mhz", "cycles_allowed", "cycles_per_vector", "latency_cycles"
        return {
            "format_version": FORMAT_VERSION,
            "is_estimate": True,
            "bandwidth_mhz": self.carrier.bandwidth_mhz,
            "spacing_khz": self.carrier.spacing_khz,
            "vectors_per_second": self.carrier.vectors_per_second,
            **{name: getattr(self, name) for name in (*names, "gigabits_per_second")},
            **{name: getattr(self, name) for name in ("most_cycles", "links", "slot_memory")},
            "limit": self.limit.part,
            "latency_us": self.latency_cycles / self.clock_mhz,
            "fpgas": [
                {"holds": fpga.holds, "copies": fpga.copies, "device": fpga.device, **fpga.resources._asdict()}
                | {"capacity": fpga.capacity._asdict(), "capacity_unconfirmed": Family.unconfirmed(fpga.device)}
                | {"short": fpga.shortages}
                for fpga in self.fpgas
            ],
            "config": self.config.to_dict(),
        }


def plan(
    config: Config,
    carrier: Carrier,
    device: str | None = None,
    *,
    coherence: int | None = None,
    clock_mhz: float = DEFAULT_CLOCK_MHZ,
    cluster_device: str | None = None,
) -> CarrierPlan:
    """Choose the hardware settings, which change no result. The topology stays as it is.

    All goes into one ``device`` if it can. Otherwise, or if ``cluster_device`` is named, the CU and each cluster
    get an FPGA of their own.

    Args:
        coherence: Vectors that share a channel. By default 12. A receiver takes none, since its slots say.
    """
    check_config(config)
    check_clock(clock_mhz)
    if config.is_receiver and coherence is not None:
        raise InputError("A receiver's slot says which vectors share a channel. Leave out the coherence.")
    usual = SYMBOLS_A_SLOT if config.is_receiver else USUAL_COHERENCE
    coherence, estimates = check_coherence(usual if coherence is None else coherence), _estimates(config)
    of_cu = choose(None, device)
    of_cluster = of_cu if cluster_device is None else choose(None, cluster_device)
    config = config.replace(multiplier_bits=min(family.multiplier_bits for family, _ in (of_cu, of_cluster)))
    plans = []
    for choice in estimates.choices(config, coherence, clock_mhz * 1e6 / carrier.vectors_per_second):
        blocks = estimates.area(choice)
        in_dus = [block for name, block in blocks.items() if name.startswith("DU")]
        in_cluster = [block._replace(copies=block.copies // config.clusters) for block in in_dus]
        in_cu = [block for name, block in blocks.items() if not name.startswith("DU")]
        layouts = [[_fpga("cu", 1, in_cu, *of_cu), _fpga("cluster", config.clusters, in_cluster, *of_cluster)]]
        layouts += [[_fpga("detector", 1, list(blocks.values()), *of_cu)]] * (cluster_device is None)
        plans += [CarrierPlan(choice, carrier, coherence, clock_mhz, tuple(layout)) for layout in layouts]
    best = min(plans, key=_rank)
    check_size(best.config, "detector")
    return best


def _rank(plan: CarrierPlan) -> tuple[float, ...]:
    fullest = max(fpga.largest_share for fpga in plan.fpgas)
    shares = sum(fpga.copies * (fpga.largest_share + fpga.resources.lut / fpga.capacity.lut) for fpga in plan.fpgas)
    return max(plan.most_cycles, plan.cycles_allowed), max(fullest, 1), len(plan.fpgas), shares


def _fpga(holds: str, copies: int, blocks: list[BlockEstimate], family: Family, device: str) -> Fpga:
    return Fpga(holds, copies, device, estimated(blocks, family), family.devices[device])


def _estimates(config: Config) -> Estimates[Any]:
    if (estimates := rtl_of(config).estimates) is None:
        raise InputError(
            f"The {config.engine} engine is too slow for a carrier, and has no planner. Add --engine gram."
        )
    return estimates
