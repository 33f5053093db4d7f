"""What a 5G NR carrier asks of a detector."""

from dataclasses import dataclass

from nagmimo import InputError

SUBCARRIERS_A_BLOCK, SYMBOLS_A_SLOT = 12, 14
_FR1_MHZ = (5, 10, 15, 20, 25, 30, 35, 40, 45, 50, 60, 70, 80, 90, 100)
#: Resource blocks by frequency range, subcarrier spacing in kHz and bandwidth in MHz: 3GPP TS 38.104, clause 5.3.2.
_FR1: dict[float, dict[float, int]] = {
    15: dict(zip(_FR1_MHZ[:10], (25, 52, 79, 106, 133, 160, 188, 216, 242, 270), strict=True)),
    30: dict(zip(_FR1_MHZ, (11, 24, 38, 51, 65, 78, 92, 106, 119, 133, 162, 189, 217, 245, 273), strict=True)),
    60: dict(zip(_FR1_MHZ[1:], (11, 18, 24, 31, 38, 44, 51, 58, 65, 79, 93, 107, 121, 135), strict=True)),
}
_FR2: dict[float, dict[float, int]] = {
    60: {50: 66, 100: 132, 200: 264},
    120: {50: 32, 100: 66, 200: 132, 400: 264},
    480: {400: 66, 800: 124, 1600: 248},
    960: {400: 33, 800: 62, 1600: 124, 2000: 148},
}
_RANGES = {"FR1": _FR1, "FR2": _FR2}


@dataclass(frozen=True)
class Carrier:
    """With no ``spacing_khz``, the narrowest that the bandwidth allows. With no ``frequency_range``, the lowest."""

    bandwidth_mhz: float
    spacing_khz: float | None = None
    frequency_range: str | None = None  #: ``FR1`` or ``FR2``. At 60 kHz, both have carriers of 50 and 100 MHz.

    def __post_init__(self) -> None:
        object.__setattr__(self, "spacing_khz", self._spacing_and_range()[0])

    def _spacing_and_range(self) -> tuple[float, str]:
        ranges, standard = _RANGES, "5G NR"
        if self.frequency_range is not None:
            if (standard := str(self.frequency_range).upper()) not in _RANGES:
                raise InputError(f"There is no frequency range {self.frequency_range!r}. Choose FR1 or FR2.")
            ranges = {standard: _RANGES[standard]}
        widths = {(spacing, name): own for name, table in ranges.items() for spacing, own in table.items()}
        if not (allowed := [key for key, own in widths.items() if self.bandwidth_mhz in own]):
            choices = ", ".join(map(str, sorted(set().union(*widths.values()))))
            raise InputError(f"{standard} has no carrier of {self.bandwidth_mhz!r} MHz. Choose from: {choices}.")
        if not (chosen := [key for key in allowed if self.spacing_khz in (None, key[0])]):
            raise InputError(
                f"A {self.bandwidth_mhz:g} MHz carrier has no subcarrier spacing of {self.spacing_khz!r} kHz. "
                f"Choose from: {', '.join(dict.fromkeys(str(spacing) for spacing, _ in allowed))}."
            )
        return chosen[0]

    @property
    def subcarriers(self) -> int:
        spacing, name = self._spacing_and_range()
        return SUBCARRIERS_A_BLOCK * _RANGES[name][spacing][self.bandwidth_mhz]

    @property
    def slot_us(self) -> float:
        assert self.spacing_khz is not None
        return 1000 * 15 / self.spacing_khz

    @property
    def vectors_per_second(self) -> float:
        """With data in every symbol, which leaves the pilots' time spare."""
        return self.subcarriers * SYMBOLS_A_SLOT / self.slot_us * 1e6

    def __str__(self) -> str:
        return f"{self.bandwidth_mhz:g} MHz at {self.spacing_khz:g} kHz" + " in FR2" * (
            self._spacing_and_range()[1] == "FR2"
        )
