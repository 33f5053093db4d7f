"""How the detector connects the CU and the clusters. Link ``i`` ends at cluster ``i``."""

from amaranth import Cat

from nagmimo_hw.packaging.assembly import Assembly


def connect(assembly: Assembly) -> None:
    config, cu = assembly.config, assembly.cu()
    is_chain = config.topology == "chain"
    before = [index - 1 if index and is_chain else None for index in range(config.clusters)]
    clusters = [assembly.cluster(index, up) for index, up in enumerate(before)]
    has_reports = "up_report" in clusters[0].signature.members
    for name in ("bus", "noise", "result"):
        assembly.expose(cu, name)
    for index, (cluster, up) in enumerate(zip(clusters, before, strict=True)):
        assembly.expose(cluster, "samples", index)
        near = getattr(cu, f"link{index}") if up is None else clusters[up].down
        assembly.link(f"link{index}_request", near.request, cluster.up.request)
        assembly.link(f"link{index}_response", cluster.up.response, near.response)
        assembly.link(f"link{index}_loaded", cluster.up.loaded, near.loaded)
        if has_reports:
            listener = cu.link0_report if up is None else clusters[up].down_report
            assembly.link(f"link{index}_report", cluster.up_report, listener)
        assembly.leave_idle(cluster.load_error)
    assembly.drive(cu.request_error, Cat(assembly.read(cluster.request_error) for cluster in clusters).any())
    if is_chain:
        # Nothing lies beyond the end of a chain, so all of it is always loaded.
        end = clusters[-1].down
        assembly.drive(end.loaded.valid, 1)
        for port in (end.loaded.payload, end.loaded.ready, end.request, end.response):
            assembly.leave_idle(port)
    if has_reports:
        assembly.leave_idle(clusters[-1].down_report)
