"""The cocotb benches. All but ``job`` and ``stimulus`` run inside the simulator."""
