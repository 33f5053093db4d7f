"""Error rates against the reference implementation and against the project's targets."""

import pytest

from nagmimo import Config
from tests.support import bit_error_rate, reference_rows

MAIN_CASE = Config(antennas=128, users=32, clusters=32, batch=16, qam=16, preset="fast", samples=6)


@pytest.mark.parametrize(
    "row", reference_rows("paper"), ids=lambda row: "{users}u-{qam}qam-{snr_db}dB-S{samples}".format(**row)
)
def test_float_paper_preset_agrees_with_the_reference(row):
    sizes = {name: row[name] for name in ("antennas", "users", "clusters", "batch", "qam", "samples")}
    config = Config(**sizes, preset="paper")
    count = max(1000, round(2500 / row["ber"] / (config.users * config.constellation.bits_per_symbol)))
    assert bit_error_rate(config, count, row["snr_db"], "float") == pytest.approx(row["ber"], rel=0.15)


def test_fixed_point_fast_meets_its_target():
    assert MAIN_CASE.steps <= 4
    assert bit_error_rate(MAIN_CASE, 30_000, snr_db=11) <= 1.05e-3


@pytest.mark.parametrize("arithmetic", ["fixed", "float"])
def test_physical_scale_does_not_matter(arithmetic):
    usual, small, large = (bit_error_rate(MAIN_CASE, 2000, 9, arithmetic, scale) for scale in (1, 1e-6, 1e4))
    assert usual > 0
    assert small == pytest.approx(usual, rel=0.01)
    assert large == pytest.approx(usual, rel=0.01)
