"""A sweep exercises all that its design has, and leaves alone what its frames did not."""

import re
from types import SimpleNamespace

import numpy as np
import pytest

import nagmimo
from nagmimo import Config
from nagmimo_sim import Channel, ber, sweep
from nagmimo_sim.baselines.catalogue import Model
from nagmimo_sim.bitwidths.features import added_channels, unexercised, with_lowest_order
from nagmimo_sim.bitwidths.figures import loss_figure
from nagmimo_sim.bitwidths.known_cell import KnownCellExperiment
from nagmimo_sim.bitwidths.side_by_side import SideBySideExperiment
from nagmimo_sim.bitwidths.word_lengths import Point
from tests.support import as_json, receiver, run

QUICK = {"target_ber": 0.03, "errors": 150, "budget_db": 0.3}
DETECTOR = Config(antennas=6, users=2, qam=4, samplers=1, interference_columns=1, drift_rounds=1)


def test_a_receivers_default_cell_gains_interference_movement_and_qpsk():
    config = receiver(16, users=2)
    [jammed, moving], [low] = added_channels(config, [Channel()]), with_lowest_order(config, [Channel()])
    assert (jammed.interferers, jammed.inr_db, moving.speed_kmh, low.mix) == (2, 25, 120, (4,))
    assert unexercised(config, [Channel(), jammed, moving], llrs=True).keys() == {"covariance", "projection"}
    assert added_channels(config.replace(interference_columns=4), [Channel()])[0].interferers == 1
    assert not added_channels(config, [Channel(interferers=1, speed_kmh=60)])
    assert not added_channels(config, [still := Channel(interferers=0, speed_kmh=0)])
    assert unexercised(config, [still], True).keys() == {
        "interference",
        "covariance",
        "projection",
        "slope",
        "drift",
        "time",
    }


def test_the_chosen_detector_still_rejects_interference():
    study = sweep(DETECTOR, channel=Channel(coherence=8), **QUICK)
    assert study.chosen.price < 0.8 and not study.left_alone.keys() & {"interference", "covariance", "projection"}
    designs = {"given": Model(DETECTOR), "chosen": Model(study.chosen.design)}
    cell = KnownCellExperiment(DETECTOR, Channel(coherence=8, interferers=1, inr_db=20), designs, seed=5)
    given, chosen = (counts[0].errors for counts in cell.run_block(0, 500, [5.0])[5.0].values())
    assert given > 100 and chosen < 1.3 * given


def test_signals_that_were_not_exercised_keep_their_formats():
    study = sweep(DETECTOR, channel=Channel(coherence=8, interferers=0, speed_kmh=0), **QUICK)
    assert study.left_alone["interference"] == "no channel has interferers"
    for signal in ("interference", "covariance", "projection", "slope", "drift", "time"):
        assert getattr(study.chosen.design.formats, signal) == getattr(DETECTOR.formats, signal)


def test_so_it_is_with_the_gradient_engine_and_the_command_says_so(tmp_path):
    """One sample is never compared with another, so its cost decides nothing but the LLRs."""
    design = "--antennas", 16, "--users", 2, "--preset", "fast", "--samples", 1
    flags = *design, "--target-ber", 0.03, "--errors", 150, "--budget-db", 0.3, "--out", tmp_path
    said = run("sweep", *flags, "--no-llrs").stdout
    assert "Left as given, since the LLRs were not judged: llr" in said
    assert re.search("Left as given, since it made no difference to these frames: .*cost", said)
    assert "is left as given" in (tmp_path / "report.html").read_text()
    assert "llr" in as_json("sweep", *flags)["ranges"]


@pytest.mark.long
def test_the_chosen_receiver_still_rejects_interference():
    config = receiver(8, users=2, qam=16, samplers=2, interference_columns=4, drift_rounds=1)
    chosen = sweep(config, target_ber=0.01, errors=300, budget_db=0.2).chosen
    cell = Channel(interferers=1, inr_db=20, speed_kmh=60)
    curves = ber(config, 14, {"given": config, "chosen": chosen.design}, channel=cell, seed=9)
    given, ours = (point["ber"] for point in curves.points)
    print(chosen.price, given, ours)
    assert chosen.price < 0.8 and ours < 1.3 * given


def test_slots_side_by_side_get_the_llrs_that_each_would_alone():
    # Only the sampler's random draws differ, and with QPSK they decide little.
    config = nagmimo.Config(antennas=8, users=2, qam=4, receiver=True, samplers=1)
    experiment = SideBySideExperiment(config, Channel(interferers=1), {"ours": Model(config)}, 3)
    drawn = experiment.draw(0, 5)
    for one, together in zip(drawn, experiment.received(drawn, 0, 6)["ours"], strict=True):
        alone = [ue.llrs for ue in nagmimo.receive(one.at(6), one.slot, config, decode=False).ues]
        assert np.mean(np.equal(together, alone)) > 0.95 and len(np.unique(alone)) > 20


def test_the_ring_of_a_chosen_length_that_a_curve_leaps_over_lies_on_the_curve():
    word = DETECTOR.formats.gram.word
    points = [Point("gram", word + step, DETECTOR, 0, loss) for step, loss in ((1, 0.0), (-3, 0.04), (-4, None))]
    study = SimpleNamespace(curves={"gram": points}, budget_db=0.1, chosen=SimpleNamespace(design=DETECTOR))
    [ring] = [line for line in loss_figure(study).axes[0].lines if line.get_fillstyle() == "none"]
    assert ring.get_xydata().tolist() == [[word, pytest.approx(0.01)]]
