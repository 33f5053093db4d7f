"""LLRs in the sign, format and range of a named decoder."""

import numpy as np
import pytest

from nagmimo import Config, ConfigError, detect
from tests.support import as_json, frames

SIZE = {"antennas": 16, "users": 4, "qam": 16, "llr_clip": 15.8}


@pytest.mark.parametrize("engine", ["gradient", "gram"])
@pytest.mark.parametrize(
    ("decoder", "sign_of_a_one", "step", "largest"),
    [("srsRAN", -1, 1 / 8, 120), ("OAI", -1, 1 / 8, 126), ("SD-FEC", 1, 1 / 4, 31)],
)
def test_llrs_are_what_the_decoder_takes(engine, decoder, sign_of_a_one, step, largest):
    usual, named = (Config(engine=engine, **SIZE, **more) for more in ({}, {"decoder": decoder}))
    sent = frames(usual, 100, snr_db=12)
    theirs, ours = (detect(sent.H, sent.y, one, 0, sent.noise_var) for one in (named, usual))
    raw = theirs.llrs / step
    assert (raw == raw.round()).all()
    assert np.abs(raw).max() == largest
    np.testing.assert_allclose(sign_of_a_one * theirs.llrs, ours.llrs.clip(-largest * step, largest * step), atol=0.13)
    assert (theirs.bits != ours.bits).mean() < 0.002
    plain = detect(sent.H[:5], sent.y[:5], named, 0, sent.noise_var, backend="numpy")
    np.testing.assert_array_equal(plain.llrs, theirs.llrs[:5])


@pytest.mark.parametrize("engine", ["gradient", "gram"])
def test_a_format_follows_the_decoder_and_cannot_contradict_it(engine, tmp_path):
    config = Config(engine=engine, antennas=4, users=2).replace(decoder="sd_fec")
    assert str(config.formats.llr) == "fxp-s8/2"
    config.save(tmp_path / "design.toml")
    assert Config.load(tmp_path / "design.toml") == config
    with pytest.raises(ConfigError, match=r"takes LLRs as fxp-s8/2.*Remove formats\.llr"):
        config.replace(formats={"llr": "s6/1"})
    with pytest.raises(ConfigError, match="Choose from: sionna, srsran, oai, sd_fec"):
        config.replace(decoder="turbo")


def test_the_sign_does_not_change_a_measurement(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    options = "--engine gram --antennas 8 --users 2 --snr 6 --max-bits 2e4 --detectors fixed --decoder"
    assert as_json("ber", *options.split(), "oai")["points"] == as_json("ber", *options.split(), "sionna")["points"]


@pytest.mark.parametrize("engine", ["gradient", "gram"])
def test_matlabs_llrs_are_positive_for_a_zero_in_any_format(engine):
    usual = Config(engine=engine, antennas=16, users=4, formats={"llr": "s10/4"})
    sent = frames(usual, 50, snr_db=12)
    ours, theirs = (detect(sent.H, sent.y, one, 0, sent.noise_var) for one in (usual, usual.replace(decoder="MATLAB")))
    np.testing.assert_array_equal(theirs.llrs, -ours.llrs)
    np.testing.assert_array_equal(theirs.bits, ours.bits)
