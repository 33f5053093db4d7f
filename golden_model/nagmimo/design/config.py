"""A whole design, with every value resolved."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any, Self

from pydantic import model_validator

from nagmimo import files
from nagmimo.design import design_file
from nagmimo.design.algorithm import DEFAULT_SAMPLES, Algorithm, Sampling, preset_settings
from nagmimo.design.datapath import signal_formats
from nagmimo.design.fields import Settings, normal_spelling, plain_errors
from nagmimo.design.formats import Formats, default_formats
from nagmimo.design.hardware import Hardware, default_hardware
from nagmimo.design.system import System, default_clusters
from nagmimo.errors import ConfigError, suggest
from nagmimo.numerics.format import Format

#: A sampler's random stream has this many words for its mini-batches.
_MAX_BATCH_DRAWS = 1 << 25


class Config(Hardware, Algorithm, System):
    """One design: system, algorithm settings, number formats and hardware settings. Immutable.

    Only ``antennas`` and ``users`` are required. ``preset`` fills in the algorithm settings that are not
    given, and ``formats={"channel": "fxp-s8/7"}`` replaces some of the default formats.
    Raises :class:`ConfigError` for anything unknown or out of range.
    """

    formats: Formats

    def __init__(self, **settings: Any) -> None:
        _refuse_unknown(settings, Config, "setting")
        given = {name: value for name, value in settings.items() if value is not None}
        formats = _format_table(given.pop("formats", {}))
        with plain_errors():
            defaults = _defaults(given)
            super().__init__(**defaults | given | {"formats": defaults["formats"] | formats})

    @model_validator(mode="after")
    def _parts_agree(self) -> Self:
        for name, bound, limit in [
            ("batch", "clusters", self.clusters),
            ("antenna_lanes", "antennas / clusters", self.cluster_antennas),
            ("user_lanes", "users", self.users),
            ("channel_slots", "contexts", self.contexts),
        ]:
            if getattr(self, name) > limit:
                raise ValueError(f"{name} = {getattr(self, name)} is more than {bound} = {limit}. Lower it.")
        if self.samples * self.steps * self.clusters > _MAX_BATCH_DRAWS:
            raise ValueError(f"samples x steps x clusters is past the limit of {_MAX_BATCH_DRAWS:,}. Lower one.")
        signal_formats(self, self.formats)
        return self

    @property
    def signal_formats(self) -> dict[str, Format]:
        """The format of every signal, derived ones included."""
        return dict(_signal_formats(self))

    @property
    def tiles(self) -> int:
        """The beats, or clocks, that ``user_lanes`` take to cover all users."""
        return -(-self.users // self.user_lanes)

    @property
    def groups(self) -> int:
        """The passes that ``antenna_lanes`` take to cover a DU's antennas."""
        return -(-self.cluster_antennas // self.antenna_lanes)

    @classmethod
    def load(cls, path: files.StrPath) -> Self:
        """Read a design file."""
        settings = design_file.read(path)
        try:
            return cls(**settings)
        except ConfigError as error:
            raise ConfigError(f"{path}: {error}") from None

    def save(self, path: files.StrPath) -> None:
        """Write a commented design file that holds every resolved value."""
        files.write_text(path, self.to_toml())

    def to_toml(self) -> str:
        return design_file.render(self.to_dict())

    def to_dict(self) -> dict[str, Any]:
        """Every setting as plain data, so that ``Config(**config.to_dict()) == config``."""
        return self.model_dump(mode="json")

    def replace(self, **changes: Any) -> Self:
        """This design with some settings changed.

        A setting that stands at its default follows the change, as the formats do when ``qam`` grows; one
        that was chosen stays. A new ``preset`` resets the algorithm settings other than ``batch``.
        """
        changes = {name: value for name, value in changes.items() if value is not None}
        current = self.to_dict()
        roots = {name: current[name] for name in ("antennas", "users", "qam", "preset")}
        chosen = dict(roots)
        # The later defaults follow from these, so each is judged with the earlier ones in place.
        for name in ("clusters", "batch", "samples", "contexts"):
            if current[name] != _defaults(roots)[name]:
                chosen[name] = current[name]
            roots[name] = current[name]
        default = type(self)(**roots).to_dict()
        chosen |= _differences(current, default)
        if normal_spelling(changes.get("preset", self.preset)) != self.preset:
            reset = Algorithm.model_fields.keys() - {"batch"}
            chosen = {name: value for name, value in chosen.items() if name not in reset}
        formats = _differences(current["formats"], default["formats"]) | _format_table(changes.get("formats", {}))
        return type(self)(**chosen | changes | {"formats": formats})


@lru_cache(maxsize=64)
def _signal_formats(config: Config) -> dict[str, Format]:
    return signal_formats(config, config.formats)


def _defaults(given: Mapping[str, Any]) -> dict[str, Any]:
    """Every setting's default, as it follows from the given ones."""

    def among(group: type[Settings]) -> dict[str, Any]:
        return {name: given[name] for name in group.model_fields if name in given}

    system = System(**among(System))
    if "clusters" not in given:
        system = system.model_copy(update={"clusters": default_clusters(system.antennas)})
    sampling = Sampling.model_validate({"batch": max(1, system.clusters // 2)} | among(Sampling))
    if "samples" not in given:
        sampling = sampling.model_copy(update={"samples": DEFAULT_SAMPLES[sampling.preset]})
    hardware = default_hardware(system)
    return {
        **dict(system),
        **dict(sampling),
        **preset_settings(system, sampling.preset, min(sampling.batch, system.clusters), sampling.samples),
        **hardware,
        "channel_slots": Hardware(**hardware | among(Hardware)).contexts,
        "formats": default_formats(system),
    }


def _differences(current: Mapping[str, Any], default: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in current.items() if value != default[name]}


def _format_table(formats: Any) -> dict[str, Any]:
    if not isinstance(formats, Mapping | Formats):
        raise ConfigError("'formats' must map signals to formats, as in {'channel': 'fxp-s8/7'}.")
    table = dict(formats)
    _refuse_unknown(table, Formats, "format")
    return table


def _refuse_unknown(given: Mapping[str, Any], group: type[Settings], kind: str) -> None:
    for name in given:
        if name not in group.model_fields:
            raise ConfigError(f"Unknown {kind} '{name}'. {suggest(str(name), group.model_fields)}")
