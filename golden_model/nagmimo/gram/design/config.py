"""A whole design for the Gram engine."""

import math
from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Self

from pydantic import AfterValidator, Field

from nagmimo.design.boards import Boards
from nagmimo.design.config import Config
from nagmimo.design.fields import Real, Settings, Topology, Whole
from nagmimo.design.lanes import Lanes, default_user_lanes, multiplier_bits_field
from nagmimo.design.system import System, default_clusters
from nagmimo.gram.design.datapath import reception_formats, signal_formats
from nagmimo.gram.design.formats import ESTIMATOR_FORMATS, OPTIONAL_FORMATS, Formats, default_formats
from nagmimo.gram.design.reception import (
    INTAKE_REVISIONS,
    PLAIN,
    RECEIVER_ALGORITHM,
    RECEIVER_DEFAULTS,
    RECEIVER_TIMEOUT,
    Reception,
)
from nagmimo.numerics.format import Format

MAX_SAMPLERS, MAX_CORES, MAX_FACTORISERS, MAX_SLOTS = 64, 16, 8, 1024
MAX_FILTER_LANES, MAX_WORKERS, MAX_PIPELINES = 12, 32, 16
#: The hardware settings that a plain detector has no use for, at their defaults.
_NOT_PLAIN = {"filter_lanes": 1, "rejection_workers": 1, "pipelines": 1, "port_antennas": 1, "factors_in_luts": False}
#: And those that only a plain detector has.
_ONLY_PLAIN = {"column_pairs": False, "port_columns": 1, "factorisers": 1}
#: By default a DU has this many antennas, or one for each user. With fewer it would send more than it receives.
_DU_ANTENNAS = 32


class Algorithm(Settings):
    samplers: Whole = Field(ge=1, le=MAX_SAMPLERS, description="P, candidates for each vector; area grows with it")
    perturbation: Real = Field(0.65, ge=0, le=2, description="noise that a sampler adds, over the channel's")
    sharpness: Real = Field(0.45, ge=2**-6, le=1, description="a candidate's weight is exp(-sharpness x cost)")
    lmmse_weight: Real = Field(0.25, ge=2**-8, le=1, description="LMMSE's weight, where the best candidate has 1")
    lmmse_margin: Real = Field(3.0, ge=-64, le=64, description="cost by which a candidate must beat LMMSE not to fade")
    llr_clip: Real = Field(12.0, gt=0, description="largest LLR magnitude")


#: The algorithm settings that are registers. The number of samplers is silicon.
RUN_TIME = Algorithm.model_fields.keys() - {"samplers"}


def _power_of_two(count: int) -> int:
    if count & count - 1:
        raise ValueError(f"Give a power of two, such as {1 << count.bit_length()}.")
    return count


_Slots = Annotated[Whole, Field(ge=2, le=MAX_SLOTS), AfterValidator(_power_of_two)]


class Hardware(Boards, Lanes):
    cores: Whole = Field(
        1, ge=1, le=MAX_CORES, description="of the CU; they take blocks in turn, and a vector in U clocks"
    )
    contexts: _Slots = Field(256, description="vectors that a core has in hand at once")
    channel_slots: _Slots = Field(16, description="blocks that a core has in hand at once")
    topology: Topology = Field("star", description="how the DUs reach the CU: star or chain")
    multiplier_bits: Whole = multiplier_bits_field()
    column_pairs: bool = Field(False, description="a DU takes H's columns in twos, and a Gram matrix in half the time")
    port_columns: Whole = Field(1, ge=1, le=2, description="columns of H in one beat of samples: 1, or 2 with pairs")
    factorisers: Annotated[Whole, AfterValidator(_power_of_two)] = Field(
        1, ge=1, le=MAX_FACTORISERS, description="of each core; they take blocks in turn"
    )
    filter_lanes: Whole = Field(
        1, ge=1, le=MAX_FILTER_LANES, description="pilots of each antenna that a receiver filters in one clock"
    )
    rejection_workers: Whole = Field(1, ge=1, le=MAX_WORKERS, description="of each rejector; they take blocks in turn")
    factors_in_luts: bool = Field(False, description="keep the rejection's factors in LUTs, to spare block RAMs")
    pipelines: Whole = Field(1, ge=1, le=MAX_PIPELINES, description="of a receiver's DU; they take groups in turn")
    port_antennas: Whole = Field(1, ge=1, description="antennas in one beat of a receiver's samples")


