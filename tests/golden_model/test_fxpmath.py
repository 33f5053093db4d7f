"""fxpmath, as an independent judge, recomputes each traced signal from the ones before it."""

import numpy as np
import pytest
from fxpmath import Fxp
from hypothesis import given
from hypothesis import strategies as st

from nagmimo import Config, Format, detect
from tests.support import frames

NARROW = {
    "channel": "fxp-s6/6",
    "received": "fxp-s7/4",
    "point": "fxp-s6/3",
    "residual": "fxp-s5/3",
    "gradient": "fxp-s6/4",
    "energy": "fxp-u5/5",
    "cost": "fxp-u7/4",
    "column_energy": "fxp-u6/4",
    "batch_gradient": "fxp-s5/3",
    "rate": "fxp-u5/5",
}


def stored(value, dtype):
    return Fxp(value, dtype=str(dtype), rounding="nearest_posinf", overflow="saturate")


def widened(value):
    """fxpmath negates inside the operand's own format, so make room first."""
    return Fxp(value, signed=True, n_word=value.n_word + 2, n_frac=value.n_frac)


def assert_same(traced, recomputed):
    np.testing.assert_array_equal(traced.get_val(), recomputed.get_val())


@pytest.fixture(params=[{}, NARROW], ids=["default", "narrow"], scope="module")
def run(request):
    config = Config(
        antennas=9, users=3, clusters=3, batch=2, preset="paper", step_rule="per_user", step_size=0.6, clip=True,
        samples=5, steps=3, walk=0.9, temperature=1.7, formats=request.param,
    )  # fmt: skip
    sent = frames(config, 6)
    result = detect(sent.H, sent.y, config, seed=3, trace=True)
    if request.param:
        assert all(result.saturations[name] for name in ("channel", "residual", "gradient"))
    signals = {name: result.trace[name] for name in result.trace}
    return config, config.signal_formats, sent, result, signals


def test_input_quantisation(run):
    config, formats, sent, result, signals = run
    H = sent.H.astype(complex) * result.gain[:, None, None]
    y = sent.y.astype(complex) * (result.gain / config.constellation.half_spacing)[:, None]
    for name, values in (("channel", H), ("received", y)):
        assert signals[name][0].dtype == str(formats[name])
        assert_same(signals[name][0], stored(np.stack([values.real, values.imag], -1), formats[name]))


def test_du_arithmetic(run):
    _, formats, _, _, signals = run
    H = stored(signals["channel"][0].get_val().reshape(6, 3, 3, 3, 2), formats["channel"])
    y = stored(signals["received"][0].get_val().reshape(6, 3, 3, 2), formats["received"])

    def residual(h, y, p):
        p = p[:, None, None]
        real = y[..., 0] - (h[..., 0] * p[..., 0] - h[..., 1] * p[..., 1]).sum(axis=-1)
        imag = y[..., 1] - (h[..., 0] * p[..., 1] + h[..., 1] * p[..., 0]).sum(axis=-1)
        return stored(real, formats["residual"]), stored(imag, formats["residual"])

    assert_same(signals["energy"][0], stored((H * H).sum(axis=-1).sum(axis=2), formats["energy"]))
    for point, batch, gradient in zip(signals["point"], signals["batch"], signals["gradient"], strict=True):
        chosen = np.arange(6)[:, None], batch
        h = H[chosen]
        real, imag = (part[..., None] for part in residual(h, y[chosen], point))
        for part, exact in enumerate([h[..., 0] * real + h[..., 1] * imag, h[..., 0] * imag - h[..., 1] * real]):
            assert_same(gradient[..., part], stored(-widened(exact.sum(axis=2)), formats["gradient"]))
    for levels, cost in zip(signals["candidate"], signals["cost"], strict=True):
        real, imag = residual(H, y, stored(2 * levels - 3, formats["point"]))
        assert_same(cost, stored((real * real + imag * imag).sum(axis=-1), formats["cost"]))
    assert len(signals["gradient"]) == 15
    assert len(signals["cost"]) == 6


