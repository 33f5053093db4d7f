"""What a slot's grants ask beyond LLRs: which UEs are left out, and the transport blocks of the others."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from nagmimo.design.config import Config
from nagmimo.errors import InputError
from nagmimo.nr.slot import Slot, Ue
from nagmimo.receiver.result import SlotResult, UeResult
from nagmimo.ulsch.harq import Harq


def served_part(slot: Slot) -> Slot:
    """Without the UEs that are not served."""
    if not (served := tuple(ue for ue in slot.ue if not ue.unserved)):
        raise InputError(f"No UE can be received, since {slot.ue[0].unserved} is not served. Schedule them without it.")
    return slot.model_copy(update={"ue": served})


def skip_warning(slot: Slot, index: int) -> str:
    ue = slot.ue[index]
    met = [str(place) for place, other in enumerate(slot.ue) if not other.unserved and other.overlaps(ue)]
    shared = f" It shares PRBs with UE {' and '.join(met)}, for which it is interference." * bool(met)
    return f"UE {index} (rnti {ue.rnti}) is skipped, since {ue.unserved} is not served.{shared}"


def joined(slot: Slot, results: Sequence[SlotResult]) -> SlotResult:
    """From the result of each of ``slot.parts()``, that of the whole slot."""
    found: dict[int, UeResult] = {}
    noise, interference, none = results[0].noise.copy(), results[0].interference.copy(), np.empty(0)
    for (part, places), result in zip(slot.parts(), results, strict=True):
        found |= zip(places, result.ues, strict=True)
        # To the other parts, this one's UEs are interference.
        own = np.flatnonzero(part.layers_by_prb)
        noise[own], interference[own] = result.noise[own], result.interference[own]

    def skipped(index: int, ue: Ue) -> UeResult:
        arrays = none, none.astype(complex), none, none.reshape(0, ue.layers)
        return UeResult(
            ue.rnti, *arrays, (np.nan, np.nan), False, skipped=True, grant_warning=skip_warning(slot, index)
        )

    saturations = {name: sum(one.saturations[name] for one in results) for name in results[0].saturations}
    ues = [found.get(index) or skipped(index, ue) for index, ue in enumerate(slot.ue)]
    return SlotResult(ues, noise, interference, saturations, results[0].trace)


def decode(result: SlotResult, slot: Slot, config: Config, harq: Harq | None = None) -> SlotResult:
    """``result`` with the transport block and the UCI of each UE whose grant describes them.

    :func:`nagmimo.receive` does this itself. It is for the results of a board or of the simulated Verilog.
    """
    return with_blocks(result, slot, config, harq).warned()


def with_blocks(result: SlotResult, slot: Slot, config: Config, harq: Harq | None) -> SlotResult:
    harq, sign = harq or Harq(), config.convention.sign

    def decoded(ue: Ue, found: UeResult) -> UeResult:
        if found.skipped or not ue.has_block:
            return found
        try:
            block = harq.decode(slot, ue, found.llrs if sign > 0 else -found.llrs, found.silent)
        except InputError as error:
            return replace(found, grant_warning=f"{error} Its LLRs are still given.")
        if block.passed and not block.passed_earlier:
            found = replace(found, silent=False, warning=None)
        note = _lone_retransmission(ue) if block.is_alone and not (block.passed or found.silent) else None
        uci = {part: sign * llrs for part, llrs in block.uci_llrs.items()}
        return replace(found, transport_block=block.bits, crc_passed=block.passed, uci_llrs=uci, grant_warning=note)

    return replace(result, ues=[decoded(ue, found) for ue, found in zip(slot.ue, result.ues, strict=True)])


def _lone_retransmission(ue: Ue) -> str | None:
    if not ue.new_data:
        cause = f"no earlier transmission of that size was seen in harq_process = {ue.harq_process}"
    elif ue.rv in (1, 2):
        cause = f"rv = {ue.rv} alone decodes only from a clean signal"
    else:
        return None
    return (
        f"The CRC of rnti {ue.rnti} fails, perhaps because {cause}. Receive all of the block's slots in one schedule, "
        "or in Python with one Harq, with new_data = false after the first."
    )
