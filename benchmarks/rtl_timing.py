"""Latency, cycles per vector and use of the multipliers, from the simulated Verilog."""

from nagmimo import Config
from nagmimo_sim.rtl.timing import measure_timing

print(
    "| System | Topology | Preset | Output | Latency | Cycles a vector | DUs busy | Multipliers useful |\n"
    + "|---" * 8
    + "|"
)
for users, clusters, topology in [(32, 32, "star"), (32, 32, "chain"), (8, 8, "star"), (8, 8, "chain")]:
    for preset, soft in [("fast", False), ("robust", True)]:
        config = Config(antennas=128, users=users, clusters=clusters, topology=topology, preset=preset)
        timing = measure_timing(config, soft)
        print(
            f"| 128x{users}, C={clusters} | {topology} | {preset} | {'LLRs' if soft else 'bits'} | {timing.latency:,} "
            f"| {timing.cycles_per_vector:,.0f} | {timing.busy:.0%} | {timing.useful:.0%} |",
            flush=True,
        )
