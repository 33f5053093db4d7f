"""`receive` of samples in time, and of grids that are as an FFT leaves them."""

from pathlib import Path

import numpy as np
import pytest

from tests.cli.lab import SLOT, in_time, passed, received, sent, with_phases
from tests.sim import writers
from tests.support import refusal

[SENT] = sent(SLOT)
#: The UE has the lower 8 of the carrier's 11 PRBs.
CARRIER = np.pad(SENT.grid, [(0, 0), (0, 0), (0, 36)])


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(("spacing_khz", "first", "size"), [(15, 3, 128), (30, 19, 384), (60, 1, 256), (120, 2, 256)])
def test_slots_in_time_decode_at_every_spacing(spacing_khz, first, size):
    slot = SLOT.replace(spacing_khz=spacing_khz, slot=first)
    own = sent([slot.later(number) for number in range(5)])
    samples = in_time([one.grid for one in own], slot, size, 3489.42e6)[0]
    np.save("time.npy", samples[:, :-50])
    report, result = received("time.npy", slot, "--fft-size", size, "--carrier-hz", 3489.42e6)
    [warning] = report["warnings"]
    assert "into slot 4, which is left out" in warning
    np.save("grids.npy", [one.grid for one in own[:4]])
    np.testing.assert_allclose(result["ue0_sinr_db"], received("grids.npy", slot)[1]["ue0_sinr_db"], atol=0.5)
    np.testing.assert_array_equal(result["ue0_transport_block"], [one.transport_blocks[0] for one in own[:4]])


RAW = "--sample-type", "cf32", "--antennas", 4


@pytest.mark.parametrize(
    ("save", "flags"),
    [
        (lambda x: writers.matlab5("time", {"rxWaveform": x.T, "fs": np.ones(1)}), []),
        (lambda x: writers.matlab73(Path("time"), {"capture": x.T}), []),
        (lambda x: writers.hdf5("time", {"iq": np.stack([x.real, x.imag], axis=-1)}), []),
        (lambda x: writers.hdf5("time", {"iq": np.stack([x[:2].real, x[:2].imag])}), []),
        (lambda x: writers.hdf5("time", {"iq": x[0]}), []),
        (lambda x: x.astype(np.complex64).tofile("time"), RAW),
        (lambda x: x.T.astype(np.complex64).tofile("time"), RAW),
    ],
)
def test_every_container_and_axis_order_of_a_carrier_that_is_wider_than_its_ue(save, flags):
    save(in_time([CARRIER], SLOT, 256)[0])
    report, _ = received("time", SLOT, "--fft-size", 256, *flags)
    assert (passed(report), report["warnings"]) == ([1], []) and report["grid"].endswith("11 PRBs")


@pytest.mark.parametrize("size", [256, 384])
@pytest.mark.parametrize("order", [np.asarray, lambda grid: np.fft.ifftshift(grid, axes=2)])
def test_guard_bands_are_found_in_either_order(size, order):
    np.save("grid.npy", order(np.pad(CARRIER, [(0, 0), (0, 0), (size // 2 - 66,) * 2])).T)
    report, result = received("grid.npy", SLOT)
    assert (passed(report), report["warnings"], result["noise"].shape) == ([1], [], (11,))
    assert passed(received("grid.npy", SLOT, "--grid-prbs", 11, *["--fft-order"] * (order is not np.asarray))[0]) == [1]


def test_a_grid_that_still_has_the_carriers_phases():
    np.save("grid.npy", with_phases(SENT.grid, SLOT, 3.5e9))
    assert passed(received("grid.npy", SLOT, "--carrier-hz", 3.5e9)[0]) == [1]
    assert "--carrier-hz" in received("grid.npy", SLOT)[0]["warnings"][0]


def test_wrong_sizes_are_named():
    np.save("time.npy", np.tile(in_time([SENT.grid], SLOT, 256)[0], 2))
    assert "Check --fft-size" in received("time.npy", SLOT, "--fft-size", 512)[0]["warnings"][0]
    for flags, words in ([], "give --fft-size"), ([1000], "multiple of 128"), ([1024], "shorter than a slot"):
        assert words in refusal("receive", "time.npy", *["--fft-size"] * len(flags), *flags)
    np.save("time.npy", SENT.grid)
    assert "leave out --fft-size" in refusal("receive", "time.npy", "--fft-size", 128, "--grid-var", "time")
