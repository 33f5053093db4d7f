"""What a user should be told about a design's curve."""

from typing import Any

from nagmimo import Config
from nagmimo.engine import engine_of
from nagmimo_sim.baselines.receivers import LMMSE_IRC
from nagmimo_sim.montecarlo.curves import Curves

_OF_THE_DESIGN = "fixed", "float", "rtl"
_BEHIND = 1.1
#: A floor: over this many dB the BER does not halve, and it is below where any curve is still flat.
_FLOOR_DB, _HIGHEST_FLOOR = 6, 0.1


def shortfalls(curves: Curves, config: Config) -> list[str]:
    """Where the design loses to LMMSE, or has a floor, beyond doubt, and what to try."""
    faults = {label: _fault(curves, label) for label in _OF_THE_DESIGN if label in curves.detectors}
    remedy = engine_of(config).advice(config)
    if faults.get("float") == "":
        remedy = "try longer formats (`nagmimo sweep` finds them), since float does not"
    elif _floor(_of_lmmse(curves)):
        remedy = f"LMMSE has a floor too, so check the channels and their estimation error; then {remedy}"
    return [
        f"On these channels `{label}` {fault}. {remedy[0].upper()}{remedy[1:]}."
        for label, fault in faults.items()
        if fault
    ]


def _of_lmmse(curves: Curves) -> list[dict[str, Any]]:
    return curves.of_detector("lmmse") or curves.of_detector(LMMSE_IRC)


def _fault(curves: Curves, label: str) -> str:
    points, lmmse = curves.of_detector(label), {one["snr_db"]: one for one in _of_lmmse(curves)}
    behind = [
        one for one in points if one["snr_db"] in lmmse and one["ber_low"] > _BEHIND * lmmse[one["snr_db"]]["ber_high"]
    ]
    found = []
    if behind:
        last = max(behind, key=lambda point: point["snr_db"])
        theirs = f"{rate:.1e}" if (rate := lmmse[last["snr_db"]]["ber"]) else "no errors"
        found.append(f"loses to LMMSE: at {last['snr_db']:g} dB its BER is {last['ber']:.1e}, and LMMSE has {theirs}")
    if floor := _floor(points):
        found.append(f"has an error floor near {floor:.1e}")
    return "; it also ".join(found)


def _floor(points: list[dict[str, Any]]) -> float | None:
    if not points:
        return None
    *lower, top = sorted(points, key=lambda point: point["snr_db"])
    is_flat = any(top["snr_db"] - one["snr_db"] >= _FLOOR_DB and 2 * top["ber_low"] > one["ber_high"] for one in lower)
    return top["ber"] if is_flat and top["ber"] < _HIGHEST_FLOOR else None
