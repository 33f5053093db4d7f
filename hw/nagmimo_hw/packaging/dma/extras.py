"""What the ``dma`` top's export has, beyond any other's."""

from typing import Any

from nagmimo.driver import transfers
from nagmimo.driver.transfers import HEADER, TRAILER, Transfers
from nagmimo.gram.cost import USUAL_COHERENCE
from nagmimo.nr.dmrs import PRB_SUBCARRIERS
from nagmimo.nr.sequences import SYMBOLS_PER_SLOT
from nagmimo_hw.packaging.dma.host_copy import host_files
from nagmimo_hw.packaging.dma.top import patience
from nagmimo_hw.packaging.pages import render


def dma_files(form: Transfers, facts: dict[str, Any]) -> dict[str, str]:
    """``facts`` are those of the other templates."""
    module, prefix = facts["module"], facts["prefix"]
    records = {"header": HEADER, "block": form.block, "row": form.row, "result": form.result, "trailer": TRAILER}
    own = {"form": form, "transfers": transfers, "records": records, "stream_clocks": stream_clocks(form)}
    templates = {
        "datasheet.md": "datasheet.md",
        f"{prefix}_dma.h": "transfers.h",
        f"{module}.xml": "component.xml",
        "vendor/package_ip.tcl": "package_ip.tcl",
    }
    pages = {
        name: render(f"dma/{one}", **facts, **own, quiet_clocks=patience(form.config))
        for name, one in templates.items()
    }
    return pages | {"tb/dma_harness.cpp": harness(form, module)} | host_files(form.config, f"{prefix}_driver")


def harness(form: Transfers, module: str) -> str:
    return render("dma/dma_harness.cpp", module=module, form=form, quiet_clocks=patience(form.config))


def stream_clocks(form: Transfers) -> float:
    """The words of the busier stream for a vector. For a receiver, for a resource element and without descriptors."""
    config, results = form.config, form.config.tiles * form.words(form.result)
    if config.receiver:
        samples = config.cluster_antennas / config.port_antennas / PRB_SUBCARRIERS * form.words(form.row)
        return max(samples, results * (SYMBOLS_PER_SLOT - 2) / SYMBOLS_PER_SLOT)
    rows = form.head_rows + USUAL_COHERENCE * config.groups
    return max((form.words(form.block) + rows * form.words(form.row)) / USUAL_COHERENCE, results)
