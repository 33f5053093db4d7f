"""Random designs and slots for property tests."""

from contextlib import suppress

from hypothesis import assume
from hypothesis import strategies as st

from nagmimo import Config, ConfigError, Format, Slot


@st.composite
def designs(draw):
    clusters, users = draw(st.integers(1, 5)), draw(st.integers(1, 11))
    base = Config(
        antennas=clusters * draw(st.integers(1, 6)),
        users=users,
        clusters=clusters,
        batch=draw(st.integers(1, clusters)),
        qam=draw(st.sampled_from([4, 16, 64, 256])),
        preset=draw(st.sampled_from(["paper", "fast", "robust"])),
        samples=draw(st.integers(1, 4)),
        steps=draw(st.integers(1, 3)),
        samplers=draw(st.integers(1, 3)),
        start=draw(st.sampled_from(["zero", "random"])),
        soft_output=draw(st.sampled_from(["list", "neighbours"])),
        step_size=draw(st.sampled_from([0.01, 0.4, 12.0])),
    )
    formats = {}
    for name, format in base.formats:
        if draw(st.booleans()):
            fraction = format.fraction + draw(st.integers(-7, 8))
            word = format.word + fraction - format.fraction + draw(st.integers(-4, 2))
            formats[name] = str(Format(format.signed, max(2, word), fraction))
    try:
        return base.replace(formats=formats)
    except ConfigError:
        assume(False)


@st.composite
def gram_designs(draw, irc_drift=False):
    clusters = draw(st.integers(1, 5))
    reception = {
        "interference_columns": st.sampled_from([0, 1, 4, 9]),
        "rejection": st.sampled_from(["joint", "local"]),
        "drift_rounds": st.integers(0, 3),
    }
    design = Config(
        engine="gram",
        antennas=clusters * draw(st.integers(1, 7)),
        users=draw(st.integers(1, 11)),
        clusters=clusters,
        qam=draw(st.sampled_from([4, 16, 64, 256])),
        samplers=draw(st.sampled_from([1, 2, 3, 8, 11])),
        perturbation=draw(st.sampled_from([0, 0.65, 2])),
        sharpness=draw(st.sampled_from([0.02, 0.45, 1])),
        lmmse_weight=draw(st.sampled_from([0.01, 0.25, 1])),
        lmmse_margin=draw(st.sampled_from([-40, 3])),
        llr_clip=draw(st.sampled_from([3, 12, 100])),
        **{name: draw(values) for name, values in reception.items() if irc_drift},
    )
    for name, format in design.formats:
        if (irc_drift or name not in design.idle_formats) and draw(st.integers(0, 2)) == 0:
            fraction = format.fraction + draw(st.integers(-9, 2))
            word = format.word + fraction - format.fraction + draw(st.integers(-6, 1))
            with suppress(ConfigError):
                design = design.replace(formats={name: str(Format(format.signed, max(2, word), fraction))})
    return design


@st.composite
def slots(draw, most_prbs=9):
    """Every pattern of pilots, with UEs of several layers that overlap in part."""
    dmrs_type, length, first = draw(st.integers(1, 2)), draw(st.integers(1, 2)), draw(st.integers(0, 2))
    groups, positions = draw(st.integers(1, dmrs_type + 1)), draw(st.integers(1, 4 // length))
    pilots = [first + place + second for place in range(1, 3 * positions, 3) for second in range(length)]
    usable = [port for port in range(2 * (dmrs_type + 1) * length) if port // 2 % (dmrs_type + 1) < groups]
    ports, ues = draw(st.permutations(usable)), []
    sequence = {"dmrs_id": draw(st.integers(0, 65535)), "n_scid": draw(st.integers(0, 1))}
    for _ in range(draw(st.integers(1, 4))):
        if own := ports[: (layers := draw(st.integers(1, 4)))]:
            place = {"start_prb": draw(st.integers(0, 3)), "prbs": draw(st.integers(1, most_prbs))}
            names = {"rnti": draw(st.integers(1, 65535)), "data_id": draw(st.integers(0, 1023))}
            ues.append(place | names | sequence | {"ports": own, "qam": draw(st.sampled_from([4, 16, 64, 256]))})
        ports = ports[layers:]
    return Slot(
        slot=draw(st.integers(0, 9)),
        spacing_khz=draw(st.sampled_from([15, 30, 60, 120])),
        grid_start_prb=draw(st.integers(0, 50)),
        start_symbol=first,
        symbols=draw(st.integers(pilots[-1] + 1, 14)) - first,
        dmrs_type=dmrs_type,
        dmrs_symbols=pilots,
        cdm_groups_without_data=groups,
        ue=ues,
    )