def test_cu_arithmetic(run):
    config, formats, _, result, signals = run
    energy = stored(signals["energy"][0].sum(axis=1), formats["column_energy"])
    assert_same(signals["column_energy"][0], energy)

    # 1 / D by table: D**2 = f 4**k, and the entry is 1 / sqrt of the middle of f's interval.
    k = np.floor(np.log2(energy.get_val().astype(float)))
    f = (np.floor(energy.get_val() ** 2 / 4**k * 64) + 0.5) / 64
    step, step_exponent = np.frexp(0.6 * 3 / 2)
    rate = stored(stored(f**-0.5, "fxp-u10/10") * stored(step, "fxp-u8/8"), formats["rate"])
    assert_same(signals["rate"][0], rate)
    scale = 2.0 ** (step_exponent - k)[..., None]
    heat, heat_exponent = np.frexp(1.7 / 3)

    levels, costs = signals["candidate"], [cost.sum(axis=1).get_val() for cost in signals["cost"]]
    current, current_cost, n = levels[0], costs[0], 0
    for t in range(config.samples):
        z = z_before = stored(2 * current - 3, formats["point"])
        for momentum in config.momentum_schedule:
            p = stored(z + stored(momentum, "fxp-u8/8") * (z - z_before), formats["point"])
            assert_same(signals["point"][n], p)
            gradient = stored(signals["gradient"][n].sum(axis=1), formats["batch_gradient"])
            descent = stored((gradient * rate[..., None]).get_val() * scale, formats["descent"])
            z, z_before = stored(np.clip((p - descent).get_val(), -3, 3), formats["estimate"]), z
            assert_same(signals["estimate"][n], z)
            n += 1
        walk = stored(stored(0.9, "fxp-u11/8") * signals["gaussian"][t], formats["walk"])
        distances = np.abs((z + walk).get_val()[..., None] - np.array([3, 1, -1, -3]))
        np.testing.assert_array_equal(levels[t + 1], 3 - distances.argmin(axis=-1))
        slack = energy.sum(axis=1) * signals["exponential"][t] * stored(heat, "fxp-u8/8")
        threshold = stored(slack.get_val() * 2.0**heat_exponent, formats["threshold"])
        assert_same(signals["threshold"][t], threshold)
        accepted = costs[t + 1].astype(float) - current_cost <= threshold.get_val()
        np.testing.assert_array_equal(signals["accepted"][t], accepted)
        current = np.where(accepted[:, None, None], levels[t + 1], current)
        current_cost = np.where(accepted, costs[t + 1], current_cost)

    assert 0 < np.mean(signals["accepted"]) < 1
    best = np.array(levels)[np.argmin(costs, axis=0), np.arange(6)]
    np.testing.assert_array_equal(result.bits, config.constellation.bits(best))


@given(
    st.booleans(),
    st.integers(2, 20),
    st.integers(-4, 20),
    st.lists(st.tuples(st.integers(-(2**30), 2**30), st.integers(0, 24)), min_size=1),
)
def test_requantising_with_a_binary_point_for_each_value(signed, word, fraction, values):
    format, (raw, fractions) = Format(signed, word, fraction), np.array(values).T
    np.testing.assert_array_equal(format.requantise(raw, fractions)[0], stored(raw * 2.0**-fractions, format).val)


def test_a_left_shift_of_one_value_does_not_clip_another():
    assert Format(True, 8, 4).requantise(np.array([1, 25600]), np.array([0, 12]))[0].tolist() == [16, 100]


@given(st.integers(-(2**61), 2**61 - 1), st.integers(1, 60))
def test_rounding_past_53_bits_is_that_of_python_integers(raw, shift):
    format = Format(True, 48, 0)
    expected = min(max((2 * raw + 2**shift) // 2 ** (shift + 1), format.lowest), format.highest)
    assert format.requantise(np.array([raw]), shift)[0].tolist() == [expected]
