"""How the detector connects the CU and the clusters. Link ``i`` starts at cluster ``i``."""

from nagmimo.design.boards import TIMEOUT_RANGE
from nagmimo.gram.design.config import GramConfig
from nagmimo_hw.packaging.assembly import Assembly


def connect(assembly: Assembly) -> None:
    config, cu = assembly.config, assembly.cu()
    assert isinstance(config, GramConfig)
    clusters = [assembly.cluster(index, up=end_of_link(config, index)) for index in range(config.clusters)]
    for name in ("bus", "block", "result"):
        assembly.expose(cu, name)
    for index, cluster in enumerate(clusters):
        assembly.expose(cluster, "samples", index)
        # A chain's only link to the CU starts at its last cluster.
        end = end_of_link(config, index)
        sink = getattr(cu, f"link{index // config.hops}") if end is None else clusters[end].down
        assembly.link(f"link{index}", cluster.up, sink)
        if config.hops > 1:
            assembly.drive(cluster.is_first, int(index == 0))
        if config.hops > 1 and config.is_numbered:
            # Each waits longer than those before it, which may themselves be waiting.
            assembly.drive(cluster.timeout, min(index * config.timeout or config.timeout, TIMEOUT_RANGE[1]))
            assembly.leave_idle(cluster.link_error)
    if config.hops > 1:
        assembly.leave_idle(clusters[0].down)


def end_of_link(config: GramConfig, link: int) -> int | None:
    """The cluster that it leads to, or none for the CU."""
    return link + 1 if link + 1 < config.hops else None
