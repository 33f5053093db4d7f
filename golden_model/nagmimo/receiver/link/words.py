"""The words on a receiver's ports. The RTL, the host, the C header and the datasheet all follow from here."""

from typing import Any

from nagmimo.gram.design.config import GramConfig
from nagmimo.gram.design.datapath import CONSTANTS
from nagmimo.gram.link.words import NUMBERED, SAMPLE_EXPONENT, TAG_BITS, Words, descriptor_fields, time_fields
from nagmimo.nr.dmrs import PATTERNS, PRB_SUBCARRIERS
from nagmimo.nr.sequences import SYMBOLS_PER_SLOT
from nagmimo.nr.slot_rules import MAX_POSITIONS
from nagmimo.numerics.format import Format
from nagmimo.receiver.probed import filters
from nagmimo.receiver.probed.plan import MOST_CLEAR_PROBES, SET_SIZE, most_samples
from nagmimo.receiver.schedule import MAX_GROUP_PRBS
from nagmimo.wires.fields import Field, Record

SUBCARRIERS, PILOT_SYMBOLS = PRB_SUBCARRIERS * MAX_GROUP_PRBS, 2 * MAX_POSITIONS
CDM_GROUPS, COVERS = max(pattern.cdm_groups for pattern in PATTERNS.values()), 2
PORTS = 2 * COVERS * CDM_GROUPS
#: In a result, in the place of the DMRS port of a user that is not scheduled.
NO_PORT = 15
PROBES = max(
    2 * filters.probe_count(pattern.pilots_per_prb * width // 2) * pattern.cdm_groups * PILOT_SYMBOLS
    for pattern, width in filters.SHAPES
)
#: Of a time block's middle.
MIDDLE = Format(True, 9, 4)
#: A PRB in block floating point starts with a byte that has its exponent, in the low four bits.
MOST_BLOCK_EXPONENT = 15
#: A reported power has at most this many bits below its mantissa, so that sums of unlike ones stay exact.
_MOST_SPARE_BITS = 16

SAMPLES_USER = (
    Record(
        Field("is_descriptor", 1, "The packet is a group's descriptor, and not its samples. Read on the first beat"),
        Field(
            "exponent",
            SAMPLE_EXPONENT.word,
            "A sample stands for itself times 2^exponent. Read on the samples' last beat. Only the reported powers "
            "depend on it",
            signed=True,
        ),
    )
    + NUMBERED
)


def _count(name: str, meaning: str, least: int, most: int, length: int | None = None) -> Field:
    return Field(name, 8, meaning, length=length, limits=range(least, most + 1))


def _fixed(name: str, format: Format, meaning: str, length: int) -> Field:
    limits = range(format.lowest, format.highest + 1)
    return Field(name, 16 if format.word <= 16 else 32, f"{meaning}, as `{format}`", True, length, limits)


def _power(name: str, meaning: str, length: int | None = None) -> Field:
    return Field(name, 16, f"{meaning}, as bfloat16", length=length)


class ReceiverWords:
    """The layouts of one design. An array with several indices is in C order."""

    def __init__(self, config: GramConfig) -> None:
        self._config, antennas = config, config.cluster_antennas
        self.detector = Words(config)
        self.layers, self.set_size = min(config.users, PORTS), min(SET_SIZE, antennas)
        self.sets = -(-PROBES // self.set_size)
        #: Of each term, in each set.
        self.tried = min(most_samples(antennas), self.layers) * (config.interference_columns > 0)
        word = CONSTANTS["block_mantissa" if config.input_format == "bfp9" else "sample"].word
        #: By so many bits a value on the port can be longer than a sample.
        self.excess_bits = word + MOST_BLOCK_EXPONENT * (config.input_format == "bfp9") - CONSTANTS["sample"].word
        #: Of one PRB of one antenna and symbol. A beat of samples has that of ``port_antennas`` antennas.
        self.prb_bytes = 2 * PRB_SUBCARRIERS * word // 8 + (config.input_format == "bfp9")
        self.beat_bytes = config.port_antennas * self.prb_bytes
        #: Zeros below a reported power's mantissa. Fewer than none are bits that are cut off.
        self.spare_bits = min(self.detector.message(1).format.word - 1 - CONSTANTS["mantissa"].word, _MOST_SPARE_BITS)

        self.for_du = self._data() + self._pilots() + self._weights()
        self.descriptor_beats = -(-self.for_du.size // (8 * self.beat_bytes))
        self.unnumbered = self._labels() + self._data()
        if config.drift_rounds:
            self.unnumbered += time_fields(
                SYMBOLS_PER_SLOT, "A data symbol's time from its time block's middle is this"
            )
        self.for_cu = self.unnumbered + NUMBERED
        self.place = self._place()
        ends = Field("ends_block", 1, "This result is its group's last")
        self.result_user = Record(ends, self.detector.result_user.fields["lacks"]) + self.place

    def _data(self) -> Record:
        """Both descriptors have these."""
        last = SYMBOLS_PER_SLOT - 1
        return Record(
            _count(
                "subcarriers", "How many are detected, from the group's first: all, or 1 with no UE", 1, SUBCARRIERS
            ),
            _count("data_symbol_count", "How many symbols are detected: all with data, or 1 with no UE", 1, last + 1),
            _count("block_length", "So many of them share a factorisation", 1, SYMBOLS_PER_SLOT),
            _count("data_symbols", "Their numbers in the slot", 0, last, SYMBOLS_PER_SLOT),
        )

    def _labels(self) -> Record:
        plain = descriptor_fields(self._config).fields
        return Record(
            Field("tag", TAG_BITS, "The results echo it. The slot's number will do"),
            Field("first_subcarrier", 16, "The group's place in the grid. The results count on from it"),
            plain["first_frame"],
            Field("frame_gap", 8, "Frame indices that are left out after each subcarrier, to fill its last time block"),
            plain["bits_per_symbol"],
            Field("ports", 8, f"Each user's DMRS port, or {NO_PORT}. The results echo it", length=self._config.users),
        )

    def _pilots(self) -> Record:
        config, layers, gain, last = self._config, self.layers, CONSTANTS["pilot_gain"], SYMBOLS_PER_SLOT - 1
        of_fit = COVERS * config.terms * PILOT_SYMBOLS
        return Record(
            _count("prbs", "Of the group", 1, MAX_GROUP_PRBS),
            _count("start_symbol", "The first that is sent to the DU", 0, last),
            _count("symbols", "How many are sent", 1, SYMBOLS_PER_SLOT),
            _count("dmrs_type", "As in the slot file", 1, len(PATTERNS)),
            _count("cdm_groups", "Those without data", 1, CDM_GROUPS),
            _count("pilot_symbol_count", "How many symbols have pilots", 1, PILOT_SYMBOLS),
            _count("pilot_symbols", "Their numbers in the slot", 0, last, PILOT_SYMBOLS),
            Field(
                "pilot_signs",
                32,
                "By pilot symbol, 96 bits. Bits 2k and 2k + 1 are set if the real and the imaginary part of the "
                "pilot on subcarrier k are negative, before any cover code",
                length=PILOT_SYMBOLS * 2 * SUBCARRIERS // 32,
            ),
            _count("layers", "They are the detector's first users", 0, layers),
            _count(
                "port_layers",
                "By CDM group, time cover and frequency cover: the layer on that port, counted from 1, or 0 for none",
                *(0, layers, PORTS),
            ),
            _fixed("analysis", gain, "The fit in time, by CDM group, time cover, term and symbol", CDM_GROUPS * of_fit),
            _fixed("remainder", gain, "Minus what a term adds to a pilot, by time cover, term and symbol", of_fit),
            _fixed("middles", MIDDLE, "Each time block's middle, from the pilots' own", config.blocks_in_time),
        )

    def _weights(self) -> Record:
        config, tried = self._config, self.sets * self.tried
        fields: list[Any] = [
            _count("probes", "How many the pilots give", 1, PROBES),
            _power("probe_weight", "From the probes' energy to a power"),
            _power("row_weights", "Likewise, by term, CDM group and time cover", config.terms * CDM_GROUPS * COVERS),
            _power("looks_past", "1 if the terms are also measured past the interferers"),
            _power("of_a_layer", "One layer's share of a term's power"),
            _power("to_turning", "From the slopes' measured power over the means', to their true ratio"),
            _power("to_curvature", "From the slopes' power, to what a straight line misses"),
            _power("reaches", "The noise that the estimates' errors add, by term and by whether a port is paired", 4),
        ]
        if config.interference_columns:
            fields += [
                _count("sets", "Of probes that are factorised together", 1, self.sets),
                _count("set_size", "Probes in each", 1, self.set_size),
                _power("floor_weight", "From the last half of a set's pivots to a power"),
                _count("column_mantissa", "Residuals times this x 2^column_exponent are the columns", 2, 3),
                Field("column_exponent", 8, "See `column_mantissa`", signed=True, limits=range(-8, 8)),
            ]
        if tried:
            most_clear = min(MOST_CLEAR_PROBES, config.cluster_antennas // 2)
            fields += [
                _count("clear_probes", "So many of a set show where the interferers are", 1, most_clear),
                _count("tried", "Samples of each term that are factorised after those", 0, self.tried),
                _count("tried_subcarrier", f"Where they lie, {self.tried} to a set", 0, SUBCARRIERS - 1, tried),
                _count("tried_cover", "Their time covers", 0, 1, tried),
                _power("clear_weights", "From their pivots to a power, by term", config.terms),
            ]
        return Record(*fields)

    def _place(self) -> Record:
        exponent = CONSTANTS["exponent"].word
        return Record(
            Field("subcarrier", 12, "Of the resource element, in the grid"),
            Field("symbol", 4, "Of the resource element, in the slot"),
            Field("ports", 4, f"Each user's DMRS port, or {NO_PORT}", length=self._config.users),
            Field("noise", 32, "The group's thermal noise at one antenna, added up over the DUs, is this x 2^exponent"),
            Field("noise_exponent", exponent, "See `noise`. The unit is a sample's, squared", signed=True),
            Field("disturbance", 32, "The same for noise and interference together"),
            Field("disturbance_exponent", exponent, "See `disturbance`", signed=True),
        )
