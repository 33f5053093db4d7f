"""Random designs for property tests."""

from hypothesis import assume
from hypothesis import strategies as st

from nagmimo import Config, ConfigError, Format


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
