from .baselines.irc import lmmse_irc
from .bitwidths.study import Sweep, sweep
from .board.simulated import simulated_dma
from .captures.transmission import transmit
from .channels.models import Channel
from .channels.uma import uma_channels
from .coded.adapter import SionnaDetector
from .coded.experiment import bler
from .conformance.search import Conformance, conformance_test
from .montecarlo.curves import Curves
from .montecarlo.uncoded import ber
from .near_far import detect_in_passes
from .planning.carrier import Carrier
from .planning.search import CarrierPlan, plan
from .rtl.cosim import CosimReport, cosim
from .rtl.detector import detect_rtl
from .rtl.receiver import receive_rtl
from .rtl.sizing import SynthReport, synth
from .simulator.toolchain import SimulationError
from .tuning.search import Case, Tuned, tune

__all__ = [
    "Carrier",
    "CarrierPlan",
    "Case",
    "Channel",
    "Conformance",
    "CosimReport",
    "Curves",
    "SimulationError",
    "SionnaDetector",
    "Sweep",
    "SynthReport",
    "Tuned",
    "ber",
    "bler",
    "conformance_test",
    "cosim",
    "detect_in_passes",
    "detect_rtl",
    "lmmse_irc",
    "plan",
    "receive_rtl",
    "simulated_dma",
    "sweep",
    "synth",
    "transmit",
    "tune",
    "uma_channels",
]