class GramConfig(Reception, Hardware, Algorithm, Config):
    """What ``Config`` gives by default. ``qam`` is the highest order that it serves."""

    engine: ClassVar = "gram"
    tables: ClassVar = {
        "system": System,
        "reception": Reception,
        "algorithm": Algorithm,
        "formats": Formats,
        "hardware": Hardware,
    }
    leading: ClassVar = ("decoder", "clusters", "receiver", "interference_columns")
    effort_setting: ClassVar = "samplers"

    formats: Formats

    if TYPE_CHECKING:

        def __init__(self, **settings: Any) -> None: ...

    @property
    def summary(self) -> str:
        details = [
            f"Gram {'receiver' if self.receiver else 'engine'}, P={self.samplers}",
            f"K={self.interference_columns} {self.rejection}" * (self.interference_columns > 0),
            f"{self.drift_rounds} drift round{'s' * (self.drift_rounds > 1)}" * (self.drift_rounds > 0),
            f"{self.blocks_in_time} time blocks" * (self.blocks_in_time > 1),
            self.input_format * (self.input_format != "int16"),
        ]
        return ", ".join(filter(None, [super().summary, *details]))

    @property
    def is_receiver(self) -> bool:
        return self.receiver

    def detector_alone(self) -> Self:
        return self if self.is_plain else self.replace(**PLAIN)

    @property
    def blocks_in_time(self) -> int:
        """``time_blocks``, which count only if movement is followed."""
        return self.time_blocks if self.drift_rounds else 1

    @property
    def rejection_sites(self) -> int:
        """The places at which interference is rejected."""
        return self.clusters if self.rejection == "local" else 1

    @property
    def rejects_locally(self) -> bool:
        return self.interference_columns > 0 and self.rejection == "local"

    @property
    def rejects_jointly(self) -> bool:
        return self.interference_columns > 0 and self.rejection == "joint"

    @property
    def terms(self) -> int:
        """Of a channel: its mean, and its slope if movement is followed."""
        return 1 + (self.drift_rounds > 0)

    @property
    def is_numbered(self) -> bool:
        """Whether blocks have numbers, so that the CU can go on without a DU. A receiver's groups always do."""
        return self.separate_boards or self.receiver

    @property
    def idle_formats(self) -> set[str]:
        return {name for setting, names in OPTIONAL_FORMATS.items() if not getattr(self, setting) for name in names}

    def to_dict(self) -> dict[str, Any]:
        """What a design does not use goes unnamed, so that a released design keeps its text and its build number."""
        settings, defaults = super().to_dict(), default_formats(self, self.interference_columns)
        for name in self.idle_formats:
            if getattr(self.formats, name) == defaults[name]:
                del settings["formats"][name]
        unused = _ONLY_PLAIN | (PLAIN | _NOT_PLAIN if Reception.among(settings) == PLAIN else {})
        return {name: value for name, value in settings.items() if (name, value) not in unused.items()}

    def build_number(self, left_out: Collection[str]) -> int:
        """No Verilog has the estimator's own formats."""
        of_settings = super().build_number({*left_out, *(f"formats.{name}" for name in ESTIMATOR_FORMATS)})
        return of_settings ^ INTAKE_REVISIONS[self.input_format]

    def check_limits(self) -> None:
        for name in ("input_format", "time_blocks"):
            if getattr(self, name) != PLAIN[name] and not self.receiver:
                raise ValueError(f"{name} = {getattr(self, name)!r} is for a receiver. Set receiver = true.")
        for name, unused in _ONLY_PLAIN.items():
            if getattr(self, name) != unused and not self.is_plain:
                raise ValueError(
                    f"{name} is for a detector with no receiver, interference_columns or drift_rounds. Leave it out."
                )
        if self.port_columns > 1 and (self.tiles > 1 or not self.column_pairs):
            raise ValueError(f"port_columns = 2 needs column_pairs = true and user_lanes = {self.users}. Set those.")
        if self.channel_slots < 2 * self.factorisers:
            raise ValueError(f"Each factoriser needs two channel slots. Set channel_slots = {2 * self.factorisers}.")
        if self.receiver and (most := math.gcd(self.antenna_lanes, self.cluster_antennas)) % self.port_antennas:
            raise ValueError(
                f"port_antennas = {self.port_antennas} must divide both antenna_lanes = {self.antenna_lanes} and "
                f"a DU's {self.cluster_antennas} antennas. Change the lanes, or choose a divisor of {most}."
            )

    def derive_formats(self) -> dict[str, Format]:
        formats = signal_formats(self, self.formats)
        return formats | reception_formats(formats, self, self)

    @classmethod
    def defaults(cls, given: Mapping[str, Any]) -> dict[str, Any]:
        system = System(**System.among(given))
        if "clusters" not in given:
            clusters = default_clusters(system.antennas, each=max(_DU_ANTENNAS, system.users))
            system = system.model_copy(update={"clusters": clusters})
        reception = Reception(**Reception.among(given))
        following = dict(reception) | (RECEIVER_DEFAULTS if reception.receiver else PLAIN)
        columns = (
            reception.interference_columns if "interference_columns" in given else following["interference_columns"]
        )
        return {
            **dict(system),
            **following,
            **(RECEIVER_ALGORITHM | {"timeout": RECEIVER_TIMEOUT} if reception.receiver else {}),
            "antenna_lanes": min(2, system.cluster_antennas),
            "user_lanes": default_user_lanes(system.users),
            "samplers": 8 if system.users <= 8 else 16,
            "formats": default_formats(system, columns),
        }
